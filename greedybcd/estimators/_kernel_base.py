"""What the kernel ridge regressor and classifier share."""

from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import check_is_fitted

from greedybcd._base.checks import (
    check_bool,
    check_floats,
    check_real,
    check_sample_weight,
    is_auto,
)
from greedybcd._base.factor import EPS
from greedybcd._base.forms import FORMS, check_structure
from greedybcd._base.lazy import is_dask
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array, Matrix
from greedybcd._base.warn import warn
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.engine._threads import thread_pool
from greedybcd.estimators._base import BCDEstimator
from greedybcd.estimators._prepared import prepared
from greedybcd.estimators._validation import (
    check_alphas,
    check_samples,
    validate,
    validate_lazy,
)
from greedybcd.operators._explicit import kernel_operator
from greedybcd.operators._operator import Operator
from greedybcd.operators.compiled._row_products import dot_rows
from greedybcd.operators.disk._disk_matrix import DiskMatrix
from greedybcd.operators.kernels._fitted_kernel import FittedKernel
from greedybcd.operators.kernels._kernel_budget import (
    KernelBudget,
    affordable_threads,
    plan_memory,
)
from greedybcd.operators.kernels._kernel_features import (
    LINEAR,
    FeatureMap,
    make_feature_map,
)
from greedybcd.operators.kernels._kernel_matrix import KernelMatrix
from greedybcd.operators.kernels._kernels import Kernel
from greedybcd.operators.kernels._named_kernels import make_kernel, misplaced_smoothness
from greedybcd.solvers._kernel_ridge import (
    check_strategies,
    may_mix_precision,
    solve_kernel_ridge,
)
from greedybcd.solvers._kernel_system import KernelData, KernelModel, KernelSystem

PARAMETERS = """
alpha : float or array of shape (n_targets,), default=1
    The regularisation strength, for all targets or for each.
kernel : str or callable, default="linear"
    A name in :func:`~sklearn.metrics.pairwise.kernel_metrics`, "matern",
    "precomputed", or a function of two samples.
gamma : float, default=None
    The kernel's coefficient; for "matern", the inverse of the length scale. By
    default ``1 / n_features``, and 1 for "chi2".
degree : float, default=3
    The degree of the polynomial kernel.
coef0 : float, default=1
    The constant of the polynomial and sigmoid kernels.
kernel_params : dict, default=None
    Arguments for a callable kernel. For "matern", its smoothness ``{"nu": 1.5}``.
fit_intercept : bool, default=False
    Whether to fit an intercept, which is not penalised.
cache_size : float or "auto", default="auto"
    The most MB of the kernel matrix to store; the rest is recomputed in each sweep.
    "auto" takes what fits in this fit's share of the free memory.
tol : float, default=1e-4
    The residual's norm over the target's, at which to stop. The objective must also
    be within 0.05% of the least, or within ``5 * tol`` if that is more.
max_iter : int, default=1000
    The most sweeps.
{warm_start}
{strategies}
{n_anchors}
{running}
"""
ATTRIBUTES = """
X_fit_ : array or sparse matrix of shape (n_samples, n_features)
    The training data, or the kernel matrix if it was precomputed. Of a precomputed
    Dask array no rows are kept.
n_iter_ : int
    The number of sweeps, or with several alphas the most. A direct solve counts as one.
{diagnostics}
"""
# What the kernel of a prediction is made from.
_SOURCES = "dual_coef_", "X_fit_", "kernel", "gamma", "degree", "coef0"


class BaseKernelRidge(BCDEstimator):
    """Kernel ridge regression on numeric targets."""

    dual_coef_: Array
    #: What `predict` multiplies the explicit features by, if not `dual_coef_`.
    _feature_weights: Array | None

    def __init__(
        self,
        alpha: ArrayLike = 1,
        *,
        kernel: Any = "linear",
        gamma: float | None = None,
        degree: float = 3,
        coef0: float = 1,
        kernel_params: dict[str, Any] | None = None,
        fit_intercept: bool = False,
        cache_size: float | str = "auto",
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
        n_anchors: int | str = "auto",
        n_threads: int | str = "auto",
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.alpha = alpha
        self.kernel = kernel
        self.gamma = gamma
        self.degree = degree
        self.coef0 = coef0
        self.kernel_params = kernel_params
        self.fit_intercept = fit_intercept
        self.cache_size = cache_size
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
        self.n_anchors = n_anchors
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = self.kernel == "precomputed"
        return tags

    def _validate(self, X: Matrix, y: Any, **checks: Any) -> Any:
        if advice := misplaced_smoothness(self):
            warn(advice)
        is_disk = isinstance(X, DiskMatrix) and self.kernel == "precomputed"
        if is_disk or is_dask(X):
            return validate_lazy(self, X, y, **checks)
        return validate(self, X, y, **checks)

    def _kernel(self, X: Matrix) -> Kernel | None:
        return make_kernel(
            X, self.kernel, self.gamma, self.degree, self.coef0, self.kernel_params
        )

    def _feature_map(self, X: Matrix) -> FeatureMap | None:
        return make_feature_map(X, self.kernel, self.gamma, self.degree, self.coef0)

    def _fit(self, X: Matrix, y: Array, sample_weight: ArrayLike | None) -> None:
        options, is_spread = self._options(), is_dask(X)
        if is_spread and self.kernel != "precomputed":
            X = check_array(check_structure(X.compute(), "X"), input_name="X", **FORMS)
        kernel = self._kernel(X)
        targets = check_floats(y, "y").reshape(X.shape[0], -1)
        weights = check_sample_weight(sample_weight, len(targets))
        alphas = check_alphas(self.alpha, targets.shape[1])
        fit_intercept = check_bool(self.fit_intercept, "fit_intercept")
        start = None
        if check_bool(self.warm_start, "warm_start") and hasattr(self, "dual_coef_"):
            start = self.dual_coef_.reshape(len(self.dual_coef_), -1)
            start = start if start.shape == targets.shape else None

        features = self._feature_map(X)
        models: list[tuple[Array, KernelModel]] = []
        results, single = [], X.dtype == y.dtype == np.float32
        self.X_fit_ = np.empty((0, X.shape[1]), X.dtype) if is_dask(X) else X
        self._single = single

        def attributes(which: Array, model: KernelModel) -> dict[str, Any]:
            return _attributes([*models, (which, model)], X, y, features)

        with thread_pool(self._threads()) as pool:
            shift = alphas.min() / (1 if weights is None else weights.max())
            budget = _budget(targets.shape, options, pool)
            mixed_targets = targets.shape[1] if may_mix_precision(options) else 0
            source = self._source(
                X, kernel, shift, is_spread, budget, pool, mixed_targets
            )
            if mixed_targets and isinstance(source, KernelMatrix):
                budget = budget.beside(source)
            knows_diagonal = features or (kernel and kernel.is_unit)
            if isinstance(source, Operator) and (fit_intercept or not knows_diagonal):
                # Centring and the diagonal may take a pass: refuse bad settings first.
                check_strategies(source, targets, budget, options)
            diagonal = features.squared_norms(X) if features else source.diagonal()
            rounding = EPS * np.sum(
                np.abs(diagonal) * (1 if weights is None else weights)
            )
            data = KernelData(source, weights, fit_intercept, rounding, budget, pool)
            for alpha in np.unique(alphas):
                which = alphas == alpha
                system = KernelSystem(data, targets[:, which], alpha)
                watched = self._watched(options, partial(attributes, which))
                x0 = None if start is None else start[:, which]
                result = solve_kernel_ridge(system, X, features, x0, watched)
                model = result.x
                single = single and _round(system, model, result, self.tol)
                models.append((which, model))
                results.append(result)
            self._store_attributes(_attributes(models, X, y, features))

        if single:
            self.dual_coef_ = self.dual_coef_.astype(np.float32)
        self.n_iter_ = max(result.n_iter for result in results)
        self._store_diagnostics(results)

    @classmethod
    def _migrate(cls, state: dict[str, Any], version: int) -> dict[str, Any]:
        state = super()._migrate(state, version)
        if version == 1 and "dual_coef_" in state:
            state["_feature_weights"] = None
        return state

    def _threads(self) -> Any:
        # A user's function holds the GIL, and need not be safe to call from threads.
        return (
            1 if callable(self.kernel) and is_auto(self.n_threads) else self.n_threads
        )

    def _source(
        self,
        X: Matrix,
        kernel: Kernel | None,
        shift: float,
        is_spread: bool,
        budget: KernelBudget,
        pool: ThreadPool,
        mixed_targets: int = 0,
    ) -> Any:
        """Return the kernel matrix, or X if the problem is ordinary ridge."""
        cache_size = None
        if not is_auto(self.cache_size):
            cache_size = check_real(self.cache_size, "cache_size, unless 'auto',", 0)
        if kernel is None:
            return kernel_operator(X, shift, pool)
        if self.kernel == "linear" and X.shape[1] < X.shape[0] and shift > 0:
            return X
        if is_spread:
            from greedybcd.operators.dask.cluster import open_client
            from greedybcd.operators.dask.kernel import ShardedKernel

            if open_client() is not None:
                return ShardedKernel(kernel, X, cache_size, shift, pool, mixed_targets)
        return KernelMatrix(
            kernel, X, cache_size, shift, pool, budget.nbytes, mixed_targets
        )

    def _predict(self, X: Matrix) -> Array:
        check_is_fitted(self)
        X = check_samples(self, X)
        coef = self.dual_coef_.reshape(len(self.dual_coef_), -1).astype(np.float64)
        with thread_pool(self._threads()) as pool:
            scores = self._kernel_times(X, coef, pool) + self.intercept_
        dtype = X.dtype if self._single else np.float64
        return scores.reshape(-1, *self.dual_coef_.shape[1:]).astype(dtype, order="C")

    def _kernel_times(self, X: Matrix, coef: Array, pool: ThreadPool) -> Array:
        if (weights := self._feature_weights) is not None:
            features = self._feature_map(X)
            if features is None or features.count(X) != len(weights):
                raise ValueError("The kernel has changed since the fit. Fit again.")
            return features.dot(X, weights)
        if self.kernel == "precomputed":
            if sp.issparse(X) or not X.flags.c_contiguous:
                return X @ coef
            return dot_rows(pool, X, np.arange(len(X)), coef)
        if self.kernel == "linear":
            weights = prepared(self, _SOURCES, lambda: LINEAR.tdot(self.X_fit_, coef))
            return LINEAR.dot(X, weights)
        return prepared(self, _SOURCES, self._fitted_kernel).times(X, coef, pool)

    def _fitted_kernel(self) -> FittedKernel:
        def make(X: Matrix) -> Kernel:
            gamma = self.gamma
            if gamma is None and X.shape[1] != self.X_fit_.shape[1]:
                gamma = 1 / self.X_fit_.shape[1]
            kernel = make_kernel(
                X, self.kernel, gamma, self.degree, self.coef0, self.kernel_params
            )
            assert kernel is not None
            return kernel

        return FittedKernel(self.X_fit_, self.kernel, make)


def _budget(shape: tuple[int, ...], options: Options, pool: ThreadPool) -> KernelBudget:
    """Plan the memory of the sweeps, with fewer threads if "auto" has too many."""
    n_samples, n_targets = shape
    if is_auto(options.n_threads):
        pool.size = affordable_threads(pool.size)
    n_anchors = 0 if is_auto(options.n_anchors) else options.n_anchors
    size = 0 if is_auto(options.block_size) else options.block_size
    size = size if isinstance(size, Integral) else round(size * n_samples)
    return plan_memory(
        n_samples, n_targets, min(n_anchors, n_samples), min(int(size), n_samples), pool
    )


def _attributes(
    models: list[tuple[Array, KernelModel]],
    X: Matrix,
    y: Array,
    features: FeatureMap | None,
) -> dict[str, Any]:
    """Join the models of some targets, each given with its mask, as attributes."""
    n_targets = len(models[0][0])
    coef, intercept = np.zeros((len(y), n_targets)), np.zeros(n_targets)
    feature_weights = None
    for which, model in models:
        coef[:, which], intercept[which] = model.coef, model.intercept
    if features and any(model.feature_weights is not None for _, model in models):
        feature_weights = np.zeros((features.count(X), n_targets))
        for which, model in models:
            own = model.feature_weights
            feature_weights[:, which] = (
                features.tdot(X, model.coef) if own is None else own
            )
    return {
        "dual_coef_": coef.reshape(y.shape),
        "intercept_": intercept if y.ndim == 2 else float(intercept[0]),
        "_feature_weights": feature_weights,
    }


def _round(
    system: KernelSystem, model: KernelModel, result: Result, tol: float
) -> bool:
    """Say whether the certificate survives float32, and if so record its new value."""
    with np.errstate(over="ignore"):
        rounded = model.coef.astype(np.float32)
    if not (result.converged and np.isfinite(rounded).all()):
        return False
    if model.feature_weights is not None:
        return True
    if system.data.fit_intercept:
        # Rounded coefficients do not add up to zero, as the centred system assumes.
        error = system.assess(replace(model, coef=rounded), tol).error
    else:
        error = system.problem(rounded).certify(tol)
    if error <= tol:
        result.error = max(result.error, error)
    return error <= tol
