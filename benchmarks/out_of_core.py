"""The three experiments of Thoppe, Borkar and Garg.

``python -m benchmarks.out_of_core FOLDER [N]`` writes the first one's matrix there, in
``8 * N**2`` bytes; making it takes half as much memory. N is 32,768 by default.
"""

import multiprocessing
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from greedybcd._base.system import read_fields
from greedybcd._base.team import Team
from greedybcd.blocks import Fixed
from greedybcd.linalg import DiskMatrix, solve_spd
from greedybcd.operators._disk import DiskOperator

BLOCK, BUDGET = 128, 9
GBCD = {"blocks": "fixed", "selection": "gs-quadratic", "acceleration": None}


def write_matrix(path: Path, n: int) -> None:
    """Store V.T @ V for a Gaussian V, times 10 on its diagonal blocks and else 0.1."""
    V = np.random.default_rng(0).standard_normal((n, n), np.float32)
    V *= 0.1
    for start in range(0, n, BLOCK):
        V[start : start + BLOCK, start : start + BLOCK] *= 100
    P = np.lib.format.open_memmap(path, "w+", np.float64, (n, n))
    for start in range(0, n, 2048):
        rows, stop = V[:, start : start + 2048].T @ V[:, start:], start + 2048
        rows[:, :2048] = (rows[:, :2048] + rows[:, :2048].T) / 2
        P[start:stop, start:], P[stop:, start:stop] = rows, rows[:, 2048:].T
    P.flush()


def conjugate_gradients(operator: DiskOperator, b: NDArray[Any]) -> Iterator[float]:
    """Yield the objective after each iteration, which reads the matrix once."""
    x, residual, direction = 0 * b, b.copy(), b.copy()
    while True:
        image = operator.multiply(direction[:, None], np.zeros(1))[0][:, 0]
        size = residual @ residual
        x += size / (direction @ image) * direction
        residual -= size / (direction @ image) * image
        direction = residual + residual @ residual / size * direction
        yield -x @ (b + residual) / 2


def first_experiment(path: Path, passes: int) -> None:
    """Print each method's error in the P-norm, by the bytes that it has read."""
    matrix = DiskMatrix(path, page_cache=False)
    operator, n = DiskOperator(matrix, Team(2)), matrix.shape[0]
    best = np.random.default_rng(1).standard_normal((n, 1))
    b = operator.multiply(best, np.zeros(1))[0][:, 0]
    least, size = -b @ best[:, 0] / 2, 8 * n**2

    def show(name: str, rows: Any) -> None:
        print(f"{name}: passes, seconds, error")
        for nbytes, seconds, objective in rows:
            error = np.sqrt(max(1 - objective / least, 0))
            print(f"  {nbytes / size:6.2f} {seconds:7.1f} {error:9.2e}", flush=True)

    for name, settings, sweeps in (
        ("GBCD", GBCD, passes - 4),
        ("GBCD with subspace acceleration (the default)", {}, BUDGET),
        ("random BCD", GBCD | {"selection": "lipschitz"}, BUDGET),
    ):
        history = solve_spd(
            matrix, b, block_size=BLOCK, max_iter=sweeps, **settings
        ).history
        show(
            name,
            zip(
                history["bytes_read"],
                history["time"],
                history["objective"],
                strict=True,
            ),
        )
    print(
        "Peak resident: "
        f"{read_fields(Path('/proc/self/status')).get('VmHWM', 0) / 1024:.0f} MB"
    )
    start, steps = time.perf_counter(), conjugate_gradients(operator, b)
    objectives = ((k, next(steps)) for k in range(1, passes + 1))
    show("CG", ((k * size, time.perf_counter() - start, f) for k, f in objectives))


def other_experiments() -> None:
    """Print the errors on a matrix of order 1024 with 32 very large rows."""
    rng = np.random.default_rng(0)
    V, scale = rng.standard_normal((1024, 1024)), np.ones(1024)
    scale[rng.choice(1024, 32, replace=False)] = 1000
    P, best = V.T @ V * np.outer(scale, scale), rng.standard_normal(1024)
    for name, settings in (
        ("2: greedy rows", {"block_size": 1, "selection": "gsl"}),
        ("2: random rows", {"block_size": 1, "selection": "lipschitz"}),
        ("3: blocks in order", {"block_size": 32}),
        ("3: dominant blocks", {"block_size": 32, "blocks": Fixed(order="dominant")}),
    ):
        gap = solve_spd(P, P @ best, tol=0, max_iter=10, **GBCD | settings).x - best
        print(
            f"Experiment {name}, 10 sweeps: P-norm error "
            f"{np.sqrt(gap @ P @ gap / (best @ P @ best)):.1e}, "
            f"2-norm error {np.linalg.norm(gap) / np.linalg.norm(best):.2f}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    order = int(sys.argv[2]) if len(sys.argv) > 2 else 32_768
    file = Path(sys.argv[1]) / f"thoppe-{order}.npy"
    if not file.exists():
        # In a process of its own, so that it does not count in the peak memory.
        writer = multiprocessing.Process(target=write_matrix, args=(file, order))
        writer.start()
        writer.join()
    other_experiments()
    first_experiment(file, passes=16)
