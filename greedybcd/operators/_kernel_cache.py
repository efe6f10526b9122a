"""The stored part of a kernel matrix."""

import math
from functools import cached_property

import numpy as np

import greedybcd.operators._rows_fast as _rows_fast
from greedybcd._base.memory import MB, memory_share, require_memory
from greedybcd._base.team import Team
from greedybcd._base.typing import Array, Indices
from greedybcd.operators._kernels import Kernel, Points
from greedybcd.operators._rows import add_rows, gather

_FIXED_POINT_ONE = 2**31 - 2
#: The standard deviation of the error in an entry that is stored in fixed point.
ROUNDING = 1 / (_FIXED_POINT_ONE * math.sqrt(12))
# Up to this order, halving the bytes gains too little to pay for the rounding.
_ALWAYS_EXACT = 2500


class KernelCache:
    """The kernel matrix of the first `size` points, built when it is first used.

    Parameters
    ----------
    cache_size : float or None
        The most MB to take. None takes a share of what is free.
    shift : float
        The least number that will be added to the diagonal. Rounding must be far
        smaller, or the stored matrix would be a different problem.
    """

    def __init__(
        self,
        kernel: Kernel,
        points: Points,
        cache_size: float | None,
        shift: float,
        team: Team,
    ) -> None:
        self.kernel, self.points, self.team = kernel, points, team
        n = len(points)
        rounding_norm = 2 * math.sqrt(n) * ROUNDING
        self.is_exact = (
            not kernel.is_unit or n <= _ALWAYS_EXACT or shift < 20 * rounding_norm
        )
        itemsize = 8 if self.is_exact else 4
        self.unit = 1.0 if self.is_exact else 1 / _FIXED_POINT_ONE
        self.limit = math.inf if cache_size is None else cache_size * MB
        wanted = min(itemsize * n**2, self.limit)
        if cache_size is None:
            wanted = memory_share(wanted)
        else:
            require_memory(wanted, "cache_size", cache_size)
        self.size = math.isqrt(int(wanted / itemsize))
        self.nbytes = itemsize * self.size**2

    @cached_property
    def values(self) -> Array:
        size, kernel = self.size, self.kernel
        values = np.empty((size, size), np.float64 if self.is_exact else np.int32)

        def store(corner: tuple[slice, slice]) -> None:
            rows, columns = corner
            a = self.points[rows]
            tile = kernel.tile(a, a if rows == columns else self.points[columns])
            _rows_fast.store_tile(
                tile, 1 / self.unit, values, rows.start, columns.start
            )

        self.team.map(store, kernel.tiles(size, size, upper=True))
        return values

    def count(self, block: Indices) -> int:
        """Return how many of a sorted block's points, the first ones, are stored."""
        return int(block.searchsorted(self.size))

    def block(self, block: Indices) -> Array:
        return gather(self.values, block, scale=self.unit)

    def add_rows(self, block: Indices, step: Array, out: Array) -> None:
        """Add the stored part of ``K[:, block] @ step`` to ``out.T``."""
        if count := self.count(block):
            add_rows(
                self.team, self.values, block[:count], self.unit * step[:count], out
            )
