"""The Lasso: time to a duality gap of 1e-6 times the objective at zero."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from benchmarks.contenders import lasso
from benchmarks.datasets import Datasets, Matrix, regression
from benchmarks.harness.spec import SUBJECT, Answer, Case, Contender, Problem, Score

TARGET = 1e-6
#: The target as scikit-learn's `tol`, which is a share of y @ y and not of its half.
GAP_TOL = TARGET / 2

DATASETS = (
    "leukemia",
    "riboflavin",
    "lung",
    "fashion-image",
    "fashion-class",
    "imdb",
    "news20",
)


def alpha_max(X: Matrix, y: NDArray[Any]) -> float:
    """Return the least alpha at which all coefficients are zero."""
    return float(np.abs(X.T @ y).max() / len(y))


def worst_gap(X: Matrix, y: NDArray[Any], coefs: ArrayLike, alphas: ArrayLike) -> float:
    """Return the largest duality gap along a path, over the objective at zero.

    The dual point is the residual, shrunk until it is feasible.
    """
    penalties = len(y) * np.atleast_1d(alphas)
    W = np.asarray(coefs, np.float64).reshape(X.shape[1], len(penalties))
    residuals = y[:, None] - X @ W
    pulls = np.abs(X.T @ residuals).max(axis=0)
    duals = residuals * penalties / np.maximum(pulls, penalties)
    primal = np.sum(residuals**2, axis=0) / 2 + penalties * np.abs(W).sum(axis=0)
    dual = y @ duals - np.sum(duals**2, axis=0) / 2
    return float(np.max(primal - dual) / (y @ y / 2))


def score(problem: Problem, answer: Answer) -> Score:
    """Return the relative gap and the size of the support."""
    coef = answer["coef"]
    gap = worst_gap(problem.X, problem.y, coef, problem.params["alpha"])
    return {"error": gap, "non_zeros": float(np.count_nonzero(coef))}


def with_alpha(X: Matrix, y: NDArray[Any], divisor: int) -> Problem:
    """Return the problem at `alpha_max` over `divisor`."""
    return Problem(X, y, {"alpha": alpha_max(X, y) / divisor})


def _load(data: Datasets, name: str, divisor: int) -> Problem:
    return with_alpha(*regression(data, name), divisor)


_peer = partial(Contender, search=True, order="F")

OURS = Contender(SUBJECT, lasso.greedybcd, GAP_TOL, order="F")
SCIKIT_LEARN = _peer("scikit-learn", lasso.scikit_learn, GAP_TOL)
GRAM = _peer("scikit-learn-gram", partial(lasso.scikit_learn, precompute=True), GAP_TOL)
INTELEX = _peer("scikit-learn-intelex", lasso.intelex, 1e-3)
CELER = _peer("celer", lasso.celer, GAP_TOL)
SKGLM = _peer("skglm", lasso.skglm, 3e-5, compiles=True)
ADELIE = _peer("adelie", lasso.adelie, 3e-7)


def _contenders(name: str) -> list[Contender]:
    tall_and_dense = [GRAM, INTELEX] * (name == "fashion-class")
    return [OURS, *tall_and_dense, SKGLM, CELER, ADELIE, SCIKIT_LEARN]


CASES = [
    Case(
        f"{name}-{divisor}",
        partial(_load, name=name, divisor=divisor),
        _contenders(name),
        score,
        TARGET,
        "Lasso",
    )
    for name in DATASETS
    for divisor in (10, 100)
]
