"""Ridge regression: time to a relative residual of 1e-4 in the normal equations."""

from functools import partial

import numpy as np

from benchmarks.contenders import ridge
from benchmarks.datasets import Datasets, regression
from benchmarks.harness.spec import SUBJECT, Answer, Case, Contender, Problem, Score

TARGET = 1e-4


def _load(data: Datasets, name: str) -> Problem:
    return Problem(*regression(data, name), {"alpha": 1.0})


def score(problem: Problem, answer: Answer) -> Score:
    """Return the gradient's norm over its norm at zero."""
    X, y, coef = problem.X, problem.y, np.asarray(answer["coef"], np.float64)
    pull = X.T @ (y - X @ coef) - problem.params["alpha"] * coef
    return {"error": float(np.linalg.norm(pull) / np.linalg.norm(X.T @ y))}


def _solver(name: str) -> Contender:
    fit = partial(ridge.scikit_learn, solver=name)
    return Contender(name, fit, TARGET, search=name not in ("cholesky", "svd"))


# Its `tol` may refer to the dual system, so it is searched for like a peer's.
OURS = Contender(SUBJECT, ridge.greedybcd, TARGET, search=True)
INTELEX = Contender("scikit-learn-intelex", ridge.intelex)
# Ridge allows "lbfgs" only with positive=True, and "svd" only on dense data.
_DENSE = ("cholesky", "lsqr", "sparse_cg", "svd", "sag", "saga")
_SPARSE = ("lsqr", "sparse_cg", "sag", "saga", "cholesky")

CASES = [
    Case(
        f"{kind}-{name}",
        partial(_load, name=name),
        [OURS, *map(_solver, solvers), *[INTELEX] * (kind != "sparse")],
        score,
        TARGET,
        "Ridge",
    )
    for kind, names, solvers in [
        ("tall", ("fashion-class", "protein"), _DENSE),
        ("wide", ("fashion-image", "lung"), _DENSE),
        ("sparse", ("imdb", "news20"), _SPARSE),
    ]
    for name in names
]
