"""The cost of an accelerated step on a sparse matrix, over that of a plain one.

Run ``python -m benchmarks.accelerated_step``.
"""

import warnings

import numpy as np
import scipy.sparse as sp

from greedybcd.linalg import solve_spd


def step_seconds(n: int, acceleration: str | None) -> float:
    """Time a step on a banded matrix, with its share of the sweep's other work."""
    offsets = [-100, -10, -1, 0, 1, 10, 100]
    A = sp.diags_array([-1.0] * 3 + [6.0] + [-1.0] * 3, offsets=offsets, shape=(n, n))
    settings = {"selection": "random", "block_size": 1, "tol": 0, "max_iter": 12}
    with warnings.catch_warnings(action="ignore"):
        result = solve_spd(A.tocsr(), np.ones(n), acceleration=acceleration, **settings)
    return float(np.median(np.diff(result.history["time"]))) / n


if __name__ == "__main__":
    for n in (10_000, 100_000, 1_000_000):
        plain, accelerated = step_seconds(n, None), step_seconds(n, "nesterov")
        print(
            f"n = {n:9,}: {plain * 1e9:4.0f} ns plain, {accelerated / plain:.1f}x "
            "accelerated"
        )
