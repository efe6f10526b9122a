"""Turn fitted models into scikit-learn's own."""

import inspect
import math
from collections.abc import Iterator, Mapping
from copy import copy, deepcopy
from functools import partial
from types import ModuleType
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp
from sklearn import config_context
from sklearn import linear_model as their_linear
from sklearn.base import BaseEstimator
from sklearn.gaussian_process.kernels import Matern
from sklearn.kernel_ridge import KernelRidge
from sklearn.metrics.pairwise import laplacian_kernel
from sklearn.neighbors import NearestNeighbors
from sklearn.semi_supervised import LabelPropagation, LabelSpreading
from sklearn.svm import SVC, SVR, LinearSVC
from sklearn.utils.validation import check_is_fitted

from greedybcd import kernel_ridge, linear_model, semi_supervised, svm
from greedybcd._base.typing import Matrix
from greedybcd._base.warn import warn
from greedybcd.estimators._base import BCDEstimator
from greedybcd.estimators._kernel_ridge_cv import BlockGaussSeidelKRRCV
from greedybcd.estimators._svm_export import TWIN_PROPERTIES, restore_libsvm_state
from greedybcd.operators.kernels._named_kernels import MATERN_NU

_SAME_NAME: dict[type, type] = {
    kernel_ridge.KernelRidge: KernelRidge,
    linear_model.ElasticNet: their_linear.ElasticNet,
    linear_model.ElasticNetCV: their_linear.ElasticNetCV,
    linear_model.GammaRegressor: their_linear.GammaRegressor,
    linear_model.Lasso: their_linear.Lasso,
    linear_model.LassoCV: their_linear.LassoCV,
    linear_model.LinearRegression: their_linear.LinearRegression,
    linear_model.LogisticRegression: their_linear.LogisticRegression,
    linear_model.LogisticRegressionCV: their_linear.LogisticRegressionCV,
    linear_model.MultiTaskLasso: their_linear.MultiTaskLasso,
    linear_model.PoissonRegressor: their_linear.PoissonRegressor,
    linear_model.Ridge: their_linear.Ridge,
    linear_model.RidgeClassifier: their_linear.RidgeClassifier,
    linear_model.TweedieRegressor: their_linear.TweedieRegressor,
    semi_supervised.LabelPropagation: LabelPropagation,
    semi_supervised.LabelSpreading: LabelSpreading,
    svm.LinearSVC: LinearSVC,
    svm.SVC: SVC,
    svm.SVR: SVR,
}
# A user's subclass is not here, since it may predict in another way.
_TWINS = _SAME_NAME | {ours.__bases__[-1]: twin for ours, twin in _SAME_NAME.items()}

_GLMS = (
    their_linear.GammaRegressor,
    their_linear.PoissonRegressor,
    their_linear.TweedieRegressor,
)

# Fitted attributes that tell how this library's run went, and that no twin has.
_DIAGNOSTICS = {"converged_", "error_", "history_", "stages_", "strategy_"}
# A kernel model is tried on this many of its training points. Its twin's predictions
# may differ there by this share of their range.
_N_TRIED = 64
_MAX_DEVIATION = 1e-3


def to_sklearn(model: BaseEstimator) -> BaseEstimator:
    """Return a copy of a fitted model that is made of scikit-learn's classes only.

    It predicts the same, and suits tools that know estimators by their class, such as
    skl2onnx and skops. Strategies, diagnostics and callbacks are left out.

    Parameters
    ----------
    model : fitted estimator
        One of this library's, or a pipeline, search or other meta-estimator that holds
        them at any depth. It is not changed.

    Returns
    -------
    estimator
        The fitted twin, or a copy of the meta-estimator that holds twins.

    Raises
    ------
    ValueError
        If scikit-learn cannot express one of the models: see :ref:`export`.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from greedybcd import GreedyLasso, to_sklearn
    >>> twin = to_sklearn(GreedyLasso(alpha=0.5).fit(*load_diabetes(return_X_y=True)))
    >>> twin, twin.coef_.nonzero()[0]
    (Lasso(alpha=0.5), array([2, 3, 6, 8]))
    """
    check_is_fitted(model)
    parts = list(_parts(model, {}))
    # deepcopy takes what its memo holds for an object as that object's copy.
    memo: dict[int, Any] = {
        id(part): _twin(part) for part in parts if isinstance(part, BCDEstimator)
    }
    for part in parts:
        # A search's results hold masked arrays, which ignore the memo for their items.
        if isinstance(part, np.ma.MaskedArray):
            items = deepcopy(part.data, memo)
            memo[id(part)] = np.ma.array(items, mask=deepcopy(part.mask))
    return deepcopy(model, memo)


def _parts(value: Any, seen: dict[int, Any]) -> Iterator[Any]:
    """Yield all that `value` holds, once each, without looking into our estimators."""
    if id(value) in seen or isinstance(value, (str, int, float, type, ModuleType)):
        return
    seen[id(value)] = value
    yield value
    if isinstance(value, BCDEstimator):
        return
    if isinstance(value, np.ndarray):
        children = list(np.asarray(value).flat) if value.dtype == object else []
    elif isinstance(value, Mapping):
        children = list(value.values())
    elif isinstance(value, (list, tuple, set)):
        children = list(value)
    else:
        children = list(getattr(value, "__dict__", {}).values())
    for child in children:
        yield from _parts(child, seen)


def _refuse(model: BCDEstimator, cause: str) -> NoReturn:
    raise ValueError(
        f"This {type(model).__name__} has no form in scikit-learn: {cause}."
    )


def _twin(model: Any) -> BaseEstimator:
    """Return the twin of one estimator, fitted if that is."""
    if type(model) is BlockGaussSeidelKRRCV:
        model = model._chosen()
    if type(model) not in _TWINS:
        _refuse(model, "no class there corresponds to it")
    cls = _TWINS[type(model)]
    if cls is their_linear.LinearRegression and model.alpha:
        cls = their_linear.Ridge
    twin = cls(**deepcopy(_arguments(model, cls)))
    _copy_requests(model, twin)
    if hasattr(model, "converged_"):
        for name in _attribute_names(model, cls):
            # From 1.10, LogisticRegressionCV reads C_ and Cs_ through properties.
            is_property = isinstance(getattr(cls, name, None), property)
            setattr(twin, "_" * is_property + name, deepcopy(getattr(model, name)))
        if cls is KernelRidge:
            _check_training_points(model)
            _check_agreement(model, twin, "predict", model.X_fit_)
        elif cls in (LabelPropagation, LabelSpreading):
            if twin.kernel == "knn":
                twin.n_neighbors = min(int(twin.n_neighbors), twin.X_.shape[0])
                search = NearestNeighbors(
                    n_neighbors=twin.n_neighbors, n_jobs=twin.n_jobs
                )
                twin.nn_fit = search.fit(twin.X_)
            _check_agreement(model, twin, "predict_proba", model.X_)
        elif cls in (SVC, SVR):
            restore_libsvm_state(model, twin)
            if model.support_vectors_.shape[0]:
                method = "decision_function" if cls is SVC else "predict"
                _check_agreement(model, twin, method, model.support_vectors_)
        elif cls in _GLMS:
            # The twin's fit stores this, and its predict reads the link from it.
            twin._base_loss = twin._get_loss()
            if model.l1_ratio and not hasattr(twin, "l1_ratio"):
                _warn_of_lost_argument(cls, "l1_ratio before version 1.10")
        if getattr(model, "penalty_weights", None) is not None:
            _warn_of_lost_argument(cls, "penalty_weights")
    return twin


def _warn_of_lost_argument(cls: type, argument: str) -> None:
    warn(
        f"scikit-learn's {cls.__name__} has no {argument}. The copy predicts the "
        "same, but fitting it again would give another model."
    )


def _arguments(model: Any, cls: type) -> dict[str, Any]:
    """Return the arguments with which `cls` would fit the same objective."""
    accepted = inspect.signature(cls).parameters
    given = {
        name: value
        for name, value in model.get_params(deep=False).items()
        if name in accepted
    }
    if given.get("selection") not in ("cyclic", "random"):
        given.pop("selection", None)
    if isinstance(given.get("random_state"), np.random.Generator):
        del given["random_state"]
    if cls is their_linear.LogisticRegression:
        for name in ("penalty", "alpha", "C", "l1_ratio", "solver", "dual"):
            given.pop(name, None)
        if model.solver != "liblinear":
            del given["intercept_scaling"]
        given |= _logistic_arguments(model, accepted)
    elif cls in (their_linear.LassoCV, their_linear.ElasticNetCV):
        given["alphas"] = model._alphas()
        counts_apart = "n_alphas" in accepted and accepted["alphas"].default is None
        if counts_apart and np.ndim(given["alphas"]) == 0:
            given["n_alphas"] = given.pop("alphas")
    elif cls is their_linear.LogisticRegressionCV:
        given = _logistic_search_arguments(model, given)
    elif cls in (their_linear.Ridge, their_linear.RidgeClassifier):
        # scikit-learn's solvers each refuse some settings, and "auto" avoids those.
        given.pop("solver", None)
    elif cls in _GLMS:
        # Each version has its own solvers, and only the default suits every penalty.
        if model.l1_ratio or given["solver"] not in ("lbfgs", "newton-cholesky"):
            del given["solver"]
    elif cls is LinearSVC:
        del given["dual"]
    elif cls is KernelRidge:
        if model.kernel == "matern":
            given |= {"kernel": _kernel_function(model, cls), "kernel_params": None}
            del given["gamma"]
        if model.fit_intercept:
            _refuse(model, "KernelRidge has no intercept (fit_intercept=True)")
        if model.kernel == "chi2" and model.gamma is None:
            given["gamma"] = 1.0
    elif cls in (LabelPropagation, LabelSpreading) and model.kernel == "precomputed":
        _refuse(model, f"{cls.__name__} does not take kernel='precomputed'")
    elif cls in (SVC, SVR):
        if model.kernel in ("laplacian", "matern"):
            given["kernel"] = _kernel_function(model, cls)
            del given["gamma"]
        elif callable(model.kernel) and model.kernel_params:
            given["kernel"] = partial(model.kernel, **model.kernel_params)
    return given


def _kernel_function(model: Any, cls: type) -> Any:
    """Return, as a callable, a kernel for which `cls` has no name."""
    is_fitted, gamma = hasattr(model, "converged_"), model.gamma
    if gamma is None or isinstance(gamma, str):
        if is_fitted:
            gamma = 1 / model.n_features_in_ if gamma is None else model._gamma
        else:
            _warn_of_lost_argument(cls, f"gamma={gamma!r} for kernel={model.kernel!r}")
            gamma = 1
    if model.kernel == "laplacian":
        return partial(laplacian_kernel, gamma=float(gamma))
    points = "X_fit_" if cls is KernelRidge else "support_vectors_"
    if is_fitted and sp.issparse(getattr(model, points)):
        _refuse(model, "its Matern kernel does not take sparse data. Fit on dense X")
    nu = (model.kernel_params or {}).get("nu", MATERN_NU)
    return Matern(1 / float(gamma) if gamma else math.inf, nu=float(nu))


def _logistic_arguments(
    model: Any, accepted: Mapping[str, inspect.Parameter]
) -> dict[str, Any]:
    """State the penalty in the installed version's terms, with a solver for it."""
    l1, l2 = model._strengths()
    alpha = model._alpha() if l1 or l2 else 0.0
    ratio = model.l1_ratio if l1 and l2 else float(l1 > 0)
    has_alpha = "alpha" in accepted
    fallback = "auto" if has_alpha else "saga" if l1 else "lbfgs"
    suitable = {"saga"}
    if has_alpha:
        suitable |= {"newton-cd", "newton-cd-gram"}
    if not l1:
        suitable |= {"lbfgs", "newton-cg", "newton-cholesky", "sag"}
    if bool(l1) != bool(l2):
        suitable.add("liblinear")
    solver = model.solver if model.solver in suitable else fallback
    if has_alpha:
        return {"alpha": alpha, "l1_ratio": ratio, "solver": solver}
    arguments = {"C": 1 / alpha if alpha else math.inf, "solver": solver}
    if accepted["penalty"].default == "deprecated":
        return arguments | {"l1_ratio": ratio}
    if l1 and l2:
        return arguments | {"penalty": "elasticnet", "l1_ratio": ratio}
    return arguments | {"penalty": "l1" if l1 else "l2"}


def _logistic_search_arguments(model: Any, given: dict[str, Any]) -> dict[str, Any]:
    """State the grid in the installed version's terms, with a solver for it."""
    (alphas, Cs, _), (ratios, _) = model._grid(), model._ratios()
    grid = {"alphas": alphas} if "alphas" in given else {"Cs": Cs}
    for name in ("Cs", "penalty", "dual", "solver"):
        given.pop(name, None)
    if model.solver == "liblinear" and np.isin(ratios, (0, 1)).all():
        given["solver"] = "liblinear"
    elif ratios.any():
        given["solver"] = "saga"
    return given | grid | {"l1_ratios": tuple(ratios.tolist())}


def _attribute_names(model: BCDEstimator, cls: type) -> set[str]:
    names = {name for name in vars(model) if name[0] != "_" and name[-1] == "_"}
    extra = {
        KernelRidge: {"intercept_", "n_iter_"},
        their_linear.LinearRegression: {"n_iter_"},
        SVC: TWIN_PROPERTIES,
        SVR: TWIN_PROPERTIES,
    }
    if cls is their_linear.RidgeClassifier:
        names.add("_label_binarizer")
        if hasattr(cls, "classes_"):
            # In older versions, this is a property that reads the binarizer's.
            names.remove("classes_")
    if cls is their_linear.LogisticRegressionCV:
        if "alphas" not in inspect.signature(cls).parameters:
            names -= {"alpha_", "alphas_", "solver_"}
    elif ("l1_ratio" if cls in _GLMS else "alpha") not in inspect.signature(
        cls
    ).parameters:
        # These classes gained that argument and this attribute together, in 1.10.
        names.discard("solver_")
    return names - _DIAGNOSTICS - extra.get(cls, set())


def _copy_requests(model: Any, twin: BaseEstimator) -> None:
    """Repeat on the twin any calls of ``set_fit_request`` and ``set_score_request``."""
    if not hasattr(model, "_metadata_request"):
        return
    with config_context(enable_metadata_routing=True):
        for method in ("fit", "score"):
            if requests := getattr(model._metadata_request, method).requests:
                getattr(twin, f"set_{method}_request")(**requests)


def _check_training_points(model: Any) -> None:
    if getattr(model, "_feature_weights", None) is not None:
        _refuse(
            model,
            "it predicts from weights on explicit features, because alpha is too small "
            "for dual coefficients to carry the answer. Scale X, or raise alpha",
        )
    points = model.X_fit_
    in_memory = isinstance(points, np.ndarray) or sp.issparse(points)
    if not in_memory or points.shape[0] != len(model.dual_coef_):
        _refuse(model, "its precomputed kernel matrix is on disk or on a cluster")


def _check_agreement(model: Any, twin: Any, method: str, points: Matrix) -> None:
    """Refuse a kernel model that scikit-learn's arithmetic would get wrong.

    It takes distances from inner products, which loses their digits when the points
    lie far from the origin.
    """
    rows = np.unique(np.linspace(0, points.shape[0] - 1, _N_TRIED).astype(int))
    X = (points.tocsr() if sp.issparse(points) else points)[rows]
    outputs = []
    for estimator in map(copy, (model, twin)):
        vars(estimator).pop("feature_names_in_", None)
        with np.errstate(all="ignore"):
            outputs.append(getattr(estimator, method)(X))
    expected, found = outputs
    deviation = np.abs(found - expected).max(axis=0)
    # Rounding alone moves predictions that hardly vary by more than their range.
    rounding = np.finfo(found.dtype).eps ** 0.5 * np.abs(expected).max()
    scale = 1.0 if method == "predict_proba" else np.ptp(expected, axis=0)
    if not np.all(deviation <= _MAX_DEVIATION * scale + rounding):
        _refuse(
            model,
            f"{type(twin).__name__} would lose digits in the kernel, and be off by "
            f"{np.max(deviation):.2g} on the training points. Centre and scale X",
        )
