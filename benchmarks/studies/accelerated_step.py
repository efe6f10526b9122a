"""The cost of an accelerated step on a sparse matrix, over that of a plain one."""

import warnings
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from benchmarks.datasets import Datasets
from benchmarks.studies import Row
from greedybcd.linalg import solve_spd


def step_seconds(n: int, acceleration: str | None) -> float:
    """Time a step on a banded matrix, in the fastest sweep, all of it included."""
    offsets = [-100, -10, -1, 0, 1, 10, 100]
    A = sp.diags_array([-1.0] * 3 + [6.0] + [-1.0] * 3, offsets=offsets, shape=(n, n))
    settings = {
        "selection": "random",
        "block_size": 1,
        "tol": 0,
        "max_iter": max(12, 3_000_000 // n),
    }
    with warnings.catch_warnings(action="ignore"):
        result = solve_spd(A.tocsr(), np.ones(n), acceleration=acceleration, **settings)
    return float(np.min(np.diff(result.history["time"]))) / n


def run(data: Datasets) -> Iterator[Row]:
    """Yield the time of a plain step, and the accelerated one's ratio to it."""
    for n in map(data.scaled, (10_000, 100_000, 1_000_000)):
        plain, accelerated = step_seconds(n, None), step_seconds(n, "nesterov")
        yield {
            "Order": f"{n:,}",
            "Plain step (ns)": plain * 1e9,
            "Accelerated, over plain": accelerated / plain,
        }
