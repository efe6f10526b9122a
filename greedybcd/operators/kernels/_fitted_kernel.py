"""A kernel with one side fixed, for predictions."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from greedybcd._base.forms import as_dense
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array, Matrix
from greedybcd.operators.kernels._kernels import Kernel, Points
from greedybcd.operators.kernels._narrow import NarrowColumns

# For more new samples than this, preparing the training samples is a small share.
_FEW_SAMPLES = 32
# A prepared copy is kept of no more training entries than this.
_MOST_KEPT = 2**20
# More sparse samples than this are left for the kernel to make dense, a part at a time.
_DENSE_AT_ONCE = 512


class FittedKernel:
    """The kernel between any samples and the training samples `X_fit`.

    `name` is the estimator's `kernel`. `make` returns the kernel for some samples, and
    must not read its parameters from their width.
    """

    def __init__(
        self, X_fit: Matrix, name: Any, make: Callable[[Matrix], Kernel]
    ) -> None:
        self._narrow = NarrowColumns.of(X_fit, name)
        self._X_fit = self._narrow(X_fit) if self._narrow else X_fit
        self.kernel = make(self._X_fit)
        self._points: Points | None = None

    def fitted_points(self) -> Points:
        """Return the training samples, prepared for the kernel."""
        if (points := self._points) is None:
            points = self.kernel.points(self._X_fit)
            if self._X_fit.size <= _MOST_KEPT:
                self._points = points
        return points

    def like_fitted(self, X: Matrix) -> Matrix:
        """Return new samples, in the columns and the form of the training samples."""
        if self._narrow:
            return self._narrow(X)
        if sp.issparse(self._X_fit):
            return X if sp.issparse(X) else sp.csr_array(X)
        return as_dense(X) if X.shape[0] <= _DENSE_AT_ONCE else X

    def times(self, X: Matrix, coef: Array, pool: ThreadPool) -> Array:
        """Return ``K(X, X_fit) @ coef``."""
        X, kernel = self.like_fitted(X), self.kernel
        if X.shape[0] > _FEW_SAMPLES or self._X_fit.size > _MOST_KEPT:
            return kernel.predict(self._X_fit, coef, X, pool)
        out = np.zeros((coef.shape[1], X.shape[0]))
        kernel._threaded_product(
            self.fitted_points(), kernel.points(X), coef, out, pool
        )
        return out.T
