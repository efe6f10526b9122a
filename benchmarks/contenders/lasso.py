"""The Lasso without an intercept: one fit, a path, and cross-validation.

The objective is ``|y - X w|^2 / (2 n) + alpha |w|_1``. A path has a column for each
of ``params["alphas"]``. Iteration limits are set so high that `tol` alone decides.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from benchmarks.harness.spec import Answer, Problem

MAX_ITER = 1_000_000
MAX_WORKING_SETS = 1000
N_FOLDS = 5


def _fit(estimator: Any, problem: Problem, **settings: Any) -> Answer:
    model = estimator(**problem.params, fit_intercept=False, **settings)
    model.fit(problem.X, problem.y)
    if hasattr(model, "alpha_"):
        return {"coef": model.coef_, "alpha": model.alpha_}
    return {"coef": model.coef_}


def greedybcd(problem: Problem, tol: float) -> Answer:
    """Fit `GreedyLasso`."""
    from greedybcd import GreedyLasso

    return _fit(GreedyLasso, problem, tol=tol)


def greedybcd_path(problem: Problem, tol: float) -> Answer:
    """Follow the path with greedybcd's `lasso_path`."""
    from greedybcd import lasso_path

    return {"coef": lasso_path(problem.X, problem.y, **problem.params, tol=tol)[1]}


def greedybcd_cv(problem: Problem, tol: float) -> Answer:
    """Fit `GreedyLassoCV`."""
    from greedybcd import GreedyLassoCV

    return _fit(GreedyLassoCV, problem, tol=tol, cv=N_FOLDS)


def scikit_learn(problem: Problem, tol: float, precompute: bool = False) -> Answer:
    """Fit `Lasso`, on the Gram matrix if `precompute`."""
    from sklearn.linear_model import Lasso

    return _fit(
        Lasso, problem, tol=tol, max_iter=MAX_ITER, precompute=precompute, copy_X=False
    )


def scikit_learn_path(problem: Problem, tol: float) -> Answer:
    """Follow the path with scikit-learn's `lasso_path`."""
    from sklearn.linear_model import lasso_path

    settings = {**problem.params, "tol": tol, "max_iter": MAX_ITER, "copy_X": False}
    return {"coef": lasso_path(problem.X, problem.y, **settings)[1]}


def scikit_learn_cv(problem: Problem, tol: float) -> Answer:
    """Fit `LassoCV`, with its folds on all cores."""
    from sklearn.linear_model import LassoCV

    return _fit(LassoCV, problem, tol=tol, max_iter=MAX_ITER, cv=N_FOLDS, n_jobs=-1)


def intelex(problem: Problem, tol: float) -> Answer:
    """Fit scikit-learn-intelex's `Lasso`, which has code for tall, dense data only."""
    from sklearnex.preview.linear_model import Lasso

    return _fit(Lasso, problem, tol=tol, max_iter=MAX_ITER, copy_X=False)


def celer(problem: Problem, tol: float) -> Answer:
    """Fit celer's `Lasso`."""
    from celer import Lasso

    return _fit(Lasso, problem, tol=tol, max_iter=MAX_WORKING_SETS)


def celer_path(problem: Problem, tol: float) -> Answer:
    """Follow the path with `celer_path`, pruning as celer's estimators do."""
    from celer import celer_path

    settings = {**problem.params, "tol": tol, "max_iter": MAX_WORKING_SETS}
    return {"coef": celer_path(problem.X, problem.y, "lasso", prune=1, **settings)[1]}


def skglm(problem: Problem, tol: float) -> Answer:
    """Fit skglm's `Lasso`. Its tolerance bounds a gradient, so it scales with alpha."""
    from skglm import Lasso

    tol *= problem.params["alpha"]
    return _fit(Lasso, problem, tol=tol, max_iter=MAX_WORKING_SETS)


def skglm_path(problem: Problem, tol: float) -> Answer:
    """Follow the path with skglm's `Lasso.path`."""
    from skglm import Lasso

    alphas = problem.params["alphas"]
    model = Lasso(tol=tol * alphas[-1], max_iter=MAX_WORKING_SETS, fit_intercept=False)
    return {"coef": model.path(problem.X, problem.y, alphas)[1]}


def greedybcd_groups(problem: Problem, tol: float) -> Answer:
    """Fit `GreedyGroupLasso`."""
    from greedybcd import GreedyGroupLasso

    return _fit(GreedyGroupLasso, problem, tol=tol)


def skglm_groups(problem: Problem, tol: float) -> Answer:
    """Fit skglm's `GroupLasso`."""
    from skglm import GroupLasso

    tol *= problem.params["alpha"]
    return _fit(GroupLasso, problem, tol=tol, max_iter=MAX_WORKING_SETS)


def celer_groups(problem: Problem, tol: float) -> Answer:
    """Fit celer's `GroupLasso`."""
    from celer import GroupLasso

    return _fit(GroupLasso, problem, tol=tol, max_iter=MAX_WORKING_SETS)


def adelie(problem: Problem, tol: float) -> Answer:
    """Fit one alpha or a path with `grpnet`, in groups if the problem has them.

    Its tolerance bounds a squared step.
    """
    import adelie

    X, y, params = problem.X, problem.y, problem.params
    size, groups = params.get("groups", 1), {}
    if size > 1:  # By default it would weigh each group by the root of its size.
        starts = np.arange(0, X.shape[1], size)
        groups = {"groups": starts, "penalty": np.ones(len(starts))}
    if "alphas" in params:
        alphas = params["alphas"]
    elif sp.issparse(X) or X.shape[0] > X.shape[1]:
        alphas = [params["alpha"]]
    else:  # On wide, dense data it is faster down a short path than directly.
        pulls = np.linalg.norm((X.T @ y).reshape(-1, size), axis=1)
        alphas = np.geomspace(pulls.max() / len(y), params["alpha"], 10)
    state = adelie.grpnet(
        adelie.matrix.sparse(X) if sp.issparse(X) else X,
        adelie.glm.gaussian(y),
        lmda_path=alphas,
        tol=tol**2,
        max_iters=100 * MAX_ITER,
        intercept=False,
        early_exit=False,
        progress_bar=False,
        **groups,
    )
    coefs = state.betas if "alphas" in params else state.betas[-1]
    return {"coef": coefs.toarray().T}


def folds(n_rows: int) -> list[NDArray[np.bool_]]:
    """Return the training rows of each fold, as scikit-learn's `KFold` cuts them."""
    rows = np.arange(n_rows)
    return [~np.isin(rows, test) for test in np.array_split(rows, N_FOLDS)]


def cross_validate(
    path: Callable[[Problem, float], Answer],
    fit: Callable[[Problem, float], Answer],
    problem: Problem,
    tol: float,
) -> Answer:
    """Do what `LassoCV` does, with a library's own `path` and `fit`."""
    X, y = problem.X, problem.y
    paths, losses = [], []
    for train in folds(len(y)):
        rows = X[train] if sp.issparse(X) else X.T.compress(train, axis=1).T
        coefs = path(replace(problem, X=rows, y=y[train]), tol)["coef"]
        used = np.flatnonzero(coefs.any(axis=1))
        misfit = X[:, used][~train] @ coefs[used] - y[~train, None]
        losses.append(np.mean(misfit**2, axis=0))
        paths.append((used, coefs[used]))
    alpha = problem.params["alphas"][np.mean(losses, axis=0).argmin()]
    final = fit(replace(problem, params={"alpha": alpha}), tol)
    return {"coef": final["coef"], "alpha": alpha, "fold_paths": paths}
