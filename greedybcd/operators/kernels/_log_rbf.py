"""The logarithm of the RBF kernel, accurate when columns have very different units.

Label propagation needs even the tiniest weights in the right proportions. The kernels
of `_kernels.py` would round those to zero.
"""

import numpy as np
import scipy.sparse as sp
from scipy.spatial.distance import cdist
from sklearn.utils.extmath import row_norms, safe_sparse_dot

from greedybcd._base.factor import EPS
from greedybcd._base.forms import as_dense, far_offsets, subtract_row
from greedybcd._base.thread_pool import slices
from greedybcd._base.typing import Array, Matrix
from greedybcd.operators.kernels._narrow import NarrowColumns

# The rounding error that inner products may leave in the logarithm of a weight.
_ROUNDING = 1e-7
# The columns of a sparse matrix that are made dense at a time.
_PANEL = 256


class LogRBF:
    """``-gamma * |a - b|**2``, from any samples `a` to the samples `b` in `X`.

    Inner products are fast, but their rounding error grows with the squared norms. So
    the largest columns, such as timestamps, are subtracted entry by entry instead.
    """

    def __init__(self, X: Matrix, gamma: float) -> None:
        self._narrow = NarrowColumns.of(X, "rbf")
        X, gamma = self._columns(X), float(gamma)
        self._gamma = gamma
        with np.errstate(over="ignore", invalid="ignore"):
            self._centre = far_offsets(X) if sp.issparse(X) else X.mean(axis=0)
            centred = subtract_row(X, self._centre)
            squares = centred * centred
            if not max(gamma, 1) * squares.sum(axis=1).max() < 1e300:
                raise ValueError("Distances between the rows of X overflow. Rescale X.")
        by_size, count = np.argsort(-squares.sum(axis=0), kind="stable"), 0
        is_small = np.ones(X.shape[1])
        while gamma * EPS * (squares @ is_small).max() > _ROUNDING:
            count = 2 * count + 1
            is_small[by_size[:count]] = 0
        self._large, self._small = by_size[:count], np.flatnonzero(is_small)
        self._large_part, self._small_part = X[:, self._large], centred[:, self._small]
        self._norms = row_norms(self._small_part, squared=True)

    def __call__(self, X: Matrix) -> Array:
        """Return a row for each sample. Where a distance overflows, it is infinite."""
        X = self._columns(X)
        with np.errstate(over="ignore", invalid="ignore"):
            small = subtract_row(X[:, self._small], self._centre[self._small])
            out = safe_sparse_dot(-2 * small, self._small_part.T, dense_output=True)
            out += np.add.outer(row_norms(small, squared=True), self._norms)
            np.maximum(out, 0, out=out)
            for part in slices(len(self._large), _PANEL):
                large = as_dense(X[:, self._large[part]])
                out += cdist(large, as_dense(self._large_part[:, part]), "sqeuclidean")
            out *= -self._gamma
        return np.fmax(out, -np.inf, out=out)

    def _columns(self, X: Matrix) -> Matrix:
        if self._narrow:
            return self._narrow(X)
        if sp.issparse(X):
            return sp.csr_array(X, dtype=np.float64)
        return X.astype(np.float64, copy=False)
