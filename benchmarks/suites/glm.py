"""Poisson, Gamma and Tweedie regression: time to within 1e-6 of the best objective."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.contenders import glm
from benchmarks.datasets import Datasets, Matrix
from benchmarks.harness.spec import SUBJECT, Answer, Case, Contender, Problem, Score

TARGET = 1e-6
#: The data set and the Tweedie power of each problem.
PROBLEMS = {
    "protein-poisson": ("protein", 1),
    "california-gamma": ("california", 2),
    "imdb-poisson": ("imdb", 1),
    "imdb-tweedie": ("imdb", 1.5),
}


def _table(data: Datasets, name: str) -> tuple[Matrix, NDArray[Any]]:
    from sklearn.feature_extraction.text import TfidfTransformer
    from sklearn.preprocessing import KBinsDiscretizer, SplineTransformer

    X, y = data.load(name)
    if name == "protein":
        return SplineTransformer(10, knots="quantile").fit_transform(X), y.round()
    if name == "california":
        bins = KBinsDiscretizer(32, quantile_method="averaged_inverted_cdf")
        return bins.fit_transform(X), y / y.mean()
    # The target is the count of the twentieth most frequent word.
    word = np.argsort(-np.asarray(X.sum(axis=0)).ravel(), kind="stable")[19]
    others = X[:, np.delete(np.arange(X.shape[1]), word)]
    return TfidfTransformer().fit_transform(others), X[:, [word]].toarray().ravel()


def _objective(problem: Problem, answer: Answer) -> float:
    """Return half the mean deviance, plus the penalty."""
    from sklearn.metrics import mean_tweedie_deviance

    coef, params = np.asarray(answer["coef"], np.float64).ravel(), problem.params
    means = np.exp(np.clip(problem.X @ coef + answer["intercept"], -300, 300))
    deviance = mean_tweedie_deviance(problem.y, means, power=params["power"])
    penalty = np.abs(coef).sum() if params["l1_ratio"] else coef @ coef / 2
    return float(deviance / 2 + params["alpha"] * penalty)


def _load(data: Datasets, name: str, power: float, l1_ratio: int) -> Problem:
    X, y = _table(data, name)
    largest = np.abs(X.T @ (y - y.mean())).max() * y.mean() ** (1 - power)
    alpha = (largest / 100 if l1_ratio else 1.0) / len(y)
    problem = Problem(X, y, {"power": power, "alpha": alpha, "l1_ratio": l1_ratio})
    return replace(problem, best=_objective(problem, glm.greedybcd(problem, 1e-10)))


def _score(problem: Problem, answer: Answer) -> Score:
    assert problem.best is not None
    excess = _objective(problem, answer) / problem.best - 1
    if excess < -TARGET / 100:
        raise RuntimeError(f"A contender is {-excess:.1e} below the best objective.")
    non_zeros = float(np.count_nonzero(answer["coef"]))
    return {"error": max(excess, 1e-16), "non_zeros": non_zeros}


def _contenders(name: str, power: float, l1_ratio: int) -> list[Contender]:
    searched = partial(Contender, tol=1e-4, search=True)

    def scikit_learn(solver: str) -> Contender:
        fit = partial(glm.scikit_learn, solver=solver)
        return searched(solver, fit, order="F" if solver == "newton-cd" else "C")

    def glum(solver: str) -> Contender:
        return searched(f"glum-{solver}", partial(glm.glum, solver=solver), order="F")

    # A dense Hessian of all of imdb's words would take 16 GB. glum's only solver for
    # an L1 penalty runs out of memory there too.
    is_narrow = name != "imdb"
    if l1_ratio:
        peers = [scikit_learn("newton-cd-gram"), glum("irls-cd")] * is_narrow
        peers += [scikit_learn("newton-cd")]
    else:
        peers = [scikit_learn("newton-cholesky"), glum("irls-ls")] * is_narrow
        peers += [scikit_learn("newton-cg"), scikit_learn("lbfgs")]
    if power in (1, 2):
        peers += [searched("skglm", glm.skglm, order="F", compiles=True)]
    if not (is_narrow or l1_ratio):
        peers += [glum("lbfgs")]
    return [searched(SUBJECT, glm.greedybcd, order="F" if l1_ratio else "C"), *peers]


CASES = [
    Case(
        f"{case}-{penalty}",
        partial(_load, name=name, power=power, l1_ratio=l1_ratio),
        _contenders(name, power, l1_ratio),
        _score,
        TARGET,
        group=f"Poisson, Gamma, Tweedie, {penalty.upper()}",
    )
    for penalty, l1_ratio in (("l2", 0), ("l1", 1))
    for case, (name, power) in PROBLEMS.items()
]
