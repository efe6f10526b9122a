"""Kernel support vector regression."""

from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from greedybcd._base.checks import check_real, check_sample_weight
from greedybcd._base.docs import documented
from greedybcd._base.typing import Array, Matrix
from greedybcd.engine._result import Result
from greedybcd.engine._threads import thread_pool
from greedybcd.estimators._base import all_or_nothing
from greedybcd.estimators._lazy import RegressorMixin, lazy_on_dask
from greedybcd.estimators._svm_base import (
    ATTRIBUTES,
    KERNEL_PARAMETERS,
    SOLVER_PARAMETERS,
    BaseKernelSVM,
)
from greedybcd.estimators._svm_kernel import TrainingKernel, resolve_gamma
from greedybcd.estimators._validation import check_regression
from greedybcd.problems.kernel_svm._dual import KernelSVMDual, Machines
from greedybcd.solvers._kernel_svm import Solution


@documented(kernel=KERNEL_PARAMETERS, solver=SOLVER_PARAMETERS, attributes=ATTRIBUTES)
class GreedySVR(RegressorMixin, BaseKernelSVM):
    """Support vector regression with a kernel, by greedy blocks.

    A replacement for :class:`~sklearn.svm.SVR`. Over the kernel's functions ``f``, it
    minimises::

        C * sum(weight * max(|y - f(x) - b| - epsilon, 0)) + |f|^2 / 2

    Parameters
    ----------
    C : float, default=1.0
        The weight of the loss.
    epsilon : float, default=0.1
        The largest error that costs nothing.
    {kernel}
    {solver}

    Attributes
    ----------
    dual_coef_ : array or sparse matrix of shape (1, n_support_vectors)
        The support vectors' coefficients.
    intercept_ : ndarray of shape (1,)
        The intercept.
    n_support_ : ndarray of shape (1,)
        The number of support vectors.
    n_iter_ : int
        The number of sweeps.
    {attributes}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from greedybcd import GreedySVR
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = GreedySVR(C=100, epsilon=10).fit(X, y)
    >>> model.converged_, round(model.score(X, y), 2)
    (True, 0.67)
    """

    def __init__(
        self,
        *,
        kernel: Any = "rbf",
        degree: int = 3,
        gamma: float | str = "scale",
        coef0: float = 0.0,
        kernel_params: dict[str, Any] | None = None,
        tol: float = 1e-3,
        C: float = 1.0,
        epsilon: float = 0.1,
        shrinking: bool = True,
        cache_size: float = 200,
        max_iter: int = -1,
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
        self.kernel = kernel
        self.degree = degree
        self.gamma = gamma
        self.coef0 = coef0
        self.kernel_params = kernel_params
        self.tol = tol
        self.C = C
        self.epsilon = epsilon
        self.shrinking = shrinking
        self.cache_size = cache_size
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
            The targets.
        {sample_weight}

        Returns
        -------
        self
        """
        options, epsilon = (
            self._check_settings(),
            check_real(self.epsilon, "epsilon", 0),
        )
        X, y = self._validate(
            X, partial(check_regression, self, y=y, multi_output=False)
        )
        weights = check_sample_weight(sample_weight, len(y))
        weights = np.ones(len(y)) if weights is None else weights
        order, last = np.flatnonzero(weights), self._last_table(1, len(y))
        # The coefficients add up to zero, so an offset would only cost digits.
        offset = y[order].mean()
        starts, costs = np.array([0, len(order)]), self._costs(weights[order])
        machine = Machines(starts, y[order] - offset, costs, epsilon)
        self._gamma = resolve_gamma(self, X)

        def attributes(solution: Solution) -> dict[str, Any]:
            table, intercept = solution.dual_coef[None], solution.intercepts + offset
            primal = {} if solution.weights is None else {0: solution.weights}
            return self._model(kernel, starts[1:], table, intercept, primal)

        results: list[Result] = []
        with thread_pool(self._threads()) as pool:
            kernel = TrainingKernel(self, self._gamma, X, order, False, pool)
            rows = kernel.rows(samples := np.arange(len(order)))
            start = None if last is None else last[0, order]
            problem = KernelSVMDual(rows, machine, start, self.shrinking)
            features = kernel.features(samples)
            solution = self._run(problem, features, options, results, attributes)
        self._store_attributes(attributes(solution))
        self._store_results(results)
        self.n_iter_ = results[0].n_iter
        return self

    @lazy_on_dask
    def predict(self, X: Matrix) -> Array:
        """Predict the targets.

        Parameters
        ----------
        X : array or sparse matrix of shape (n_samples, n_features)
            The samples. For a precomputed kernel, their kernel values with all the
            training samples.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._from_decisions(X, lambda decisions: decisions[0])
