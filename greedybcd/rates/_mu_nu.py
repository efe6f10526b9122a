"""mu and nu, from their definitions."""

from typing import Any

import numpy as np
from scipy.linalg import eigh, eigvalsh, orth

from greedybcd._base.checks import check_choice
from greedybcd._base.factor import EPS, NotPositiveDefiniteError, cholesky
from greedybcd._base.scalars import python_arguments
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array, Indices, Matrix
from greedybcd.rates._sampling import draw_blocks


@python_arguments
def mu_nu(
    A: Matrix,
    block_size: float | str = "auto",
    blocks: Any = "variable",
    *,
    method: str = "gauss-seidel",
    n_samples: int | None = None,
    random_state: Any = None,
) -> tuple[float, float]:
    """Compute the constants of block Gauss-Seidel or Kaczmarz, for uniform draws.

    Let ``H`` be the inverse of a random diagonal block, padded with zeros, and ``G``
    its mean. Then ``mu`` is the least eigenvalue of ``G @ A``, and ``nu`` the largest
    of ``inv(G) @ mean(H @ inv(G) @ H)``. A step multiplies the expected squared error
    in the A-norm by ``1 - mu``, or by ``1 - sqrt(mu / nu)`` when accelerated.

    For Kaczmarz's method, ``H`` is the projection onto the span of a random block of
    rows, ``mu`` is the least eigenvalue of ``G`` itself, and the error is Euclidean (Tu
    et al., Theorem 3.7). No step leaves the span of all the rows, so only that counts.

    The values are exact for a fixed partition, and for variable blocks when there are
    at most 20,000 of them. Otherwise they are the exact values for a sample of blocks,
    which tends to give too small a `mu` and too large a `nu`: the safe side.

    Parameters
    ----------
    A : array or sparse matrix
        Symmetric positive definite, of order at most 5000. For Kaczmarz's method, any
        matrix with at most as many entries.
    block_size : int, float or "auto", default="auto"
        The coordinates in a block, as a number or as a fraction of them all.
    blocks : str, Blocks or list of arrays of int, default="variable"
        Which blocks are drawn: see :mod:`greedybcd.blocks`.
    method : {"gauss-seidel", "kaczmarz"}, default="gauss-seidel"
        That of :func:`~greedybcd.linalg.solve_spd`, or that of
        :func:`~greedybcd.linalg.solve_kaczmarz`, whose coordinates are the rows.
    n_samples : int, default=None
        Sample this many blocks, rounded up to whole sweeps, even if all could be
        enumerated. By default, from 20 to 500 sweeps, as the size of `A` allows.
        A fixed partition is never sampled.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sample. None is a fixed seed.

    Returns
    -------
    mu : float
    nu : float

    Examples
    --------
    >>> import numpy as np
    >>> from greedybcd.rates import mu_nu
    >>> A = np.eye(8) + 1.0
    >>> np.round(mu_nu(A, 2, blocks="fixed"), 3), np.round(mu_nu(A, 2), 3)
    (array([0.083, 4.   ]), array([0.179, 4.96 ]))
    >>> np.round(mu_nu([[1, 0], [0, 1], [1, 1]], 1, method="kaczmarz"), 3)
    array([0.333, 2.25 ])
    """
    by_rows = check_choice(method, "method", ("gauss-seidel", "kaczmarz")) == "kaczmarz"
    matrix, drawn = draw_blocks(A, block_size, blocks, n_samples, random_state, by_rows)
    return row_constants(matrix, drawn) if by_rows else constants(matrix, drawn)


def row_constants(matrix: Array, blocks: list[Indices]) -> tuple[float, float]:
    """Return mu and nu for projections onto equally likely blocks of rows."""
    if not matrix.any():
        raise ValueError("A is all zeros, so no step moves anything.")
    # Scaling a row changes no projection, and must not change the rank that is found.
    sizes = np.abs(matrix).max(axis=1, keepdims=True)
    rows = matrix / np.where(sizes > 0, sizes, 1)
    rows = rows @ orth(rows.T)

    mean, second = np.zeros((2, rows.shape[1], rows.shape[1]))
    for block in blocks:
        basis = orth(rows[block].T)
        mean += basis @ (basis.T / len(blocks))
    values, vectors = eigh(mean)
    if values[0] <= len(mean) * EPS * values[-1]:
        raise ValueError(
            "The rows of A are so nearly dependent that mu is lost in rounding."
        )
    whiten = vectors.T / np.sqrt(values)[:, None]
    for block in blocks:
        basis = whiten @ orth(rows[block].T)
        second += basis @ (basis.T @ basis / len(blocks)) @ basis.T
    return float(min(values[0], 1)), float(max(eigvalsh(second)[-1], 1))


def constants(matrix: Array, blocks: list[Indices]) -> tuple[float, float]:
    """Return mu and nu for equally likely blocks."""
    # Neither changes under diagonal scaling, and the eigenvalues gain accuracy.
    scale = np.sqrt(matrix.diagonal())
    matrix, pool = matrix / np.outer(scale, scale), ThreadPool()

    def inverse(square: Array) -> Array:
        return cholesky(square, pool)(np.eye(len(square)))

    mean, second = np.zeros_like(matrix), np.zeros_like(matrix)
    for block in blocks:
        cell = np.ix_(block, block)
        mean[cell] += inverse(matrix[cell]) / len(blocks)
    mean_inverse = inverse(mean.copy())
    for block in blocks:
        cell = np.ix_(block, block)
        h = inverse(matrix[cell])
        second[cell] += h @ mean_inverse[cell] @ h / len(blocks)

    mu = eigvalsh(matrix, mean_inverse, driver="gvd")[0]
    if mu <= 0:
        raise NotPositiveDefiniteError("A is not positive definite.")
    nu = eigvalsh(second, mean, driver="gvd")[-1]
    return float(min(mu, 1)), float(max(nu, 1))
