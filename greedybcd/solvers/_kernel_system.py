"""Kernel ridge regression as a positive definite system."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from greedybcd._base.scaling import units_of
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array, Matrix
from greedybcd._base.vectors import column_dots
from greedybcd.operators._low_rank import LowRankUpdate
from greedybcd.operators._operator import Operator
from greedybcd.operators._shifted import Shifted
from greedybcd.operators.design._feature_gram import FeatureGram
from greedybcd.operators.design._prepare import centre_targets, prepare
from greedybcd.operators.kernels._kernel_budget import KernelBudget
from greedybcd.problems.systems._kernel_ridge import (
    KernelRidgeDual,
    gap_errors,
    typical_noise,
)


@dataclass(frozen=True)
class KernelData:
    """What the systems of one fit share.

    Attributes
    ----------
    source : Operator, array or sparse matrix
        The kernel matrix, or the samples themselves for a linear kernel.
    rounding : float
        A bound on the norm of the weighted kernel matrix's rounding errors.
    """

    source: Operator | Matrix
    weights: Array | None
    fit_intercept: bool
    rounding: float
    budget: KernelBudget
    pool: ThreadPool


@dataclass(frozen=True)
class KernelModel:
    """A solution, with a column for each target."""

    coef: Array
    intercept: Array
    #: The weights of the explicit features, if `coef` cannot carry the answer.
    feature_weights: Array | None = None


@dataclass(frozen=True)
class Assessment:
    """How good a model's predictions are, for each target."""

    #: The objective, over that of zero coefficients.
    objectives: Array
    #: The multiple of the coefficients that has the least objective.
    best_scales: Array
    #: The residual's norm over the target's.
    residuals: Array
    #: The bound on the rounding error of `residuals`.
    noise: Array
    #: These are at most `tol` where the duality gap is small enough.
    gap_errors: Array

    @property
    def error(self) -> float:
        return float(np.maximum(self.residuals, self.gap_errors).max())


class KernelSystem:
    """``(K + alpha / weights) @ coef + intercept = y``, made symmetric and definite.

    With ``S = diag(sqrt(weights))`` the system is ``(S K S + alpha I) x = S y``, and
    ``coef = S x``. An intercept adds the constraint ``sum(coef) = 0``, which is met by
    projecting the direction ``u = S @ ones`` out of both sides.
    """

    def __init__(self, data: KernelData, y: Array, alpha: float) -> None:
        self.data, self.y, self.alpha = data, y, alpha
        weights, centre = data.weights, data.fit_intercept
        self.root = (
            np.ones((len(y), 1)) if weights is None else np.sqrt(weights)[:, None]
        )
        self.unit = self.root / np.linalg.norm(self.root) if centre else None
        self.rhs, self.y_mean = centre_targets(y, weights, centre)

    @cached_property
    def _uncentred(self) -> Operator:
        data, root, alpha = self.data, self.root[:, 0], self.alpha
        if not isinstance(data.source, Operator):
            design, _ = prepare(data.source, data.pool, weights=data.weights)
            return FeatureGram(design.T, alpha)
        # A sample of no weight is cut off from the rest, and keeps x = 0.
        shift = np.where(root > 0, alpha, alpha or 1.0)
        return Shifted(data.source, shift, None if data.weights is None else root)

    @cached_property
    def _centred(self) -> tuple[Operator, Array]:
        """The system's matrix, and the weighted mean of the columns of ``S @ K``."""
        data, u = self.data, self.unit
        if u is None:
            return self._uncentred, np.zeros(len(self.y))
        if not isinstance(data.source, Operator):
            design, means = prepare(
                data.source, data.pool, weights=data.weights, centre=True
            )
            return FeatureGram(design.T, self.alpha), design.dot(means[:, None])[:, 0]
        operator = self._uncentred
        image, _ = operator.multiply(u, np.zeros(1))
        mean = (image - self.alpha * u)[:, 0] / np.linalg.norm(self.root)
        # P A P + c u u' for P = I - u u', where any c > 0 keeps the matrix definite.
        c = np.abs(operator.diagonal()).mean() or 1.0
        half = image - ((u * image).sum() + c) / 2 * u
        return LowRankUpdate(operator, np.hstack([u, half]), np.hstack([half, u])), mean

    def problem(self, coef: Array | None, lenient: bool = True) -> KernelRidgeDual:
        """Return the system, started at the given coefficients."""
        x0 = None if coef is None else self._unknowns(coef)
        rounding, budget = self.data.rounding, self.data.budget
        return KernelRidgeDual(
            self._centred[0], self.rhs, x0, self.alpha, rounding, budget, lenient
        )

    def model(self, x: Array) -> KernelModel:
        """Return the coefficients and the intercepts for a solution."""
        if self.unit is not None:
            x = x - self.unit * (self.unit.T @ x)
        return KernelModel(self.root * x, self.y_mean - self._centred[1] @ x)

    def scaled(self, model: KernelModel, scales: Array) -> KernelModel:
        """Return multiples of a model's coefficients, with their intercepts."""
        intercept = self.y_mean + scales * (model.intercept - self.y_mean)
        return KernelModel(scales * model.coef, intercept)

    def assess(self, model: KernelModel, tol: float) -> Assessment:
        """Judge any coefficients and intercepts, by a product like `predict`'s."""
        units, alpha = units_of(self.rhs), self.alpha
        rhs, x = self.rhs / units, self._unknowns(model.coef) / units
        norms = np.linalg.norm(rhs, axis=0)
        norms[norms == 0] = 1
        image = self._uncentred.multiply(x, np.zeros_like(norms))[0] - alpha * x
        penalties = alpha * np.maximum(column_dots(x, image), 0)
        fitted = image + self.root * ((model.intercept - self.y_mean) / units)
        residual = rhs - fitted - alpha * x
        residuals = np.linalg.norm(residual, axis=0)
        noise = self.data.rounding * np.linalg.norm(x, axis=0)
        # Another product would round otherwise, so its typical error is a loss too.
        penalties += noise**2 / len(x)
        curvatures = np.maximum(column_dots(fitted, fitted) + penalties, 1e-300)
        duals = alpha * column_dots(x, rhs + residual)
        typical = typical_noise(self.data.rounding, x, alpha)
        return Assessment(
            (column_dots(rhs - fitted, rhs - fitted) + penalties) / norms**2,
            column_dots(rhs, fitted) / curvatures,
            residuals / norms,
            noise / norms,
            gap_errors(residuals, duals, typical, tol) if alpha else residuals / norms,
        )

    def _unknowns(self, coef: Array) -> Array:
        return coef / np.where(self.root > 0, self.root, np.inf)
