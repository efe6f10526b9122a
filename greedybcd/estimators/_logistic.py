"""Logistic regression."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.special import log_softmax, softmax
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags

from greedybcd._base.checks import (
    check_bool,
    check_choice,
    check_penalty_weights,
    check_real,
)
from greedybcd._base.docs import documented
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array, Matrix
from greedybcd._base.warn import warn
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.engine._threads import thread_pool
from greedybcd.estimators._base import all_or_nothing
from greedybcd.estimators._lazy import lazy_on_dask
from greedybcd.estimators._linear import LinearClassifier
from greedybcd.estimators._logistic_classes import SolvedClasses
from greedybcd.estimators._no_minimum import describe_runaway
from greedybcd.estimators._routing import route
from greedybcd.estimators._validation import check_classification
from greedybcd.losses import Logistic
from greedybcd.operators.design._prepare import Prepared, prepare, weighted_sum
from greedybcd.penalties._l1_box import L1Box
from greedybcd.problems.glm._binary_logistic import BinaryLogistic
from greedybcd.problems.glm._data_fit import SoftmaxLoss, WeightedLoss
from greedybcd.problems.glm._linear_model import LinearModel
from greedybcd.problems.glm._second_tests import GradientTest
from greedybcd.problems.glm._softmax import SoftmaxProblem
from greedybcd.solvers._glm import Fit, Model, solve_glm
from greedybcd.solvers._reduction import UsedColumns

_SOLVERS = (
    "auto",
    "lbfgs",
    "liblinear",
    "newton-cd",
    "newton-cd-gram",
    "newton-cg",
    "newton-cholesky",
    "sag",
    "saga",
)


@documented()
class BCDLogisticRegression(LinearClassifier):
    """Binary and multinomial logistic regression, by block Newton steps.

    A replacement for :class:`~sklearn.linear_model.LogisticRegression`. It minimises::

        sum(weight * log_loss) + alpha * (l1_ratio |w|_1 + (1 - l1_ratio) |w|^2 / 2)

    Parameters
    ----------
    penalty : {"l1", "l2", "elasticnet", None}, default="deprecated"
        The older way to choose the penalty, which overrides `l1_ratio`.
    alpha : float, default=None
        The penalty's strength; zero for none. None means ``1 / C``.
    C : float, default=1.0
        The inverse of `alpha`; ``inf`` for no penalty. Set only one of the two.
    l1_ratio : float in [0, 1], default=0.0
        The share of the penalty that is L1.
    dual, solver, n_jobs
        Accepted for compatibility. They do not change the answer, except that
        ``solver="liblinear"`` penalises the intercept and takes two classes only.
    tol : float, default=1e-4
        The duality gap, over the objective at zero, that must be met. The run also goes
        on until no slope of the mean loss plus penalty is above `tol`.
    {fit_intercept}
    intercept_scaling : float, default=1
        The value of the constant feature, whose coefficient "liblinear" penalises.
    {class_weight}
    max_iter : int, default=100
        The most sweeps.
    {penalty_weights}
    {warm_start}
    {strategies}
    {running}

    Attributes
    ----------
    {classifier}
    n_iter_ : ndarray of shape (1,)
        The number of sweeps.
    solver_ : str
        `solver`, with "auto" resolved as scikit-learn does. What ran is in
        ``strategy_``.
    {diagnostics}

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from greedybcd import BCDLogisticRegression
    >>> X, y = load_iris(return_X_y=True)
    >>> BCDLogisticRegression().fit(X, y).predict_proba(X[:1]).round(2)
    array([[0.98, 0.02, 0.  ]])
    """

    # The values that mean "not set". A subclass's own defaults are settings like any
    # other, so these cannot be read from its signature.
    _unset: ClassVar[dict[str, Any]] = {"alpha": None, "C": 1.0}
    _balances_counts = False

    def __init__(
        self,
        penalty: str | None = "deprecated",
        *,
        alpha: float | None = None,
        C: float | str = 1.0,
        l1_ratio: float | None = 0.0,
        dual: bool | str = False,
        tol: float = 1e-4,
        fit_intercept: bool = True,
        intercept_scaling: float | str = 1,
        class_weight: Any = None,
        solver: str = "lbfgs",
        max_iter: int = 100,
        n_jobs: int | None = None,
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
        self.penalty = penalty
        self.alpha = alpha
        self.C = C
        self.l1_ratio = l1_ratio
        self.dual = dual
        self.tol = tol
        self.fit_intercept = fit_intercept
        self.intercept_scaling = intercept_scaling
        self.class_weight = class_weight
        self.solver = solver
        self.max_iter = max_iter
        self.n_jobs = n_jobs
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
        tags.classifier_tags.multi_class = self.solver != "liblinear"
        return tags

    @classmethod
    def _migrate(cls, state: dict[str, Any], version: int) -> dict[str, Any]:
        if version == 1 and "coef_" in state:
            state = state | {"solver_": state["solver"]}
        return super()._migrate(state, version)

    @all_or_nothing
    @documented()
    def fit(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        {classification_data}
        **params
            For the callbacks, if metadata routing is enabled.

        Returns
        -------
        self
        """
        options, strengths = self._options(min_iter=0), self._strengths()
        route(self, "fit", sample_weight=sample_weight, **params)
        check_bool(_unless_deprecated(self.dual, False), "dual")
        check_bool(self.fit_intercept, "fit_intercept")
        check_choice(self.solver, "solver", _SOLVERS)
        X, codes, weights, by_class = check_classification(
            self,
            X,
            y,
            sample_weight,
            shards=True,
            balances_counts=self._balances_counts,
        )
        self._check_classes()
        self._fit(X, codes, weights, by_class, strengths, options)
        return self

    def _fit(
        self,
        X: Matrix,
        codes: Array,
        weights: Array,
        by_class: Array,
        strengths: tuple[float, float],
        options: Options,
    ) -> None:
        """Fit data that have been checked."""
        weights = weights * by_class[codes]
        factors = check_penalty_weights(self.penalty_weights, X.shape[1])
        n_outputs = 1 if len(self.classes_) == 2 else len(self.classes_)
        coef, intercept = self._start_model(X.shape[1], n_outputs)
        self.solver_ = self._solver_name(X, has_l1=strengths[0] > 0)
        classes = self._solved_classes(codes, weights)
        if classes.is_single:
            self._store_fit(*classes.constant_fit(X.shape[1], X.dtype))
            return
        codes, coef, intercept = (
            classes.codes,
            classes.take(coef),
            classes.take(intercept),
        )
        columns, is_ridge = UsedColumns(X, options), not strengths[0]
        data = columns.matrix, columns.take(factors), (columns.take(coef), intercept)
        attributes = partial(fitted_attributes, columns, classes)
        options = self._watched(options, attributes)
        with thread_pool(self.n_threads) as pool:

            def formulate(*data: Any) -> tuple[LinearModel, Callable[[Array], Model]]:
                problem, means = self._problem(codes, weights, strengths, pool, *data)
                return problem, partial(self._coefficients, problem, means)

            result = solve_glm(formulate, *data, is_ridge, pool, options)
            self._store_fit(attributes(result.x), result)
            problem = result.x.problem
            is_free, kept = problem.unpenalised_features().all(), weights > 0
            if is_free and self._is_separable(problem.predictions()[kept], codes[kept]):
                self._report_separation()
            elif runaway := describe_runaway(
                self, result.x, columns.take(np.arange(X.shape[1]))
            ):
                warn(runaway)

    def _store_fit(self, attributes: dict[str, Array], result: Result) -> None:
        self._store_attributes(attributes)
        self.n_iter_ = np.array([result.n_iter], np.int32)
        self._store_diagnostics([result])

    def _solved_classes(self, codes: Array, weights: Array) -> SolvedClasses:
        is_free = self.fit_intercept and self.solver != "liblinear"
        return SolvedClasses(codes, weights, len(self.classes_), is_free)

    def _check_classes(self) -> None:
        if self.solver == "liblinear" and len(self.classes_) > 2:
            raise ValueError(
                "Only binary classification is supported. The 'liblinear' solver does "
                "not support multiclass classification; any other solver does."
            )

    def _coefficients(
        self, problem: LinearModel, means: Array, x: Array
    ) -> tuple[Array, Array]:
        """Return a column of coefficients for each output, and the intercepts."""
        table = x.reshape(problem.design.shape[1], -1)
        coef = table[: len(means)]
        return coef, self._constant() * table[-1] - weighted_sum(means, coef)

    def _alpha(self) -> float:
        """Return the penalty's strength, from whichever of `alpha` and `C` is set."""
        C = _unless_deprecated(self.C, 1.0)
        inverse = 0.0 if math.inf == C else 1 / check_real(C, "C", 0, strict=True)
        if self.alpha is None:
            return inverse
        alpha = check_real(self.alpha, "alpha", 0)
        if self.C in ("deprecated", self._unset["C"]):
            return alpha
        if alpha == self._unset["alpha"]:
            return inverse
        raise ValueError(
            "Set alpha or its inverse C, not both; got "
            f"alpha={self.alpha!r} and C={self.C!r}."
        )

    def _strengths(self) -> tuple[float, float]:
        """Return the weights of the L1 and the L2 term."""
        penalty, ratio, strength = self.penalty, self.l1_ratio, self._alpha()
        if penalty is None:
            if strength not in (0, 1) or ratio:
                warn(
                    "Setting penalty=None will ignore the C and l1_ratio that are set, "
                    "and likewise alpha."
                )
            return 0.0, 0.0
        check_choice(penalty, "penalty", ("l1", "l2", "elasticnet", "deprecated"))
        if ratio is None and penalty == "elasticnet":
            raise ValueError("l1_ratio must be specified when penalty is elasticnet.")
        ratio = check_real(ratio or 0, "l1_ratio", 0, 1)
        share = {"l1": 1.0, "l2": 0.0}.get(penalty, ratio)
        if ratio and share != ratio:
            warn(f"penalty={penalty!r} overrides l1_ratio={ratio}. Give only l1_ratio.")
        return strength * share, strength * (1 - share)

    def _constant(self) -> float:
        """Return the value of the intercept's feature, or zero."""
        scale = _unless_deprecated(self.intercept_scaling, 1)
        scale = check_real(scale, "intercept_scaling", 0, strict=True)
        if not self.fit_intercept:
            return 0.0
        return scale if self.solver == "liblinear" else 1.0

    def _solver_name(self, X: Matrix, has_l1: bool) -> str:
        if self.solver != "auto":
            return self.solver
        if not has_l1:
            return "lbfgs"
        return "newton-cd-gram" if X.shape[0] >= X.shape[1] else "newton-cd"

    def _problem(
        self,
        codes: Array,
        weights: Array,
        strengths: tuple[float, float],
        pool: ThreadPool,
        X: Matrix,
        factors: Array,
        model: tuple[Array, Array],
    ) -> tuple[LinearModel, Array]:
        """Return the problem that starts from `model`, and the columns' means."""
        (start, intercept), constant = model, self._constant()
        n_features, k = start.shape
        centre = self.fit_intercept and self.solver != "liblinear"
        # A row of no weight must have no say in the centring either.
        kept = None if weights.all() else 1.0 * (weights > 0)
        if k > 1 and constant:
            design, means = _with_ones(X, kept, pool)
        else:
            design, means = prepare(
                X, pool, weights=kept, centre=centre, constant=constant or None
            )
        if constant:
            factors = np.append(factors, 0.0 if centre else 1.0)
            intercept = (intercept + weighted_sum(means, start)) / constant
            start = np.vstack([start, intercept])

        l1, l2 = (strength * factors.repeat(k) for strength in strengths)
        dtype = np.float64 if self.solver == "liblinear" else X.dtype
        terms = l2, L1Box.of(l1) if l1.any() else None, start.reshape(-1, 1), dtype
        settings: dict[str, Any] = {
            "n_counted": n_features * k,
            "second_test": GradientTest(weights.sum(), means if centre else None),
        }
        if k > 1:
            softmax_loss = SoftmaxLoss(codes, weights, pool)
            return SoftmaxProblem(design, softmax_loss, *terms, **settings), means
        loss = WeightedLoss(Logistic(), 2.0 * codes - 1, weights)
        return BinaryLogistic(design, loss, *terms, **settings), means

    def _is_separable(self, scores: Array, codes: Array) -> bool:
        """Tell whether the scores separate all classes, or one from the rest."""
        if scores.shape[1] == 1:
            scores = np.hstack([-scores, scores])
        is_own = codes[:, None] == np.arange(scores.shape[1])
        separated = scores[is_own] > np.where(is_own, -np.inf, scores).max(axis=1)
        scores = scores - scores.mean(axis=1, keepdims=True)
        lowest = np.where(is_own, scores, np.inf).min(axis=0)
        highest = np.where(is_own, -np.inf, scores).max(axis=0)
        apart = lowest > highest if self.fit_intercept else (lowest > 0) & (highest < 0)
        return bool(separated.all() or apart.any())

    def _report_separation(self) -> None:
        self.converged_ = self.stages_[-1].converged = False
        self.stages_[-1].reason = "found the classes separable"
        warn(
            "The classes are separable, or one is from the rest, so with no penalty "
            "the loss has no minimum and the coefficients' size is arbitrary. Give C a "
            "finite value, or alpha a positive one.",
            ConvergenceWarning,
        )

    def _class_scores(self, X: Matrix) -> Array:
        scores = self._scores(X)
        return np.hstack([0 * scores, scores]) if scores.shape[1] == 1 else scores

    @lazy_on_dask
    def predict_proba(self, X: Matrix) -> Array:
        """Estimate each class's probability.

        Parameters
        ----------
        X : array or sparse matrix of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
        """
        return softmax(self._class_scores(X), axis=1)

    @lazy_on_dask
    def predict_log_proba(self, X: Matrix) -> Array:
        """Return the logarithm of :meth:`predict_proba`, without underflow."""
        return log_softmax(self._class_scores(X), axis=1)


def fitted_attributes(
    columns: UsedColumns, classes: SolvedClasses, fit: Fit
) -> dict[str, Array]:
    problem = fit.problem
    coef, intercept = classes.spread(fit.coef.copy(), fit.intercept, problem)
    if len(intercept) > 1:
        # Adding the same to every class changes nothing, where it costs nothing.
        intercept = intercept - intercept.mean()
        if fit.is_whole:
            free = problem.unpenalised_features()[: len(coef)]
            coef[free] -= coef[free].mean(axis=1, keepdims=True)
    return {
        "coef_": columns.spread(coef).T.astype(problem.dtype, order="C"),
        "intercept_": intercept.astype(problem.dtype),
    }


def _unless_deprecated(value: Any, default: Any) -> Any:
    """Read scikit-learn's mark for a deprecated argument that was not given."""
    return default if isinstance(value, str) and value == "deprecated" else value


def _with_ones(X: Matrix, kept: Array | None, pool: ThreadPool) -> Prepared:
    """Store the constant column, and centre what can be centred without filling in."""
    design, means = prepare(X, pool, weights=kept, centre=True)
    shifts = design.shifts
    if design.storage.is_sparse:
        means, shifts = means - shifts, 0 * shifts
    storage = design.storage.apply(partial(_append_ones, shifts=shifts))
    return Prepared(prepare(storage, pool).design, means)


def _append_ones(X: Matrix, shifts: Array) -> Matrix:
    ones = np.ones((X.shape[0], 1))
    if sp.issparse(X):
        return sp.hstack([X, type(X)(ones)], format=X.format)
    out = np.empty((X.shape[0], X.shape[1] + 1))
    np.subtract(X, shifts, out=out[:, :-1])
    out[:, -1:] = ones
    return out
