"""Cycle updates to a residual of 1e-8, plain and accelerated, beside the default."""

import warnings
from collections.abc import Iterator

from benchmarks.datasets import Datasets
from benchmarks.studies import Row
from benchmarks.suites.graphs import system
from greedybcd.linalg import solve_sdd

METHODS = {
    "cycles": {"method": "cycles", "acceleration": None},
    "cycles, accelerated": {"method": "cycles"},
    "nodes (the default)": {},
}


def run(data: Datasets) -> Iterator[Row]:
    """Yield each method's sweeps and time, stopping at 1000 sweeps."""
    for name in ("road_california", "condmat", "lattice-100"):
        problem = system(data, name)
        for method, settings in METHODS.items():
            with warnings.catch_warnings(action="ignore"):
                result = solve_sdd(problem.X, problem.y, max_iter=1000, **settings)
            yield {
                "Graph": name,
                "Method": method,
                "Sweeps": result.n_iter,
                "Seconds": result.history["time"][-1],
                "Residual": result.error,
                "Stretch": result.stretch,
            }
