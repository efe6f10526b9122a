"""Products with a kernel matrix that is stored in part, or not at all."""

import numpy as np

from greedybcd._base import costs
from greedybcd._base.memory import Workspace
from greedybcd._base.thread_pool import slices
from greedybcd._base.typing import Array, Indices
from greedybcd.operators._operator import EagerProduct
from greedybcd.operators.kernels._kernel_cache import KernelCache
from greedybcd.operators.kernels._kernels import ChosenPoints, KeptProduct, Points
from greedybcd.operators.kernels._precision import Precision

# At most this many rows and columns of padding go with a block's kept entries.
_PADDING = 16, 256


class KernelProduct(EagerProduct):
    """Reads what is stored and computes the rest, at each step."""

    def __init__(
        self, cache: KernelCache, precision: Precision, n_targets: int
    ) -> None:
        super().__init__(len(precision.points), n_targets)
        self.cache, self.is_single = cache, precision.is_mixed
        self.kernel, self.points, self.pool = cache.kernel, precision.points, cache.pool

    def add(self, block: Indices, step: Array) -> None:
        self.cache.add_rows(block, step, self.out, self.is_single)
        size, count = self.cache.size, self.cache.count(block)
        if size < len(self.points):
            for part, first in ((slice(count), size), (slice(count, None), 0)):
                a, b = self.points[block[part]], self.points[first:]
                self.kernel.add_product(
                    a, b, step[part], self.out[:, first:], self.pool
                )


class _Moved:
    """The points that have taken steps, in that order: all stored, or none of them."""

    def __init__(self, points: Points, capacity: int, n_targets: int) -> None:
        self._indices = np.empty(capacity, np.intp)
        self._steps = np.empty((capacity, n_targets))
        self._product = np.empty((n_targets, capacity))
        self._points, self.capacity = points, capacity
        self.keep_first(0)

    def keep_first(self, count: int) -> None:
        self.count, self.steps = count, self._steps[:count]
        self.points = ChosenPoints(self._points, self._indices[:count])
        #: At each of these points, the effect of all the steps, less the cache's part.
        self.product = self._product[:, :count]

    def extend(self, indices: Indices, steps: Array, product: Array) -> None:
        new = slice(self.count, self.count + len(indices))
        self._indices[new], self._steps[new] = indices, steps
        self._product[:, new] = product
        self.keep_first(new.stop)


class PairedKernelProduct(KernelProduct):
    """Computes each missing entry once a sweep, and uses it for both triangles.

    Before its step, a block needs the effect of the earlier blocks' steps on it. The
    same entries, which are kept meanwhile, then give the effect of its own step on
    them. The effect on points that took no step is computed at the end, in `total`.
    """

    def __init__(
        self, cache: KernelCache, precision: Precision, n_targets: int
    ) -> None:
        super().__init__(cache, precision, n_targets)
        self._stored = _Moved(self.points, cache.size, n_targets)
        self._others = _Moved(self.points, len(self.points) - cache.size, n_targets)
        self._space: Workspace | None = None
        self._forget_block()

    def at(self, block: Indices) -> Array:
        if self._is_small(block):
            return self.total()[block]
        if not np.array_equal(block, self._block):
            self._meet(block)
        return super().at(block) + self._effect.T

    def add(self, block: Indices, step: Array) -> None:
        if self._is_small(block):
            # Each entry is computed for this step alone, and goes straight to `out`.
            return super().add(block, step)
        if not self._has_room_for(block):
            self.total()
        self.cache.add_rows(block, step, self.out, self.is_single)
        if np.array_equal(block, self._block):
            effect = self._effect
            for part, moved, add_transposed in self._kept:
                add_transposed(step[part], moved.product)
        else:
            effect = self._exchange(block, step)
        self._forget_block()

        count = self.cache.count(block)
        stored, others = slice(count), slice(count, None)
        if count < len(block):
            own = self.points[block[others]]
            product = self.kernel.symmetric_product(own, step[others], self.pool)
            effect[:, others] += product.T
            if count:
                sides = step[others], step[stored], effect[:, others], effect[:, stored]
                self.kernel.add_both_products(
                    own, self.points[block[stored]], *sides, self.pool
                )
        self._stored.extend(block[stored], step[stored], effect[:, stored])
        self._others.extend(block[others], step[others], effect[:, others])

    def total(self) -> Array:
        if self._stored.count or self._others.count:
            self._forget_block()
            product = np.zeros(self.out.shape)
            is_unmoved = np.ones(len(self.points), dtype=bool)
            for moved in self._stored, self._others:
                # A point that moved twice has its whole product in both of its places.
                product[:, moved.points.indices] = moved.product
                is_unmoved[moved.points.indices] = False
            unmoved = np.flatnonzero(is_unmoved)
            for part in slices(len(unmoved), self.kernel.tile_size):
                no_step = np.zeros((part.stop - part.start, len(self.out)))
                product[:, unmoved[part]] = self._exchange(unmoved[part], no_step)
            self.out += product
            self._stored.keep_first(0)
            self._others.keep_first(0)
        return super().total()

    def _is_small(self, block: Indices) -> bool:
        """Tell whether pairing would cost more in Python calls than it saves."""
        return len(block) < self.kernel.tile_size // 8

    def _has_room_for(self, block: Indices) -> bool:
        """Tell whether a block can be listed, which only repeated points prevent."""
        stored, others, count = self._stored, self._others, self.cache.count(block)
        return (
            stored.count + count <= stored.capacity
            and others.count + len(block) - count <= others.capacity
        )

    def _forget_block(self) -> None:
        #: The block that `_meet` saw last, and the earlier steps' effect on it.
        self._block: Indices = np.empty(0, np.intp)
        self._effect = np.empty((len(self.out), 0))
        self._kept: list[tuple[slice, _Moved, KeptProduct]] = []

    def _missing(self, block: Indices) -> list[tuple[slice, _Moved]]:
        """Pair parts of a block with the moved points whose entries are missing."""
        count, whole = self.cache.count(block), slice(0, len(block))
        pairs = (slice(count, len(block)), self._stored), (whole, self._others)
        return [pair for pair in pairs if pair[0].start < len(block) and pair[1].count]

    def _meet(self, block: Indices) -> None:
        """Find the effect of the steps so far on a block, and keep the entries."""
        self._forget_block()
        effect = np.zeros((len(self.out), len(block)))
        for part, moved in self._missing(block):
            space = self._space or self._make_space(len(block))
            if not self._kept:
                space.clear()
            arguments = moved.points, moved.steps, effect[:, part], space, self.pool
            kept = self.kernel.add_and_keep(self.points[block[part]], *arguments)
            self._kept.append((part, moved, kept))
        self._block, self._effect = block, effect

    def _make_space(self, size: int) -> Workspace:
        n_entries = (size + _PADDING[0]) * (len(self.points) + _PADDING[1])
        self._space = Workspace(n_entries * self.points.values.dtype.itemsize)
        return self._space

    def _exchange(self, block: Indices, step: Array) -> Array:
        """Add a step's effect to the moved points, and return theirs on its block."""
        effect = np.zeros((len(self.out), len(block)))
        for part, moved in self._missing(block):
            sides = step[part], moved.steps, effect[:, part], moved.product
            self.kernel.add_both_products(
                self.points[block[part]], moved.points, *sides, self.pool
            )
        return effect


def _keeping_cost(cache: KernelCache, precision: Precision) -> float:
    """Return the time to write an entry and read it back, while all threads do so."""
    crowd = min(cache.pool.size, cache.pool.socket_size) / costs.CORES_PER_BUS
    return costs.BYTE * precision.points.values.dtype.itemsize * max(crowd, 1)


def missing_entry_cost(cache: KernelCache, precision: Precision) -> float:
    """Return a sweep's mean time for an entry that is not stored."""
    computing = cache.kernel.entry_cost(precision.points)
    return min(computing, (computing + _keeping_cost(cache, precision)) / 2)


def kernel_product(
    cache: KernelCache, precision: Precision, n_targets: int
) -> KernelProduct:
    """Start a paired product, unless computing an entry again beats keeping it."""
    is_paired = cache.size < len(precision.points) and (
        _keeping_cost(cache, precision) < cache.kernel.entry_cost(precision.points)
    )
    kind = PairedKernelProduct if is_paired else KernelProduct
    return kind(cache, precision, n_targets)
