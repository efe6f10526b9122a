"""Anchors: coordinates that are eliminated exactly, with the largest eigenvalues."""

from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf

from greedybcd._base.lapack import solve_lower_in_place
from greedybcd._base.scaling import restored
from greedybcd._base.thread_pool import slices
from greedybcd._base.typing import Array, Indices
from greedybcd._base.vectors import column_dots
from greedybcd.operators._low_rank import LowRankUpdate
from greedybcd.operators._operator import Operator
from greedybcd.operators.compiled._row_products import dot_rows
from greedybcd.problems.systems._quadratic import Quadratic
from greedybcd.problems.systems._system import LinearSystem

_BATCH = 100
# A pivot smaller than this share of its diagonal entry is mostly rounding error.
_NEGLIGIBLE = 1e-11


def draw_anchors(
    operator: Operator, diagonal: Array, count: int, rng: np.random.Generator
) -> tuple[Indices, Array]:
    """Run randomly pivoted Cholesky, for up to `count` pivots.

    Returns the pivots and a factor with ``factor @ factor[pivots].T == A[:, pivots]``,
    whose rows `pivots` form a lower triangle.
    """
    left, factor = diagonal.copy(), np.empty((operator.n, count))
    pivots = np.empty(0, np.intp)

    def extend(new: Indices, upper: Array, rows: Array, part: slice) -> None:
        done = len(pivots)
        columns = rows[:, part] - factor[new, :done] @ factor[part, :done].T
        solve_lower_in_place(upper, columns)
        factor[part, done : done + len(new)] = columns.T
        left[part] -= column_dots(columns, columns)

    while len(pivots) < count and left.any():
        size = min(_BATCH, count - len(pivots), int(np.count_nonzero(left)))
        drawn = np.sort(rng.choice(len(left), size, replace=False, p=left / left.sum()))
        rows, known = operator.rows(drawn), factor[drawn, : len(pivots)]
        # Pivoting within the batch drops candidates that repeat each other.
        scale = np.sqrt(diagonal[drawn])
        schur = (rows[:, drawn] - known @ known.T) / np.outer(scale, scale)
        upper, order, rank, _ = dpstrf(schur, tol=_NEGLIGIBLE)
        if not rank:
            break
        order = order[:rank] - 1
        upper = np.ascontiguousarray(np.triu(upper[:rank, :rank]) * scale[order])
        task = partial(extend, drawn[order], upper, rows[order])
        operator.pool.map(task, operator.pool.split(len(left), 1024))
        pivots = np.concatenate([pivots, drawn[order]])
        left[drawn] = 0
        left[left < _NEGLIGIBLE * diagonal] = 0
    return pivots, _leading_columns(factor, len(pivots))


def _leading_columns(matrix: Array, count: int) -> Array:
    """Return the first columns in C order, in the memory that `matrix` had."""
    if count == matrix.shape[1]:
        return matrix
    packed = matrix.reshape(-1)[: len(matrix) * count].reshape(len(matrix), count)
    for part in slices(len(matrix), 1024):
        packed[part] = matrix[part, :count].copy()
    return packed


class AnchoredSystem(Quadratic):
    """The Schur complement's system, for a correction to the whole one's iterate.

    The residual on the anchors is zero throughout, so both have the same norm.
    """

    def __init__(self, whole: LinearSystem, count: int, rng: Any) -> None:
        self.whole, self.advice = whole, whole.advice
        self.anchors, self.factor = draw_anchors(
            whole.operator, whole.curvature(), count, rng
        )
        self._triangle = self.factor[self.anchors]
        self.rest = np.delete(np.arange(whole.n_coordinates), self.anchors)
        self._schur = LowRankUpdate(whole.operator, self.factor, self.factor, self.rest)
        self._reduce()

    def _reduce(self) -> None:
        residual, self._tol = self.whole.residual, self.whole._tol
        self._head = solve_triangular(
            self._triangle, residual[self.anchors], lower=True, check_finite=False
        )
        self._offset = self.whole.objectives() - column_dots(self._head, self._head) / 2
        known = dot_rows(self.whole.pool, self.factor, self.rest, self._head)
        Quadratic.__init__(self, self._schur, residual[self.rest] - known)

    def _lift(self) -> Array:
        x = np.zeros_like(self.whole.x)
        x[self.rest] = self.x
        head = self._head - self._schur.projection(self.x)
        x[self.anchors] = solve_triangular(self._triangle.T, head, check_finite=False)
        return self.whole.x + x

    def n_kept_partitions(self, size: int) -> int:
        return self.whole.n_kept_partitions(size)

    def certify(self, tol: float) -> float:
        self._commit()
        self.whole.x = self._lift()
        error = self.whole.certify(tol)
        self._reduce()
        return error

    def solution(self) -> Array:
        return restored(self._lift(), self.whole.units)

    def _report(self, norms: Array, objectives: Array) -> dict[str, float]:
        return self.whole._report(norms, objectives + self._offset)
