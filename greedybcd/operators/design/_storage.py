"""The interface of a rectangular matrix as it is stored: by rows or by columns.

The dense and sparse storages beside this module, and Dask's, implement it. Problems use
it through a `Design`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from greedybcd._base import costs
from greedybcd._base.team import Team
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array, Indices, Matrix
from greedybcd.operators.compiled._slices import MatrixSlices


class Storage(ABC):
    """Threaded products with a float32 or float64 matrix, accumulated in float64.

    Vectors are two-dimensional. `columns` is an array of indices in any order, or None
    for all. Weights belong to the rows, and None stands for ones.
    """

    is_sparse: bool
    #: The time of one stored entry in a product, in BLAS multiply-adds.
    entry_cost: float
    #: The fixed time of a product, in the same unit.
    latency = 0.0
    #: Whether the entries of a column are stored together, as in CSC or Fortran order.
    by_columns: bool
    shape: tuple[int, int]
    pool: ThreadPool

    @abstractmethod
    def apply(self, function: Callable[..., Matrix], *vectors: Array) -> Self:
        """Return the storage of ``function(matrix, *vectors)``.

        The function must treat each row on its own, since it may be given some of the
        rows at a time, with the matching entries of `vectors`.
        """

    @abstractmethod
    def add_up(self, function: Callable[..., Array], *vectors: Any, size: int) -> Array:
        """Return ``function(storage, *vectors)``, added up over groups of rows.

        Each group is a `LocalStorage`, and the result has `size` entries.
        """

    @abstractmethod
    def dot(self, vectors: Array, columns: Indices | None = None) -> Array:
        """Return ``matrix[:, columns] @ vectors``."""

    @abstractmethod
    def tdot(self, vectors: Array, columns: Indices | None = None) -> Array:
        """Return ``matrix[:, columns].T @ vectors``."""

    @abstractmethod
    def gram(
        self,
        a: Indices,
        b: Indices,
        weights: Array | None = None,
        allow_float32: bool = False,
    ) -> Array:
        """Return ``matrix[:, a].T @ diag(weights) @ matrix[:, b]``.

        It is cheaper if `b` is `a`, or ends with it. `allow_float32` lets the products
        be taken in float32, which is faster and less accurate.
        """

    @abstractmethod
    def gram_cost(self, a: Indices, b: Indices) -> float:
        """Estimate the time of `gram`, in BLAS multiply-adds."""

    @abstractmethod
    def moments(
        self,
        linear: Array | None,
        weights: Array | None,
        columns: Indices | None = None,
    ) -> tuple[Array, Array]:
        """Return ``linear @ matrix`` and ``weights @ matrix**2``, in one pass."""

    @abstractmethod
    def gram_times(self, vector: Array, weights: Array, scaled: Array) -> Array:
        """Set `scaled` to ``weights * (scaled + M @ vector)``; return ``scaled @ M``.

        The matrix `M` must be stored by rows. Both products then take one pass over it.
        """

    def column_statistics(self, linear: Array | None, vector: Array | None) -> Array:
        """Return ``linear @ M``, the squared norms of the columns, and ``vector @ M``.

        They are the rows of one array. The last is zero if `vector` is None.
        """
        out = np.zeros((3, self.shape[1]))
        out[:2] = self.moments(linear, None)
        if vector is not None:
            out[2] = self.tdot(vector[:, None])[:, 0]
        return out

    def count(self, columns: Indices | None = None) -> int:
        """Return the number of stored entries, which by default is all of them."""
        return self.shape[0] * (self.shape[1] if columns is None else len(columns))

    def statistics(self) -> dict[str, float]:
        """Return running totals for the history, such as the bytes moved."""
        return {}


class LocalStorage(Storage):
    """A matrix in this process, which compiled code can walk."""

    def __init__(self, matrix: Matrix, by_columns: bool, pool: ThreadPool) -> None:
        self.matrix, self.by_columns, self.pool = matrix, by_columns, pool
        self.shape = matrix.shape

    @classmethod
    @abstractmethod
    def of(cls, matrix: Matrix, pool: ThreadPool) -> Self:
        """Wrap a matrix, copying it only if its layout is of no use."""

    def apply(self, function: Callable[..., Matrix], *vectors: Array) -> Self:
        return self.of(function(self.matrix, *vectors), self.pool)

    def add_up(self, function: Callable[..., Array], *vectors: Any, size: int) -> Array:
        return function(self, *vectors)

    @abstractmethod
    def column_slices(self, columns: Indices) -> MatrixSlices:
        """Return some columns in the form that compiled code reads.

        The index after the last column gives an empty one, which is what a `Design`
        stores for its intercept.
        """

    @abstractmethod
    def stored_slices(self) -> MatrixSlices:
        """Return the rows or the columns, whichever are contiguous."""

    def transposed(self) -> Self:
        return type(self)(self.matrix.T, not self.by_columns, self.pool)

    def moments(
        self,
        linear: Array | None,
        weights: Array | None,
        columns: Indices | None = None,
    ) -> tuple[Array, Array]:
        sums, squares = self._column_sums(linear, weights, columns)
        return sums, squares

    def column_statistics(self, linear: Array | None, vector: Array | None) -> Array:
        if vector is None:
            return super().column_statistics(linear, vector)
        return self._column_sums(linear, None, None, np.ascontiguousarray(vector))

    def _column_sums(
        self,
        linear: Array | None,
        weights: Array | None,
        columns: Indices | None,
        vector: Array | None = None,
    ) -> Array:
        """Return the two `moments` as rows, and ``vector @ matrix`` if there is one."""
        if self.by_columns or (self.is_sparse and columns is not None):
            chosen = (
                self.stored_slices() if columns is None else self.column_slices(columns)
            )
            out = np.empty((chosen.count, 2 if vector is None else 3))
            team, work = self._team(columns), self._work(columns) / (chosen.count or 1)
            for part in self.pool.stretches(chosen.count, work):
                chosen.moments_along(linear, weights, vector, out, part, team)
            return out.T.copy()
        team = self._team(None, n_sums=3 * self.shape[1])
        totals = self.stored_slices().moments_across(linear, weights, vector, team)
        return totals if columns is None else totals[:, columns]

    def gram_times(self, vector: Array, weights: Array, scaled: Array) -> Array:
        team = self._team(None, 2, n_sums=self.shape[1])
        return self.stored_slices().gram_times(vector, weights, scaled, team)

    def _padded(self, vectors: Array, columns: Indices) -> Array:
        """Extend the coefficients of some columns to all of them, with zeros."""
        padded = np.zeros((self.shape[1], vectors.shape[1]))
        padded[columns] = vectors
        return padded

    def _work(self, columns: Indices | None, n_vectors: int = 1) -> float:
        """Return the work of products with some columns, in dense entries."""
        return self.count(columns) * n_vectors * self.entry_cost / costs.DENSE_ENTRY

    def _team(
        self, columns: Indices | None, n_vectors: int = 1, n_sums: int = 0
    ) -> Team:
        """Return the threads for such products, if each must add up `n_sums` sums."""
        least = costs.WORTH_SHARING_PASS + 2 * n_sums
        return self.pool.team(self._work(columns, n_vectors), least)
