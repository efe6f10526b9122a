"""How the Lasso's time and memory grow with ten times the rows, or the columns."""

from functools import partial

from benchmarks.datasets import Datasets, sparse_signal
from benchmarks.harness.spec import SIZE_STUDY, Case, Problem
from benchmarks.suites.lasso import OURS, SCIKIT_LEARN, TARGET, score, with_alpha

#: The rows, columns and density of the cases that the others grow from.
BASES = {"dense": (2000, 4000, 1.0), "sparse": (20_000, 20_000, 0.005)}


def _generate(data: Datasets, rows: int, columns: int, density: float) -> Problem:
    return with_alpha(*sparse_signal(data.scaled(rows), columns, density), divisor=10)


CASES = [
    Case(
        kind + suffix,
        partial(_generate, rows=rows * down, columns=columns * across, density=density),
        [OURS, SCIKIT_LEARN],
        score,
        TARGET,
        SIZE_STUDY,
        grows_from=kind if suffix else None,
    )
    for kind, (rows, columns, density) in BASES.items()
    for suffix, down, across in [("", 1, 1), ("-rows", 10, 1), ("-columns", 1, 10)]
]
