"""Kaczmarz's method on equations: coordinate descent on the dual."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple

import numpy as np

from greedybcd._base.factor import Solver, damped_cholesky
from greedybcd._base.scaling import restored
from greedybcd._base.typing import Array, Indices
from greedybcd._base.vectors import column_norms
from greedybcd.operators.compiled._coordinates import Coordinates
from greedybcd.operators.design._design import Design
from greedybcd.operators.design._feature_gram import FeatureGram
from greedybcd.problems._problem import inert_where_zero
from greedybcd.problems.kaczmarz._best_iterate import BestIterate
from greedybcd.problems.systems._quadratic import SweptProduct
from greedybcd.problems.systems._system import LinearSystem

INCONSISTENT = (
    "If the system is inconsistent or infeasible, no solution exists: use "
    "solve_least_squares, or KaczmarzRegressor."
)
# With this many rows to a column, plain projections converge within a few sweeps.
_TALL = 4


class _Known(NamedTuple):
    """Multipliers, their point and its true residual. None of them is ever changed."""

    x: Array
    point: Array
    residual: Array


class RowSystem(LinearSystem):
    """``A @ point = b``, where ``point = origin + A.T @ x`` and a coordinate is a row.

    The step on a block of rows is the projection onto their equations, so the point
    converges to the solution that is nearest to where it started. With `alpha`, the
    matrix is ``[A, sqrt(alpha) I]``, of which only the first part is returned.

    With `may_cut`, a sweep over a tall matrix ends once a sample of its residuals shows
    that it has done enough.
    """

    description = "a system of equations by rows"
    advice = INCONSISTENT
    _must_be_definite = False

    def __init__(
        self,
        design: Design,
        b: Array,
        start: Array | None = None,
        alpha: float = 0.0,
        may_cut: bool = False,
        judge: Callable[[Array], float] | None = None,
    ) -> None:
        super().__init__(FeatureGram(design.T, alpha), b, judge=judge)
        self.design, self.alpha, self._b = design, alpha, self.rhs
        self._origin = np.zeros((design.shape[1], b.shape[1]))
        if start is not None:
            self._origin += start / self.units
            self.residual = self.rhs = np.asfortranarray(
                self._b - design.dot(self._origin)
            )
            # With b = 0, the residual at the start is all there is to compare with.
            first = np.linalg.norm(self.rhs, axis=0)
            self._norms = np.where(b.any(axis=0) | (first == 0), self._norms, first)
        self._offset = np.zeros(b.shape[1])
        self._best = BestIterate(design, alpha)
        #: The best point that was certified, which may be the start, and its error.
        self._certified = self._origin, np.inf
        self.is_tall = design.shape[0] >= _TALL * design.shape[1]
        self._may_cut = may_cut and self.is_tall and not alpha
        self._enough = 0.0
        self._known = _Known(self.x.copy(order="F"), self._origin, self.rhs)

    def start_from_primal(self, point: Array) -> None:
        """Start from the multipliers that `point` would have if it were optimal."""
        self.x[:] = (self._b - self.design.dot(point / self.units)) / self.alpha
        self._error = 1.0
        self._best.offer(self.x, self._error, self.objectives())

    def curvature(self) -> Array:
        return inert_where_zero(self._diagonal)

    def factorize(self, block: Indices) -> Solver:
        # The rows of a block may be dependent.
        return damped_cholesky(self.hessian(block), self.pool)

    @contextmanager
    def coordinates(self) -> Iterator[list[Coordinates]]:
        targets, change = self.coordinate_state(-self.residual)
        for target, norm in zip(targets, self._norms, strict=True):
            target.enough = self._may_cut * (self._enough * norm) ** 2 / len(self.x)
        yield targets
        steps = np.transpose([target.steps for target in targets])
        shifts = [self.design.T.image(target.incremental) for target in targets]
        self._moves = (
            steps,
            SweptProduct(cache(lambda: change()[1]), np.transpose(shifts)),
        )

    def _follow_sweep(self) -> None:
        """Keep a sweep that no acceleration took back, and compute its residual afresh.

        That takes one pass, as updating it would, and leaves none for the certificate.
        """
        product = self._moves and self._moves[1]
        if not (isinstance(product, SweptProduct) and self._is_known()):
            return
        point = self._known.point + product.shift
        self._commit()
        self._know(point)
        self.residual = self._known.residual.copy(order="F")

    def _is_known(self) -> bool:
        return np.array_equal(self._known.x, self.x)

    def _know(self, point: Array) -> None:
        residual = np.asfortranarray(self._b - self.design.dot(point))
        if self.alpha:
            residual -= self.alpha * self.x
        self._known = _Known(self.x.copy(order="F"), point, residual)

    def measure(self) -> dict[str, float]:
        self._follow_sweep()
        entry = super().measure()
        self._error = entry["error"]
        self.sweeps_needed = self._best.offer(self.x, self._error, self.objectives())
        return entry

    def objectives(self) -> Array:
        return self._offset + super().objectives()

    def _point(self) -> Array:
        if self._is_known():
            return self._known.point
        moved = np.flatnonzero(self.x.any(axis=1))
        if 2 * len(moved) > len(self.x):
            return self._origin + self.design.tdot(self.x)
        return self._origin + self.design.T.dot(self.x[moved], moved)

    def _rebase(self) -> None:
        """Make the point the origin, and its true residual the right-hand side."""
        if not self._is_known():
            self._know(self._point())
        if self.alpha:
            self._b = self._b - self.alpha * self.x
        _, self._origin, self.rhs = self._known
        self.x = np.zeros_like(self.x)
        self._known = self._known._replace(x=self.x.copy(order="F"))

    def certify(self, tol: float) -> float:
        if self._moves is not None:
            self.measure()
        self._enough = tol / 30 if self._best.x is None else self._enough / 100
        if self._best.x is not None:
            if self._best.is_old or not self._error < 2 * self._best.error:
                # An acceleration diverges if there is no solution.
                self.x = self._best.x
            self._offset = self.objectives()
            self._rebase()
        self._best.forget()
        self.residual = self.rhs.copy(order="F")
        error = self._judged(column_norms(self.rhs))
        if error <= self._certified[1]:
            self._certified = self._origin, error
        return error

    def best_solution(self, error: float) -> tuple[Array, float]:
        if self._best.is_old and self._certified[1] < error:
            return restored(self._certified[0], self.units), self._certified[1]
        return self.solution(), error

    def solution(self) -> Array:
        return restored(self._point(), self.units)
