"""The storage of a CSR or CSC design matrix, which is read in place.

SciPy would copy the chosen columns for each product, and use one thread. The loops of
`compiled/_slices.pyx` do neither.
"""

from functools import cached_property, partial
from typing import Self

import numpy as np

from greedybcd._base import costs
from greedybcd._base.forms import canonical
from greedybcd._base.thread_pool import ThreadPool, slices
from greedybcd._base.typing import Array, Indices, Matrix
from greedybcd.operators.compiled._slices import SparseSlices
from greedybcd.operators.design._storage import LocalStorage

# The columns in a panel, which is a dense copy. Each of its rows is two cache lines.
_PANEL = 16
# A Gram matrix of up to this order stays in the cache while each row is added to it.
_MOST_SUMMED_BY_ROWS = 512


def _is_summed_by_rows(a: Indices, b: Indices) -> bool:
    return a is b and 0 < len(a) <= _MOST_SUMMED_BY_ROWS


class SparseStorage(LocalStorage):
    """A CSR matrix is copied to CSC when some of its columns are first asked for."""

    is_sparse = True
    entry_cost = costs.SPARSE_ENTRY

    def __init__(self, matrix: Matrix, by_columns: bool, pool: ThreadPool) -> None:
        super().__init__(matrix, by_columns, pool)
        # The last offset is repeated, to give an empty column for a design's intercept.
        self._offsets = np.append(matrix.indptr, matrix.indptr[-1]).astype(np.intp)

    @classmethod
    def of(cls, matrix: Matrix, pool: ThreadPool) -> Self:
        by_columns = matrix.format == "csc"
        compressed = matrix if by_columns else matrix.tocsr()
        return cls(canonical(compressed), by_columns, pool)

    @cached_property
    def _csc(self) -> "SparseStorage":
        return SparseStorage(self.matrix.tocsc(), True, self.pool)

    def dot(self, vectors: Array, columns: Indices | None = None) -> Array:
        if not self.by_columns:
            if columns is None:
                return self._dot_slices(vectors, None)
            if 2 * len(columns) > self.shape[1]:
                return self._dot_slices(self._padded(vectors, columns), None)
        return self._combine_slices(vectors, columns)

    def tdot(self, vectors: Array, columns: Indices | None = None) -> Array:
        if columns is None and not self.by_columns:
            return self._combine_slices(vectors, None)
        return self._dot_slices(vectors, columns)

    def _dot_slices(self, vectors: Array, columns: Indices | None) -> Array:
        """Multiply `columns`, or all stored rows or columns, each by `vectors`."""
        chosen = (
            self.stored_slices() if columns is None else self.column_slices(columns)
        )
        vectors = np.ascontiguousarray(vectors)
        out = np.empty((chosen.count, vectors.shape[1]))
        team = self._team(columns, vectors.shape[1])
        work = self._work(columns, vectors.shape[1]) / (chosen.count or 1)
        for part in self.pool.stretches(chosen.count, work):
            chosen.multiply(vectors, out, part, team)
        return out

    def _combine_slices(self, factors: Array, columns: Indices | None) -> Array:
        """Add up `columns`, or all stored rows or columns, weighted by `factors`."""
        chosen = (
            self.stored_slices() if columns is None else self.column_slices(columns)
        )
        out = np.zeros((chosen.length, factors.shape[1]))
        team = self._team(columns, factors.shape[1], out.size)
        chosen.combine(np.ascontiguousarray(factors), out, team)
        return out

    def gram(
        self,
        a: Indices,
        b: Indices,
        weights: Array | None = None,
        allow_float32: bool = False,
    ) -> Array:
        if self._panel_cost(a, b) < self._pairs_cost(a, b):
            return self._gram_by_panels(a, b, weights)
        whole = not self.by_columns and np.array_equal(b, np.arange(self.shape[1]))
        if not whole and self.count(a) < self.count(b):
            # Transposing takes longest, so it is done to the side with fewer entries.
            return self.gram(b, a, weights).T
        rows = self.stored_slices() if whole else self.column_slices(b).transposed()
        if _is_summed_by_rows(a, b):
            work = self._pairs_cost(a, b) / (costs.DENSE_ENTRY * rows.count)
            upper = np.zeros((len(a), len(a)))
            parts = self.pool.share(rows.count, work)
            for term in self.pool.map(partial(rows.upper_gram, weights), parts):
                upper += term
            return upper + np.triu(upper, 1).T
        chosen, out = self.column_slices(a), np.zeros((len(a), len(b)))
        self.pool.map(
            lambda part: chosen.cross(rows, weights, out, part),
            self.pool.share(
                len(a), self._pairs_cost(a, b) / (costs.DENSE_ENTRY * len(a))
            ),
        )
        return out

    def _gram_by_panels(self, a: Indices, b: Indices, weights: Array | None) -> Array:
        """Make a few columns of `a` dense at a time, which suits few or full ones."""
        others = self.column_slices(b)

        def product(part: slice) -> Array:
            chosen = self.column_slices(a[part])
            panel = np.zeros((self.shape[0], chosen.count))
            chosen.fill(weights, panel)
            out = np.empty((len(b), chosen.count))
            others.multiply(panel, out, slice(0, len(b)), self.pool.team(0))
            return out.T

        products = self.pool.map(product, slices(len(a), _PANEL))
        return np.ascontiguousarray(np.vstack(products))

    def gram_cost(self, a: Indices, b: Indices) -> float:
        return min(self._panel_cost(a, b), self._pairs_cost(a, b))

    def _panel_cost(self, a: Indices, b: Indices) -> float:
        n_panels = -(-len(a) // _PANEL)
        return (
            costs.PANEL_ENTRY * len(a) * self.shape[0]
            + costs.PANEL_FILL_ENTRY * self.count(a)
            + costs.PANEL_PRODUCT_ENTRY * n_panels * self.count(b)
            + costs.SPARSE_GRAM_RESULT_ENTRY * len(a) * len(b)
        )

    def _pairs_cost(self, a: Indices, b: Indices) -> float:
        """Estimate the time of `gram` as a product of two sparse matrices."""
        left, right = self.count(a), self.count(b)
        # A sum over the rows looks none of them up, and forms only one triangle.
        lookups, share = (0, 0.5) if _is_summed_by_rows(a, b) else (max(left, right), 1)
        return (
            costs.SPARSE_TRANSPOSE_ENTRY * min(left, right)
            + costs.SPARSE_ROW_LOOKUP * lookups
            + costs.SPARSE_PAIR * share * left * right / self.shape[0]
            + costs.SPARSE_GRAM_RESULT_ENTRY * len(a) * len(b)
        )

    def count(self, columns: Indices | None = None) -> int:
        if columns is None or len(columns) >= self.shape[1]:
            return int(self._offsets[-1])
        if not self.by_columns:
            return self._csc.count(columns)
        return int((self._offsets[columns + 1] - self._offsets[columns]).sum())

    def column_slices(self, columns: Indices) -> SparseSlices:
        if not self.by_columns:
            return self._csc.column_slices(columns)
        return self._slices(self._offsets[columns], self._offsets[columns + 1])

    def stored_slices(self) -> SparseSlices:
        return self._stored_slices

    @cached_property
    def _stored_slices(self) -> SparseSlices:
        return self._slices(self._offsets[:-2], self._offsets[1:-1])

    def _slices(self, starts: Indices, stops: Indices) -> SparseSlices:
        length = self.shape[0 if self.by_columns else 1]
        return SparseSlices(
            self.matrix.data, self.matrix.indices, starts, stops, length
        )
