"""Classification by kernel ridge regression."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.multiclass import check_classification_targets

from greedybcd._base.docs import documented
from greedybcd._base.lazy import check_row_order
from greedybcd._base.typing import Array, Matrix
from greedybcd.estimators._base import all_or_nothing
from greedybcd.estimators._kernel_base import ATTRIBUTES, PARAMETERS, BaseKernelRidge
from greedybcd.estimators._lazy import ClassifierMixin, lazy_on_dask


@documented(parameters=PARAMETERS, attributes=ATTRIBUTES)
class BlockGaussSeidelKRRClassifier(ClassifierMixin, BaseKernelRidge):
    """Kernel ridge regression on one-hot targets; the highest score wins.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels.
    dual_coef_ : ndarray of shape (n_samples, n_classes)
        The coefficients for each class.
    intercept_ : ndarray of shape (n_classes,)
        Zero unless `fit_intercept` is set.
    {attributes}

    See Also
    --------
    BlockGaussSeidelKRR : The regressor, and the objective.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from greedybcd import BlockGaussSeidelKRRClassifier
    >>> X, y = load_iris(return_X_y=True)
    >>> model = BlockGaussSeidelKRRClassifier(alpha=0.1, kernel="rbf").fit(X, y)
    >>> model.predict(X[::50])
    array([0, 1, 2])
    """

    @all_or_nothing
    def fit(
        self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array or sparse matrix of shape (n_samples, n_features)
            The samples, or their kernel matrix if it is precomputed. That may be a
            :class:`~greedybcd.linalg.DiskMatrix`.
        y : array of shape (n_samples,)
            The labels.
        sample_weight : float or array of shape (n_samples,), default=None
            Non-negative weights.

        Returns
        -------
        self
        """
        check_row_order(X=X, sample_weight=sample_weight)
        X, labels = self._validate(X, y)
        check_classification_targets(labels)
        self.classes_, codes = np.unique(labels, return_inverse=True)
        one_hot = codes[:, None] == np.arange(len(self.classes_))
        self._fit(
            X,
            one_hot.astype(np.float32 if X.dtype == np.float32 else np.float64),
            sample_weight,
        )
        return self

    @lazy_on_dask
    def decision_function(self, X: Matrix) -> Array:
        """Score each class.

        Parameters
        ----------
        X : array or sparse matrix of shape (n_samples, n_features)
            The samples, or their kernel with the training samples if precomputed.

        Returns
        -------
        ndarray of shape (n_samples, n_classes) or (n_samples,)
            With two classes, the second one's score less the first one's.
        """
        scores = self._predict(X)
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    @lazy_on_dask
    def predict(self, X: Matrix) -> Array:
        """Predict labels.

        Parameters
        ----------
        X : array or sparse matrix of shape (n_samples, n_features)
            The samples, or their kernel with the training samples if precomputed.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        best = self._predict(X).argmax(axis=1)
        return self.classes_[best]
