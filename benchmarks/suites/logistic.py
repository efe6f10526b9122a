"""Logistic regression: time to within 1e-6 of the best objective."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from benchmarks.contenders import classifiers
from benchmarks.datasets import Datasets
from benchmarks.harness.spec import SUBJECT, Case, Contender, Problem
from benchmarks.suites._classification import TARGET, load, score, with_best

BINARY, MULTINOMIAL = ("a9a", "imdb", "leukemia", "fashion"), ("letter", "news20")
DENSE = ("leukemia", "fashion", "letter", "fashion10")


def objective(problem: Problem, coef: NDArray[Any]) -> float:
    """Return the sum of the log losses, plus the penalty over C."""
    scores = problem.X @ coef.T
    if len(coef) == 1:
        scores = np.hstack([0 * scores, scores])
    loss = np.sum(logsumexp(scores, axis=1) - scores[np.arange(len(scores)), problem.y])
    penalty = np.abs(coef).sum() if problem.params["l1_ratio"] else np.sum(coef**2) / 2
    return float(loss + penalty / problem.params["C"])


def _load(data: Datasets, name: str, l1_ratio: int) -> Problem:
    X, y = load(data, name)
    k = y.max() + 1
    largest = np.abs(X.T @ (np.eye(k)[y] - 1 / k)).max()
    params = {"C": 100 / largest if l1_ratio else 1.0, "l1_ratio": l1_ratio}
    return with_best(Problem(X, y, params), objective, classifiers.greedybcd)


_searched = partial(Contender, tol=1e-4, search=True)
INTELEX = _searched("scikit-learn-intelex", classifiers.intelex)


def _solver(solver: str, dual: bool = False) -> Contender:
    fit = partial(classifiers.scikit_learn, solver=solver, dual=dual)
    return _searched(solver + "-dual" * dual, fit, tol=0.1 if dual else 1e-4)


def _contenders(name: str, l1_ratio: int) -> list[Contender]:
    ours = _searched(SUBJECT, classifiers.greedybcd, order="F" if l1_ratio else "C")
    # A dense Hessian of the other problems would take gigabytes, or minutes.
    few_features = name in ("a9a", "fashion", "letter")
    peers = []
    if not l1_ratio:
        peers += [_solver("newton-cg"), *[_solver("newton-cholesky")] * few_features]
        peers += [INTELEX] * (name in DENSE)
        peers += map(_solver, ("lbfgs", "sag"))
        peers += [_solver("liblinear", dual=True)] * (name in BINARY)
    peers += [_solver("liblinear")] * (name in BINARY)
    peers += [_solver("newton-cd-gram")] * few_features + [_solver("newton-cd")]
    if name in BINARY:
        peers += [
            _searched("skglm", classifiers.skglm, tol=1e-2, order="F", compiles=True)
        ]
        peers += [_searched("celer", classifiers.celer, order="F")] * l1_ratio
        peers += [_searched("glum", classifiers.glum, order="F")] * (
            few_features or l1_ratio
        )
    return [ours, *peers, _solver("saga")]


CASES = [
    Case(
        f"{name}-{penalty}",
        partial(_load, name=name, l1_ratio=l1_ratio),
        _contenders(name, l1_ratio),
        partial(score, objective),
        TARGET,
        group=f"Logistic regression, {penalty.upper()}",
    )
    for penalty, l1_ratio in (("l2", 0), ("l1", 1))
    for name in BINARY + MULTINOMIAL + ("fashion10",) * (not l1_ratio)
]
