"""The storage of a dense design matrix, which is read in place.

Products with one or two vectors go to the compiled loops of `compiled/`, which read
float32 and chosen columns without a copy. The rest goes to BLAS, a tile at a time.
"""

from functools import cached_property
from typing import Self

import numpy as np

from greedybcd._base import costs
from greedybcd._base.thread_pool import ThreadPool, slices
from greedybcd._base.typing import Array, Indices
from greedybcd.operators.compiled._row_products import add_rows, dot_rows, gather
from greedybcd.operators.compiled._row_products_fast import (
    add_short_rows,
    gather_band,
    gather_strip,
)
from greedybcd.operators.compiled._slices import MatrixSlices
from greedybcd.operators.design._storage import LocalStorage

# BLAS is given tiles of about this many entries, so that copies of them stay small.
_TILE_ENTRIES = 2**19
# In a matrix stored by rows, picking out some columns is faster than reading all of
# them only if there are this many times fewer.
_GATHER_RATIO = 24
# A Gram matrix of more columns than this is computed in pieces.
_PANEL = 1024


def _is_consecutive(columns: Indices) -> bool:
    span = columns[-1] - columns[0] + 1
    return span == len(columns) and (np.diff(columns) == 1).all()


class DenseStorage(LocalStorage):
    """An array that is contiguous along its rows or along its columns."""

    is_sparse = False
    entry_cost = costs.DENSE_ENTRY

    def __init__(self, matrix: Array, by_columns: bool, pool: ThreadPool) -> None:
        super().__init__(matrix, by_columns, pool)
        #: The matrix or its transpose, whichever has contiguous rows.
        self._stored = matrix.T if by_columns else matrix
        self._all = np.arange(len(self._stored))

    @classmethod
    def of(cls, matrix: Array, pool: ThreadPool) -> Self:
        if matrix.flags.aligned and min(matrix.strides) > 0:
            for by_columns in (True, False):
                inner = 0 if by_columns else 1
                if matrix.strides[inner] == matrix.itemsize:
                    return cls(matrix, by_columns, pool)
        return cls(np.array(matrix, order="F"), True, pool)

    def dot(self, vectors: Array, columns: Indices | None = None) -> Array:
        if self.by_columns:
            return self._combine_stored(vectors, columns)
        if columns is None:
            return self._dot_stored(vectors, None)
        if _GATHER_RATIO * len(columns) < self.shape[1]:
            return gather(self._stored, self._all, columns) @ vectors
        return self._dot_stored(self._padded(vectors, columns), None)

    def tdot(self, vectors: Array, columns: Indices | None = None) -> Array:
        if self.by_columns:
            return self._dot_stored(vectors, columns)
        if columns is None:
            return self._combine_stored(vectors, None)
        if _GATHER_RATIO * len(columns) < self.shape[1]:
            return gather(self._stored, self._all, columns).T @ vectors
        return self._combine_stored(vectors, None)[columns]

    def _dot_stored(self, vectors: Array, subset: Indices | None) -> Array:
        """Return ``_stored[subset] @ vectors``."""
        chosen = self._all if subset is None else subset
        if self._uses_compiled_loops(vectors.shape[1]):
            return dot_rows(self.pool, self._stored, chosen, vectors)
        tiles = slices(len(chosen), self._tile_height())
        products = self.pool.map(lambda tile: self._take(subset, tile) @ vectors, tiles)
        return np.vstack(products)

    def _combine_stored(self, factors: Array, subset: Indices | None) -> Array:
        """Return ``_stored[subset].T @ factors``."""
        length, n_vectors = self._stored.shape[1], factors.shape[1]
        chosen = self._all if subset is None else subset

        if self._uses_compiled_loops(n_vectors):
            out = np.zeros((n_vectors, length))
            if length > 8 * _PANEL:
                add_rows(self.pool, self._stored, chosen, factors, out)
            elif len(chosen):
                team = self._team(subset, n_vectors, out.size)
                weights = np.ascontiguousarray(factors.T)
                add_short_rows(self._stored, chosen, weights, out, team)
            return out.T

        def total(part: slice) -> Array:
            out = np.zeros((n_vectors, length))
            for tile in slices(part.stop, self._tile_height(), part.start):
                out += factors[tile].T @ self._take(subset, tile)
            return out

        parts = self.pool.share(len(chosen), length * n_vectors)
        if len(parts) > self.pool.size:
            # Each part needs a buffer.
            parts = self.pool.split(len(chosen), len(chosen))
        return sum(self.pool.map(total, parts)).T  # type: ignore[union-attr]

    def _uses_compiled_loops(self, n_vectors: int) -> bool:
        """Tell if they beat BLAS, which wins on many vectors or short float64 rows."""
        return n_vectors <= 2 and (
            self._stored.shape[1] > 24
            or self.matrix.itemsize == 4
            or len(self._all) < 1000
        )

    def _tile_height(self) -> int:
        return max(_TILE_ENTRIES // self._stored.shape[1], 16)

    def _take(self, subset: Indices | None, part: slice) -> Array:
        return self._stored[part if subset is None else subset[part]]

    def gram(
        self,
        a: Indices,
        b: Indices,
        weights: Array | None = None,
        allow_float32: bool = False,
    ) -> Array:
        if max(len(a), len(b)) <= _PANEL:
            return self._gram_tile(a, b, weights, allow_float32)
        # Working in pieces keeps tasks short, and spares each thread a whole result.
        out, n_rows = np.empty((len(a), len(b))), self.shape[0]

        def fill(corner: tuple[slice, slice]) -> None:
            left = a[corner[0]]
            right = left if a is b and corner[0] == corner[1] else b[corner[1]]
            out[corner] = tile = self._gram_tile(left, right, weights, allow_float32)
            if a is b:
                out[corner[::-1]] = tile.T

        corners = [
            (rows, columns)
            for rows in slices(len(a), _PANEL // 2)
            for columns in slices(len(b), _PANEL // 2, rows.start if a is b else 0)
        ]
        if n_rows > 8 * _PANEL:
            # Each piece is tall enough to be divided among the threads itself.
            for corner in corners:
                fill(corner)
        else:
            self.pool.map(fill, corners)
        return out

    def _gram_tile(
        self, a: Indices, b: Indices, weights: Array | None, allow_float32: bool
    ) -> Array:
        """Return `gram` for few columns, as a sum over bands of rows."""
        n_rows, extra = self.shape[0], len(b) - len(a)
        height = max(_TILE_ENTRIES // max(len(a), len(b)), 384)
        sqrt_weights = np.ones(n_rows) if weights is None else np.sqrt(weights)
        dtype = np.float32 if allow_float32 else np.float64
        can_view = weights is None and self.matrix.dtype == dtype
        ends_with_a = extra >= 0 and (a is b or (a == b[extra:]).all())

        def take(columns: Indices, rows: slice) -> Array:
            first, count = columns[0], len(columns)
            if can_view and _is_consecutive(columns):
                return self.matrix[rows, first : first + count]
            shape = (count, rows.stop - rows.start)
            out = np.empty(shape if self.by_columns else shape[::-1], dtype)
            copy = gather_strip if self.by_columns else gather_band
            copy(self._stored, columns, rows.start, sqrt_weights[rows], out)
            return out.T if self.by_columns else out

        def total(part: slice) -> Array:
            out = np.zeros((len(a), len(b)))
            for rows in slices(part.stop, height, part.start):
                right = take(b, rows)
                if not ends_with_a:
                    out += take(a, rows).T @ right
                    continue
                left = right[:, extra:]
                out[:, extra:] += left.T @ left  # NumPy computes only one triangle.
                if extra:
                    out[:, :extra] += left.T @ right[:, :extra]
            return out

        copying = costs.GRAM_TILE_COPY_ENTRY * (len(a) + len(b))
        work = n_rows * (len(a) * len(b) + copying)
        if work < costs.TILE_WORTH_SHARING:
            return total(slice(0, n_rows))
        task_rows = int(n_rows * costs.LONGEST_GRAM_TASK / work)
        parts = self.pool.split(n_rows, max(task_rows, height))
        out = np.zeros((len(a), len(b)))
        for batch in slices(len(parts), self.pool.size):
            for product in self.pool.map(total, parts[batch]):
                out += product
        return out

    def gram_cost(self, a: Indices, b: Indices) -> float:
        entries = len(a) * len(b) / (2 if a is b else 1)
        return self.shape[0] * (entries + costs.GRAM_COPY_ENTRY * len(b))

    def column_slices(self, columns: Indices) -> MatrixSlices:
        n_rows, n_columns = self.shape
        is_stored = columns < n_columns
        if self.by_columns:
            data, positions = self._stored, columns * is_stored
        elif 2 * len(columns) > n_columns:
            data, positions = self._column_major, columns * is_stored
        else:
            data = np.ascontiguousarray(self.matrix.take(columns * is_stored, axis=1).T)
            positions = np.arange(len(columns))
        starts = positions * (data.strides[0] // data.itemsize)
        return MatrixSlices(data, starts, starts + n_rows * is_stored, n_rows)

    def stored_slices(self) -> MatrixSlices:
        data = self._stored
        starts = self._all * (data.strides[0] // data.itemsize)
        return MatrixSlices(data, starts, starts + data.shape[1], data.shape[1])

    @cached_property
    def _column_major(self) -> Array:
        return np.ascontiguousarray(self.matrix.T)
