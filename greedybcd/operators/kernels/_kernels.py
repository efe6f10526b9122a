"""Kernel functions, evaluated a tile at a time.

The RBF, Laplacian, Matern and polynomial kernels are compiled, in `_tiles.h`. Any other
goes through scikit-learn. `_named_kernels.py` chooses between the two.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import pairwise_kernels
from sklearn.utils.extmath import row_norms, safe_sparse_dot

import greedybcd.operators.kernels._tiles_fast as _tiles_fast
from greedybcd._base import costs
from greedybcd._base.forms import as_dense, canonical, far_offsets, subtract_row
from greedybcd._base.memory import Workspace
from greedybcd._base.thread_pool import ThreadPool, slices
from greedybcd._base.typing import Array, Indices, Matrix

#: The side of a tile: large enough for BLAS, small enough for the processor's cache.
TILE = 512
# Up to this many features, computing distances from differences in compiled code is
# faster than computing them from inner products by BLAS.
_FEW_FEATURES = 24
# Up to this many new samples, it is faster to predict from differences than to centre
# and scale the training samples first.
_FEW_SAMPLES = 4
_PREDICTED_AT_ONCE = 8192
# The centre of the samples is estimated from about this many of them.
_CENTRE_SAMPLE = 256
# Above this squared norm, a distance from inner products has errors beyond 1e-11.
_LARGE_SQUARED_NORM = 1e4
# The square of a larger coordinate could overflow in float32.
_LARGEST_SINGLE = 1e15


@dataclass(frozen=True)
class Points:
    """Samples prepared for a kernel, with their squared norms if it needs those."""

    values: Matrix
    norms: Array | None = None

    def __len__(self) -> int:
        return self.values.shape[0]

    def __getitem__(self, which: slice | Indices) -> "Points":
        norms = None if self.norms is None else self.norms[which]
        return Points(self.values[which], norms)


@dataclass(frozen=True)
class ChosenPoints:
    """``points[indices]``, which threads gather a part at a time."""

    points: Points
    indices: Indices

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, part: slice) -> Points:
        return self.points[self.indices[part]]


#: Is given `weights` and `out`, and adds a product with kept entries to ``out.T``.
KeptProduct = Callable[[Array, Array], None]


def tile_times(tile: Array, weights: Array) -> Array:
    """Return ``tile @ weights`` in float64, computed in the precision of the tile."""
    if tile.dtype == np.float64:
        return tile @ weights
    scales = np.abs(weights).max(axis=0, initial=1e-300)
    return scales * (tile @ (weights / scales).astype(np.float32))


class Kernel(ABC):
    """A kernel function. Subclasses evaluate tiles, and threads share them."""

    #: Whether values lie in [0, 1], with 1 on the diagonal.
    is_unit = False
    #: Whether it is a `CompiledKernel`.
    is_compiled = False
    #: Whether products use each entry as it is computed, without forming a tile.
    is_fused = False
    #: The time of one entry, in BLAS multiply-adds.
    cost: float
    tile_size = TILE

    def points(self, X: Matrix) -> Points:
        """Prepare samples, without changing them."""
        X = X.astype(np.float64, copy=False)
        if sp.issparse(X):
            X = canonical(X.tocsr())
            indices = X.indices, X.indptr
            if max(X.nnz, *X.shape) < 2**31:
                # Some of scikit-learn's kernels take only 32-bit indices.
                indices = tuple(a.astype(np.int32, copy=False) for a in indices)
            X = sp.csr_array((X.data, *indices), X.shape)
        return Points(X)

    def single_points(self, points: Points) -> Points | None:
        """Return points whose entries are computed in float32, if that is faster."""
        return None

    def entry_cost(self, points: Points) -> float:
        """Return `cost` in the precision of these points."""
        return self.cost

    @abstractmethod
    def tile(self, a: Points, b: Points, buffer: Array | None = None) -> Array:
        """Return ``K(a, b)`` as a C-ordered array, which may use the flat `buffer`."""

    def diagonal(self, points: Points) -> Array:
        """Return each point's value with itself."""
        if self.is_unit:
            return np.ones(len(points))
        parts = (points[part] for part in slices(len(points), 32))
        return np.concatenate([self.tile(a, a).diagonal() for a in parts])

    def matrix(self, a: Points, b: Points, pool: ThreadPool) -> Array:
        """Return ``K(a, b)`` of any size; one triangle is computed if `a` is `b`."""
        if max(len(a), len(b)) <= self.tile_size:
            return self.tile(a, b)
        out = np.empty((len(a), len(b)))

        def fill(corner: tuple[slice, slice]) -> None:
            rows, columns = corner
            out[rows, columns] = tile = self.tile(a[rows], b[columns])
            if a is b and rows != columns:
                out[columns, rows] = tile.T

        pool.map(fill, self.tiles(len(a), len(b), upper=a is b))
        return out

    def tiles(self, height: int, width: int, upper: bool) -> list[tuple[slice, slice]]:
        """Cover a matrix, or its upper triangle, with tiles."""
        side = self.tile_size
        is_costly = height * width * self.cost > costs.TILE_WORTH_SHARING
        if max(height, width) <= side and is_costly:
            side = -(-max(height, width) // 2)  # Threads can then share the work.
        return [
            (rows, columns)
            for rows in slices(height, side)
            for columns in slices(width, side, rows.start if upper else 0)
        ]

    def add_product(
        self, a: Points, b: Points, weights: Array, out: Array, pool: ThreadPool
    ) -> None:
        """Add ``K(b, a) @ weights`` to ``out.T``."""
        for rows in slices(len(a), 4 * self.tile_size):
            self._threaded_product(a[rows], b, weights[rows], out, pool)

    def symmetric_product(
        self, points: Points, x: Array, pool: ThreadPool, bands: slice = slice(None)
    ) -> Array:
        """Return ``K(points, points) @ x``, using each entry for both triangles.

        The upper triangle is cut into bands of rows. With only some `bands`, the result
        is their share of the sum.
        """
        out = np.zeros(x.shape[::-1])
        for band in slices(len(points), self.tile_size)[bands]:
            a, rest = points[band], slice(band.stop, None)
            self._threaded_product(a, a, x[band], out[:, band], pool)
            if band.stop < len(points):
                sides = x[band], x[rest], out[:, band], out[:, rest]
                self.add_both_products(a, points[rest], *sides, pool)
        return out.T

    def predict(self, X_fit: Matrix, coef: Array, X: Matrix, pool: ThreadPool) -> Array:
        """Return ``K(X, X_fit) @ coef``, without a prepared copy of either whole."""
        X_fit, X = (a.tocsr() if sp.issparse(a) else a for a in (X_fit, X))
        out = np.zeros((coef.shape[1], X.shape[0]))
        for part in slices(X.shape[0], _PREDICTED_AT_ONCE):
            new = self.points(X[part])
            height = max(self._rows_at_once(X_fit), min(len(new), 4 * TILE))
            for rows in slices(len(coef), height):
                fitted = self.points(X_fit[rows])
                self._threaded_product(fitted, new, coef[rows], out[:, part], pool)
        return out.T

    def _rows_at_once(self, X: Matrix) -> int:
        """Return how many training samples `predict` prepares for a few new ones."""
        return 4 * self.tile_size

    def _threaded_product(
        self, a: Points, b: Points, weights: Array, out: Array, pool: ThreadPool
    ) -> None:
        def add(part: slice) -> None:
            out[:, part] += tile_times(self.tile(a, b[part]).T, weights).T

        pool.map(add, self._parts(a, b, pool))

    def add_both_products(
        self,
        a: Points,
        b: Points | ChosenPoints,
        a_weights: Array,
        b_weights: Array,
        a_out: Array,
        b_out: Array,
        pool: ThreadPool,
    ) -> None:
        """Add the effect of the weights on each set of points to the other's output."""

        def add(part: slice) -> Array:
            tile = self.tile(a, b[part])
            b_out[:, part] += tile_times(tile.T, a_weights).T
            return tile_times(tile, b_weights[part])

        a_out += np.sum(pool.map(add, self._parts(a, b, pool)), axis=0).T

    def add_and_keep(
        self,
        a: Points,
        b: ChosenPoints,
        weights: Array,
        out: Array,
        space: Workspace,
        pool: ThreadPool,
    ) -> KeptProduct:
        """Add ``K(a, b) @ weights`` to ``out.T``; return the product with ``K(b, a)``.

        The entries are kept in `space`.
        """
        parts, dtype = self._parts(a, b, pool), a.values.dtype
        buffers = [space.take((len(a) * (p.stop - p.start),), dtype) for p in parts]

        def compute(item: tuple[slice, Array]) -> tuple[Array, Array]:
            tile = self.tile(a, b[item[0]], item[1])
            return tile, tile_times(tile, weights[item[0]])

        found = pool.map(compute, list(zip(parts, buffers, strict=True)))
        out += np.sum([effect for _, effect in found], axis=0).T

        def add_transposed(a_weights: Array, b_out: Array) -> None:
            def add(i: int) -> None:
                b_out[:, parts[i]] += tile_times(found[i][0].T, a_weights).T

            pool.map(add, range(len(parts)))

        return add_transposed

    def _parts(self, a: Points, b: Sized, pool: ThreadPool) -> list[slice]:
        """Cut `b` into pieces whose tiles with `a` are of the usual size."""
        return pool.split(len(b), self.tile_size**2 // min(len(a), self.tile_size))


class GenericKernel(Kernel):
    """Any kernel that :func:`~sklearn.metrics.pairwise.pairwise_kernels` takes."""

    def __init__(self, metric: Any, parameters: dict[str, Any], n_features: int):
        self.metric, self.parameters = metric, parameters
        self.cost = costs.generic_kernel_entry(n_features)
        if callable(metric) and not hasattr(metric, "diag"):
            # A Python call for each entry.
            self.cost, self.tile_size = costs.PYTHON_KERNEL_ENTRY, 128

    def tile(self, a: Points, b: Points, buffer: Array | None = None) -> Array:
        values = pairwise_kernels(a.values, b.values, self.metric, **self.parameters)
        if not np.isfinite(values).all():
            raise ValueError(
                f"kernel={self.metric!r} gave NaN or infinity. Check its parameters, "
                "and the scale of X."
            )
        return np.ascontiguousarray(values, dtype=np.float64)


class CompiledKernel(Kernel):
    """One of the kernels of `_tiles.h`, on samples multiplied by `scale`.

    With few features it is fused. Otherwise BLAS or SciPy finds a tile's inner
    products, and compiled code turns them into values.
    """

    is_compiled = True

    def __init__(
        self, name: str, scale: float, X: Matrix, degree: int = 0, constant: float = 0
    ) -> None:
        self.kind, self.scale = _tiles_fast.KINDS[name], scale
        self._formula = self.kind, degree, constant
        self.is_sparse, n_features = sp.issparse(X), X.shape[1]
        self.is_fused = not self.is_sparse and (
            name == "laplacian" or n_features <= _FEW_FEATURES
        )
        if self.is_sparse:
            self.cost = costs.sparse_kernel_entry(X.nnz / X.shape[0])
        elif not self.is_fused:
            self.cost = costs.dense_kernel_entry(n_features)
        elif degree:
            self.cost = costs.fused_polynomial_entry(n_features)
        else:
            self.cost = costs.fused_kernel_entry(n_features)

    def single_points(self, points: Points) -> Points | None:
        values, norms = points.values, points.norms
        if self.is_sparse or max(values.max(), -values.min()) > _LARGEST_SINGLE:
            return None
        norms = None if norms is None else norms.astype(np.float32)
        return Points(values.astype(np.float32), norms)

    def entry_cost(self, points: Points) -> float:
        if points.values.dtype == np.float64:
            return self.cost
        return self.cost / (
            costs.FUSED_SINGLE_SPEEDUP if self.is_fused else costs.DENSE_SINGLE_SPEEDUP
        )

    def tile(self, a: Points, b: Points, buffer: Array | None = None) -> Array:
        size, dtype = len(a) * len(b), a.values.dtype
        flat = np.empty(size, dtype) if buffer is None else buffer.view(dtype)[:size]
        out = flat.reshape(len(a), len(b))
        if self.is_fused:
            _tiles_fast.fill(self._formula, a.values, b.values, out)
            return out
        if self.is_sparse:
            out[:] = safe_sparse_dot(a.values, b.values.T, dense_output=True)
        else:
            np.matmul(a.values, b.values.T, out=out)
        return self._of_inner_products(a, b, out)

    def _of_inner_products(self, a: Points, b: Points, inner: Array) -> Array:
        """Turn inner products into kernel values, in place."""
        _tiles_fast.convert(self._formula, a.norms, b.norms, inner)
        return inner

    def _threaded_product(
        self, a: Points, b: Points, weights: Array, out: Array, pool: ThreadPool
    ) -> None:
        if not self.is_fused:
            return super()._threaded_product(a, b, weights, out, pool)
        work = self._work(a, weights)
        team, formula = pool.team(len(b) * work), self._formula
        for part in pool.stretches(len(b), work):
            _tiles_fast.add_product(
                team, formula, a.values, b.values[part], weights, out[:, part]
            )

    def add_both_products(
        self,
        a: Points,
        b: Points | ChosenPoints,
        a_weights: Array,
        b_weights: Array,
        a_out: Array,
        b_out: Array,
        pool: ThreadPool,
    ) -> None:
        if not self.is_fused:
            return super().add_both_products(
                a, b, a_weights, b_weights, a_out, b_out, pool
            )
        work = self._work(a, a_weights)
        team, formula = pool.team(len(b) * work), self._formula
        for part in pool.stretches(len(b), work):
            sides = a_weights, b_weights[part], a_out, b_out[:, part]
            _tiles_fast.add_both_products(
                team, formula, a.values, b[part].values, *sides
            )

    def add_and_keep(
        self,
        a: Points,
        b: ChosenPoints,
        weights: Array,
        out: Array,
        space: Workspace,
        pool: ThreadPool,
    ) -> KeptProduct:
        if not self.is_fused:
            return super().add_and_keep(a, b, weights, out, space, pool)
        work, kept = self._work(a, weights), []
        team, values = pool.team(len(b) * work), (a.values, b.points.values)
        for part in pool.stretches(len(b), work):
            chosen = b.indices[part]
            shape = _tiles_fast.kept_shape(len(a), len(chosen), a.values.itemsize)
            strips = space.take(shape, a.values.dtype)
            _tiles_fast.add_and_keep(
                team, self._formula, *values, chosen, weights[part], out, strips
            )
            kept.append((part, strips))

        def add_transposed(a_weights: Array, b_out: Array) -> None:
            team, rows = pool.team(a_weights.size * len(b)), _tiles_fast.in_runs(len(a))
            for part, strips in kept:
                _tiles_fast.add_stored_rows(
                    team, strips, 1.0, False, rows, a_weights[rows], b_out[:, part]
                )

        return add_transposed

    def _work(self, a: Points, weights: Array) -> float:
        """Return the dense entries that a fused product with one point is worth."""
        return len(a) * (self.cost + weights.shape[1]) / costs.FUSED_KERNEL_RATIO


class PolynomialKernel(CompiledKernel):
    """``(gamma * x @ z + coef0) ** degree``, for a whole `degree`."""

    def __init__(self, gamma: float, degree: int, coef0: float, X: Matrix) -> None:
        super().__init__("polynomial", math.sqrt(gamma), X, degree, coef0)
        self.degree, self.coef0 = degree, coef0

    def points(self, X: Matrix) -> Points:
        with np.errstate(over="ignore", invalid="ignore"):
            if self.is_sparse:
                values = super().points(sp.csr_array(X)).values * self.scale
            else:
                values = np.multiply(as_dense(X), self.scale, dtype=float, order="C")
            norms = row_norms(values, squared=True)
            largest = (norms.max(initial=0) + abs(self.coef0)) ** self.degree
        if not np.isfinite(largest):
            raise ValueError(
                "The polynomial kernel gave NaN or infinity. Check its parameters, and "
                "the scale of X."
            )
        return Points(values, norms)

    def diagonal(self, points: Points) -> Array:
        assert points.norms is not None
        return (points.norms + self.coef0) ** self.degree


class RadialKernel(CompiledKernel):
    """The compiled kernels that depend on a distance alone."""

    is_unit = True

    def __init__(self, name: str, scale: float, X: Matrix) -> None:
        super().__init__(name, scale, X)
        sample = X[:: max(X.shape[0] // _CENTRE_SAMPLE, 1)]
        if self.is_sparse:
            self.centre = far_offsets(sample)
        else:
            # Far from the origin, distances from inner products lose their digits.
            self.centre = sample.mean(axis=0, dtype=np.float64)

    def points(self, X: Matrix) -> Points:
        with np.errstate(over="ignore", invalid="ignore"):
            if self.is_sparse:
                X = subtract_row(sp.csr_array(X), self.centre)
                values = super().points(X).values * self.scale
                norms = values.power(2).sum(axis=1)
            else:
                values = np.subtract(
                    as_dense(X), self.centre, dtype=np.float64, order="C"
                )
                values *= self.scale
                norms = np.einsum("ij,ij->i", values, values)
        if not (norms < 1e300).all():
            raise ValueError("Distances between the rows of X overflow. Rescale X.")
        return Points(values, None if self.is_fused else norms)

    def predict(self, X_fit: Matrix, coef: Array, X: Matrix, pool: ThreadPool) -> Array:
        if self.is_sparse or X.shape[0] > _FEW_SAMPLES or X.shape[1] <= _FEW_FEATURES:
            return super().predict(X_fit, coef, X, pool)
        self.points(X)  # This refuses samples whose distances would overflow.
        X = as_dense(X)

        def contribution(rows: slice) -> Array:
            if self.kind == _tiles_fast.KINDS["laplacian"]:
                distances = cdist(X, X_fit[rows], "cityblock")
                return np.exp(-self.scale * distances) @ coef[rows]
            squares = cdist(X, X_fit[rows], "sqeuclidean")
            squares *= self.scale**2
            return self._of_squared_distances(squares) @ coef[rows]

        parts = slices(len(coef), self._rows_at_once(X_fit))
        return np.sum(pool.map(contribution, parts), axis=0)

    def _rows_at_once(self, X: Matrix) -> int:
        if self.is_sparse:
            return 16 * TILE
        # These are few enough to stay in the processor's cache while they are prepared.
        return min(max(2**17 // X.shape[1], 16), 4 * TILE)

    def _of_inner_products(self, a: Points, b: Points, inner: Array) -> Array:
        assert a.norms is not None
        assert b.norms is not None
        is_far = (
            min(a.norms.max(initial=0), b.norms.max(initial=0)) > _LARGE_SQUARED_NORM
        )
        if is_far and inner.dtype == np.float64:
            return self._of_squared_distances(_accurate_distances(a, b, inner))
        return super()._of_inner_products(a, b, inner)

    def _of_squared_distances(self, squares: Array) -> Array:
        """Turn squared distances into kernel values, in place."""
        squares *= -0.5
        _tiles_fast.convert(self._formula, *map(np.zeros, squares.shape), squares)
        return squares


def _accurate_distances(a: Points, b: Points, inner: Array) -> Array:
    """Turn inner products into squared distances in place, without cancellation.

    In raw units, two points may be near each other and far from any common centre.
    Their distance is then computed again, from differences.
    """
    assert a.norms is not None
    assert b.norms is not None
    norms = np.add.outer(a.norms, b.norms)
    inner *= -2
    inner += norms
    rows, columns = np.nonzero(inner < norms / _LARGE_SQUARED_NORM)
    if sp.issparse(a.values):
        n_stored = a.values.nnz / len(a) + b.values.nnz / len(b)
        sparse_work = costs.SPARSE_DIFFERENCE_RATIO * len(rows) * n_stored
        if sparse_work > inner.size * a.values.shape[1]:
            dense = a.values.toarray(), b.values.toarray()
            return cdist(*dense, "sqeuclidean", out=inner)
    elif len(rows) > inner.size / 8:
        return cdist(a.values, b.values, "sqeuclidean", out=inner)
    for part in slices(len(rows), 2 * TILE):
        differences = a.values[rows[part]] - b.values[columns[part]]
        inner[rows[part], columns[part]] = (differences * differences).sum(axis=1)
    return inner
