"""Sparse samples without the columns that no training sample uses.

Hashed features are nearly all such columns, and each product would pass over them.
"""

from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from greedybcd._base.typing import Matrix

#: The kernels that see those columns only through one norm of a sample, and its order.
_NORM_ORDERS = {"laplacian": 1} | dict.fromkeys(
    ("rbf", "matern", "poly", "polynomial", "sigmoid", "cosine"), 2
)


class NarrowColumns:
    """Keeps the columns that are used, and joins all the others into a last one."""

    def __init__(self, X: Matrix, order: int) -> None:
        self._used, self._order = np.unique(X.tocsr().indices), order

    @classmethod
    def of(cls, X: Any, kernel: Any) -> Self | None:
        """Return None unless `X` has more columns than entries, and `kernel` allows."""
        order = _NORM_ORDERS.get(kernel) if isinstance(kernel, str) else None
        is_hollow = sp.issparse(X) and 0 < X.nnz < X.shape[1]
        return cls(X, order) if order and is_hollow else None

    def __call__(self, X: Matrix) -> Matrix:
        """Return samples with the same kernel values, against the training samples."""
        X, width = X.tocsr() if sp.issparse(X) else sp.csr_array(X), len(self._used)
        n_rows, data = X.shape[0], X.data.astype(np.float64)
        places = self._used.searchsorted(X.indices)
        is_used = self._used[places.clip(max=width - 1)] == X.indices
        rows = np.arange(n_rows).repeat(np.diff(X.indptr))
        with np.errstate(over="ignore"):
            powers = np.abs(data[~is_used]) ** self._order
        rest = np.bincount(rows[~is_used], powers, n_rows) ** (1 / self._order)
        ends = np.bincount(rows[is_used], minlength=n_rows).cumsum()
        return sp.csr_array(
            (
                np.insert(data[is_used], ends, rest),
                np.insert(places[is_used], ends, width),
                np.append(0, ends + np.arange(1, n_rows + 1)),
            ),
            (n_rows, width + 1),
        )
