"""Products with a kernel matrix that is stored in part, or not at all."""

from dataclasses import dataclass

import numpy as np

from greedybcd._base.team import slices
from greedybcd._base.typing import Array, Indices
from greedybcd.operators._kernel_cache import KernelCache
from greedybcd.operators._operator import EagerProduct


class KernelProduct(EagerProduct):
    """Reads what is stored and computes the rest, at each step."""

    def __init__(self, cache: KernelCache, n_targets: int) -> None:
        super().__init__(len(cache.points), n_targets)
        self.cache = cache
        self.kernel, self.points, self.team = cache.kernel, cache.points, cache.team

    def add(self, block: Indices, step: Array) -> None:
        self.cache.add_rows(block, step, self.out)
        size, count = self.cache.size, self.cache.count(block)
        if size < len(self.points):
            for part, first in ((slice(count), size), (slice(count, None), 0)):
                a, b = self.points[block[part]], self.points[first:]
                self.kernel.add_product(
                    a, b, step[part], self.out[:, first:], self.team
                )


@dataclass
class _Group:
    """Points of one block, either all stored or none."""

    indices: Indices
    part: slice
    is_stored: bool
    #: What the moves so far add at these points, beyond the cache.
    image: Array
    step: Array


class PairedKernelProduct(KernelProduct):
    """Computes each missing entry once a sweep, for itself and its mirror image.

    A block needs the effect of the earlier blocks on it before its step. The same
    tiles, transposed, then give its effect on them. Later blocks do likewise when
    their turn comes, and points that never move are made up for at the end.
    """

    def __init__(self, cache: KernelCache, n_targets: int) -> None:
        super().__init__(cache, n_targets)
        self._moved: list[_Group] = []
        self._block: Indices = np.empty(0, np.intp)
        self._groups: list[_Group] = []
        self._tiles: list[tuple[_Group, _Group, Array]] = []

    def at(self, block: Indices) -> Array:
        if self._is_small(block):
            return self.total()[block]
        self._look_back(block)
        return super().at(block) + np.vstack([group.image for group in self._groups])

    def add(self, block: Indices, step: Array) -> None:
        if self._is_small(block):
            return super().add(block, step)
        self.cache.add_rows(block, step, self.out)
        self._look_back(block)
        for group in self._groups:
            group.step = np.array(step[group.part])
        within = [
            (a, b) for i, a in enumerate(self._groups) for b in self._groups[: i + 1]
        ]
        mirrored = self._tiles
        for a, b, tile, effect in self._evaluate(within):
            a.image += effect
            if a is not b:
                mirrored.append((a, b, tile))
        effects = self.team.map(lambda item: item[2].T @ item[0].step, mirrored)
        for (_, earlier, _), effect in zip(mirrored, effects, strict=True):
            earlier.image += effect
        self._moved += self._groups
        self._forget_block()

    def total(self) -> Array:
        if self._moved:
            # A point that moved twice has the whole image in each of its groups.
            image = np.zeros_like(self.out.T)
            still = np.ones(len(image), dtype=bool)
            for group in self._moved:
                image[group.indices], still[group.indices] = group.image, False
            others = np.flatnonzero(still)
            for part in slices(len(others), self.kernel.tile_size):
                self._look_back(others[part])
                for group in self._groups:
                    image[group.indices] = group.image
            self.out += image.T
            self._moved = []
            self._forget_block()
        return super().total()

    def _is_small(self, block: Indices) -> bool:
        """Tiles between small blocks cost more in calls than they save."""
        return len(block) < self.kernel.tile_size // 8

    def _forget_block(self) -> None:
        self._block, self._groups, self._tiles = np.empty(0, np.intp), [], []

    def _look_back(self, block: Indices) -> None:
        """Find the effect of the moves so far on a block, and keep the tiles."""
        if np.array_equal(block, self._block):
            return
        self._forget_block()
        count, size = self.cache.count(block), self.kernel.tile_size
        for part in slices(count, 2 * size) + slices(len(block), 2 * size, count):
            indices = block[part]
            zeros = np.zeros((len(indices), len(self.out)))
            stored = part.start < count
            self._groups.append(_Group(indices, part, stored, zeros.copy(), zeros))
        pairs = [(group, earlier) for earlier in self._moved for group in self._groups]
        for group, earlier, tile, effect in self._evaluate(pairs):
            group.image += effect
            self._tiles.append((group, earlier, tile))
        self._block = block

    def _evaluate(
        self, pairs: list[tuple[_Group, _Group]]
    ) -> list[tuple[_Group, _Group, Array, Array]]:
        """Give the pairs that the cache lacks their tile, and its product."""

        def evaluate(
            pair: tuple[_Group, _Group],
        ) -> tuple[_Group, _Group, Array, Array]:
            a, b = pair
            tile = self.kernel.tile(own[id(a)], self.points[b.indices])
            return a, b, tile, tile @ b.step

        own = {id(group): self.points[group.indices] for group in self._groups}
        missing = [(a, b) for a, b in pairs if not (a.is_stored and b.is_stored)]
        return self.team.map(evaluate, missing)
