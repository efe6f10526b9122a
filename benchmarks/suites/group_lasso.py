"""The group Lasso, on runs of consecutive features: time to a gap of 1e-6."""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.contenders import lasso
from benchmarks.datasets import Datasets, regression
from benchmarks.harness.spec import SUBJECT, Answer, Case, Contender, Problem, Score
from benchmarks.suites.lasso import ADELIE, CELER, GAP_TOL, SKGLM, TARGET

SIZE = 7


def _norms(vector: np.ndarray) -> np.ndarray:
    return np.linalg.norm(vector.reshape(-1, SIZE), axis=1)


def _load(data: Datasets, name: str, divisor: int) -> Problem:
    X, y = regression(data, name)
    X = X[:, : X.shape[1] // SIZE * SIZE]
    return Problem(
        X, y, {"groups": SIZE, "alpha": _norms(X.T @ y).max() / len(y) / divisor}
    )


def score(problem: Problem, answer: Answer) -> Score:
    """Return the duality gap over the objective at zero."""
    X, y, coef = problem.X, problem.y, np.asarray(answer["coef"], np.float64).ravel()
    residual, penalty = y - X @ coef, len(y) * problem.params["alpha"]
    dual = residual * min(1, penalty / _norms(X.T @ residual).max())
    gap = (
        (residual @ residual + dual @ dual) / 2
        + penalty * _norms(coef).sum()
        - dual @ y
    )
    return {"error": gap / (y @ y / 2), "non_zeros": float(np.count_nonzero(coef))}


CONTENDERS = [
    Contender(SUBJECT, lasso.greedybcd_groups, GAP_TOL, order="F"),
    replace(ADELIE, tol=3e-8),
    replace(CELER, fit=lasso.celer_groups),
    replace(SKGLM, fit=lasso.skglm_groups),
]

CASES = [
    Case(
        f"{name}-{divisor}",
        partial(_load, name=name, divisor=divisor),
        CONTENDERS,
        score,
        TARGET,
        "Group Lasso",
    )
    for name in ("leukemia", "lung", "fashion-class", "imdb")
    for divisor in (10, 100)
]
