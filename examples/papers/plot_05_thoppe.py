"""
Thoppe et al.: greedy blocks out of core
========================================

#. A matrix on disk whose weight lies in its diagonal blocks.
#. A matrix with 32 very large rows, which random rules draw almost always. This panel
   shows the distance to the solution; the others use the matrix's own norm.
#. The same matrix, with those rows spread over the blocks or gathered in one.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
from recipes import conjugate_gradients, quietly, show, system_curves

from greedybcd.blocks import Fixed
from greedybcd.linalg import DiskMatrix, solve_kaczmarz, solve_spd

GBCD = {"blocks": "fixed", "selection": "gs-quadratic", "acceleration": None}


def write_matrix(path, n, block):
    """Store V.T @ V for a Gaussian V, times 10 on its diagonal blocks and else 0.1."""
    V = np.random.default_rng(0).standard_normal((n, n), np.float32)
    V *= 0.1
    for start in range(0, n, block):
        V[start : start + block, start : start + block] *= 100
    P = np.lib.format.open_memmap(path, "w+", np.float64, (n, n))
    for start in range(0, n, 2048):
        rows, stop = V[:, start : start + 2048].T @ V[:, start:], start + 2048
        rows[:, :2048] = (rows[:, :2048] + rows[:, :2048].T) / 2
        P[start:stop, start:], P[stop:, start:stop] = rows, rows[:, 2048:].T
    P.flush()


def on_disk(matrix, multiply, block, sweeps):
    best = np.random.default_rng(1).standard_normal(matrix.shape[0])
    b = multiply(best)
    methods = {
        "GBCD": GBCD,
        "GBCD, subspace (the default)": GBCD | {"acceleration": "subspace"},
        "random blocks": GBCD | {"selection": "lipschitz"},
        "Bo and Sminchisescu": {"selection": "gs-forward", "max_iter": sweeps // 4},
    }
    least = -b @ best / 2
    return system_curves(
        matrix, b, methods, least, block_size=block, max_iter=sweeps
    ) | {
        "conjugate gradients": conjugate_gradients(multiply, b, least, sweeps),
        "steepest descent": conjugate_gradients(multiply, b, least, sweeps, False),
    }


def distances(solve, P, best, **settings):
    curve, start = {"time": [], "error": []}, time.perf_counter()

    def note(x):
        curve["time"].append(time.perf_counter() - start)
        curve["error"].append(np.sum((x - best) ** 2) / np.sum(best**2))

    quietly(solve, P, P @ best, callback=note, block_size=1, tol=0, **settings)
    return curve


def large_rows(n=1024, sweeps=10):
    rng = np.random.default_rng(0)
    V, scale = rng.standard_normal((n, n)), np.ones(n)
    scale[rng.choice(n, 32, replace=False)] = 1000
    P, best = V.T @ V * np.outer(scale, scale), rng.standard_normal(n)
    run = {"max_iter": sweeps, "acceleration": None}
    rows = {
        "GBCD": distances(solve_spd, P, best, selection="gsl", **run),
        "random blocks": distances(solve_spd, P, best, selection="lipschitz", **run),
        "random Kaczmarz": distances(
            solve_kaczmarz, P, best, selection="lipschitz", **run
        ),
    }
    methods = {
        "GBCD": GBCD,
        "GBCD, dominant blocks": GBCD | {"blocks": Fixed(order="dominant")},
    }
    partitions = system_curves(P, P @ best, methods, block_size=32, **run)
    return {"2. Single rows": rows, "3. Partitions": partitions}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        write_matrix(path := Path(folder) / "P.npy", 2048, block=32)
        first = on_disk(DiskMatrix(path), np.load(path, mmap_mode="r").dot, 32, 8)
    show({"1. On disk": first} | large_rows(), "Squared relative error")
