"""Judging the coefficients of ridge regression or least squares."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from greedybcd._base.factor import EPS
from greedybcd._base.typing import Array
from greedybcd._base.vectors import column_dots, column_norms
from greedybcd.operators.design._design import Design
from greedybcd.problems._solvable import ASSUMED_EIGENVALUE, allowed_gap, is_rounding
from greedybcd.problems.least_squares._ridge_factor import (
    RidgeFactor,
    factor_work,
    is_factor_cheap,
    is_wide,
)

# With no cheap factorisation, this many of the largest columns are checked exactly.
_N_LARGEST = 200
# A bound that is this many times too large is not likely to be met by more sweeps.
_OUT_OF_REACH = 1e4


class _Point(NamedTuple):
    coef: Array
    #: ``b - A @ coef``
    residual: Array
    #: Minus half the objective's gradient.
    descent: Array
    #: One for each target.
    objectives: Array


class RidgeCertificate:
    """The error of coefficients for ``|A @ coef - b|^2 + alpha |coef|^2``.

    The error is the gradient's norm over its norm at zero, for the worst target. One
    large column can make that small for a poor model, so `relative_gap` also bounds how
    far the objective is above its least value.

    Parameters
    ----------
    dtype : dtype
        The precision in which the coefficients will be returned.
    is_scaled : bool
        Whether each coordinate of the gradient is scaled by its curvature.
    """

    def __init__(
        self,
        design: Design,
        b: Array,
        alpha: float,
        dtype: DTypeLike = np.float64,
        is_scaled: bool = False,
    ) -> None:
        self.design, self.b, self.alpha = design, b, float(alpha)
        self.dtype: np.dtype = np.dtype(dtype)
        squares = design.squares[:, None] + alpha
        self._inverse_squares = 1 / np.where(squares > 0, squares, np.inf)
        self._scale = np.sqrt(self._inverse_squares) if is_scaled else 1.0
        zero = np.zeros((design.shape[1], b.shape[1]))
        self.zero = self.latest = _Point(zero, b, design.tdot(b), column_dots(b, b))
        self._best = self.zero.coef, self.zero.objectives
        norms = column_norms(self._scale * self.zero.descent)
        if is_scaled:
            # A target that no column explains leaves only rounding error to compare
            # with.
            norms = np.maximum(norms, 1e-4 * np.sqrt(self.zero.objectives))
        self._norms = np.where(norms > 0, norms, 1)

    def __call__(self, coef: Array) -> float:
        """Return the error, and make these the `latest` coefficients."""
        self.latest = point = self.evaluate(coef)
        is_better = point.objectives <= self._best[1]
        self._best = (
            np.where(is_better, coef, self._best[0]),
            np.fmin(point.objectives, self._best[1]),
        )
        return self.error(point.descent)

    def evaluate(self, coef: Array) -> _Point:
        if not coef.any():
            return self.zero
        residual = self.b - self.design.dot(coef)
        descent = self.design.tdot(residual) - self.alpha * coef
        squares = column_dots(residual, residual) + self.alpha * column_dots(coef, coef)
        return _Point(coef, residual, descent, squares)

    def error(self, descent: Array) -> float:
        return float((column_norms(self._scale * descent) / self._norms).max())

    def best(self) -> tuple[Array, float]:
        """Return the best coefficients so far, zero included, and their error."""
        coef, objectives = self._best
        is_worse = ~(self.latest.objectives <= objectives * (1 + 1e-12))
        if is_worse.any():
            self(np.where(is_worse, coef, self.latest.coef))
        return self.latest.coef, self.error(self.latest.descent)

    @cached_property
    def factor_work(self) -> float:
        return factor_work(self.design)

    @cached_property
    def factor(self) -> RidgeFactor:
        return RidgeFactor(self.design, self.alpha)

    @property
    def has_factor(self) -> bool:
        return "factor" in vars(self)

    @property
    def is_factor_cheap(self) -> bool:
        return is_factor_cheap(self.design, self.factor_work)

    def relative_gap(
        self, tol: float, is_direct: bool, gap: Array | None = None
    ) -> float:
        """Bound the share of the latest objective that lies above the least one.

        The cheap bounds come first: the objective itself, any duality `gap` that the
        caller knows, and the one that the penalty's curvature gives.
        """
        _, _, descent, objectives = self.latest
        bound = objectives if gap is None else np.minimum(gap, objectives)
        allowed, is_in_reach = allowed_gap(tol), False
        if self.alpha:
            by_penalty = column_dots(descent, descent) / self.alpha
            bound = np.minimum(bound, by_penalty)
            is_in_reach = all(by_penalty <= _OUT_OF_REACH * allowed * objectives)
        elif not is_direct:
            # On a system that can be met exactly, sweeps would have to go on to the
            # last digit. They may stop once the residual itself has met `tol`.
            bound = np.where(objectives > tol**2 * self.zero.objectives, bound, 0)
        if np.all(bound <= allowed * objectives) and objectives.all():
            return float((bound / objectives).max())
        share = self._share(bound)
        if share <= allowed or (not self.has_factor and (is_direct or is_in_reach)):
            return share
        is_exact = self.has_factor or self.is_factor_cheap
        excess = self._excess() if is_exact else self._estimated_excess()
        return self._share(np.minimum(bound, excess))

    def is_spoiled(self, tol: float) -> bool:
        """Tell whether the latest coefficients cancel, and `factor` may do better."""
        allowed = (
            allowed_gap(tol) * self.latest.objectives + 1e-8 * self.zero.objectives
        )
        is_large = self.design.rounding_error(self.latest.coef) > allowed
        return bool(is_large.any()) and self.factor_work < np.inf

    def sharper_error(self) -> float:
        """Return the error, or the Newton decrement if only rounding holds it up.

        The decrement is relative to the targets' norms, and less what rounding
        explains.
        """
        error = self.error(self.latest.descent)
        if not (self.has_factor or self.is_factor_cheap):
            return error
        excess, at_zero = self._excess(), self.zero.objectives
        # Beyond this, more sweeps could still have lowered the error.
        if not is_rounding(excess, self._rounding(), self.latest.objectives):
            return error
        left = (excess - self._rounding()).clip(0) / np.where(at_zero > 0, at_zero, 1)
        return min(error, max(left.max() ** 0.5, float(np.finfo(self.dtype).eps)))

    def _excess(self) -> Array:
        """Return how far the latest objectives are above the least ones."""
        outside = self.latest.coef - self.factor.shortest(self.latest.coef)
        penalty = self.alpha * column_dots(outside, outside)
        return self.factor.decrement(self.latest.descent) + penalty

    def _estimated_excess(self) -> Array:
        """Estimate `_excess` where no factorisation is affordable.

        Columns in raw units are the ones that tend to be nearly dependent, so the
        largest are checked exactly. The whole is taken to be moderately conditioned
        once scaled.
        """
        descent = self.latest.descent
        scaled = column_dots(descent, self._inverse_squares * descent)
        columns, factor = self._largest_columns
        return scaled / ASSUMED_EIGENVALUE + factor.decrement(descent[columns])

    @cached_property
    def _largest_columns(self) -> tuple[Array, RidgeFactor]:
        columns = np.sort(np.argsort(-self.design.magnitudes)[:_N_LARGEST])
        return columns, RidgeFactor(self.design, self.alpha, columns)

    def _rounding(self) -> Array:
        """Return how much of each objective rounding explains."""
        design, targets = self.design, 16 * EPS**2 * self.zero.objectives
        # Long sums err by more than their terms do. Until the factorisation has been
        # made there is still something to try, but on a wide matrix that is dear.
        sums = 100.0 if is_wide(design) else 10 * self.has_factor
        sums *= (EPS / design.eps) ** 2
        return (1 + sums) * design.rounding_error(self.latest.coef) + targets

    def _share(self, excess: Array) -> float:
        objectives = self.latest.objectives
        left = np.maximum(excess - self._rounding(), 0)
        return float((left / np.where(objectives > 0, objectives, 1)).max())
