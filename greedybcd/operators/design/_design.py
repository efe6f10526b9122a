"""A design matrix: stored data, with centring or an intercept left implicit.

Subtracting the means would copy dense data and fill in sparse data. A `Design` leaves
its `Storage` as it is, and corrects each product by a term of rank one instead.
"""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from greedybcd._base import costs
from greedybcd._base.factor import EPS
from greedybcd._base.forms import as_dense
from greedybcd._base.gram_factor import GramRoot
from greedybcd._base.lazy import is_dask
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array, Indices, Matrix
from greedybcd.operators.compiled._incremental import IncrementalGram
from greedybcd.operators.design._local import local_storage
from greedybcd.operators.design._storage import LocalStorage, Storage


def store(matrix: Matrix, pool: ThreadPool) -> Storage:
    """Wrap an array, a sparse matrix or a Dask array in the storage that suits it."""
    if isinstance(matrix, Storage):
        return matrix
    if is_dask(matrix):
        from greedybcd.operators.dask.storage import ShardedStorage

        return ShardedStorage.of(matrix, pool)
    return local_storage(matrix, pool)


class Design:
    """``M - outer(u, shifts)`` for a stored matrix `M`, or `M` alone.

    `u` and `shifts` may be one longer than `M`, which is then padded with zeros. That
    is how a constant column is added without a copy. The methods are those of
    `Storage`.
    """

    #: The product of the columns with the vector that `prepare` was given, if any.
    target_products: Array | None = None
    #: The precision of the coefficients, and so of the terms in a product with them.
    eps = EPS
    #: Whether every column is orthogonal to `u`, but for rounding.
    is_centred = False

    def __init__(
        self, storage: Storage, u: Array | None = None, shifts: Array | None = None
    ) -> None:
        self.storage, self.pool = storage, storage.pool
        self._row_squares: Array | None = None
        self.is_shifted = u is not None and shifts is not None
        self.u = np.empty(0) if u is None else u
        self.shifts = np.empty(0) if shifts is None else shifts
        self._height, self._width = storage.shape
        self.shape = max(self._height, len(self.u)), max(self._width, len(self.shifts))

    @property
    def has_compiled_access(self) -> bool:
        """Whether compiled code can walk the columns, and `T` is available."""
        return isinstance(self.storage, LocalStorage)

    @property
    def local(self) -> LocalStorage:
        """The storage, for the methods that need it to be in this process."""
        assert isinstance(self.storage, LocalStorage)
        return self.storage

    @cached_property
    def T(self) -> "Design":
        """The transpose, which shares the stored data."""
        vectors = (self.shifts, self.u) if self.is_shifted else ()
        transposed = type(self)(self.local.transposed(), *vectors)
        transposed._row_squares = vars(self).get("squares")
        if self._row_squares is not None:
            transposed.squares = self._row_squares
        return transposed

    @cached_property
    def squares(self) -> Array:
        """The squared norms of the columns."""
        return self.moments(None)[1]

    @cached_property
    def magnitudes(self) -> Array:
        """The norms of the columns before centring, to which rounding is relative."""
        return np.sqrt(self.squares)

    @cached_property
    def precision(self) -> Array:
        """The rounding error in each column, relative to its norm.

        A direction within this error counts as null, even under a penalty. Following
        it takes huge coefficients that cancel, and rounding those ruins the fit.
        """
        norms = np.sqrt(self.squares)
        return self.eps * self.magnitudes / np.where(norms > 0, norms, np.inf)

    def rounding_error(self, coef: Array) -> Array:
        """Return the squared error that rounding leaves in each column of `dot`.

        It is what the precision of the coefficients and of each term explains.
        """
        terms = self.magnitudes[:, None] * coef
        return 4 * self.eps**2 * (terms * terms).sum(axis=0)

    def gram_root(
        self, columns: Indices | None = None, weights: Array | None = None
    ) -> GramRoot:
        """Return the square root of ``gram(columns, columns, weights)``."""
        sqrt_weights = 1.0 if weights is None else np.sqrt(weights)[:, None]

        def dot(vectors: Array) -> Array:
            image = self.dot(vectors, columns)
            if self.is_centred:
                # The means' rounding errors would pass for one more direction.
                image -= np.outer(self.u, self.u @ image / (self.u @ self.u))
            return sqrt_weights * image

        return GramRoot(
            dot,
            lambda vectors: self.tdot(sqrt_weights * vectors, columns),
            self.shape[0],
            self.precision if columns is None else self.precision[columns],
        )

    def dot(self, vectors: Array, columns: Indices | None = None) -> Array:
        if columns is not None and not len(columns):
            return np.zeros((self.shape[0], vectors.shape[1]))
        if not self.is_shifted:
            return self.storage.dot(vectors, columns)
        shifts = self.shifts if columns is None else self.shifts[columns]
        out = self.u[:, None] * -(shifts @ vectors)
        is_stored, stored = self._stored_columns(columns)
        if stored is None or len(stored):
            out[: self._height] += self.storage.dot(vectors[is_stored], stored)
        return out

    def tdot(self, vectors: Array, columns: Indices | None = None) -> Array:
        if not self.is_shifted:
            return self.storage.tdot(vectors, columns)
        shifts = self.shifts if columns is None else self.shifts[columns]
        out = shifts[:, None] * -(self.u @ vectors)
        is_stored, stored = self._stored_columns(columns)
        if stored is None or len(stored):
            out[is_stored] += self.storage.tdot(vectors[: self._height], stored)
        return out

    def gram_times(
        self, vectors: Array, weights: Array | None, columns: Indices | None
    ) -> Array:
        """Return ``gram(columns, columns, weights) @ vectors``, without the matrix."""
        by_rows = not self.storage.by_columns and self.shape[0] == self._height
        takes_one_pass = by_rows and columns is None and vectors.shape[1] <= 1
        if weights is None or not takes_one_pass:
            product = self.dot(vectors, columns)
            weighted = product if weights is None else product * weights[:, None]
            return self.tdot(weighted, columns)
        vector, out = np.ascontiguousarray(vectors[:, 0]), np.zeros(self.shape[1])
        product = (
            self.u * -(self.shifts @ vector)
            if self.is_shifted
            else np.zeros(self._height)
        )
        out[: self._width] = self.storage.gram_times(vector, weights, product)
        if self.is_shifted:
            out -= self.shifts * (self.u @ product)
        return out[:, None]

    def moments(
        self, weights: Array | None, columns: Indices | None = None
    ) -> tuple[Array | None, Array]:
        """Return ``M.T @ (weights * u)``, and the columns' weighted squared norms.

        The first, here called the overlaps, is None if there is no rank-one term.
        """
        if not self.is_shifted:
            return None, self.storage.moments(None, weights, columns)[1]
        shifts = self.shifts if columns is None else self.shifts[columns]
        weighted = self.u if weights is None else weights * self.u
        overlaps, squares = np.zeros((2, len(shifts)))
        is_stored, stored = self._stored_columns(columns)
        if stored is None or len(stored):
            overlaps[is_stored], squares[is_stored] = self.storage.moments(
                weighted, weights, stored
            )
        squares += shifts * (shifts * (weighted @ self.u) - 2 * overlaps)
        return overlaps, np.maximum(squares, 0)

    def gram(
        self,
        a: Indices,
        b: Indices,
        weights: Array | None = None,
        allow_float32: bool = False,
    ) -> Array:
        if not self.is_shifted:
            return self.storage.gram(a, b, weights, allow_float32)
        head = None if weights is None else weights[: self._height]
        if self.shape[1] == self._width:
            out = self.storage.gram(a, b, head, allow_float32)
        else:
            out = np.zeros((len(a), len(b)))
            in_a, in_b = a < self._width, b < self._width
            left = a[in_a]
            right = left if a is b else b[in_b]
            if len(left) and len(right):
                out[np.ix_(in_a, in_b)] = self.storage.gram(
                    left, right, head, allow_float32
                )

        # Centring subtracts outer(overlaps, shifts) and its transpose, and adds a
        # multiple of outer(shifts, shifts). Giving half of that to each of the first
        # two makes the whole correction one product of rank two.
        half_norm = self._u_squared_norm(weights) / 2
        half_a = self._overlaps_at(a, weights) - half_norm * self.shifts[a]
        half_b = half_a
        if a is not b:
            half_b = self._overlaps_at(b, weights) - half_norm * self.shifts[b]
        out -= np.array([half_a, self.shifts[a]]).T @ np.array([self.shifts[b], half_b])
        return out

    def suits_float32(self) -> bool:
        """Tell whether a Gram matrix in float32 would be faster and accurate enough.

        It would not if the entries could overflow, or if centring cancels their digits.
        """
        if self.storage.is_sparse or self.shape[0] < 2000:
            return False
        squares = self.squares[self.squares > 0]
        shifted = self.shifts**2 * (self.u @ self.u) if self.is_shifted else 0
        in_range = squares.min(initial=1) > 1e-15 and squares.max(initial=1) < 1e15
        return bool(in_range and (shifted <= 30 * self.squares).all())

    def gram_cost(self, a: Indices, b: Indices) -> float:
        return self.storage.gram_cost(a, b)

    def product_cost(self, columns: Indices | None = None) -> float:
        """Estimate the time of `dot` or `tdot`, in BLAS multiply-adds."""
        storage = self.storage
        fixed = costs.PRODUCT_ROW * self.shape[0] + storage.latency
        return storage.entry_cost * storage.count(columns) + fixed

    def incremental_products(
        self,
        columns: Indices,
        weights: Array | None = None,
        overlaps: Array | None = None,
    ) -> Callable[[], IncrementalGram]:
        """Return a function that starts an `IncrementalGram` on some of the columns."""
        chosen, shifts, u_squared_norm = self.local.column_slices(columns), None, 0.0
        if self.is_shifted:
            shifts, u_squared_norm = self.shifts[columns], self._u_squared_norm(weights)
            if overlaps is None:
                overlaps = self._overlaps_at(columns, weights)
        transpose = cache(lambda: chosen.transposed())
        return lambda: IncrementalGram(
            chosen, weights, shifts, overlaps, u_squared_norm, transpose
        )

    def image(self, product: IncrementalGram) -> Array:
        """Return this matrix times the steps that an unweighted `product` has taken."""
        if not self.is_shifted:
            return product.vector
        out = self.u * -product.shift
        out[: self._height] += product.vector
        return out

    def sketch(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return a random projection, and the projected columns as rows."""
        projection = rng.standard_normal((self.shape[0], size)) / np.sqrt(size)
        return projection, np.ascontiguousarray(self.tdot(projection))

    def absolute(self) -> "Design":
        """Return a design whose entries bound the absolute values of this one's."""
        vectors = (np.abs(self.u), -np.abs(self.shifts)) if self.is_shifted else ()
        return Design(self.storage.apply(abs), *vectors)

    def toarray(self) -> Array:
        out = np.zeros(self.shape)
        out[: self._height, : self._width] = as_dense(self.local.matrix)
        if self.is_shifted:
            out -= self.u[:, None] * self.shifts
        return out

    def _stored_columns(
        self, columns: Indices | None
    ) -> tuple[slice | Array, Indices | None]:
        """Return a selector of the stored ones among `columns`, and their indices.

        Only a constant column that was added is not stored.
        """
        if columns is None:
            return slice(self._width), None
        if self.shape[1] == self._width:
            return slice(None), columns
        is_stored = columns < self._width
        return is_stored, columns[is_stored]

    def _u_squared_norm(self, weights: Array | None) -> float:
        return float(self.u @ (self.u if weights is None else weights * self.u))

    def _overlaps_at(self, columns: Indices, weights: Array | None) -> Array:
        """Return ``M[:, columns].T @ (weights * u)``."""
        if weights is None:
            return self._overlaps[columns]
        return self._overlaps_with(weights * self.u, columns)

    @cached_property
    def _overlaps(self) -> Array:
        return self._overlaps_with(self.u, None)

    def _overlaps_with(self, vector: Array, columns: Indices | None) -> Array:
        """Return ``M[:, columns].T @ vector``."""
        out = np.zeros(self.shape[1] if columns is None else len(columns))
        is_stored, stored = self._stored_columns(columns)
        if stored is None or len(stored):
            head = vector[: self._height, None]
            out[is_stored] = self.storage.tdot(head, stored)[:, 0]
        return out
