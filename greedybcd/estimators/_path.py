"""Regularisation paths."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_scalar, check_X_y

from greedybcd._base.checks import (
    check_bool,
    check_floats,
    check_int,
    check_real,
    is_auto,
)
from greedybcd._base.docs import documented
from greedybcd._base.forms import FORMS, check_structure
from greedybcd._base.scalars import python_arguments
from greedybcd._base.typing import Array, Matrix
from greedybcd.engine._options import Options
from greedybcd.engine._threads import thread_pool
from greedybcd.estimators._validation import check_targets
from greedybcd.penalties._group_norms import GroupNorms
from greedybcd.solvers._lasso import follow_path
from greedybcd.solvers._lasso_data import LeastSquares
from greedybcd.solvers._shared_gram import SharedGram

_PARAMETERS = """
eps : float, default=1e-3
    The least alpha over the largest, in a grid that is made here.
n_alphas : int, default="deprecated"
    The older way to give the length of that grid.
alphas : int or array, default=None
    The alphas, or how many to make. None means `n_alphas`, or 100.
precompute, Xy, copy_X
    Accepted for compatibility; they do not change the answer. Products are cached as
    they are needed, and `X` is never written to.
coef_init : array of shape (n_features,) or (n_targets, n_features), default=None
    Where to start.
verbose : int, default=False
    Show each fit's progress.
return_n_iter : bool, default=False
    Whether to return the number of sweeps too.
{positive}
"""
_REST = """
**params
    `sample_weight`, and the estimators' `penalty_weights`, `tol`, `max_iter`,
    `n_threads`, `random_state` and strategies.

Returns
-------
alphas : ndarray of shape (n_alphas,)
    In decreasing order.
coefs : ndarray of shape (n_features, n_alphas) or (n_targets, n_features, n_alphas)
    The coefficients.
dual_gaps : ndarray of shape (n_alphas,)
    The duality gaps.
n_iters : list of int
    The sweeps for each alpha, if `return_n_iter` is set.
"""
_DATA = """
X : array or sparse matrix of shape (n_samples, n_features)
    The samples. No intercept is fitted.
y : array of shape (n_samples,) or (n_samples, n_targets)
    The targets. Several share their features, as in the multi-task Lasso.
"""


@python_arguments
@documented(data=_DATA, parameters=_PARAMETERS, rest=_REST)
def enet_path(
    X: Matrix,
    y: ArrayLike,
    *,
    l1_ratio: float = 0.5,
    eps: float = 1e-3,
    n_alphas: int | str = "deprecated",
    alphas: Any = None,
    precompute: Any = "auto",
    Xy: ArrayLike | None = None,
    copy_X: bool = True,
    coef_init: ArrayLike | None = None,
    verbose: int = False,
    return_n_iter: bool = False,
    positive: bool = False,
    check_input: bool = True,
    **params: Any,
) -> tuple[Any, ...]:
    """Solve the elastic net for a sequence of alphas.

    A replacement for :func:`~sklearn.linear_model.enet_path`. Each fit starts from the
    one before, and keeps its Gram cache.

    Parameters
    ----------
    {data}
    l1_ratio : float in [0, 1], default=0.5
        The share of the penalty that is L1.
    {parameters}
    check_input : bool, default=True
        Accepted for compatibility. The input is always checked.
    {rest}
    """
    sample_weight = params.pop("sample_weight", None)
    penalty_weights = params.pop("penalty_weights", None)
    flags = {
        "copy_X": copy_X,
        "return_n_iter": return_n_iter,
        "check_input": check_input,
    }
    for name, flag in (
        *flags.items(),
        ("do_screening", params.pop("do_screening", True)),
    ):
        check_bool(flag, name)
    if unknown := sorted(params.keys() - Options.names()):
        raise ValueError(f"Unexpected parameters in params: {unknown}.")
    options = Options.pick({"tol": 1e-4, "max_iter": 1000, "verbose": verbose} | params)
    check_real(l1_ratio, "l1_ratio", 0, 1)
    if alphas is None:
        alphas = 100 if n_alphas == "deprecated" else n_alphas

    X, y = check_structure(X, "X"), check_structure(y, "y")
    X, y = check_X_y(
        X, y, ensure_all_finite=False, multi_output=True, y_numeric=True, **FORMS
    )
    targets, n_features = check_targets(y), X.shape[1]
    check_precompute(precompute, n_features)
    columns = targets.reshape(len(targets), -1)
    start = np.zeros((n_features, columns.shape[1]))
    for name, given in (("Xy", Xy), ("coef_init", coef_init)):
        if given is not None and check_floats(given, name).size != start.size:
            raise ValueError(
                f"{name} must hold one number for each feature and target."
            )
    if coef_init is not None:
        start[:] = np.reshape(coef_init, start.T.shape).T

    with thread_pool(options.n_threads) as pool:
        data = LeastSquares(
            X,
            columns,
            pool,
            sample_weight=sample_weight,
            positive=positive,
            penalty_weights=penalty_weights,
        )
        if targets.ndim == 2:
            data.groups = GroupNorms(data.weights, np.arange(n_features + 1))
        grid = make_grid(data, alphas, l1_ratio, eps)
        shared = SharedGram.of(data, len(grid), options)
        coefs, gaps, n_iters = follow_path(
            lambda: data, shared, grid, l1_ratio, start, options
        )
    coefs = coefs.astype(X.dtype, copy=False)
    coefs = coefs.T if targets.ndim == 2 else coefs[:, :, 0].T
    return (grid, coefs, gaps, n_iters) if return_n_iter else (grid, coefs, gaps)


@documented(data=_DATA, parameters=_PARAMETERS, rest=_REST)
def lasso_path(
    X: Matrix,
    y: ArrayLike,
    *,
    eps: float = 1e-3,
    n_alphas: int | str = "deprecated",
    alphas: Any = None,
    precompute: Any = "auto",
    Xy: ArrayLike | None = None,
    copy_X: bool = True,
    coef_init: ArrayLike | None = None,
    verbose: int = False,
    return_n_iter: bool = False,
    positive: bool = False,
    **params: Any,
) -> tuple[Any, ...]:
    """Solve the Lasso for a sequence of alphas.

    A replacement for :func:`~sklearn.linear_model.lasso_path`. Each fit starts from the
    one before, and keeps its Gram cache.

    Parameters
    ----------
    {data}
    {parameters}
    {rest}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from greedybcd import lasso_path
    >>> alphas, coefs, gaps = lasso_path(*load_diabetes(return_X_y=True), alphas=4)
    >>> (coefs != 0).sum(axis=0)
    array([ 0,  5,  8, 10])
    """
    arguments = dict(locals())
    return enet_path(l1_ratio=1.0, **arguments.pop("params"), **arguments)


def make_grid(data: LeastSquares, alphas: Any, l1_ratio: float, eps: float) -> Array:
    """Return decreasing alphas: the given ones, or that many."""
    if isinstance(alphas, Integral):
        count = check_int(alphas, "alphas", 1)
        return data.grid(l1_ratio, check_real(eps, "eps", 0, strict=True), count)
    grid = check_floats(alphas, "alphas")
    if grid.ndim != 1 or not len(grid):
        raise ValueError("alphas must be a count, or a list of numbers.")
    for i in np.flatnonzero(grid < 0):
        check_scalar(list(alphas)[i], f"alphas[{i}]", Real, min_val=0.0)
    return np.sort(grid)[::-1]


def check_precompute(precompute: Any, n_features: int) -> None:
    if isinstance(precompute, (bool, np.bool_)) or is_auto(precompute):
        return
    if np.shape(precompute) != (n_features, n_features):
        raise ValueError(
            "precompute must be True, False, 'auto' or a Gram matrix of order "
            f"{n_features}."
        )
