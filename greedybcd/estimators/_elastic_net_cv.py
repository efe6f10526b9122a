"""The Lasso and the elastic net, with the penalty chosen by cross-validation."""

from dataclasses import replace
from functools import cache
from numbers import Integral
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping
from sklearn.utils.parallel import Parallel, delayed

from greedybcd._base.checks import check_floats, check_real, check_sample_weight
from greedybcd._base.docs import documented
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array, Indices, Matrix
from greedybcd.engine._options import Options
from greedybcd.engine._threads import thread_pool
from greedybcd.estimators._base import all_or_nothing
from greedybcd.estimators._callbacks import with_callback_routes
from greedybcd.estimators._elastic_net import GreedyElasticNet
from greedybcd.estimators._linear import LinearRegressor, penalty_name
from greedybcd.estimators._path import enet_path, lasso_path, make_grid
from greedybcd.estimators._routing import route
from greedybcd.estimators._validation import check_regression
from greedybcd.solvers._lasso import follow_path
from greedybcd.solvers._lasso_data import LeastSquares
from greedybcd.solvers._shared_gram import SharedGram

_PARAMETERS = """
eps : float, default=1e-3
    The least alpha over the largest, in a grid that is made here.
alphas : int or array, default=100
    The alphas to try, or how many to make.
{fit_intercept}
{precompute}
{gap_tol}
cv : int, splitter or iterable, default=None
    The folds; five by default.
n_jobs : int, default=None
    How many folds joblib fits at once.
{positive}
{penalty_weights}
warm_start : bool, default=False
    Start the final fit from the last one's coefficients. Each fold's path is always
    warm-started.
{strategies}
{running}
"""
_ATTRIBUTES = """
alpha_ : float
    The chosen strength.
coef_ : ndarray of shape (n_features,)
    The coefficients of the final fit, on all the data.
intercept_ : float
    Its intercept.
dual_gap_ : float
    Its duality gap.
n_iter_ : int
    Its number of sweeps.
{diagnostics}
"""


@documented(parameters=_PARAMETERS, attributes=_ATTRIBUTES)
class GreedyElasticNetCV(LinearRegressor):
    """:class:`GreedyElasticNet` with its penalty chosen by cross-validation.

    A replacement for :class:`~sklearn.linear_model.ElasticNetCV`.

    Parameters
    ----------
    l1_ratio : float or list of float, default=0.5
        The shares of L1 to try.
    {parameters}

    Attributes
    ----------
    l1_ratio_ : float
        The chosen share.
    alphas_ : ndarray of shape (n_alphas,) or (n_l1_ratios, n_alphas)
        The alphas that were tried.
    mse_path_ : ndarray of shape (n_l1_ratios, n_alphas, n_folds)
        The mean squared error on each test fold, less any axis of length one.
    {attributes}
    """

    path = staticmethod(enet_path)

    def __init__(
        self,
        *,
        l1_ratio: ArrayLike = 0.5,
        eps: float = 1e-3,
        alphas: Any = 100,
        fit_intercept: bool = True,
        precompute: Any = "auto",
        max_iter: int = 1000,
        tol: float = 1e-4,
        copy_X: bool = True,
        cv: Any = None,
        verbose: int = 0,
        n_jobs: int | None = None,
        positive: bool = False,
        penalty_weights: ArrayLike | None = None,
        blocks: Any = "auto",
        block_size: float | str = "auto",
        selection: Any = "auto",
        update: Any = "auto",
        acceleration: Any = "auto",
        mu: float | None = None,
        nu: float | None = None,
        n_threads: int | str = "auto",
        warm_start: bool = False,
        random_state: Any = None,
    ) -> None:
        self.l1_ratio = l1_ratio
        self.eps = eps
        self.alphas = alphas
        self.fit_intercept = fit_intercept
        self.precompute = precompute
        self.max_iter = max_iter
        self.tol = tol
        self.copy_X = copy_X
        self.cv = cv
        self.verbose = verbose
        self.n_jobs = n_jobs
        self.positive = positive
        self.penalty_weights = penalty_weights
        self.blocks = blocks
        self.block_size = block_size
        self.selection = selection
        self.update = update
        self.acceleration = acceleration
        self.mu = mu
        self.nu = nu
        self.n_threads = n_threads
        self.warm_start = warm_start
        self.random_state = random_state

    @all_or_nothing
    def fit(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Choose the penalty, and fit it on all the data.

        Parameters
        ----------
        X : array or sparse matrix of shape (n_samples, n_features)
            The samples.
        y : array of shape (n_samples,)
            The target.
        sample_weight : float or array of shape (n_samples,), default=None
            Non-negative weights, for the fits and for the test errors.
        **params
            For the splitter and the callbacks, if metadata routing is enabled.

        Returns
        -------
        self
        """
        options = self._options()
        ratios = check_floats(self.l1_ratio, "l1_ratio").ravel()
        for ratio in ratios if len(ratios) else [None]:
            check_real(ratio, "l1_ratio", 0, 1)
        X, target = check_regression(self, X, y, multi_output=False)
        weights = check_sample_weight(sample_weight, len(target))
        folds = self._folds(X, target, weights, params)
        with thread_pool(self.n_threads) as pool:
            data = self._data(X, target, weights, pool)
            grids = np.array(
                [make_grid(data, self._alphas(), r, self.eps) for r in ratios]
            )
            quiet = replace(options, verbose=0, monitor=None)
            # The folds of dense data share its Gram matrix.
            n_fits = 0 if sp.issparse(X) else grids.size
            whole = SharedGram.of(data, n_fits, quiet)
        del data

        errors = Parallel(self.n_jobs, verbose=self.verbose, prefer="threads")(
            delayed(self._test_errors)(
                X, target, weights, whole, fold, grids, ratios, quiet
            )
            for fold in folds
        )
        errors = np.stack(errors, axis=-1)
        best = np.unravel_index(errors.mean(axis=-1).argmin(), grids.shape)
        self.mse_path_, self.alpha_ = errors.squeeze(), grids[best]
        made = isinstance(self._alphas(), Integral)
        self.alphas_ = grids if made and len(ratios) > 1 else grids[0]
        if "l1_ratio" in vars(self):
            self.l1_ratio_ = ratios[best[0]]
        self._refit(X, target, weights, float(ratios[best[0]]))
        return self

    @property
    def penalty(self) -> str:
        """The kind of penalty, from which ``SelectFromModel`` takes its threshold."""
        ratios = np.asarray(getattr(self, "l1_ratio_", self.l1_ratio))
        return penalty_name(float(ratios.min()))

    def get_metadata_routing(self) -> MetadataRouter:
        """Return the router that passes metadata on to the splitter and callbacks."""
        mapping = MethodMapping().add(caller="fit", callee="split")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        router.add(splitter=check_cv(self.cv), method_mapping=mapping)
        return with_callback_routes(self, router)

    def _alphas(self) -> Any:
        """Return the alphas to try, or how many to make."""
        return self.alphas

    def _folds(
        self, X: Matrix, y: Array, weights: Array | None, params: dict[str, Any]
    ) -> list[tuple[Indices, Indices]]:
        routes = route(self, "fit", sample_weight=weights, **params)
        routed = routes["splitter"]["split"] if routes else {}
        rows = np.arange(len(y))
        folds = [(rows[a], rows[b]) for a, b in check_cv(self.cv).split(X, y, **routed)]
        for part in (part for fold in folds for part in fold):
            if not (len(part) if weights is None else weights[part].any()):
                raise ValueError("cv made a fold with no sample of non-zero weight.")
        return folds

    def _data(
        self, X: Matrix, y: Array, weights: Array | None, pool: ThreadPool
    ) -> LeastSquares:
        return LeastSquares(
            X,
            y[:, None],
            pool,
            sample_weight=weights,
            fit_intercept=self.fit_intercept,
            positive=self.positive,
            penalty_weights=self.penalty_weights,
        )

    def _test_errors(
        self,
        X: Matrix,
        y: Array,
        weights: Array | None,
        whole: SharedGram | None,
        fold: tuple[Indices, Indices],
        grids: Array,
        ratios: Array,
        options: Options,
    ) -> Array:
        train, test = fold
        seen, unseen = (
            (None, None) if weights is None else (weights[train], weights[test])
        )
        errors, start = np.empty_like(grids), np.zeros((X.shape[1], 1))
        with thread_pool(self.n_threads) as pool:
            data = cache(lambda: self._data(_take_rows(X, train), y[train], seen, pool))
            uses = np.bincount(train, minlength=len(y))
            if whole and uses.max() == 1 and len(y) / 2 <= len(train) < len(y):
                shared: SharedGram | None = whole.without(
                    X, y, np.flatnonzero(uses == 0), pool
                )
            else:
                shared = SharedGram.of(data(), grids.size, options)
            held_out = _take_rows(X, test)
            for i, ratio in enumerate(ratios):
                path = follow_path(data, shared, grids[i], ratio, start, options)
                coefs = path[0][:, :, 0].T
                used = np.flatnonzero(coefs.any(axis=1))
                scores = held_out[:, used] @ coefs[used]
                misfit = scores + (shared or data()).intercepts(coefs) - y[test, None]
                errors[i] = np.average(misfit**2, axis=0, weights=unseen)
        return errors

    def _refit(self, X: Matrix, y: Array, weights: Array | None, ratio: float) -> None:
        shared = GreedyElasticNet().get_params().keys() & vars(self).keys()
        model = GreedyElasticNet(**{name: getattr(self, name) for name in shared})
        model.set_params(alpha=self.alpha_, l1_ratio=ratio)
        model.coef_ = self._start(X.shape[1], 1).T
        model.fit(X, y, weights)
        diagnostics = "converged_", "error_", "strategy_", "stages_", "history_"
        for name in ("coef_", "intercept_", "dual_gap_", "n_iter_", *diagnostics):
            setattr(self, name, getattr(model, name))


def _take_rows(X: Matrix, rows: Indices) -> Matrix:
    """Copy rows, keeping the layout."""
    if sp.issparse(X) or X.flags.c_contiguous:
        return X[rows]
    return X.T.take(rows, axis=1).T


@documented(parameters=_PARAMETERS, attributes=_ATTRIBUTES)
class GreedyLassoCV(GreedyElasticNetCV):
    """:class:`GreedyLasso` with `alpha` chosen by cross-validation.

    A replacement for :class:`~sklearn.linear_model.LassoCV`.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    alphas_ : ndarray of shape (n_alphas,)
        The alphas that were tried.
    mse_path_ : ndarray of shape (n_alphas, n_folds)
        The mean squared error on each test fold.
    {attributes}

    Examples
    --------
    >>> from sklearn.datasets import make_regression
    >>> from greedybcd import GreedyLassoCV
    >>> X, y = make_regression(noise=4, random_state=0)
    >>> round(GreedyLassoCV().fit(X, y).score(X, y), 2)
    1.0
    """

    l1_ratio = 1.0
    path = staticmethod(lasso_path)

    def __init__(
        self,
        *,
        eps: float = 1e-3,
        alphas: Any = 100,
        fit_intercept: bool = True,
        precompute: Any = "auto",
        max_iter: int = 1000,
        tol: float = 1e-4,
        copy_X: bool = True,
        cv: Any = None,
        verbose: int = 0,
        n_jobs: int | None = None,
        positive: bool = False,
        penalty_weights: ArrayLike | None = None,
        blocks: Any = "auto",
        block_size: float | str = "auto",
        selection: Any = "auto",
        update: Any = "auto",
        acceleration: Any = "auto",
        mu: float | None = None,
        nu: float | None = None,
        n_threads: int | str = "auto",
        warm_start: bool = False,
        random_state: Any = None,
    ) -> None:
        self.eps = eps
        self.alphas = alphas
        self.fit_intercept = fit_intercept
        self.precompute = precompute
        self.max_iter = max_iter
        self.tol = tol
        self.copy_X = copy_X
        self.cv = cv
        self.verbose = verbose
        self.n_jobs = n_jobs
        self.positive = positive
        self.penalty_weights = penalty_weights
        self.blocks = blocks
        self.block_size = block_size
        self.selection = selection
        self.update = update
        self.acceleration = acceleration
        self.mu = mu
        self.nu = nu
        self.n_threads = n_threads
        self.warm_start = warm_start
        self.random_state = random_state
