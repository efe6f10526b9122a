"""Telling a system that has no solution from one that converges slowly."""

import numpy as np

from greedybcd._base.typing import Array
from greedybcd._base.vectors import column_dots
from greedybcd.operators.design._design import Design

#: After this many sweeps without a new best, a system may well have no solution.
#: Until then the latest point is preferred, as it is the nearest to any solution.
WINDOW = 10


class BestIterate:
    """The multipliers of least error that a row method has seen, and the time since."""

    def __init__(self, design: Design, alpha: float) -> None:
        self.design, self.alpha = design, alpha
        self.x: Array | None = None
        self.error, self._idle = np.inf, 0

    @property
    def is_old(self) -> bool:
        return self._idle >= WINDOW

    def forget(self) -> None:
        self.x, self.error = None, np.inf

    def offer(self, x: Array, error: float, objectives: Array) -> float:
        """Take note of a sweep's end, and return a bound on the sweeps still needed."""
        self._idle += 1
        if self.x is None or error < self.error:
            self.x, self.error, self._objectives = x.copy(order="F"), error, objectives
            self._idle = 0
        elif error > 1e6 * self.error:
            return np.inf
        elif not self._idle % WINDOW:
            return self._idle * self._windows_needed(x - self.x, objectives)
        return 0

    def _windows_needed(self, change: Array, objectives: Array) -> float:
        """Bound the rate of convergence by what happened since the best iterate.

        The squared distance to any solution fell by `fall`, and the point moved by
        `shift`. So that distance is at least ``fall / (2 * shift)``. With no solution,
        `fall` goes on growing while the point stays where it is.
        """
        fall, shift = 2 * (self._objectives - objectives), self.design.tdot(change)
        squares = column_dots(shift, shift) + self.alpha * column_dots(change, change)
        is_real = fall > 1e-12 * np.abs(self._objectives)
        least = np.maximum(4 * squares, 1e-300 + 1e-30 * fall)
        return float((is_real * fall / least).max())
