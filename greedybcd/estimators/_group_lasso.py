"""The group Lasso and the multi-task Lasso."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from greedybcd._base.checks import (
    check_bool,
    check_choice,
    check_int,
    check_penalty_weights,
    check_real,
)
from greedybcd._base.docs import documented
from greedybcd._base.typing import Array, Matrix
from greedybcd.engine._threads import thread_pool
from greedybcd.estimators._base import all_or_nothing
from greedybcd.estimators._linear import LinearRegressor, as_sparse
from greedybcd.estimators._path import enet_path
from greedybcd.estimators._validation import check_regression
from greedybcd.penalties._group_lasso import group_norms
from greedybcd.penalties._group_norms import GroupNorms
from greedybcd.solvers._lasso import solve_jointly
from greedybcd.solvers._lasso_data import LeastSquares

_ATTRIBUTES = """
dual_gap_ : float
    The duality gap of the objective.
n_iter_ : int
    The number of sweeps.
{diagnostics}
"""


class _GroupedRegressor(LinearRegressor):
    alpha: float
    fit_intercept: bool
    n_threads: int | str

    def _fit(
        self,
        X: Matrix,
        y: Array,
        weights: Any,
        groups: GroupNorms,
        positive: bool = False,
    ) -> float:
        """Fit, with a row of ``coef_`` for each target, and return ``y @ y``."""
        options, alpha = self._options(), check_real(self.alpha, "alpha", 0)
        with thread_pool(self.n_threads) as pool:
            data = LeastSquares(
                X,
                y,
                pool,
                sample_weight=weights,
                fit_intercept=self.fit_intercept,
                positive=positive,
                groups=groups,
            )
            start = self._start(X.shape[1], y.shape[1])
            result, gap, unit = solve_jointly(data, alpha, start, options)
        self.coef_ = result.x.T.astype(X.dtype)
        intercepts = data.intercepts(result.x).astype(X.dtype)
        self.intercept_ = intercepts if self.fit_intercept else 0.0
        self.dual_gap_, self.n_iter_ = float(gap), result.n_iter
        self._store_diagnostics([result])
        return unit

    @property
    def sparse_coef_(self) -> Matrix:
        """``coef_`` as a sparse matrix."""
        return as_sparse(np.atleast_2d(self.coef_))


@documented(attributes=_ATTRIBUTES)
class GreedyGroupLasso(_GroupedRegressor):
    """Linear regression that keeps or drops features in groups.

    A replacement for skglm's ``GroupLasso``. A coordinate is a group. It minimises::

        |y - X w - b|^2 / (2 n) + alpha * sum(weights[g] * |w[g]|_2)

    Parameters
    ----------
    groups : int, list of int or list of lists of int, default=1
        The size of all groups, the size of each, or the features of each. Every feature
        must be in exactly one.
    alpha : float, default=1.0
        The strength of the penalty.
    weights : array of shape (n_groups,), default=None
        Each group's weight, 1 by default. Zero leaves a group unpenalised.
    {gap_tol}
    max_epochs, p0, ws_strategy
        Accepted for compatibility; they do not change the answer.
    {positive}
    {fit_intercept}
    {warm_start}
    {strategies}
    {running}

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The coefficients.
    intercept_ : float
        The intercept.
    {attributes}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from greedybcd import GreedyGroupLasso
    >>> model = GreedyGroupLasso([2, 2, 6], alpha=1.0)
    >>> model.fit(*load_diabetes(return_X_y=True)).coef_[:4] != 0
    array([False, False,  True,  True])
    """

    def __init__(
        self,
        groups: Any = 1,
        alpha: float = 1.0,
        weights: ArrayLike | None = None,
        max_iter: int = 1000,
        max_epochs: int = 50_000,
        p0: int = 10,
        verbose: int = 0,
        tol: float = 1e-4,
        positive: bool = False,
        fit_intercept: bool = True,
        warm_start: bool = False,
        ws_strategy: str = "subdiff",
        *,
        blocks: Any = "auto",
        block_size: float | str = "auto",
        selection: Any = "auto",
        update: Any = "auto",
        acceleration: Any = "auto",
        mu: float | None = None,
        nu: float | None = None,
        n_threads: int | str = "auto",
        random_state: Any = None,
    ) -> None:
        self.groups = groups
        self.alpha = alpha
        self.weights = weights
        self.max_iter = max_iter
        self.max_epochs = max_epochs
        self.p0 = p0
        self.verbose = verbose
        self.tol = tol
        self.positive = positive
        self.fit_intercept = fit_intercept
        self.warm_start = warm_start
        self.ws_strategy = ws_strategy
        self.blocks = blocks
        self.block_size = block_size
        self.selection = selection
        self.update = update
        self.acceleration = acceleration
        self.mu = mu
        self.nu = nu
        self.n_threads = n_threads
        self.random_state = random_state

    @all_or_nothing
    @documented()
    def fit(
        self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit the model, to one target.

        Parameters
        ----------
        {regression_data}

        Returns
        -------
        self
        """
        check_int(self.max_epochs, "max_epochs", 1)
        check_int(self.p0, "p0", 1)
        check_choice(self.ws_strategy, "ws_strategy", ("subdiff", "fixpoint"))
        X, target = check_regression(self, X, y, multi_output=False)
        groups = group_norms(self.groups, self.weights, X.shape[1])
        self._fit(X, target[:, None], sample_weight, groups, self.positive)
        self.coef_, self.intercept_ = self.coef_[0], np.ravel(self.intercept_)[0]
        return self


@documented(attributes=_ATTRIBUTES)
class GreedyMultiTaskLasso(_GroupedRegressor):
    """Linear regression on several targets that share their features.

    A replacement for :class:`~sklearn.linear_model.MultiTaskLasso`. It minimises::

        |Y - X W.T - b|^2 / (2 n) + alpha * sum(|W[:, j]|_2)

    Parameters
    ----------
    alpha : float, default=1.0
        The strength of the penalty.
    {fit_intercept}
    copy_X : bool, default=True
        Accepted for compatibility. `X` is never written to.
    {gap_tol}
    {penalty_weights}
    {warm_start}
    {strategies}
    {running}

    Attributes
    ----------
    coef_ : ndarray of shape (n_targets, n_features)
        The coefficients.
    intercept_ : ndarray of shape (n_targets,)
        The intercepts.
    eps_ : float
        `tol` times ``y @ y``.
    {attributes}

    Examples
    --------
    >>> from greedybcd import GreedyMultiTaskLasso
    >>> X, Y = [[0, 1], [1, 2], [2, 4]], [[0, 0], [1, 1], [2, 3]]
    >>> GreedyMultiTaskLasso(alpha=0.1).fit(X, Y).coef_.round(2)
    array([[0.  , 0.61],
           [0.  , 0.95]])
    """

    path = staticmethod(enet_path)

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int = 1000,
        tol: float = 1e-4,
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
        verbose: int = 0,
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.copy_X = copy_X
        self.max_iter = max_iter
        self.tol = tol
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
        self.verbose = verbose

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        return tags

    @all_or_nothing
    @documented()
    def fit(
        self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit the model, to a column of `y` for each task.

        Parameters
        ----------
        {regression_data}

        Returns
        -------
        self
        """
        check_bool(self.copy_X, "copy_X")
        X, targets = check_regression(self, X, y)
        if targets.ndim == 1:
            raise ValueError("For mono-task outputs, use GreedyLasso.")
        weights = check_penalty_weights(self.penalty_weights, X.shape[1])
        groups = GroupNorms(weights, np.arange(X.shape[1] + 1))
        self.eps_ = self._fit(X, targets, sample_weight, groups) * self.tol
        return self
