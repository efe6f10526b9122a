"""Conjugate gradients on an RBF kernel matrix that is held in memory in float64.

Only the lower triangle is built and read. Every large product goes through SciPy's
BLAS, since NumPy's has a thread pool of its own and the two would compete.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, cho_factor, cho_solve, cholesky

from benchmarks.harness import machine
from benchmarks.harness.spec import Answer, Problem

Array = NDArray[Any]

MAX_ITER = 20_000


def _lower_kernel(X: Array, gamma: float) -> Array:
    """Return the kernel matrix in Fortran order, valid on and below the diagonal."""
    from threadpoolctl import threadpool_limits

    n, width = len(X), 256
    X = X - X.mean(axis=0)
    # With two more columns, one product gives the whole exponent.
    norms, ones = -gamma * np.einsum("ij,ij->i", X, X)[:, None], np.ones((n, 1))
    left, right = np.hstack([2 * gamma * X, norms, ones]), np.hstack([X, ones, norms])
    upper = np.zeros((n, n))

    def fill(start: int) -> None:
        for column in range(start, n, 4 * width):
            rows, columns = (
                slice(start, start + width),
                slice(column, column + 4 * width),
            )
            np.exp(left[rows] @ right[columns].T, out=upper[rows, columns])

    with threadpool_limits(1), ThreadPoolExecutor(machine.cores()) as pool:
        list(pool.map(fill, range(0, n, width)))
    return upper.T


def _times(A: Array, V: Array, transpose: bool = False) -> Array:
    if V.shape[1] == 1:
        return np.asarray(blas.dgemv(1.0, A, V[:, 0], trans=transpose))[:, None]
    return np.asarray(blas.dgemm(1.0, A, V, trans_a=transpose))


def _symmetric_times(lower: Array, V: Array) -> Array:
    if V.shape[1] == 1:
        return np.asarray(blas.dsymv(1.0, lower, V[:, 0], lower=True))[:, None]
    return np.asarray(blas.dsymm(1.0, lower, V, lower=True))


def _nystrom(K: Array, alpha: float, rank: int) -> Callable[[Array], Array]:
    """Return a multiple of the inverse of F F' + alpha I, where F F' approximates K.

    The landmarks are the first `rank` rows, a uniform sample since rows are shuffled.
    """
    corner = cholesky(K[:rank, :rank] + 1e-8 * np.eye(rank), lower=True)
    F = blas.dtrsm(1.0, corner, K[:, :rank], side=1, lower=True, trans_a=True)
    F[:rank] = corner
    core = blas.dsyrk(1.0, F, trans=True)
    core[np.diag_indices(rank)] += alpha
    factor = cho_factor(core, overwrite_a=True, check_finite=False)

    def apply(R: Array) -> Array:
        weights = cho_solve(factor, _times(F, R, transpose=True), check_finite=False)
        return np.asarray(R - _times(F, weights))

    return apply


def _dots(U: Array, V: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->j", U, V))


def fit(problem: Problem, tol: float, rank_share: float = 0.0) -> Answer:
    """Solve until every target's relative residual is below `tol`.

    A positive `rank_share` asks for a Nystrom preconditioner whose rank is that share
    of the rows.
    """
    alpha, n = problem.params["alpha"], len(problem.y)
    K = _lower_kernel(problem.X, problem.params["gamma"])
    rank = round(rank_share * n)
    precondition = _nystrom(K, alpha, rank) if rank else np.asarray
    residual = problem.y.reshape(n, -1).copy()
    coef, direction = np.zeros_like(residual), np.zeros_like(residual)
    goal = tol**2 * _dots(residual, residual)
    energy, n_iter = np.ones_like(goal), 0
    while n_iter < MAX_ITER and np.any(_dots(residual, residual) > goal):
        descent = precondition(residual)
        previous, energy = energy, _dots(residual, descent)
        direction = descent + energy / previous * direction
        image = _symmetric_times(K, direction) + alpha * direction
        length = energy / _dots(direction, image)
        coef += length * direction
        residual -= length * image
        n_iter += 1
    return {"coef": coef, "n_iter": n_iter}
