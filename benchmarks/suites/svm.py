"""The linear SVM at C = 1: time to within 1e-6 of the best objective."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.contenders import classifiers
from benchmarks.datasets import Datasets
from benchmarks.harness.spec import SUBJECT, Case, Contender, Problem
from benchmarks.suites._classification import TARGET, load, score, with_best


def objective(problem: Problem, coef: NDArray[Any]) -> float:
    """Return the primal objective."""
    slack = np.maximum(1 - (2 * problem.y - 1) * (problem.X @ coef[0]), 0)
    power = 1 if problem.params["loss"] == "hinge" else 2
    return float(np.sum(slack**power) + np.sum(coef**2) / 2)


def _load(data: Datasets, name: str, loss: str) -> Problem:
    problem = Problem(*load(data, name), {"loss": loss})
    return with_best(problem, objective, classifiers.greedybcd_svc)


OURS = Contender(SUBJECT, classifiers.greedybcd_svc, 1e-3, search=True)
DUAL, PRIMAL = (
    Contender(name, partial(classifiers.scikit_learn_svc, dual=dual), tol, search=True)
    for name, dual, tol in (
        ("LinearSVC-dual", True, 1e-3),
        ("LinearSVC-primal", False, 1e-4),
    )
)


def _by_promise(name: str) -> list[Contender]:
    """Put the likely winner first, so that the other is cut off early."""
    return [PRIMAL, DUAL] if name in ("a9a", "fashion") else [DUAL, PRIMAL]


CASES = [
    Case(
        f"{name}-{loss}",
        partial(_load, name=name, loss=loss),
        [OURS, DUAL] if loss == "hinge" else [OURS, *_by_promise(name)],
        partial(score, objective),
        TARGET,
        "Linear SVM",
    )
    for loss, names in (
        ("hinge", ("a9a", "imdb", "leukemia")),
        ("squared_hinge", ("a9a", "imdb", "leukemia", "fashion")),
    )
    for name in names
]
