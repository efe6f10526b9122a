"""Cycle updates to a residual of 1e-8, plain and accelerated.

Run ``python -m benchmarks.cycles --data FOLDER``.
"""

import argparse
from pathlib import Path

from benchmarks.datasets import Datasets, MissingDataError
from benchmarks.suites.graphs import system
from greedybcd.linalg import solve_sdd

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of .npz files")
    data = Datasets(parser.parse_args().data)
    for name in ("road_california", "condmat", "lattice-100"):
        try:
            problem = system(data, name)
        except MissingDataError as missing:
            print(f"{name}: skipped, no {missing}")
            continue
        for method, acceleration in (
            ("cycles", None),
            ("cycles", "auto"),
            ("nodes", "auto"),
        ):
            result = solve_sdd(
                problem.X, problem.y, method=method, acceleration=acceleration
            )
            print(
                f"{name:16} {method:7} {result.strategy.acceleration!s:10}"
                f"{result.n_iter:6} sweeps {result.history['time'][-1]:7.2f} s",
                f"stretch {result.stretch:,.0f}" if result.stretch else "",
                flush=True,
            )
