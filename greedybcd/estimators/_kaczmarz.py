"""Least squares by row projections."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import MultiOutputMixin

from greedybcd._base.checks import check_bool, check_real, check_sample_weight
from greedybcd._base.docs import documented
from greedybcd._base.typing import Array, Matrix
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.engine._threads import thread_pool
from greedybcd.estimators._base import all_or_nothing
from greedybcd.estimators._linear import LinearRegressor
from greedybcd.estimators._validation import check_regression
from greedybcd.operators.design._prepare import centre_targets, prepare, weighted_sum
from greedybcd.solvers._reduction import UsedColumns
from greedybcd.solvers._regression import Samples
from greedybcd.solvers._ridge import least_squares, project_once, solve_non_negative


@documented()
class KaczmarzRegressor(MultiOutputMixin, LinearRegressor):
    """Least squares or ridge regression, by the extended Kaczmarz method.

    A replacement for :class:`~sklearn.linear_model.LinearRegression`. It minimises::

        sum(sample_weight * (y - X w - b) ** 2) + alpha * |w|^2

    and of several minimisers gives the shortest `w`. See
    :func:`~greedybcd.linalg.solve_least_squares` for the method.

    Parameters
    ----------
    {fit_intercept}
    copy_X, n_jobs
        Accepted for compatibility; they do not change the answer. `X` is never written
        to, and `n_threads` sets the threads.
    tol : float, default=1e-6
        Stop when the gradient, each coordinate scaled by its curvature, is this share
        of its value at zero.
    positive : bool, default=False
        Whether to keep the coefficients from being negative. The coordinates are then
        the features, not the rows.
    alpha : float, default=0.0
        The strength of a ridge penalty.
    max_iter : int, default=1000
        The most sweeps of each stage.
    {warm_start}
    {strategies}
    {running}

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The coefficients.
    intercept_ : float or ndarray of shape (n_targets,)
        The intercept.
    n_iter_ : int
        The number of sweeps. A direct solve counts as one.
    {diagnostics}

    Examples
    --------
    >>> from greedybcd import KaczmarzRegressor
    >>> X, y = [[1, 1], [1, 2], [2, 2], [2, 3]], [6, 8, 9, 11]
    >>> KaczmarzRegressor(selection="max-distance").fit(X, y).coef_.round(4)
    array([1., 2.])
    """

    def __init__(
        self,
        *,
        fit_intercept: bool = True,
        copy_X: bool = True,
        tol: float = 1e-6,
        n_jobs: int | None = None,
        positive: bool = False,
        alpha: float = 0.0,
        max_iter: int = 1000,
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
        self.fit_intercept = fit_intercept
        self.copy_X = copy_X
        self.tol = tol
        self.n_jobs = n_jobs
        self.positive = positive
        self.alpha = alpha
        self.max_iter = max_iter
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
        self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        {regression_data}

        Returns
        -------
        self
        """
        options = self._checked_options()
        X, targets = check_regression(self, X, y)
        weights, centre = (
            check_sample_weight(sample_weight, len(targets)),
            self.fit_intercept,
        )
        rhs, y_means = centre_targets(
            targets.reshape(len(targets), -1), weights, centre
        )
        columns = UsedColumns(X, options)
        X, start = columns.matrix, columns.take(self._start(X.shape[1], rhs.shape[1]))
        with Samples(X, weights, centre, options) as samples:
            data = rhs, self.alpha, start, options
            if self.positive:
                coef, n_iter, results = solve_non_negative(samples.design(), *data)
            else:
                results = [result := least_squares(samples, *data)]
                coef, n_iter = result.x, np.array(result.n_iter)
        intercept = y_means - weighted_sum(samples.means, coef)
        self._store(columns.spread(coef), intercept, results, X.dtype, targets.ndim)
        self.n_iter_ = int(n_iter.max())
        return self

    @all_or_nothing
    @documented()
    def partial_fit(
        self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Make one sweep of projections over these rows, from the current model.

        If the rows of all calls have an exact solution, the model converges to one:
        from a fresh start, that of least ``|w|^2 + b^2``. On noisy rows it does not
        settle, but stays at a distance from the least-squares solution that goes with
        the noise.

        Here `alpha` damps each step, to ``residual / (|row|^2 + alpha / weight)``,
        which brings the model nearer on noisy rows. `positive` clips the coefficients
        after the sweep. ``converged_`` says whether these rows are met to `tol`.

        Parameters
        ----------
        {regression_data}

        Returns
        -------
        self
        """
        options, is_first = self._checked_options(), not hasattr(self, "coef_")
        X, targets = check_regression(self, X, y, reset=is_first)
        weights, n_features = (
            check_sample_weight(sample_weight, len(targets)),
            X.shape[1],
        )
        rhs, _ = centre_targets(targets.reshape(len(targets), -1), weights, False)
        table = np.zeros((n_features + 1, rhs.shape[1]))
        if not is_first:
            if np.size(self.coef_) != table[:-1].size:
                raise ValueError("y must have as many targets as in the earlier calls.")
            table[:-1], table[-1] = np.atleast_2d(self.coef_).T, self.intercept_
        table = table if self.fit_intercept else table[:-1]
        with thread_pool(self.n_threads) as pool:
            constant = 1.0 if self.fit_intercept else None
            design = prepare(X, pool, weights=weights, constant=constant).design
            result = project_once(design, rhs, self.alpha, table, options)
        coef = result.x[:n_features].clip(0 if self.positive else -np.inf)
        self._store(coef, result.x[-1], [result], X.dtype, targets.ndim)
        self.n_iter_ = result.n_iter
        return self

    def _checked_options(self) -> Options:
        check_real(self.alpha, "alpha", 0)
        for name in ("fit_intercept", "copy_X", "positive"):
            check_bool(getattr(self, name), name)
        return self._options()

    def _store(
        self,
        coef: Array,
        intercept: Array,
        results: list[Result],
        dtype: Any,
        ndim: int,
    ) -> None:
        which = 0 if ndim == 1 else slice(None)
        self.coef_ = coef.T.astype(dtype)[which]
        self.intercept_ = intercept.astype(dtype)[which] if self.fit_intercept else 0.0
        self._store_diagnostics(results)
