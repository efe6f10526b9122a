"""Kernel ridge regression."""

from typing import Self

import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.base import MultiOutputMixin

from greedybcd._base.docs import documented
from greedybcd._base.lazy import check_row_order
from greedybcd._base.typing import Array, Matrix
from greedybcd.estimators._base import all_or_nothing
from greedybcd.estimators._kernel_base import ATTRIBUTES, PARAMETERS, BaseKernelRidge
from greedybcd.estimators._lazy import RegressorMixin, lazy_on_dask


@documented(parameters=PARAMETERS, attributes=ATTRIBUTES)
class BlockGaussSeidelKRR(MultiOutputMixin, RegressorMixin, BaseKernelRidge):
    """Exact kernel ridge regression, by block Gauss-Seidel.

    A replacement for :class:`~sklearn.kernel_ridge.KernelRidge`. It minimises::

        sum(sample_weight * (y - K @ c - intercept) ** 2) + alpha * c @ K @ c

    which, without weights or intercept, means solving ``(K + alpha I) c = y``.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    dual_coef_ : ndarray of shape (n_samples,) or (n_samples, n_targets)
        The coefficients `c`.
    intercept_ : float or ndarray of shape (n_targets,)
        Zero unless `fit_intercept` is set.
    {attributes}

    Examples
    --------
    >>> from sklearn.datasets import make_friedman1
    >>> from greedybcd import BlockGaussSeidelKRR
    >>> X, y = make_friedman1(n_samples=500, random_state=0)
    >>> model = BlockGaussSeidelKRR(alpha=0.01, kernel="rbf", gamma=0.2).fit(X, y)
    >>> model.converged_, round(model.score(X, y), 2)
    (True, 0.98)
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
        y : array of shape (n_samples,) or (n_samples, n_targets)
            The targets.
        sample_weight : float or array of shape (n_samples,), default=None
            Non-negative weights.

        Returns
        -------
        self
        """
        check_row_order(X=X, sample_weight=sample_weight)
        X, targets = self._validate(X, y, multi_output=True, y_numeric=True)
        self._fit(
            X, targets.toarray() if sp.issparse(targets) else targets, sample_weight
        )
        return self

    @lazy_on_dask
    def predict(self, X: Matrix) -> Array:
        """Predict targets, a tile of the kernel at a time.

        Parameters
        ----------
        X : array or sparse matrix of shape (n_samples, n_features)
            The samples, or their kernel with the training samples if precomputed.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_targets)
        """
        return self._predict(X)
