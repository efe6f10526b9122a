"""A Lasso path of 100 alphas down to alpha_max / 100, and 5-fold CV along it."""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.contenders import lasso
from benchmarks.datasets import Datasets, regression
from benchmarks.harness.spec import Answer, Case, Problem, Score
from benchmarks.suites.lasso import (
    ADELIE,
    CELER,
    OURS,
    SCIKIT_LEARN,
    SKGLM,
    TARGET,
    alpha_max,
    worst_gap,
)


def _load(data: Datasets, name: str) -> Problem:
    X, y = regression(data, name)
    return Problem(X, y, {"alphas": alpha_max(X, y) * np.geomspace(1, 0.01, 100)})


def _score_path(problem: Problem, answer: Answer) -> Score:
    alphas = problem.params["alphas"]
    return {"error": worst_gap(problem.X, problem.y, answer["coef"], alphas)}


def _score_cv(problem: Problem, answer: Answer) -> Score:
    """Return the worst gap of the final fit and of any fold's path that is given."""
    X, y, alphas = problem.X, problem.y, problem.params["alphas"]
    gaps = [worst_gap(X, y, answer["coef"], answer["alpha"])]
    paths = answer.get("fold_paths", ())
    for train, (used, values) in zip(lasso.folds(len(y)), paths, strict=False):
        coefs = np.zeros((X.shape[1], len(alphas)))
        coefs[used] = values
        gaps.append(worst_gap(X[train], y[train], coefs, alphas))
    return {"error": np.max(gaps), "alpha": answer["alpha"]}


_PEERS = [(ADELIE, lasso.adelie), (CELER, lasso.celer_path), (SKGLM, lasso.skglm_path)]

_PATH = [
    replace(OURS, fit=lasso.greedybcd_path),
    *(replace(peer, fit=path) for peer, path in _PEERS),
    replace(SCIKIT_LEARN, fit=lasso.scikit_learn_path),
]
_CV = [
    replace(OURS, fit=lasso.greedybcd_cv),
    *(
        replace(peer, fit=partial(lasso.cross_validate, path, peer.fit))
        for peer, path in _PEERS
    ),
    # LassoCV does not show its folds' coefficients, so its `tol` vouches for them.
    replace(SCIKIT_LEARN, fit=lasso.scikit_learn_cv, search=False),
]

CASES = [
    Case(f"{task}-{name}", partial(_load, name=name), contenders, score, TARGET, group)
    for task, group, contenders, score in [
        ("path", "Lasso path", _PATH, _score_path),
        ("cv", "Lasso cross-validation", _CV, _score_cv),
    ]
    for name in ("leukemia", "riboflavin", "lung", "fashion-image")
]
