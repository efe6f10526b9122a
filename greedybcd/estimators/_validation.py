"""Checks on the data given to the linear estimators."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.base import BaseEstimator
from sklearn.utils import assert_all_finite
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from greedybcd._base.checks import (
    check_floats,
    check_non_negative,
    check_sample_weight,
    check_sparse_structure,
)
from greedybcd._base.typing import Array, Matrix
from greedybcd.operators._prepare import SAFE_SQUARES

FLOATS = (np.dtype(np.float64), np.dtype(np.float32))
FORMS = {"accept_sparse": ("csc", "csr"), "dtype": list(FLOATS)}


def check_samples(estimator: BaseEstimator, X: Matrix) -> Matrix:
    """Check the samples given to a fitted estimator."""
    check_sparse_structure(X, "X")
    return validate_data(estimator, X, reset=False, **FORMS)


def _check_training(estimator: BaseEstimator, X: Matrix, y: Any, **checks: Any) -> Any:
    """NaN in `X` is left for `prepare` to find, in a pass that it makes anyway."""
    is_clean = (
        type(X) is type(y) is np.ndarray
        and X.dtype in FLOATS
        and y.dtype.kind in "fi"
        and (X.ndim, y.ndim) == (2, 1)
        and X.size
        and len(X) == len(y)
    )
    if not (is_clean and checks.get("reset", True)):
        check_sparse_structure(X, "X")
        return validate_data(
            estimator, X, y, ensure_all_finite=False, **FORMS, **checks
        )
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
) -> tuple[Matrix, Array]:
    """Return the samples, and the targets in float64."""
    X, y = _check_training(
        estimator, X, y, multi_output=multi_output, y_numeric=True, reset=reset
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
    estimator: BaseEstimator, X: Matrix, y: Any, sample_weight: Any
) -> tuple[Matrix, Array, Array, Array]:
    """Set ``classes_``; return samples, class numbers, sample and class weights."""
    X, y = _check_training(estimator, X, y)
    if y.dtype.kind != "i":
        assert_all_finite(y, input_name="y")
        check_classification_targets(y)
    classes, codes = np.unique(y, return_inverse=True)
    weights = check_sample_weight(sample_weight, len(y))
    weights = np.ones(len(y)) if weights is None else weights
    totals = np.bincount(codes, weights)
    if np.count_nonzero(totals) < 2:
        raise ValueError(
            "This solver needs samples of at least 2 classes, but the samples of "
            f"non-zero weight contain only one class: {classes[totals.argmax()]!r}."
        )
    class_weight = estimator.class_weight
    if isinstance(class_weight, str) and class_weight == "balanced":
        by_class = totals.sum() / np.count_nonzero(totals) / np.where(totals, totals, 1)
    elif class_weight is None:
        by_class = np.ones(len(classes))
    else:
        by_class = compute_class_weight(class_weight, classes=classes, y=y)
        by_class = check_non_negative(by_class, "class_weight", len(classes), "class")
    estimator.classes_ = classes
    return X, codes, weights, by_class


def check_alphas(alpha: Any, n_targets: int) -> Array:
    alphas = check_floats(alpha, "alpha")
    alphas = alphas.reshape(()) if alphas.size == 1 else alphas
    return check_non_negative(alphas, "alpha", n_targets, "target")


def check_penalty_weights(weights: Any, n_features: int) -> Array:
    if weights is None:
        return np.ones(n_features)
    return check_non_negative(weights, "penalty_weights", n_features, "feature")
