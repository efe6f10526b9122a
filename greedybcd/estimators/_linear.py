"""Prediction by a fitted linear model."""

from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from sklearn import get_config
from sklearn.utils import Tags
from sklearn.utils.extmath import safe_sparse_dot
from sklearn.utils.validation import check_is_fitted

from greedybcd._base.checks import check_bool
from greedybcd._base.typing import Array, Matrix
from greedybcd.estimators._base import BCDEstimator
from greedybcd.estimators._lazy import ClassifierMixin, RegressorMixin, lazy_on_dask
from greedybcd.estimators._validation import check_samples


class LinearEstimator(BCDEstimator):
    """Base class of the estimators that have ``coef_`` and ``intercept_``."""

    coef_: Matrix
    intercept_: Any
    warm_start: bool

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _scores(self, X: Matrix) -> Array:
        check_is_fitted(self)
        X = check_samples(self, X)
        return safe_sparse_dot(X, self.coef_.T, dense_output=True) + self.intercept_

    def _start(self, n_features: int, n_outputs: int) -> Array:
        """Return the coefficients to start from, a column for each output."""
        if check_bool(self.warm_start, "warm_start") and hasattr(self, "coef_"):
            coef = self.coef_.toarray() if sp.issparse(self.coef_) else self.coef_
            coef = np.array(coef, np.float64, ndmin=2).T
            if coef.shape == (n_features, n_outputs) and np.isfinite(coef).all():
                return np.ascontiguousarray(coef)
        return np.zeros((n_features, n_outputs))


class LinearRegressor(RegressorMixin, LinearEstimator):
    """Base class of the linear regressors."""

    @lazy_on_dask
    def predict(self, X: Matrix) -> Array:
        """Predict targets.

        Parameters
        ----------
        X : array or sparse matrix of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_targets)
        """
        return self._scores(X)


class LinearClassifier(ClassifierMixin, LinearEstimator):
    """Base class of the linear classifiers."""

    classes_: Array

    @lazy_on_dask
    def decision_function(self, X: Matrix) -> Array:
        """Score each class.

        Parameters
        ----------
        X : array or sparse matrix of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        ndarray of shape (n_samples, n_classes) or (n_samples,)
            With two classes, the score of the second.
        """
        scores = self._scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    @lazy_on_dask
    def predict(self, X: Matrix) -> Array:
        """Predict labels.

        Parameters
        ----------
        X : array or sparse matrix of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        scores = self.decision_function(X)
        best = (
            (scores > 0).astype(np.intp) if scores.ndim == 1 else scores.argmax(axis=1)
        )
        return self.classes_[best]

    def sparsify(self) -> Self:
        """Store ``coef_`` as a sparse matrix, and return the estimator."""
        check_is_fitted(self)
        self.coef_ = as_sparse(self.coef_)
        return self

    def densify(self) -> Self:
        """Store ``coef_`` as an array, and return the estimator."""
        check_is_fitted(self)
        if sp.issparse(self.coef_):
            self.coef_ = self.coef_.toarray()
        return self

    def _start_model(self, n_features: int, n_outputs: int) -> tuple[Array, Array]:
        """Return `_start`, and the intercepts that go with it."""
        coef, intercept = self._start(n_features, n_outputs), np.zeros(n_outputs)
        return coef, intercept + self.intercept_ if coef.any() else intercept


def as_sparse(coef: Matrix) -> Matrix:
    """Return CSR, of the kind that scikit-learn is configured to give."""
    arrays = get_config().get("sparse_interface") == "sparray"
    return (sp.csr_array if arrays else sp.csr_matrix)(coef)


def penalty_name(l1_ratio: float) -> str:
    """Name a penalty as ``SelectFromModel`` expects."""
    return "l1" if np.isclose(l1_ratio, 1) else "elasticnet"
