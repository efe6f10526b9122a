"""Poisson, Gamma and Tweedie regression."""

import inspect
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.linear_model import PoissonRegressor
from sklearn.utils import Tags, check_array, check_consistent_length, column_or_1d

from greedybcd._base.checks import check_choice, check_sample_weight
from greedybcd._base.docs import documented
from greedybcd._base.typing import Array, Matrix
from greedybcd.estimators._glm import ATTRIBUTES, BaseGLM
from greedybcd.estimators._lazy import lazy_on_dask, scores_on_dask
from greedybcd.losses import Gamma, Loss, Poisson, Tweedie
from greedybcd.penalties import ElasticNet, Penalty
from greedybcd.problems.glm._second_tests import GradientTest, SecondTest

_SOLVERS = (
    "auto",
    "lbfgs",
    "newton-cd",
    "newton-cd-gram",
    "newton-cg",
    "newton-cholesky",
)
# This became "auto" in scikit-learn 1.10.
_DEFAULT_SOLVER = inspect.signature(PoissonRegressor).parameters["solver"].default

_documented = documented(
    objective="""
    average(deviance(y, prediction), weights=sample_weight) / 2
    + alpha * (l1_ratio |w|_1 + (1 - l1_ratio) |w|^2 / 2)
""",
    parameters="""
alpha : float, default=1.0
    The penalty's strength; zero for none.
l1_ratio : float in [0, 1], default=0.0
    The share of the penalty that is L1.
{fit_intercept}
solver : str, default=that of the installed scikit-learn
    Accepted for compatibility. It does not change the answer.
max_iter : int, default=100
    The most sweeps.
tol : float, default=1e-4
    The duality gap, over the objective of the constant model, that must be met. The
    run also goes on until no slope of the objective is above `tol`.
{penalty_weights}
{warm_start}
{strategies}
{running}
""",
    attributes=ATTRIBUTES
    + """solver_ : str
    `solver`, with "auto" resolved as scikit-learn does. What ran is in ``strategy_``.
{diagnostics}
""",
)


class _DevianceRegressor(BaseGLM):
    """Half a mean deviance plus the elastic net, with scikit-learn's interface."""

    def __init__(
        self,
        *,
        alpha: float = 1.0,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        solver: str = _DEFAULT_SOLVER,
        max_iter: int = 100,
        tol: float = 1e-4,
        penalty_weights: ArrayLike | None = None,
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
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.solver = solver
        self.max_iter = max_iter
        self.tol = tol
        self.penalty_weights = penalty_weights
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

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        power = getattr(self, "power", 1)
        tags.target_tags.positive_only = isinstance(power, Real) and float(power) > 0
        return tags

    def _check_settings(self) -> None:
        super()._check_settings()
        check_choice(self.solver, "solver", _SOLVERS)

    def _chosen_penalty(self) -> Penalty:
        return ElasticNet(self.alpha, self.l1_ratio)

    def _second_test(self, n_samples: int, means: Array) -> SecondTest:
        return GradientTest(n_samples, means if self.fit_intercept else None)

    def _other_attributes(self, n_samples: int, n_features: int) -> dict[str, Any]:
        if self.solver != "auto":
            return {"solver_": self.solver}
        with_l1 = "newton-cd-gram" if n_samples >= n_features else "newton-cd"
        return {"solver_": with_l1 if self.l1_ratio else "lbfgs"}

    @lazy_on_dask
    def _linear_predictor(self, X: Matrix) -> Array:
        return self._scores(X)

    @scores_on_dask
    @documented()
    def score(
        self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return D^2, the share of the constant model's deviance that is explained.

        Parameters
        ----------
        X : array or sparse matrix of shape (n_samples, n_features)
            The samples.
        y : array of shape (n_samples,)
            The targets.
        {sample_weight}

        Returns
        -------
        float
            At most 1. If `y` is constant it is, as R^2 is, 1 for a perfect prediction
            and 0 for any other.
        """
        loss = self._chosen_loss()
        z = np.asarray(self._linear_predictor(X), np.float64)
        targets = check_array(y, dtype=np.float64, ensure_2d=False, input_name="y")
        targets = loss.check_targets(column_or_1d(targets))
        check_consistent_length(z, targets)
        weights = check_sample_weight(sample_weight, len(z))
        weights = np.ones(len(z)) if weights is None else weights
        z, targets, weights = (a[weights > 0] for a in (z, targets, weights))
        deviance = np.average(loss.value(targets, z), weights=weights)
        if not np.ptp(targets):
            return float(deviance == 0)
        constant = np.full_like(z, loss.initial_intercept(targets, weights))
        null_deviance = np.average(loss.value(targets, constant), weights=weights)
        return 1 - float(deviance) / float(null_deviance)


@_documented
class BCDPoissonRegressor(_DevianceRegressor):
    """Regression of counts or rates, with a log link, by block Newton steps.

    A replacement for :class:`~sklearn.linear_model.PoissonRegressor`. It predicts
    ``exp(X w + b)``, and minimises::

    {objective}

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from greedybcd import BCDPoissonRegressor
    >>> model = BCDPoissonRegressor(alpha=0).fit([[0], [1], [2]], [1, 3, 9])
    >>> model.predict([[3]]).round(1)
    array([27.])
    """

    def _chosen_loss(self) -> Loss:
        return Poisson()


@_documented
class BCDGammaRegressor(_DevianceRegressor):
    """Regression of positive amounts, with a log link, by block Newton steps.

    A replacement for :class:`~sklearn.linear_model.GammaRegressor`. It predicts
    ``exp(X w + b)``, and minimises::

    {objective}

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from greedybcd import BCDGammaRegressor
    >>> model = BCDGammaRegressor(alpha=0).fit([[0], [0], [1], [1]], [1, 2, 10, 30])
    >>> model.predict([[0], [1]]).round(1)
    array([ 1.5, 20. ])
    """

    def _chosen_loss(self) -> Loss:
        return Gamma()


@_documented
class BCDTweedieRegressor(_DevianceRegressor):
    """Regression with a Tweedie deviance, by block Newton steps.

    A replacement for :class:`~sklearn.linear_model.TweedieRegressor`. It minimises::

    {objective}

    Parameters
    ----------
    power : float, default=0.0
        The variance is the mean to this power: see :class:`~greedybcd.losses.Tweedie`.
        Outside 0 and 1 to 2, a fit is certified as a stationary point only.
    link : {"auto", "identity", "log"}, default="auto"
        Whether to predict ``X w + b`` or its exponential. "auto" is "log" if `power` is
        positive.
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from greedybcd import BCDTweedieRegressor
    >>> model = BCDTweedieRegressor(power=1.5, alpha=0)
    >>> model.fit([[0], [0], [1], [1]], [0, 3, 0, 40]).predict([[0], [1]]).round(1)
    array([ 1.5, 20. ])
    """

    def __init__(
        self,
        *,
        power: float = 0.0,
        alpha: float = 1.0,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        link: str = "auto",
        solver: str = _DEFAULT_SOLVER,
        max_iter: int = 100,
        tol: float = 1e-4,
        penalty_weights: ArrayLike | None = None,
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
        super().__init__(
            alpha=alpha,
            l1_ratio=l1_ratio,
            fit_intercept=fit_intercept,
            solver=solver,
            max_iter=max_iter,
            tol=tol,
            penalty_weights=penalty_weights,
            warm_start=warm_start,
            blocks=blocks,
            block_size=block_size,
            selection=selection,
            update=update,
            acceleration=acceleration,
            mu=mu,
            nu=nu,
            n_threads=n_threads,
            random_state=random_state,
            verbose=verbose,
        )
        self.power = power
        self.link = link

    def _chosen_loss(self) -> Loss:
        return Tweedie(self.power, self.link)

    def _check_settings(self) -> None:
        super()._check_settings()
        if self.link == "identity" and self.power and not self.fit_intercept:
            raise ValueError(
                f"link='identity' with power={self.power} needs fit_intercept=True, "
                "since every mean must be positive from the start."
            )
