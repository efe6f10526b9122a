"""Ridge regression and least squares, by columns, by rows, or in the dual."""

import math

import numpy as np
from numpy.typing import DTypeLike

from greedybcd._base.costs import DIRECT_ORDER
from greedybcd._base.factor import (
    EPS,
    NotPositiveDefiniteError,
    Solver,
    damped_cholesky,
)
from greedybcd._base.typing import Array, Indices
from greedybcd._base.vectors import column_dots, column_norms
from greedybcd.operators.design._design import Design
from greedybcd.operators.design._feature_gram import FeatureGram
from greedybcd.problems._problem import inert_where_zero
from greedybcd.problems._solvable import Solvable, allowed_gap
from greedybcd.problems.glm._flat_directions import FlatDirections
from greedybcd.problems.kaczmarz._equations import RowSystem
from greedybcd.problems.least_squares._ridge_certificate import RidgeCertificate
from greedybcd.problems.systems._system import LinearSystem

# The ratio of two columns' squared norms beyond which the dual has too few digits.
_MOST_DUAL_SPREAD = 1e11
# The share by which the objective may rise for the sake of shorter coefficients.
_SHORTENING_SHARE = 1e-5
# The error may rise for that too, up to this or to what rounding them can leave.
_UNSEEN_ERROR = 1e-10
# Sweeps' coefficients are shortened unless at most this share of them can be drift.
_DRIFT = 0.05


def ridge_problem(
    design: Design, y: Array, alpha: float, start: Array, dtype: DTypeLike
) -> Solvable:
    """Return the smaller of the primal and the dual system."""
    certificate = RidgeCertificate(design, y, alpha, dtype)
    if design.has_compiled_access and suits_dual(certificate):
        return RidgeDual(certificate, start)
    return NormalEquations(certificate, start)


def suits_dual(certificate: RidgeCertificate) -> bool:
    """Tell whether the dual is the smaller system, and worth a try.

    Its matrix adds up the columns, and so loses the small ones beside the large.
    """
    squares, (n_rows, n_columns) = certificate.design.squares, certificate.design.shape
    if n_rows >= n_columns:
        return False
    # It takes about as many columns as rows to span the rows.
    needed = np.partition(squares, -n_rows)[-n_rows] + certificate.alpha
    is_lost = squares.max() > _MOST_DUAL_SPREAD * needed > 0
    return not (is_lost and n_columns <= DIRECT_ORDER and certificate.is_factor_cheap)


class RidgeSystem(LinearSystem):
    """A linear system that is judged by the coefficients of its regression."""

    certificate: RidgeCertificate
    advice = "Scaling the features or a larger alpha makes the problem easier."
    #: Whether the whole matrix has been factorised.
    is_factorized = False

    def relative_gap(self, tol: float) -> float:
        return self.certificate.relative_gap(tol, self.is_factorized)

    def sharpen(self, tol: float) -> float:
        return self.certificate.sharper_error()

    def best_solution(self, error: float) -> tuple[Array, float]:
        return self.certificate.best()


class NormalEquations(RidgeSystem):
    """``(A.T @ A + alpha I) x = A.T @ b``, which may be singular."""

    description = "a least-squares problem by columns"
    _must_be_definite = False

    def __init__(
        self,
        certificate: RidgeCertificate,
        start: Array | None,
        leaves_margin: bool = False,
    ) -> None:
        operator = FeatureGram(certificate.design, certificate.alpha)
        super().__init__(operator, certificate.zero.descent, start)
        self.certificate, self.dtype = certificate, certificate.dtype
        self._leaves_margin = leaves_margin and not certificate.alpha
        if self.x.any() and not certificate.alpha and certificate.is_factor_cheap:
            # A step would keep the part of the start that the rows do not span.
            self.x[:] = certificate.factor.shortest(self.x)
        if self.n_coordinates == 1:
            # A lone coordinate's step asks for no factor, yet it is a direct solve.
            self.factorize(np.arange(1))

    def meets_gradient_tol(self, error: float, tol: float) -> bool:
        # A stage on the rows that follows can come no nearer than this one has.
        return self.is_factorized or not self._leaves_margin or error <= tol / 2

    def settle_flat_directions(self, error: float, tol: float) -> float:
        certificate = self.certificate
        coef, _, descent, _ = certificate.latest
        # Along a flat direction, the gradient is alpha times the drift.
        is_held = column_norms(descent) <= _DRIFT * certificate.alpha * column_norms(
            coef
        )
        if self.is_factorized or self._leaves_margin or is_held.all() or not coef.any():
            return error
        x, flat = (
            self.x.copy(),
            FlatDirections(certificate.design, None, np.ones(len(coef))),
        )
        for shorter in flat.shorter(x):
            self.x[:] = shorter
            if (moved := self.certify(tol)) <= tol and self.relative_gap(
                tol
            ) <= allowed_gap(tol):
                return moved
        self.x[:] = x
        return min(error, self.certify(tol))

    def curvature(self) -> Array:
        return inert_where_zero(self._diagonal)

    def certify(self, tol: float) -> float:
        self._commit()
        self._round()
        error = self.certificate(self.solution())
        self.residual = np.asfortranarray(self.certificate.latest.descent / self.units)
        return self.sharpen(tol) if self.is_factorized and error > tol else error

    def measure(self) -> dict[str, float]:
        entry = super().measure()
        return entry | {"error": self.certificate.error(self.residual * self.units)}

    def factorize(self, block: Indices) -> Solver:
        if len(block) < self.n_coordinates:
            return damped_cholesky(self.hessian(block), self.pool)
        factor, self.is_factorized = self.certificate.factor, True
        # Forming the Gram matrix squared the condition number. Steps from the true
        # residuals win those digits back.
        least = factor.least_eigenvalue
        n_steps = 1 if least > 1e-4 else 3 if least else 5

        def solve(rhs: Array) -> Array:
            if not np.array_equal(rhs, self.residual):
                return factor(rhs)
            step = np.zeros_like(rhs)
            for i in range(n_steps):
                if i:
                    point = self.certificate.evaluate((self.x + step) * self.units)
                    rhs = point.descent / self.units
                # A nearly null direction magnifies the rounding error of the residual,
                # so those wait until the others have made it small.
                step += factor(rhs, is_basic=i < n_steps - 3)
            return self._shortened(self.x + step) - self.x if factor.may_drift else step

        return solve

    def _shortened(self, x: Array) -> Array:
        """Undo any drift, for the targets whose rounded fit survives that."""
        certificate, shorter = self.certificate, self.certificate.factor.undrifted(x)
        before, after = (
            certificate.evaluate((point * self.units).astype(self.dtype).astype(float))
            for point in (x, shorter)
        )
        spare = _SHORTENING_SHARE * before.objectives
        spare += EPS * certificate.zero.objectives
        least_error = max(_UNSEEN_ERROR, 100 * np.finfo(self.dtype).eps)
        if certificate.error(after.descent) > max(
            certificate.error(before.descent), least_error
        ):
            return x
        return np.where(after.objectives <= before.objectives + spare, shorter, x)


class RidgeDual(RidgeSystem):
    """``(A @ A.T + alpha I) @ x = b``, whose coefficients are ``A.T @ x``."""

    description = "the dual of a least-squares problem"

    def __init__(self, certificate: RidgeCertificate, start: Array | None) -> None:
        design, alpha, x0 = certificate.design, certificate.alpha, None
        if start is not None and start.any():
            certificate(start)
            x0 = certificate.latest.residual / alpha if alpha else None
        super().__init__(FeatureGram(design.T, alpha), certificate.b, x0, lenient=True)
        self.certificate, self.dtype = certificate, certificate.dtype
        self._must_be_definite = not alpha
        #: The latest iterate that was certified, and its coefficients.
        self._certified = np.zeros_like(self.x), certificate.zero.coef

    def factorize(self, block: Indices) -> Solver:
        self.is_factorized |= len(block) == self.n_coordinates
        try:
            return super().factorize(block)
        except NotPositiveDefiniteError:
            if not (self.certificate.alpha or self.is_factorized):
                raise
            # Only rounding says so, or else the rows are dependent.
            return damped_cholesky(self.hessian(block), self.pool)

    def certify(self, tol: float) -> float:
        self._commit()
        certificate, design = self.certificate, self.certificate.design
        if not self.x.any():
            return certificate(certificate.zero.coef)
        exact = design.tdot(self.x)
        error = certificate((exact * self.units).astype(self.dtype).astype(np.float64))
        self._certified = self.x.copy(), certificate.latest.coef
        misfit = certificate.latest.residual / self.units
        if self.dtype != np.float64:
            misfit = self.rhs - design.dot(exact)
        self.residual = np.asfortranarray(misfit - certificate.alpha * self.x)
        return self._calibrated(error, np.linalg.norm(self.residual, axis=0))

    def relative_gap(self, tol: float) -> float:
        certificate = self.certificate
        coef, residual = certificate.latest[:2]
        if self.is_factorized and certificate.is_spoiled(tol):
            return math.inf
        misfit = residual - certificate.alpha * self.x * self.units
        # This is the duality gap if the coefficients are exactly those of `x`. Rounding
        # them adds at most what it changes in the penalty.
        rounding = (np.finfo(self.dtype).eps * np.linalg.norm(coef, axis=0)) ** 2
        gap = column_dots(misfit, misfit) + certificate.alpha * rounding
        return certificate.relative_gap(tol, self.is_factorized, gap)

    def solution(self) -> Array:
        if np.array_equal(self.x, self._certified[0]):
            return self._certified[1].copy()
        return self.certificate.design.tdot(self.x) * self.units


class RidgeRows(RowSystem, RidgeSystem):
    """Projections onto the rows of ``[A, sqrt(alpha) I]``, towards `reachable`.

    That is `b` if there is a penalty, and otherwise the part of it that `A` can reach.
    """

    advice = RidgeSystem.advice

    def __init__(
        self, certificate: RidgeCertificate, reachable: Array, may_cut: bool
    ) -> None:
        design, alpha = certificate.design, certificate.alpha
        super().__init__(
            design, reachable, alpha=alpha, may_cut=may_cut, judge=certificate
        )
        self.certificate = certificate

    def best_solution(self, error: float) -> tuple[Array, float]:
        return RidgeSystem.best_solution(self, error)
