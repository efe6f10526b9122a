"""Ridge regression."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import MultiOutputMixin

from greedybcd._base.checks import check_bool, check_choice, check_sample_weight
from greedybcd._base.docs import documented
from greedybcd._base.factor import NotPositiveDefiniteError
from greedybcd._base.lazy import check_row_order
from greedybcd._base.typing import Matrix
from greedybcd.engine._choices import named_choices
from greedybcd.estimators._base import all_or_nothing
from greedybcd.estimators._linear import LinearRegressor
from greedybcd.estimators._validation import check_alphas, check_regression
from greedybcd.operators.design._prepare import centre_targets, weighted_sum
from greedybcd.selection import Nearest
from greedybcd.solvers._reduction import UsedColumns
from greedybcd.solvers._regression import Samples
from greedybcd.solvers._ridge import solve_by_features, solve_ridge

_SOLVERS = ("auto", "svd", "cholesky", "lsqr", "sparse_cg", "sag", "saga", "lbfgs")


@documented()
class BCDRidge(MultiOutputMixin, LinearRegressor):
    """Linear regression with an L2 penalty, by block Gauss-Seidel.

    A replacement for :class:`~sklearn.linear_model.Ridge`. It minimises::

        sum(sample_weight * (y - X w - b) ** 2) + alpha * |w|^2

    The coordinates are the features, or the samples if there are fewer of those. A
    small problem is solved directly.

    Parameters
    ----------
    alpha : float or array of shape (n_targets,), default=1.0
        The strength of the penalty, for all targets or for each.
    {fit_intercept}
    copy_X, solver
        Accepted for compatibility; they do not change the answer. `X` is never
        written to.
    max_iter : int, default=None
        The most sweeps; None means 1000.
    tol : float, default=1e-4
        The relative residual of the normal equations at which to stop. With `positive`
        or a nearest-neighbour rule it bounds the duality gap, over ``y @ y``, by its
        square.
    {positive}
    {warm_start}
    {strategies}
    {n_anchors}
    {running}

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The coefficients.
    intercept_ : float or ndarray of shape (n_targets,)
        The intercept.
    n_iter_ : ndarray of shape (n_targets,)
        The number of sweeps. A direct solve counts as one.
    solver_ : str
        "cholesky" after a direct solve, and otherwise "bcd".
    {diagnostics}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from greedybcd import BCDRidge
    >>> BCDRidge().fit(*load_diabetes(return_X_y=True)).coef_[:3].round(1)
    array([ 29.5, -83.2, 306.4])
    """

    def __init__(
        self,
        alpha: ArrayLike = 1.0,
        *,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int | None = None,
        tol: float = 1e-4,
        solver: str = "auto",
        positive: bool = False,
        n_anchors: int | str = "auto",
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
        self.solver = solver
        self.positive = positive
        self.n_anchors = n_anchors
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
        limit = 1000 if self.max_iter is None else self.max_iter
        options = self._options(max_iter=limit)
        check_choice(self.solver, "solver", _SOLVERS)
        check_bool(self.copy_X, "copy_X")
        centre = check_bool(self.fit_intercept, "fit_intercept")
        check_row_order(X=X, sample_weight=sample_weight)
        X, targets = check_regression(self, X, y, shards=True)
        weights = check_sample_weight(sample_weight, len(targets))
        rhs, y_means = centre_targets(
            targets.reshape(len(targets), -1), weights, centre
        )
        alphas = check_alphas(self.alpha, rhs.shape[1])
        columns, n_iter = UsedColumns(X, options), np.empty(len(alphas), np.int32)
        X, coef = columns.matrix, columns.take(self._start(X.shape[1], len(alphas)))

        # These work on the coefficients of one target, not on a linear system.
        by_target = check_bool(self.positive, "positive") or isinstance(
            named_choices(options).get("selection"), Nearest
        )
        batches = np.arange(len(alphas)) if by_target else alphas
        results = []
        with Samples(X, weights, centre, options) as samples:
            for batch in sorted(set(batches.tolist())):
                which = batches == batch
                data = rhs[:, which], alphas[which][0], coef[:, which], X.dtype, options
                try:
                    results.append(
                        solve_by_features(samples.design(), *data, self.positive)
                        if by_target
                        else solve_ridge(samples, *data)
                    )
                except NotPositiveDefiniteError as error:
                    raise NotPositiveDefiniteError(
                        "The normal equations are singular: raise alpha."
                    ) from error
                coef[:, which], n_iter[which] = results[-1].x, results[-1].n_iter

        table = columns.spread(coef).T.astype(X.dtype)
        self.coef_ = table[0 if len(alphas) == 1 else slice(None)]
        intercepts = (y_means - weighted_sum(samples.means, coef)).astype(X.dtype)
        self.intercept_ = (
            (intercepts[0] if targets.ndim == 1 else intercepts) if centre else 0.0
        )
        self.n_iter_ = n_iter
        self._store_diagnostics(results)
        self.solver_ = "cholesky" if self.stages_[-1].is_direct else "bcd"
        return self
