"""The kernel SVM as typed, with an RBF kernel: time to fit, and time to predict.

A fit counts if its dual objective is within 0.1% of the best.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.metrics.pairwise import rbf_kernel

from benchmarks.contenders import kernel_svm
from benchmarks.datasets import Datasets, Matrix, standardise
from benchmarks.harness.spec import (
    SIZE_STUDY,
    SUBJECT,
    Answer,
    Case,
    Contender,
    Problem,
    Score,
)

TOL = TARGET = 1e-3
TILE = 1000


def _data(data: Datasets, name: str, rows: int) -> tuple[Matrix, NDArray[Any]]:
    """Return a data set whose name may end in "-halves" or "-regression"."""
    source, _, task = name.partition("-")
    X, y = data.fashion(rows) if source == "fashion" else data.load(source, rows)
    if source == "imdb":
        X = TfidfTransformer().fit_transform(X)
    elif source == "a9a":
        X = X.toarray()
    elif source != "fashion":
        X = standardise(X)
    if task == "regression":
        return X, standardise(y)
    if task == "halves":
        y = y > (4 if source == "fashion" else np.median(y))
    return X, np.unique(y, return_inverse=True)[1]


def _problem(data: Datasets, name: str, rows: int, C: float) -> Problem:
    params = {"C": C} | ({"epsilon": 0.1} if name.endswith("regression") else {})
    return Problem(*_data(data, name, rows), params)


def _gamma(X: Matrix) -> float:
    variance = X.power(2).mean() - X.mean() ** 2 if sp.issparse(X) else X.var()
    return float(1 / (X.shape[1] * variance))


def _machines(problem: Problem, answer: Answer) -> Iterator[tuple[Any, Any, Any]]:
    """Yield each machine's support vectors, their targets and their coefficients."""
    coef, support = answer["coef"], np.asarray(answer["support"], int)
    coef, y = coef.toarray() if sp.issparse(coef) else coef, problem.y[support]
    if "epsilon" in problem.params:
        yield support, y, coef[0]
    elif len(coef) == 1:
        yield support, 2.0 * y - 1, coef[0]
    else:
        for i, j in combinations(range(len(coef) + 1), 2):
            x = np.where(y == i, coef[j - 1], np.where(y == j, coef[i], 0))
            yield support[x != 0], np.where(y == i, 1.0, -1.0)[x != 0], x[x != 0]


def dual_objective(problem: Problem, answer: Answer) -> float:
    """Return the sum over the machines, or zero if one is not feasible."""
    gamma, epsilon, total = _gamma(problem.X), problem.params.get("epsilon"), 0.0
    for rows, y, x in _machines(problem, answer):
        is_boxed = np.abs(x).max(initial=0) <= problem.params["C"] * (1 + 1e-6)
        is_signed = epsilon is not None or (x * y >= 0).all()
        if not (is_boxed and is_signed and abs(x.sum()) <= 1e-6 * np.abs(x).sum()):
            return 0.0
        X, total = problem.X[rows], total + y @ x - (epsilon or 0) * np.abs(x).sum()
        for start in range(0, len(x), TILE):
            # From the diagonal on: the square on it counts half.
            own = x[start : start + TILE]
            strip = own @ rbf_kernel(X[start : start + TILE], X[start:], gamma)
            total -= strip @ x[start:] - strip[:TILE] @ own / 2
    return float(total)


def _load(data: Datasets, name: str, rows: int, C: float) -> Problem:
    problem = _problem(data, name, rows, C)
    tight = kernel_svm.fit(problem, TOL / 100, "greedybcd.svm")
    return replace(problem, best=dual_objective(problem, tight))


def _score(problem: Problem, answer: Answer) -> Score:
    assert problem.best is not None
    error = 1 - dual_objective(problem, answer) / problem.best
    if error < -TARGET / 10:
        raise RuntimeError(f"A dual objective is {-error:.1e} above the best known.")
    return {"error": max(error, 0), "n_support": len(answer["support"])}


def _load_all_fashion(data: Datasets) -> Problem:
    problem = _problem(data, "fashion", 60_000, 10)
    return replace(problem, held_out=data.fashion(part="t10k"))


def _score_held_out(problem: Problem, answer: Answer) -> Score:
    assert problem.held_out is not None
    (images, labels), support = problem.held_out, answer["support"]
    weights = np.zeros((len(problem.y), len(answer["intercept"])))
    for k, (rows, _, x) in enumerate(_machines(problem, answer)):
        weights[rows, k] = x
    X, weights, gamma = problem.X[support], weights[support], _gamma(problem.X)
    parts = np.split(images, range(TILE, len(images), TILE))
    decisions = np.vstack([rbf_kernel(part, X, gamma) @ weights for part in parts])
    first, second = np.triu_indices(len(answer["coef"]) + 1, 1)
    winners = np.where(decisions + answer["intercept"] > 0, first, second)
    predictions = [np.bincount(row).argmax() for row in winners]
    return {"test_accuracy": np.mean(predictions == labels), "n_support": len(support)}


def _load_models(data: Datasets, name: str, rows: int, C: float) -> Problem:
    """Return half as many new rows, with one model in both libraries' forms."""
    from greedybcd import GreedySVC, to_sklearn

    whole = _problem(data, name, rows + rows // 2, C)
    cut = 2 * len(whole.y) // 3
    model = GreedySVC(**whole.params).fit(whole.X[:cut], whole.y[:cut])
    X = whole.X[cut:]
    params = {SUBJECT: model, "LIBSVM": to_sklearn(model), "samples": X}
    params["training"] = whole.X[:cut], whole.y[:cut], whole.params
    return Problem(X, model.predict(X), params)


def _score_predictions(problem: Problem, answer: Answer) -> Score:
    """Return the share of the predictions that differ from greedybcd's."""
    return {"error": np.mean(~np.isclose(answer["predictions"], problem.y))}


OURS, INTELEX, LIBSVM = (
    Contender(
        name, partial(kernel_svm.fit, module=module), TOL, baseline=name == "LIBSVM"
    )
    for name, module in (
        (SUBJECT, "greedybcd.svm"),
        ("scikit-learn-intelex", "sklearnex.svm"),
        ("LIBSVM", "sklearn.svm"),
    )
)
PREDICTORS = [
    replace(OURS, fit=partial(kernel_svm.predict, name=SUBJECT)),
    replace(INTELEX, fit=kernel_svm.predict_by_intelex),
    replace(LIBSVM, fit=partial(kernel_svm.predict, name="LIBSVM")),
]

#: The data set, the rows and C.
LARGE = [
    ("protein-halves", 12_000, 10),
    ("protein-halves", 30_000, 1),
    ("a9a", 12_000, 1),
    ("kin40k-halves", 15_000, 100),
    ("fashion-halves", 10_000, 10),
    ("letter", 20_000, 1),
    ("fashion", 10_000, 10),
    ("imdb", 5_000, 1),
    ("kin40k-regression", 15_000, 1),
    ("protein-regression", 15_000, 1),
]
SMALL = [
    (name, rows, 1)
    for name in ("protein-halves", "letter", "kin40k-regression")
    for rows in (150, 1000)
]
PREDICTED = [
    ("protein-halves", 12_000, 10),
    ("letter", 12_000, 1),
    ("fashion", 4_000, 10),
]

CASES = [
    *(
        Case(
            f"{prefix}{name}-{rows}",
            partial(load, name=name, rows=rows, C=C),
            contenders,
            score,
            TARGET,
            group=f"Kernel SVM, {group}",
            timeout=300.0,
        )
        for prefix, group, settings, load, contenders, score in (
            ("", "5,000 to 30,000 rows", LARGE, _load, [OURS, INTELEX, LIBSVM], _score),
            (
                "small-",
                "150 to 1,000 rows",
                SMALL,
                _load,
                [OURS, INTELEX, LIBSVM],
                _score,
            ),
            (
                "predict-",
                "prediction",
                PREDICTED,
                _load_models,
                PREDICTORS,
                _score_predictions,
            ),
        )
        for name, rows, C in settings
    ),
    Case(
        "all-fashion",
        _load_all_fashion,
        [OURS],
        _score_held_out,
        target=None,
        group=SIZE_STUDY,
        timeout=1800.0,
    ),
]
