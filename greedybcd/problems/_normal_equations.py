"""Least squares by columns: Kaczmarz's method on ``A.T @ z = 0``."""

import numpy as np

from greedybcd._base.factor import (
    EPS,
    NotPositiveDefiniteError,
    Solver,
    cholesky,
    damped_cholesky,
    eigen,
)
from greedybcd._base.typing import Array, Indices
from greedybcd._base.warn import warn
from greedybcd.operators._design import Design
from greedybcd.operators._feature_gram import FeatureGram
from greedybcd.problems._problem import inert_where_zero
from greedybcd.problems._system import LinearSystem


class ScaledGradient:
    """The certificate of least squares, for each target.

    It is the gradient, each coordinate scaled by its curvature, over its value at zero.
    """

    def __init__(self, design: Design, b: Array, alpha: float) -> None:
        self.design, self.b, self.alpha = design, b, alpha
        squares = design.squares + alpha
        self._scale = 1 / np.sqrt(np.where(squares > 0, squares, np.inf))[:, None]
        self.pull_at_zero = design.tdot(b)
        # A target that no column explains leaves only rounding error to compare with.
        floor = 1e-4 * np.linalg.norm(b, axis=0)
        norms = np.maximum(
            np.linalg.norm(self._scale * self.pull_at_zero, axis=0), floor
        )
        self._norms = np.where(norms > 0, norms, 1)

    def pull(self, x: Array) -> Array:
        return self.design.tdot(self.b - self.design.dot(x)) - self.alpha * x

    def error(self, pull: Array) -> float:
        return float((np.linalg.norm(self._scale * pull, axis=0) / self._norms).max())

    def __call__(self, x: Array) -> float:
        return self.error(self.pull(x) if x.any() else self.pull_at_zero)


class NormalEquations(LinearSystem):
    """``(A.T @ A + alpha I) x = A.T @ b``, which may be singular."""

    description = "a least-squares problem by columns"
    advice = "The matrix is probably ill-conditioned."
    _must_be_definite = False

    def __init__(self, certificate: ScaledGradient, start: Array | None) -> None:
        operator = FeatureGram(certificate.design, certificate.alpha)
        super().__init__(operator, certificate.pull_at_zero, start)
        self.certificate = certificate
        #: Whether the solution is known to be the one of least norm.
        self.is_least = certificate.alpha > 0 or not self.rhs.any()
        if self.preferences({}).direct_cost == 0:
            self.x[:] = 0  # A factorisation has no use for a start.

    def _direct_cost(self, sweep_cost: float) -> float:
        # A factorisation also spares the second stage.
        return 0 if self.n_coordinates <= 1200 else super()._direct_cost(2 * sweep_cost)

    def curvature(self) -> Array:
        return inert_where_zero(self._diagonal)

    def certify(self, tol: float) -> float:
        self._commit()
        x = self.solution()
        pull = self.certificate.pull(x) if x.any() else self.certificate.pull_at_zero
        self.residual = np.asfortranarray(pull / self.units)
        return self.certificate.error(pull)

    def measure(self) -> dict[str, float]:
        entry = super().measure()
        return entry | {"error": self.certificate.error(self.residual * self.units)}

    def factorize(self, block: Indices) -> Solver:
        if len(block) < self.n_coordinates:
            return damped_cholesky(self.hessian(block), self.team)
        gram, is_hard = self.hessian(block), True
        try:
            factor = gram.copy()
            solve = cholesky(factor, self.team)
            least = (factor.diagonal() ** 2 / gram.diagonal()).min()
            if least < 1e-11:
                raise NotPositiveDefiniteError
            self.is_least, is_hard = True, least < 1e-3
        except NotPositiveDefiniteError:
            solve = self._least_norm(gram)

        def refined(rhs: Array) -> Array:
            # Forming the Gram matrix squared the condition number. True residuals
            # win those digits back.
            step = solve(rhs)
            for _ in range(2 * is_hard):
                pull = self.certificate.pull((self.x + step) * self.units)
                step += solve(pull / self.units)
            return step

        return refined

    def _least_norm(self, gram: Array) -> Solver:
        """Find the null space with the columns scaled, and stay orthogonal to it."""
        scale = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))[:, None]
        values, vectors = eigen(gram / scale / scale.T)
        kept = values > 20 * EPS * max(values[-1], 1)
        vectors /= scale
        basis, null = vectors[:, kept], vectors[:, ~kept]

        def solve(rhs: Array) -> Array:
            return basis @ (basis.T @ rhs / values[kept, None])

        if null.size:
            design = self.certificate.design
            null -= solve(design.tdot(design.dot(null)))
            if np.linalg.norm(design.dot(null), axis=0).max() > 1e-12:
                warn(
                    "The matrix is so ill-conditioned that some of its directions were "
                    "treated as null. The fit is good, but the coefficients are not "
                    "reliable. Use a QR or SVD solver, or a better basis."
                )
            null = np.linalg.qr(null)[0]
            self.x -= null @ (null.T @ self.x)
        self.is_least = True

        def project(rhs: Array) -> Array:
            step = solve(rhs)
            return step - null @ (null.T @ step)

        return project
