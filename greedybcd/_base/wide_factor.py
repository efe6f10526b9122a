"""Solving with the Gram matrix of far more columns than rows, plus an L2 term."""

import numpy as np
from scipy.linalg import qr, solve_triangular

from greedybcd._base.factor import Solver
from greedybcd._base.gram_factor import GramFactor, GramRoot, noise_level
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array

# Woodbury's identity loses about as many digits as a column's square has over its L2.
_MOST_STIFFNESS = 1e8


def is_stiff(diagonal: Array, l2: Array) -> Array:
    """Tell the columns whose L2 term is too weak for them to be eliminated."""
    return diagonal >= _MOST_STIFFNESS * l2


class WideFactor:
    """Stands in for a `GramFactor`, in a time that is linear in the columns.

    Woodbury's identity eliminates the columns that their L2 term keeps well
    conditioned. What those leave of the few stiff ones goes to a `GramFactor`.
    """

    #: The elimination is not accurate enough to vouch for an eigenvalue.
    least_eigenvalue = 0.0

    def __init__(self, l2: Array, root: GramRoot, pool: ThreadPool) -> None:
        identity = np.eye(root.n_rows)
        columns = root.tdot(identity)
        squares = np.einsum("ij,ij->i", columns, columns)
        flags = is_stiff(squares + l2, l2)
        self._stiff, self._mild = np.flatnonzero(flags), np.flatnonzero(~flags)
        stiff, self._scale = self._stiff, np.sqrt(l2[self._mild, None])
        # With B the mild columns in units of their L2 terms, R.T @ R = I + B @ B.T.
        stacked = np.vstack([columns[self._mild] / self._scale, identity])
        orthogonal, upper = qr(stacked, True, mode="economic", check_finite=False)
        self._basis = orthogonal[: len(self._mild)]
        self._left = left = solve_triangular(upper, columns[stiff].T, trans="T")
        gram = left.T @ left
        # The columns have shrunk, but their rounding errors may not have.
        noise = noise_level(root.precision[stiff], columns.shape) / 2
        noise *= np.sqrt(squares[stiff] / gram.diagonal().clip(1e-300))
        gram.flat[:: len(stiff) + 1] += l2[stiff]
        left_root = GramRoot(left.dot, left.T.dot, root.n_rows, noise)
        self._inner = inner = GramFactor(gram, l2[stiff], left_root, pool)

        self.is_used, self.dependent = ~flags, stiff[inner.dependent]
        self.null = np.zeros((len(l2), len(self.dependent)))
        self.is_used[stiff], self.null[stiff] = inner.is_used, inner.null

    def __call__(self, rhs: Array) -> Array:
        return self._solve(self._inner, rhs)

    def solve_basic(self, rhs: Array) -> Array:
        """Solve without the stiff columns that are nearly dependent."""
        return self._solve(self._inner.solve_basic, rhs)

    def shorten(self, x: Array) -> Array:
        """Move `x` along the null directions to where it is shortest."""
        x = x.copy()
        x[self._stiff] = self._inner.shorten(x[self._stiff])
        return x

    def _solve(self, solve_stiff: Solver, rhs: Array) -> Array:
        x, scaled = np.empty_like(rhs), rhs[self._mild] / self._scale
        image = self._basis.T @ scaled
        x[self._stiff] = stiff = solve_stiff(rhs[self._stiff] - self._left.T @ image)
        image += self._left @ stiff
        x[self._mild] = (scaled - self._basis @ image) / self._scale
        return x


#: A factorisation that is as accurate as a QR factorisation of the columns.
AccurateFactor = GramFactor | WideFactor
