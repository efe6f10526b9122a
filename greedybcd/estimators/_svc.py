"""The kernel support vector classifier."""

import inspect
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.exceptions import NotFittedError
from sklearn.svm import SVC
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

import greedybcd.estimators._platt as platt
from greedybcd._base.checks import check_bool, check_choice
from greedybcd._base.docs import documented
from greedybcd._base.typing import Array, Indices, Matrix
from greedybcd.engine._choices import is_prescribed
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.engine._threads import thread_pool
from greedybcd.estimators._base import all_or_nothing
from greedybcd.estimators._lazy import ClassifierMixin, lazy_on_dask
from greedybcd.estimators._one_against_one import (
    Members,
    OneAgainstOne,
    class_scores,
    count_votes,
)
from greedybcd.estimators._svm_base import (
    ATTRIBUTES,
    KERNEL_PARAMETERS,
    SOLVER_PARAMETERS,
    BaseKernelSVM,
)
from greedybcd.estimators._svm_kernel import TrainingKernel, resolve_gamma
from greedybcd.estimators._validation import check_classification
from greedybcd.problems.kernel_svm._dual import SMALL_MACHINE, KernelSVMDual, Machines
from greedybcd.solvers._kernel_svm import Solution

# scikit-learn 1.9 changed this default to "deprecated", which also means False.
_NO_PROBABILITY = getattr(
    inspect.signature(SVC).parameters.get("probability"), "default", False
)
# Small machines are solved together, up to about this many coefficients at a time.
_COEFFICIENTS_AT_ONCE = 2**17

_SAMPLES = """
X : array or sparse matrix of shape (n_samples, n_features)
    The samples. For a precomputed kernel, their kernel values with all the training
    samples.
"""


def _wants_probability(model: Any) -> bool:
    if isinstance(model.probability, str) and model.probability == "deprecated":
        return False
    return check_bool(model.probability, "probability")


def _offers_probability(model: Any) -> bool:
    if not model.probability or model.probability == "deprecated":
        raise AttributeError("predict_proba is not available when probability=False")
    return True


@documented(kernel=KERNEL_PARAMETERS, solver=SOLVER_PARAMETERS, attributes=ATTRIBUTES)
class GreedySVC(ClassifierMixin, BaseKernelSVM):
    """A support vector classifier with a kernel, by greedy blocks.

    A replacement for :class:`~sklearn.svm.SVC`. It fits a machine to each pair of
    classes. With ``y`` in {-1, 1}, each minimises over the kernel's functions ``f``::

        C * sum(weight * max(1 - y * (f(x) + b), 0)) + |f|^2 / 2

    Parameters
    ----------
    C : float, default=1.0
        The weight of the loss.
    {kernel}
    probability : bool, default=False
        Whether to fit `predict_proba`, which takes five more fits on four fifths of the
        samples. `random_state` seeds the folds.
    {class_weight}
    decision_function_shape : {"ovr", "ovo"}, default="ovr"
        Whether `decision_function` has a column for each class, or for each pair.
    break_ties : bool, default=False
        Whether classes with equal votes are ranked by `decision_function`. Otherwise
        the first of them wins.
    {solver}

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels.
    class_weight_ : ndarray of shape (n_classes,)
        Each class's factor in C.
    dual_coef_ : array or sparse matrix of shape (n_classes - 1, n_support_vectors)
        Each support vector's coefficients against the other classes, as in
        :class:`~sklearn.svm.SVC`.
    intercept_ : ndarray of shape (n_classes * (n_classes - 1) / 2,)
        The intercept of each pair.
    n_support_ : ndarray of shape (n_classes,)
        The support vectors of each class, by which they are sorted.
    probA_, probB_ : ndarray of the same shape as `intercept_`
        The constants of Platt's sigmoids. They are empty without `probability`.
    n_iter_ : ndarray of the same shape as `intercept_`
        The sweeps of the run that each pair was in. Small pairs share a run.
    {attributes}

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from greedybcd import GreedySVC
    >>> X, y = load_iris(return_X_y=True)
    >>> model = GreedySVC().fit(X, y)
    >>> model.converged_, round(model.score(X, y), 2)
    (True, 0.97)
    """

    def __init__(
        self,
        *,
        C: float = 1.0,
        kernel: Any = "rbf",
        degree: int = 3,
        gamma: float | str = "scale",
        coef0: float = 0.0,
        kernel_params: dict[str, Any] | None = None,
        shrinking: bool = True,
        probability: bool | str = _NO_PROBABILITY,
        tol: float = 1e-3,
        cache_size: float = 200,
        class_weight: Any = None,
        max_iter: int = -1,
        decision_function_shape: str = "ovr",
        break_ties: bool = False,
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
        self.C = C
        self.kernel = kernel
        self.degree = degree
        self.gamma = gamma
        self.coef0 = coef0
        self.kernel_params = kernel_params
        self.shrinking = shrinking
        self.probability = probability
        self.tol = tol
        self.cache_size = cache_size
        self.class_weight = class_weight
        self.max_iter = max_iter
        self.decision_function_shape = decision_function_shape
        self.break_ties = break_ties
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

    @all_or_nothing
    @documented()
    def fit(
        self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array or sparse matrix of shape (n_samples, n_features)
            The samples, or their kernel matrix if it is precomputed.
        y : array of shape (n_samples,)
            The labels.
        {sample_weight}

        Returns
        -------
        self
        """
        options, is_calibrated = self._check_settings(), _wants_probability(self)
        self._check_voting()
        X, codes, weights = self._check_data(X, y, sample_weight)
        n_classes, kept = len(self.classes_), np.flatnonzero(weights)
        order = kept[codes[kept].argsort(kind="stable")]
        pairs = OneAgainstOne(np.bincount(codes[kept], minlength=n_classes))
        self._gamma, self._has_samples = resolve_gamma(self, X), pairs.counts > 0
        # The models that callbacks see come before the calibration, so their sigmoids
        # are the plain logistic function.
        n_sigmoids = len(pairs.sizes) if is_calibrated else 0
        self.probA_, self.probB_ = np.full(n_sigmoids, -1.0), np.zeros(n_sigmoids)

        # LIBSVM's first class is the positive one. With two, scikit-learn's second is.
        sign, last = self._sign(), self._last_table(n_classes - 1, len(codes))
        table = np.zeros((n_classes - 1, len(order)))
        start = None if last is None else sign * last[:, order]
        intercepts = np.zeros(len(pairs.sizes))
        n_iter = np.zeros(len(pairs.sizes), np.int32)

        primal: dict[int, Array] = {}

        def record(group: Indices, members: Members, solution: Solution) -> None:
            table[members.rows, members.samples] = sign * solution.dual_coef
            intercepts[group] = sign * solution.intercepts
            if solution.weights is not None:
                primal[group[0]] = sign * solution.weights

        def attributes(*found: Any) -> dict[str, Any]:
            if found:
                record(*found)
            return self._model(kernel, pairs.counts, table, intercepts, primal)

        results: list[Result] = []
        with thread_pool(self._threads()) as pool:
            is_shared = n_classes > 2 or is_calibrated
            kernel = TrainingKernel(self, self._gamma, X, order, is_shared, pool)
            costs = self._costs(weights[order])
            for group in _groups(pairs, kernel, costs, options):
                members = pairs.members(group)
                problem = self._problem(kernel, members, costs, start)
                watch = partial(attributes, group, members)
                features = kernel.features(members.samples)
                solution = self._run(problem, features, options, results, watch)
                record(group, members, solution)
                n_iter[group] = results[-1].n_iter
            if is_calibrated:
                self._calibrate(kernel, pairs, costs, options, results)
        self._store_attributes(attributes())
        self._store_results(results)
        self.n_iter_ = n_iter
        return self

    def _check_voting(self) -> None:
        shape = self.decision_function_shape
        check_choice(shape, "decision_function_shape", ("ovr", "ovo"))
        check_bool(self.break_ties, "break_ties")

    def _check_data(
        self, X: Any, y: Any, sample_weight: Any
    ) -> tuple[Any, Array, Array]:
        """Return the samples, their class numbers, and their factors in C."""
        check = partial(
            check_classification,
            self,
            y=y,
            sample_weight=sample_weight,
            balances_counts=True,
        )
        X, codes, weights, by_class = self._validate(X, check)
        self.class_weight_, weights = by_class, weights * by_class[codes]
        if np.count_nonzero(np.bincount(codes, weights)) < 2:
            raise ValueError(
                "This solver needs samples of at least 2 classes, but the weights "
                "leave only one class."
            )
        return X, codes, weights

    def _sign(self) -> int:
        return -1 if len(self.classes_) == 2 else 1

    def _problem(
        self,
        kernel: TrainingKernel,
        members: Members,
        costs: Array,
        table: Array | None,
    ) -> KernelSVMDual:
        machines = Machines(members.starts, members.signs, costs[members.samples])
        start = None if table is None else table[members.rows, members.samples]
        rows = kernel.rows(members.samples)
        return KernelSVMDual(rows, machines, start, self.shrinking)

    def _calibrate(
        self,
        kernel: TrainingKernel,
        pairs: OneAgainstOne,
        costs: Array,
        options: Options,
        results: list[Result],
    ) -> None:
        """Fit each pair's sigmoid to the decision values of held-out samples."""
        folds = platt.draw_folds(pairs.counts, options.rng())
        self.probA_, self.probB_ = np.zeros((2, len(pairs.sizes)))
        for group in _groups(pairs, kernel, costs, options):
            members = pairs.members(group)
            decisions = np.empty(len(members.samples))
            for fold in range(platt.N_FOLDS):
                # The certificate evaluates even the samples that have no cost.
                problem = self._problem(kernel, members, costs * (folds != fold), None)
                features = kernel.features(members.samples)
                solution = self._run(problem, features, options, results)
                is_held_out = folds[members.samples] == fold
                decisions[is_held_out] = solution.predictions()[is_held_out]
            self.probA_[group], self.probB_[group] = platt.fit_sigmoids(
                decisions, members.signs, members.starts
            )

    def _by_machine(self, dual_coef: Array, counts: Indices) -> Matrix:
        members = OneAgainstOne(counts).members()
        values = dual_coef[members.rows, members.samples]
        shape = len(members.starts) - 1, dual_coef.shape[1]
        return sp.csr_array((values, members.samples, members.starts), shape)

    def _from_pairs(self, X: Any, finish: Callable[[Array, int], Array]) -> Array:
        """Hand `finish` the decision values in LIBSVM's signs, and how many classes."""
        return self._from_decisions(
            X, lambda decisions: finish(self._sign() * decisions, len(self.classes_))
        )

    @lazy_on_dask
    @documented(samples=_SAMPLES)
    def decision_function(self, X: Matrix) -> Array:
        """Score the samples.

        Parameters
        ----------
        {samples}

        Returns
        -------
        ndarray
            For two classes, one score that is positive for the second. Otherwise each
            class's votes, with ties broken by the pairs' scores; or, for
            ``decision_function_shape="ovo"``, each pair's score for its first class.
        """
        check_is_fitted(self)
        self._check_voting()
        if len(self.classes_) == 2:
            return self._from_decisions(X, lambda decisions: decisions[0])
        if self.decision_function_shape == "ovo":
            return self._from_decisions(X, np.transpose)
        return self._from_pairs(X, class_scores)

    @lazy_on_dask
    @documented(samples=_SAMPLES)
    def predict(self, X: Matrix) -> Array:
        """Predict the class that wins most of its pairs.

        Parameters
        ----------
        {samples}

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        check_is_fitted(self)
        self._check_voting()
        if self.break_ties and self.decision_function_shape == "ovo":
            raise ValueError(
                "break_ties must be False when decision_function_shape is 'ovo'"
            )

        def winners(decisions: Array, n_classes: int) -> Array:
            if self.break_ties and n_classes > 2:
                return class_scores(decisions, n_classes).argmax(axis=1)
            return count_votes(decisions > 0, n_classes).argmax(axis=1)

        codes = self._from_pairs(X, winners)
        return self.classes_[codes]

    @available_if(_offers_probability)
    @lazy_on_dask
    @documented(samples=_SAMPLES)
    def predict_proba(self, X: Matrix) -> Array:
        """Estimate the classes' probabilities, after a fit with ``probability=True``.

        They come from a calibration of their own, so the most probable class is not
        always the one that `predict` returns.

        Parameters
        ----------
        {samples}

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
        """
        check_is_fitted(self)
        if not self.probA_.size:
            raise NotFittedError(
                "predict_proba is not available when fitted with probability=False"
            )
        constants = self.probA_, self.probB_, self._has_samples
        return self._from_pairs(X, lambda pairs, _: platt.couple(pairs, *constants))

    @available_if(_offers_probability)
    @lazy_on_dask
    @documented(samples=_SAMPLES)
    def predict_log_proba(self, X: Matrix) -> Array:
        """Return the logarithm of `predict_proba`.

        Parameters
        ----------
        {samples}

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
        """
        with np.errstate(divide="ignore"):
            return np.log(self.predict_proba(X))


def _groups(
    pairs: OneAgainstOne, kernel: TrainingKernel, costs: Array, options: Options
) -> Iterator[Indices]:
    """Yield the pairs of each run. Those with no samples at all are in none."""
    is_joined = kernel.makes_single_rows and not is_prescribed(options)
    is_joined = is_joined and not kernel.needs_primal(costs)
    is_large = pairs.sizes > (SMALL_MACHINE if is_joined else 0)
    if len(small := np.flatnonzero((pairs.sizes > 0) & ~is_large)):
        runs = pairs.sizes[small].cumsum() // _COEFFICIENTS_AT_ONCE
        yield from np.split(small, np.flatnonzero(runs[1:] > runs[:-1]) + 1)
    yield from np.flatnonzero(is_large)[:, None]
