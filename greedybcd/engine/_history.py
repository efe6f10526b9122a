"""The record of a run."""

import math
import time

import numpy as np

from greedybcd._base.typing import Array


class History:
    """An entry for each sweep of a stage."""

    def __init__(self) -> None:
        self._start = time.perf_counter()
        self.columns: dict[str, list[float]] = {
            "time": [],
            "error": [],
            "objective": [],
        }
        #: Sweeps since the error or the objective last reached a new low.
        self.idle_sweeps = 0
        self._lowest = math.inf, math.inf

    def __len__(self) -> int:
        return len(self.columns["time"])

    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    def add(self, entry: dict[str, float]) -> None:
        self.columns["time"].append(self.elapsed())
        lowest = (
            min(self._lowest[0], entry["error"]),
            min(self._lowest[1], entry["objective"]),
        )
        self.idle_sweeps = self.idle_sweeps + 1 if lowest == self._lowest else 0
        self._lowest = lowest
        for name, value in entry.items():
            # As Python's numbers, infinite objectives subtract without a warning.
            plain = value.item() if isinstance(value, np.generic) else value
            self.columns.setdefault(name, []).append(plain)

    def is_flat(self, is_float32: bool) -> bool:
        """Tell whether the last sweeps hardly lowered the error or the objective."""
        errors, objectives = self.columns["error"], self.columns["objective"]
        # Coefficients that are rounded to float32 can go on creeping for a long time.
        limits = [(1, 1e-7), (4, 1e-4)] if is_float32 else [(1, 1e-7)]
        return any(
            len(self) > span
            and errors[-1] >= errors[-1 - span] / 2
            and objectives[-2] - objectives[-1] <= share * abs(objectives[-1])
            for span, share in limits
        )

    def sweeps_left(self, tol: float) -> float:
        """Extrapolate the latter half of the run to an error of `tol`."""
        errors = self.columns["error"]
        if errors and errors[-1] <= tol:
            return 0
        span = len(errors) // 2
        if not (span and tol > 0 and errors[-1 - span] > errors[-1]):
            return math.inf
        rate = math.log(errors[-1 - span] / errors[-1]) / span
        return math.log(errors[-1] / tol) / rate

    def arrays(self) -> dict[str, Array]:
        return {name: np.array(column) for name, column in self.columns.items()}


def concatenate(histories: list[dict[str, Array]]) -> dict[str, Array]:
    """Join the histories of runs that followed each other."""
    joined = histories[0]
    for history in histories[1:]:
        later = history | {"time": history["time"] + joined["time"].max(initial=0)}
        joined = {
            name: np.concatenate([joined.get(name, []), later.get(name, [])])
            for name in joined | later
        }
    return joined
