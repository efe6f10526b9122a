"""The kernel matrix of a set of points, as an `Operator`.

It joins a `Kernel`, a `KernelCache` and the products of `_kernel_product.py`, in the
precision that `_precision.py` chooses. Whatever that is, `multiply` works in float64
and bounds the error of a rounded cache, so convergence is judged on the true matrix.
"""

import math
from functools import cached_property

import numpy as np

from greedybcd._base import costs
from greedybcd._base.forms import as_dense
from greedybcd._base.memory import MB, memory_share, require_memory
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array, Indices, Matrix
from greedybcd.operators._operator import Operator, Product, apply
from greedybcd.operators.compiled._row_products import dot_rows
from greedybcd.operators.kernels._kernel_cache import KernelCache
from greedybcd.operators.kernels._kernel_product import (
    kernel_product,
    missing_entry_cost,
)
from greedybcd.operators.kernels._kernels import Kernel, Points
from greedybcd.operators.kernels._precision import (
    FIXED_16,
    FLOAT64,
    Precision,
    full_precision,
    mixed_precision,
    rounding_error,
)

# Neighbours are sought in at most this many dimensions.
_SKETCH_SIZE = 48
# The rows that are computed exactly, to estimate the error that the cache causes.
_CHECKED_ROWS = 128


class KernelMatrix(Operator):
    """``K(X, X)``, stored as far as there is room.

    Parameters
    ----------
    cache_size : float or None
        The most MB to store. None takes a share of what is free.
    shift : float
        The least number that will be added to the diagonal. Errors in the entries must
        be far smaller, or the sweeps would solve a different problem.
    other_bytes : float
        The bytes that a default `cache_size` must leave for the rest of the fit.
    mixed_targets : int
        Unless this is zero, products with that many targets, and the factorisations of
        blocks, may be in mixed precision: see `product_error`.
    """

    def __init__(
        self,
        kernel: Kernel,
        X: Matrix,
        cache_size: float | None,
        shift: float,
        pool: ThreadPool,
        other_bytes: float = 0,
        mixed_targets: int = 0,
    ) -> None:
        super().__init__(X.shape[0], pool)
        self.kernel, self.points = kernel, kernel.points(X)
        self._limit = math.inf if cache_size is None else cache_size * MB
        self._full = precision = full_precision(kernel, self.points, shift)
        wanted = min(self._full.storage.itemsize * self.n**2, self._limit)
        self._room = self._find_room(wanted, cache_size, other_bytes)
        if mixed_targets:
            precision = mixed_precision(
                kernel, self.points, shift, self._room, mixed_targets
            )
        self._adopt(precision)

    def _find_room(
        self, wanted: float, cache_size: float | None, other: float
    ) -> float:
        """Return how many of the `wanted` bytes the cache may take."""
        if cache_size is not None:
            require_memory(wanted, "cache_size", cache_size)
        elif (share := memory_share(wanted + other)) < wanted + other:
            return max(share - other, 0)
        return wanted

    def _adopt(self, precision: Precision) -> None:
        self.precision = precision
        source = self._stored_points()
        room = self._room if self._is_worth_storing() else 0
        self.cache = KernelCache(
            self.kernel, source, precision.storage, room, self.pool
        )

    def _stored_points(self) -> Points:
        """Return what the cache is built from."""
        # Only 16 bits hide float32's errors. A finer cache serves the certificate too.
        is_coarse = self.precision.storage == FIXED_16
        return self.precision.points if is_coarse else self.points

    def _is_worth_storing(self) -> bool:
        reading = costs.BYTE * self.precision.storage.itemsize
        return self.kernel.entry_cost(self.precision.points) > reading

    def _n_stored(self) -> int:
        """Return the number of leading rows in which entries may come from a cache."""
        return self.cache.size

    def diagonal(self) -> Array:
        if not self.kernel.is_compiled and self.cache.size == self.n:
            return self.cache.diagonal()
        return self.kernel.diagonal(self.points)

    def block(self, block: Indices) -> Array:
        # One block for the whole problem is a direct solve, which should be exact.
        is_exact_enough = self.cache.dtype == FLOAT64 or len(block) < self.n
        if self._prefers_cache() and is_exact_enough:
            return self.cache.block(block)
        points = self.points[block]
        return self.kernel.matrix(points, points, self.pool)

    def single_block(self, block: Indices) -> Array | None:
        if not self.precision.has_single_blocks:
            return None
        if self.cache.size == self.n and self.kernel.cost > costs.CACHED_KERNEL_ENTRY:
            return self.cache.block(block, np.float32)
        points = self.precision.points[block]
        return self.kernel.tile(points, points).astype(np.float32, copy=False)

    def rows(self, block: Indices) -> Array:
        if self._prefers_cache():
            return self.cache.rows(block)
        return self.kernel.matrix(self.points[block], self.points, self.pool)

    def product(self, n_targets: int) -> Product:
        return kernel_product(self.cache, self.precision, n_targets)

    def product_error(self) -> float:
        if not self.precision.is_mixed:
            return 0.0
        rounding = rounding_error(self.cache.dtype, self._n_stored())
        return math.hypot(self.precision.single_error, rounding)

    def leave_mixed_precision(self) -> None:
        if self.precision.storage == self._full.storage and self._n_stored():
            self.precision = self._full
        else:
            self._adopt(self._full)

    def separation(self, points: Indices, a: int, b: int) -> Array:
        embedding = self._embedding
        direction = (embedding[a] - embedding[b])[:, None]
        return dot_rows(self.pool, embedding, points, direction)[:, 0]

    def row_cost(self, n_targets: int) -> float:
        missing = 1 - (self.cache.size / self.n) ** 2
        compute = missing_entry_cost(self.cache, self.precision)
        read = costs.BYTE * self.cache.nbytes / self.n**2
        arithmetic = costs.ENTRY_PER_VECTOR * n_targets
        arithmetic /= costs.DENSE_SINGLE_SPEEDUP if self.precision.is_mixed else 1
        return self.n * (missing * compute + max(read, arithmetic))

    def reserved(self) -> tuple[float, float]:
        return self.cache.nbytes, self._limit

    def spare_bytes(self, wanted: float, other_bytes: float) -> float:
        """Return how many `wanted` bytes fit beside the cache, within its limit."""
        taken = self.cache.nbytes + other_bytes
        spare = memory_share(taken + wanted) - taken
        return max(min(spare, self._limit - self.cache.nbytes), 0)

    def multiply(self, x: Array, slack: Array) -> tuple[Array, Array]:
        if self._cache_speeds_up_float64():
            # Rounding errors are independent, except where points repeat. So allow
            # several times what independence predicts, or what a sample of rows shows.
            typical = rounding_error(self.cache.dtype, self.n)
            bound = 4 * typical * np.linalg.norm(x, axis=0)
            if (bound <= slack).all() or not typical:
                product = apply(self._float64_product(x.shape[1]), x)
                if not typical:
                    return product, np.zeros_like(slack)
                bound = np.maximum(bound, 4 * self._sampled_error(x, product))
                if (bound <= slack).all():
                    return product, bound
        return self._computed_product(x, is_single=False), np.zeros_like(slack)

    def multiply_roughly(self, x: Array, slack: Array) -> tuple[Array, Array]:
        error = self.precision.single_error * np.linalg.norm(x, axis=0)
        is_single = self.precision.points is not self.points
        if self.cache.dtype == FIXED_16 and is_single and (error <= slack).all():
            return self._computed_product(x, is_single=True), error
        return self.multiply(x, slack)

    def _float64_product(self, n_targets: int) -> Product:
        return kernel_product(self.cache, self._full, n_targets)

    def _computed_product(self, x: Array, is_single: bool) -> Array:
        """Return ``K @ x`` without the cache."""
        points = self.precision.points if is_single else self.points
        return self.kernel.symmetric_product(points, x, self.pool)

    def _cache_speeds_up_float64(self) -> bool:
        if self.cache.dtype == FIXED_16 or not self.cache.size:
            return False
        # Without the cache, a fused kernel computes only half of the entries.
        is_mostly_stored = self.cache.is_built and 2 * self.cache.size**2 > self.n**2
        return is_mostly_stored or not self.kernel.is_fused

    def _sampled_error(self, x: Array, product: Array) -> Array:
        """Estimate the norm of the error in `product` from a sample of its rows."""
        rows = np.random.default_rng(0).integers(self._n_stored(), size=_CHECKED_ROWS)
        exact = np.zeros((x.shape[1], len(rows)))
        self.kernel.add_product(self.points, self.points[rows], x, exact, self.pool)
        error = np.linalg.norm(exact.T - product[rows], axis=0)
        return error * np.sqrt(self.n / len(rows))

    def _prefers_cache(self) -> bool:
        """Tell whether to read entries from the cache, or to compute them again."""
        is_dear = self.kernel.cost > costs.CACHED_KERNEL_ENTRY
        return is_dear and self.cache.size == self.n and self.cache.dtype != FIXED_16

    @cached_property
    def _embedding(self) -> Array:
        """The points, or their projection on about their leading singular vectors."""
        values = self.points.values
        if (size := max(values.max(), -values.min())) > 1e50:
            values = values / size
        if values.shape[1] <= _SKETCH_SIZE:
            return np.ascontiguousarray(as_dense(values))
        rng = np.random.default_rng(0)
        sample = values[rng.integers(self.n, size=min(self.n, 2000))]
        directions = sample.T @ rng.standard_normal((sample.shape[0], _SKETCH_SIZE))
        directions = sample.T @ np.linalg.qr(sample @ directions)[0]
        return values @ np.linalg.qr(directions)[0]
