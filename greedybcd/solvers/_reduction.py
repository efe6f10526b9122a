"""Fewer columns for the same model: those that hold entries, or a basis of the rows."""

from typing import Self

import numpy as np
import scipy.sparse as sp

from greedybcd._base import costs
from greedybcd._base.factor import eigen
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array, Indices, Matrix
from greedybcd.engine._choices import is_prescribed
from greedybcd.engine._options import Options
from greedybcd.operators.design._design import Design
from greedybcd.operators.design._prepare import prepare

# Empty columns are left out if they are at least this share of all.
_EMPTY_SHARE = 0.25
# A basis of the rows may take as long to find as this many products with the data.
_BASIS_PRODUCTS = 60
# The rows' Gram matrix cannot tell eigenvalues below this share of its largest.
_LEAST_EIGENVALUE = 1e-13
# A column with this many times the median square would hide the others in that matrix.
_LARGE = 1e6


class UsedColumns:
    """A sparse matrix without its empty columns, whose coefficients are zero.

    Hashed features are mostly such columns. They stay if a method is named, as blocks
    are then numbered by the user.
    """

    def __init__(self, X: Matrix, options: Options) -> None:
        self.matrix, self._width = X, X.shape[1]
        self._used: Indices | None = None
        if not sp.issparse(X) or is_prescribed(options):
            return
        if X.format == "csc":
            is_used = np.diff(X.indptr) > 0
        else:
            is_used = np.zeros(self._width, dtype=bool)
            is_used[X.indices] = True
        used = np.flatnonzero(is_used)
        if not 0 < len(used) <= (1 - _EMPTY_SHARE) * self._width:
            return
        if X.format == "csc":
            structure = X.indices, np.append(X.indptr[used], X.indptr[-1])
        else:
            places = np.empty(self._width, X.indices.dtype)
            places[used] = np.arange(len(used))
            structure = places[X.indices], X.indptr
        self.matrix = type(X)((X.data, *structure), (X.shape[0], len(used)))
        self._used = used

    def take(self, table: Array) -> Array:
        """Return the used columns' rows of a table that has one for each column."""
        return table if self._used is None else table[self._used]

    def spread(self, table: Array) -> Array:
        """Undo `take`, with zeros for the empty columns."""
        if self._used is None:
            return table
        out = np.zeros((self._width, *table.shape[1:]), table.dtype)
        out[self._used] = table
        return out


class RowSpace:
    """A wide, dense matrix in an orthonormal basis of its rows.

    Under an even L2 penalty the coefficients lie in that space, so `matrix` gives the
    same model. The basis comes from a Gram matrix, which has fewer digits than the
    data. So its model is a start, which a run on the data itself must certify.
    """

    def __init__(self, design: Design) -> None:
        squares, rows = design.squares, np.arange(design.shape[0])
        is_large = squares > _LARGE * np.median(squares[squares > 0])
        self._kept = (
            np.flatnonzero(is_large) if is_large.sum() <= len(rows) else rows[:0]
        )
        matrix = design.local.matrix
        if len(self._kept):
            design = Design(design.local.of(matrix * ~is_large, design.pool))
        values, vectors = eigen(design.T.gram(rows, rows))
        is_real = values > _LEAST_EIGENVALUE * values[-1]
        roots, vectors = np.sqrt(values[is_real]), vectors[:, is_real]
        self.matrix = np.hstack([vectors * roots, matrix[:, self._kept]])
        self._design, self._to_samples = design, vectors / roots

    @classmethod
    def of(cls, X: Matrix, pool: ThreadPool, options: Options) -> Self | None:
        """Return None unless the basis is cheap, and no method is named."""
        n_rows, n_columns = X.shape
        work = n_rows**2 * n_columns / 2 + costs.eigendecomposition(n_rows)
        if (
            not isinstance(X, np.ndarray)
            or n_columns < 3 * n_rows + 300
            or work > _BASIS_PRODUCTS * costs.DENSE_ENTRY * X.size
            or is_prescribed(options)
        ):
            return None
        design = prepare(X, pool).design
        return cls(design) if design.squares.any() else None

    def lift(self, table: Array) -> Array:
        """Return the coefficients of the original columns."""
        rank = self._to_samples.shape[1]
        out = self._design.tdot(self._to_samples @ table[:rank])
        out[self._kept] = table[rank:]
        return out
