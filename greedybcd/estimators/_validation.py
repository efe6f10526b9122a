"""Checks on the data given to the estimators."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.base import BaseEstimator
from sklearn.utils import assert_all_finite
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from greedybcd._base.checks import (
    check_floats,
    check_non_negative,
    check_sample_weight,
)
from greedybcd._base.forms import FORMS, check_structure, is_plain
from greedybcd._base.lazy import check_row_order, gathered, is_dask, matched
from greedybcd._base.typing import Array, Matrix
from greedybcd.operators.design._prepare import SAFE_SQUARES

_FEW_ENTRIES = 2**16


def validate(estimator: BaseEstimator, X: Matrix, *y: Any, **checks: Any) -> Any:
    """Check samples that are in memory, and their targets if any are given."""
    if y and not is_dask(X):
        y = (matched(X, *y)[1],)
    targets = (check_structure(gathered(given), "y") for given in y)
    return validate_data(
        estimator, check_structure(X, "X"), *targets, **FORMS, **checks
    )


def check_samples(estimator: BaseEstimator, X: Matrix) -> Matrix:
    """Check the samples given to a fitted estimator."""
    # On a few rows, scikit-learn's general checks take longer than the prediction.
    if (
        type(X) is np.ndarray
        and is_plain(X)
        and X.size <= _FEW_ENTRIES
        and X.shape[1] == getattr(estimator, "n_features_in_", None)
        and not hasattr(estimator, "feature_names_in_")
        and np.isfinite(X).all()
    ):
        return X
    return validate(estimator, X, reset=False)


def check_features(
    estimator: BaseEstimator, X: Matrix, width: int, reset: bool
) -> None:
    """Record or check the number and the names of the columns of a lazy `X`."""
    header = X._meta if hasattr(X, "columns") else np.empty((0, width))
    validate_data(estimator, header, reset=reset, skip_check_array=True)


def validate_lazy(estimator: BaseEstimator, X: Matrix, y: Any, **checks: Any) -> Any:
    """Check a Dask or disk matrix, which stays where it is, and its targets."""
    matrix, y = matched(X, y)
    y = validate_data(estimator, y=check_structure(gathered(y), "y"), **checks)
    if is_dask(X):
        from greedybcd.operators.dask.shards import measured

        matrix = measured(matrix, "X")
    if y.shape[0] != matrix.shape[0]:
        raise ValueError(f"X has {matrix.shape[0]} rows, but y has {y.shape[0]}.")
    check_features(estimator, X, matrix.shape[1], reset=True)
    return matrix, y


def _check_training(
    estimator: BaseEstimator, X: Matrix, y: Any, shards: bool, **checks: Any
) -> Any:
    """NaN in `X` is left for `prepare` to find, in a pass that it makes anyway."""
    if shards and is_dask(X):
        return validate_lazy(estimator, X, y, **checks)
    is_clean = (
        type(X) is type(y) is np.ndarray
        and is_plain(X)
        and y.dtype.kind in "fib"
        and y.shape[:1] == X.shape[:1]
        and (y.ndim == 1 or (checks.get("multi_output") and y.ndim == 2 and y.size))
    )
    if not (is_clean and checks.get("reset", True)):
        return validate(estimator, X, y, ensure_all_finite=False, **checks)
    # On a small problem, scikit-learn's general checks take longer than the fit.
    estimator.n_features_in_ = X.shape[1]
    vars(estimator).pop("feature_names_in_", None)
    return X, y


def check_regression(
    estimator: BaseEstimator,
    X: Matrix,
    y: Any,
    multi_output: bool = True,
    reset: bool = True,
    shards: bool = False,
) -> tuple[Matrix, Array]:
    """Return the samples, and the targets in float64. `shards` admits Dask's."""
    X, y = _check_training(
        estimator, X, y, shards, multi_output=multi_output, y_numeric=True, reset=reset
    )
    return X, check_targets(y)


def check_targets(y: Matrix) -> Array:
    y = (y.toarray() if sp.issparse(y) else y).astype(np.float64, copy=False)
    size = float(np.abs(y).max())
    if size and not SAFE_SQUARES[0] ** 0.5 <= size <= SAFE_SQUARES[1] ** 0.5:
        with np.errstate(all="ignore"):
            assert_all_finite(y, input_name="y")
        raise ValueError(
            f"The largest value in y is {size:.1e}, so its square would "
            f"{'overflow' if size > 1 else 'underflow'}. Rescale y."
        )
    return y


def check_classification(
    estimator: BaseEstimator,
    X: Matrix,
    y: Any,
    sample_weight: Any,
    shards: bool = False,
    balances_counts: bool = False,
) -> tuple[Matrix, Array, Array, Array]:
    """Set ``classes_``; return samples, class numbers, sample and class weights.

    ``class_weight="balanced"`` evens out the classes' total weights or, with
    `balances_counts`, their numbers of samples.
    """
    check_row_order(X=X, sample_weight=sample_weight)
    X, y = _check_training(estimator, X, y, shards)
    if y.dtype.kind not in "ib":
        assert_all_finite(y, input_name="y")
        check_classification_targets(y)
    classes, codes = np.unique(y, return_inverse=True)
    weights = check_sample_weight(sample_weight, len(y))
    weights = np.ones(len(y)) if weights is None else weights
    totals = np.bincount(codes, weights)
    if len(classes) < 2:
        raise ValueError(
            "This solver needs samples of at least 2 classes, but the data contain "
            f"only one class: {classes[0]!r}."
        )
    class_weight = estimator.class_weight
    if isinstance(class_weight, str) and class_weight == "balanced":
        by_class = balanced(np.bincount(codes) if balances_counts else totals)
    elif class_weight is None:
        by_class = np.ones(len(classes))
    elif isinstance(class_weight, Mapping):
        labels = classes.tolist()
        missing = [label for label in labels if label not in class_weight]
        if missing and len(labels) - len(missing) < len(class_weight):
            raise ValueError(f"The classes, {missing}, are not in class_weight.")
        given = [class_weight.get(label, 1.0) for label in labels]
        by_class = check_non_negative(given, "class_weight", len(classes), "class")
    else:
        raise ValueError(
            f"class_weight must be 'balanced', a dict or None; got {class_weight!r}."
        )
    if not (totals * by_class).any():
        raise ValueError("class_weight leaves no class with any weight.")
    estimator.classes_ = classes
    return X, codes, weights, by_class


def balanced(sizes: Array) -> Array:
    """Return the factors that make classes of these sizes equal, with the same sum."""
    return sizes.sum() / np.count_nonzero(sizes) / np.where(sizes, sizes, 1)


def check_alphas(alpha: Any, n_targets: int) -> Array:
    alphas = check_floats(alpha, "alpha")
    alphas = alphas.reshape(()) if alphas.size == 1 else alphas
    return check_non_negative(alphas, "alpha", n_targets, "target")
