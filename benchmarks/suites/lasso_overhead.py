"""A Lasso so small that checking the input takes most of the time."""

from benchmarks.datasets import Datasets, sparse_signal
from benchmarks.harness.spec import Case, Problem
from benchmarks.suites.lasso import (
    ADELIE,
    CELER,
    INTELEX,
    OURS,
    SCIKIT_LEARN,
    SKGLM,
    TARGET,
    score,
    with_alpha,
)


def _generate(data: Datasets) -> Problem:
    return with_alpha(*sparse_signal(100, 10), divisor=10)


CASES = [
    Case(
        "100x10",
        _generate,
        [OURS, SCIKIT_LEARN, INTELEX, CELER, SKGLM, ADELIE],
        score,
        TARGET,
        "Lasso",
    )
]
