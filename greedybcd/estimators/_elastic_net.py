"""The Lasso and the elastic net."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import MultiOutputMixin
from sklearn.utils.metadata_routing import UNUSED

from greedybcd._base.checks import check_bool, check_real
from greedybcd._base.docs import documented
from greedybcd._base.lazy import check_row_order
from greedybcd._base.typing import Array, Matrix
from greedybcd.engine._threads import thread_pool
from greedybcd.estimators._base import all_or_nothing
from greedybcd.estimators._linear import LinearRegressor, as_sparse, penalty_name
from greedybcd.estimators._path import check_precompute, enet_path
from greedybcd.estimators._validation import check_regression
from greedybcd.solvers._lasso import solve_each_target
from greedybcd.solvers._lasso_data import LeastSquares

_PARAMETERS = """
{fit_intercept}
{precompute}
{gap_tol}
{warm_start}
{positive}
{penalty_weights}
{strategies}
{running}
"""
_ATTRIBUTES = """
coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
    The coefficients.
intercept_ : float or ndarray of shape (n_targets,)
    The intercept.
dual_gap_ : float or ndarray of shape (n_targets,)
    The duality gap of the objective.
n_iter_ : int or list of int
    The number of sweeps, for each target if there are several.
{diagnostics}
"""


@documented(parameters=_PARAMETERS, attributes=_ATTRIBUTES)
class GreedyElasticNet(MultiOutputMixin, LinearRegressor):
    """Linear regression with L1 and L2 penalties, by greedy block descent.

    A replacement for :class:`~sklearn.linear_model.ElasticNet`. It minimises::

        |y - X w - b|^2 / (2 n) + alpha * (l1_ratio |w|_1 + (1 - l1_ratio) |w|^2 / 2)

    Parameters
    ----------
    alpha : float, default=1.0
        The strength of the penalty.
    l1_ratio : float in [0, 1], default=0.5
        The share of it that is L1.
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from greedybcd import GreedyElasticNet
    >>> model = GreedyElasticNet(alpha=0.01).fit(*load_diabetes(return_X_y=True))
    >>> model.coef_[:4].round(1)
    array([ 33.1, -35.2, 211. , 144.6])
    """

    __metadata_request__fit: ClassVar = {"check_input": UNUSED}
    path = staticmethod(enet_path)

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        precompute: Any = False,
        max_iter: int = 1000,
        copy_X: bool = True,
        tol: float = 1e-4,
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
        verbose: int = 0,
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.precompute = precompute
        self.max_iter = max_iter
        self.copy_X = copy_X
        self.tol = tol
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
        self.verbose = verbose

    @all_or_nothing
    @documented()
    def fit(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        check_input: bool = True,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        {regression_data}
        check_input : bool, default=True
            Accepted for compatibility. The input is always checked, at little cost.

        Returns
        -------
        self
        """
        options = self._options()
        alpha = check_real(self.alpha, "alpha", 0)
        l1_ratio = check_real(self.l1_ratio, "l1_ratio", 0, 1)
        check_bool(self.copy_X, "copy_X")
        check_bool(check_input, "check_input")
        check_row_order(X=X, sample_weight=sample_weight)
        X, targets = check_regression(self, X, y, shards=True)
        check_precompute(self.precompute, X.shape[1])
        columns = targets.reshape(len(targets), -1)
        coef = self._start(X.shape[1], columns.shape[1])
        which = 0 if columns.shape[1] == 1 else slice(None)
        with thread_pool(self.n_threads) as pool:
            data = LeastSquares(
                X,
                columns,
                pool,
                sample_weight=sample_weight,
                fit_intercept=self.fit_intercept,
                positive=self.positive,
                penalty_weights=self.penalty_weights,
            )

            def model(coef: Array) -> dict[str, Any]:
                intercepts = data.intercepts(coef).astype(X.dtype)
                intercept = intercepts[0] if targets.ndim == 1 else intercepts
                return {
                    "coef_": coef.T.astype(X.dtype)[which],
                    "intercept_": intercept if self.fit_intercept else 0.0,
                }

            gaps, n_iter, results = solve_each_target(
                data, alpha, l1_ratio, coef, self._watched(options, model)
            )

        self._store_attributes(model(coef))
        self.dual_gap_ = gaps.astype(X.dtype)[which]
        self.n_iter_ = n_iter.tolist()[which]
        self._store_diagnostics(results)
        return self

    @property
    def sparse_coef_(self) -> Matrix:
        """``coef_`` as a sparse matrix."""
        return as_sparse(np.atleast_2d(self.coef_))

    @property
    def penalty(self) -> str:
        """The kind of penalty, from which ``SelectFromModel`` takes its threshold."""
        return penalty_name(self.l1_ratio)


@documented(parameters=_PARAMETERS, attributes=_ATTRIBUTES)
class GreedyLasso(GreedyElasticNet):
    """Linear regression with an L1 penalty, by greedy block descent.

    A replacement for :class:`~sklearn.linear_model.Lasso`. It minimises::

        |y - X w - b|^2 / (2 n) + alpha * |w|_1

    Parameters
    ----------
    alpha : float, default=1.0
        The strength of the penalty.
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from greedybcd import GreedyLasso
    >>> model = GreedyLasso(alpha=1.0).fit(*load_diabetes(return_X_y=True))
    >>> model.coef_.nonzero()[0], model.converged_
    (array([2, 3, 8]), True)
    """

    l1_ratio = 1.0

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        precompute: Any = False,
        copy_X: bool = True,
        max_iter: int = 1000,
        tol: float = 1e-4,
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
        verbose: int = 0,
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.precompute = precompute
        self.copy_X = copy_X
        self.max_iter = max_iter
        self.tol = tol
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
        self.verbose = verbose
