"""A linear model with any loss and any penalty."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from greedybcd._base.checks import (
    check_bool,
    check_penalty_weights,
    check_sample_weight,
)
from greedybcd._base.docs import documented
from greedybcd._base.factor import EPS
from greedybcd._base.lazy import check_row_order
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array, Matrix
from greedybcd._base.warn import warn
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result, without_sweeps
from greedybcd.engine._threads import thread_pool
from greedybcd.estimators._base import all_or_nothing
from greedybcd.estimators._formula_checks import (
    check_can_leave_zero,
    check_loss,
    check_penalty,
    checked_targets,
)
from greedybcd.estimators._lazy import lazy_on_dask
from greedybcd.estimators._linear import LinearRegressor
from greedybcd.estimators._no_minimum import describe_runaway
from greedybcd.estimators._validation import check_regression
from greedybcd.losses import Loss, Squared
from greedybcd.operators.design._prepare import prepare, weighted_sum
from greedybcd.penalties import L2, ElasticNet, Penalty
from greedybcd.problems.glm._data_fit import WeightedLoss
from greedybcd.problems.glm._linear_model import LinearModel
from greedybcd.problems.glm._second_tests import SecondTest
from greedybcd.problems.glm._stationary_model import StationaryModel
from greedybcd.solvers._glm import Fit, Model, solve_glm

ATTRIBUTES = """
coef_ : ndarray of shape (n_features,)
    The coefficients.
intercept_ : float
    The intercept.
n_iter_ : int
    The number of sweeps.
"""
# The logarithm of a mean that is lost in rounding beside a count of 1.
_NEGLIGIBLE = float(np.log(EPS))


class BaseGLM(LinearRegressor, ABC):
    """Base class of the regressors that minimise a mean loss plus a penalty."""

    fit_intercept: bool
    penalty_weights: ArrayLike | None
    n_threads: int | str
    tol: float

    @abstractmethod
    def _chosen_loss(self) -> Loss:
        """Return the loss that the arguments describe."""

    @abstractmethod
    def _chosen_penalty(self) -> Penalty:
        """Return the penalty that the arguments describe."""

    def _check_settings(self) -> None:
        self._chosen_loss()._check()
        self._chosen_penalty()._check()
        check_bool(self.fit_intercept, "fit_intercept")

    def _other_attributes(self, n_samples: int, n_features: int) -> dict[str, Any]:
        """Return the fitted attributes that only a subclass has."""
        return {}

    def _second_test(self, n_samples: int, means: Array) -> SecondTest | None:
        """Return a test that a fit must pass beside its certificate."""
        return None

    @all_or_nothing
    @documented()
    def fit(
        self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array or sparse matrix of shape (n_samples, n_features)
            The samples.
        y : array of shape (n_samples,)
            The targets.
        {sample_weight}

        Returns
        -------
        self
        """
        options = self._options()
        loss, penalty = self._chosen_loss(), self._chosen_penalty()
        self._check_settings()
        check_row_order(X=X, sample_weight=sample_weight)
        X, targets = check_regression(self, X, y, multi_output=False, shards=True)
        weights = _relative_weights(sample_weight, len(targets))
        targets = checked_targets(loss, targets)
        factors = check_penalty_weights(self.penalty_weights, X.shape[1])
        has_events = loss._outward(targets) is None or targets[weights > 0].any()
        if self.fit_intercept and not has_events:
            # The loss falls for as long as the intercept does, whatever the features.
            model = _attributes(np.zeros((X.shape[1], 1)), _NEGLIGIBLE, X.dtype)
            self._store_fit(X, model, without_sweeps("Every target is zero."))
            return self
        offset = loss.initial_intercept(targets, weights) if self.fit_intercept else 0.0
        check_loss(loss, targets, weights, offset)
        data_fit = WeightedLoss(loss, targets, weights, offset)
        self._fit(X, data_fit, penalty, factors, options)
        return self

    def _fit(
        self,
        X: Matrix,
        data_fit: WeightedLoss,
        penalty: Penalty,
        factors: Array,
        options: Options,
    ) -> None:
        """Fit data that have been checked."""
        coef = self._start(X.shape[1], 1)
        start = coef, self.intercept_ if coef.any() else None
        if type(penalty)._bind is Penalty._bind:  # The formulas are the user's own.
            check_penalty(penalty)
            if not coef.any():
                check_can_leave_zero(penalty)
        is_ridge = (
            isinstance(penalty, ElasticNet)
            and not data_fit.is_quadratic
            and penalty._bind(factors, len(factors))[1] is None
        )

        def attributes(fit: Fit) -> dict[str, Any]:
            return _attributes(fit.coef, fit.intercept, X.dtype)

        options = self._watched(options, attributes)
        with thread_pool(self.n_threads) as pool:
            formulate = partial(self._problem, data_fit, penalty, pool)
            result = solve_glm(formulate, X, factors, start, is_ridge, pool, options)
            self._store_fit(X, attributes(result.x), result)
            if runaway := describe_runaway(self, result.x, np.arange(X.shape[1])):
                warn(runaway)

    def _store_fit(self, X: Matrix, model: dict[str, Any], result: Result) -> None:
        self._store_attributes(model | self._other_attributes(*X.shape))
        self.n_iter_ = result.n_iter
        self._store_diagnostics([result])

    def _problem(
        self,
        data_fit: WeightedLoss,
        penalty: Penalty,
        pool: ThreadPool,
        X: Matrix,
        factors: Array,
        model: Model,
    ) -> tuple[StationaryModel, Callable[[Array], Model]]:
        """See `Formulate`. A start with no intercept is the constant model."""
        (n_samples, n_features), centre = X.shape, bool(self.fit_intercept)
        factors = np.append(factors, 0.0) if centre else factors
        l2, block_penalty = penalty._bind(n_samples * factors, n_features)

        # A row of no weight must have no say in the centring either.
        kept = None
        if len(data_fit.weights) < n_samples:
            kept = data_fit._for_all_samples(np.ones_like(data_fit.weights))
        design, means = prepare(
            X, pool, weights=kept, centre=centre, constant=1.0 if centre else None
        )
        start = np.zeros((design.shape[1], 1))
        if model[1] is not None:
            start[:n_features], intercept = model
            if centre:
                start[-1] = intercept + means @ start[:-1] - data_fit.offset
            # Far out, a loss such as Poisson's has a gradient too large to work with.
            at_zero = data_fit.value(np.zeros((n_samples, 1)))
            if not data_fit.value(design.dot(start)) <= at_zero:
                start[:] = 0

        has_dual = data_fit.has_dual and (not block_penalty or block_penalty.has_dual)
        problem = (LinearModel if has_dual else StationaryModel)(
            design,
            data_fit,
            l2,
            block_penalty,
            start,
            X.dtype,
            objective_scale=1 / n_samples,
            n_counted=n_features,
            second_test=self._second_test(n_samples, means),
        )

        def model_of(x: Array) -> Model:
            if not centre:
                return x, 0.0
            return x[:-1], data_fit.offset + x[-1, 0] - weighted_sum(means, x[:-1])[0]

        return problem, model_of

    @lazy_on_dask
    def predict(self, X: Matrix) -> Array:
        """Predict the loss's inverse link of ``X @ coef_ + intercept_``.

        Parameters
        ----------
        X : array or sparse matrix of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._chosen_loss().inverse_link(self._scores(X))


def _attributes(coef: Array, intercept: float, dtype: np.dtype) -> dict[str, Any]:
    return {"coef_": coef[:, 0].astype(dtype), "intercept_": dtype.type(intercept)}


def _relative_weights(sample_weight: Any, n_samples: int) -> Array:
    # Only the weights' ratios matter, and a mean of 1 keeps sums within range.
    weights = check_sample_weight(sample_weight, n_samples)
    weights = np.ones(n_samples) if weights is None else weights / weights.max()
    return weights / weights.mean()


@documented(attributes=ATTRIBUTES)
class GeneralizedLinearModel(BaseGLM):
    """A linear model with any loss and any penalty, built in or your own.

    It minimises::

        average(loss(y, X w + b), weights=sample_weight) + penalty_weights @ penalty(w)

    Parameters
    ----------
    loss : Loss, default=None
        See :mod:`greedybcd.losses`. None is :class:`~greedybcd.losses.Squared`.
    penalty : Penalty, default=None
        See :mod:`greedybcd.penalties`. None is no penalty.
    {fit_intercept}
    {penalty_weights}
    tol : float, default=1e-4
        The duality gap that must be met, over the objective of the constant model. If
        the loss or the penalty has no dual, it is the distance from stationarity, over
        that of the constant model.
    max_iter : int, default=1000
        The most sweeps.
    {warm_start}
    {strategies}
    {running}

    Attributes
    ----------
    {attributes}
    {diagnostics}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from greedybcd import GeneralizedLinearModel, losses, penalties
    >>> model = GeneralizedLinearModel(losses.Squared(), penalties.L1(alpha=0.5))
    >>> model.fit(*load_diabetes(return_X_y=True)).coef_.nonzero()[0]
    array([2, 3, 6, 8])
    """

    def __init__(
        self,
        loss: Loss | None = None,
        penalty: Penalty | None = None,
        *,
        fit_intercept: bool = True,
        penalty_weights: ArrayLike | None = None,
        tol: float = 1e-4,
        max_iter: int = 1000,
        warm_start: bool = False,
        blocks: Any = "auto",
        block_size: float | str = "auto",
        selection: Any = "auto",
        update: Any = "auto",
        acceleration: Any = "auto",
        mu: float | None = None,
        nu: float | None = None,
        n_threads: int | str = "auto",
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.loss = loss
        self.penalty = penalty
        self.fit_intercept = fit_intercept
        self.penalty_weights = penalty_weights
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.blocks = blocks
        self.block_size = block_size
        self.selection = selection
        self.update = update
        self.acceleration = acceleration
        self.mu = mu
        self.nu = nu
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose

    def _chosen_loss(self) -> Loss:
        if self.loss is None:
            return Squared()
        if not isinstance(self.loss, Loss):
            raise TypeError(
                "loss must be None or an instance of greedybcd.losses.Loss, such as "
                f"Squared(); got {self.loss!r}."
            )
        return self.loss

    def _chosen_penalty(self) -> Penalty:
        if self.penalty is None:
            return L2(alpha=0.0)
        if not isinstance(self.penalty, Penalty):
            raise TypeError(
                "penalty must be None or an instance of greedybcd.penalties.Penalty, "
                f"such as L1(); got {self.penalty!r}."
            )
        return self.penalty
