"""Checking a matrix that a user calls symmetric, and wrapping it in an operator.

This is how an array, a sparse matrix, a file or a Dask array enters the package as the
matrix of a linear system.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from greedybcd._base.forms import check_matrix
from greedybcd._base.lazy import is_dask
from greedybcd._base.thread_pool import ThreadPool, slices
from greedybcd._base.typing import Array, Matrix
from greedybcd.operators._dense import DenseOperator
from greedybcd.operators._operator import ExplicitOperator, Operator
from greedybcd.operators.disk._disk import ASYMMETRY, DiskOperator
from greedybcd.operators.disk._disk_matrix import DiskMatrix
from greedybcd.operators.graphs._sparse import SparseOperator

#: The relative asymmetry of a kernel matrix that rounding in float32 can explain. Two
#: sums of p products in different orders differ by at most ``p * eps`` times the root
#: of their diagonal entries' product. Centring a kernel, or taking distances from inner
#: products, multiplies that by the ratio of the terms to what is left of them. The
#: matrix shows neither p nor that ratio, so their product may be anything that leaves
#: the entries three digits.
KERNEL_ASYMMETRY = 2**13 * float(np.finfo(np.float32).eps)
# The test of symmetry has rounding errors of its own, which stay below this.
_UNSEEN_ASYMMETRY = 1e-12
# The side of the tiles in which a matrix is transposed, so as to stay in the cache.
_TILE = 256
_KERNEL = "The precomputed kernel X"


def symmetric_operator(matrix: Any, name: str, pool: ThreadPool) -> Operator:
    """Return an operator over a finite, square, symmetric matrix."""
    if isinstance(matrix, DiskMatrix):
        return DiskOperator(matrix, pool)
    operator = _operator(matrix, name, pool)
    if _asymmetry(operator, name)[0] > ASYMMETRY:
        raise ValueError(f"{name} is not symmetric.")
    return operator


def kernel_operator(matrix: Any, shift: float, pool: ThreadPool) -> Operator:
    """Do the same for a kernel matrix, to whose diagonal `shift` will be added."""
    if isinstance(matrix, DiskMatrix):
        return DiskOperator(matrix, pool, KERNEL_ASYMMETRY)
    operator = _operator(matrix, _KERNEL, pool)
    relative, norm = _asymmetry(operator, _KERNEL)
    _check_kernel(relative)
    # Steps read rows for columns. Each true residual corrects that, and leaves a share
    # of the error of at most the norm over the shift.
    if relative > _UNSEEN_ASYMMETRY and norm > shift / 4 and not is_dask(matrix):
        return _operator(_symmetric_part(check_matrix(matrix, _KERNEL)), _KERNEL, pool)
    return operator


def symmetric_kernel(matrix: Array, is_precomputed: bool, pool: ThreadPool) -> Array:
    """Return a kernel matrix, or a symmetric copy if rounding has left it otherwise.

    Any more asymmetry is refused in one that `is_precomputed`.
    """
    relative, _ = _asymmetry(_operator(matrix, _KERNEL, pool), _KERNEL)
    if is_precomputed:
        _check_kernel(relative)
    is_rounded = _UNSEEN_ASYMMETRY < relative <= KERNEL_ASYMMETRY
    return _symmetric_part(matrix) if is_rounded else matrix


def _check_kernel(asymmetry: float) -> None:
    if asymmetry > KERNEL_ASYMMETRY:
        raise ValueError(
            f"{_KERNEL} is not symmetric: it differs from its transpose by about "
            f"{asymmetry:.2g} of its size, which is more than rounding explains. If "
            "that is noise, pass (X + X.T) / 2."
        )


def _symmetric_part(matrix: Matrix) -> Matrix:
    if sp.issparse(matrix):
        return matrix / 2 + matrix.T / 2
    mean = np.empty(matrix.shape, matrix.dtype)
    for rows in slices(len(matrix), _TILE):
        for columns in slices(len(matrix), _TILE, rows.start):
            tile = matrix[rows, columns] / 2 + matrix[columns, rows].T / 2
            mean[rows, columns], mean[columns, rows] = tile, tile.T
    return mean


def _operator(matrix: Any, name: str, pool: ThreadPool) -> ExplicitOperator:
    if is_dask(matrix):
        from greedybcd.operators.dask.matrix import ShardedOperator
        from greedybcd.operators.dask.shards import measured

        return ShardedOperator(_check_square(measured(matrix, name), name), pool)
    if sp.issparse(matrix := _check_square(check_matrix(matrix, name), name)):
        return SparseOperator(matrix.tocsr(), pool)
    return DenseOperator(matrix, pool)


def _asymmetry(operator: ExplicitOperator, name: str) -> tuple[float, float]:
    """Estimate ``A - A.T``: its size relative to `A`, and a bound on its norm."""
    # A random vector has the same product with the matrix and with its transpose only
    # if the two are equal, and a NaN in the matrix shows in both. This needs no copy.
    # Scaling by the diagonal makes the test independent of the units of each row.
    diagonal = np.abs(np.nan_to_num(operator.diagonal(), nan=1, posinf=1, neginf=1))
    scale = np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1))[:, None]
    random_vector = np.random.default_rng(0).standard_normal(scale.shape) / scale
    left, right = operator.both_sides(random_vector)
    if not (np.isfinite(left).all() and np.isfinite(right).all()):
        raise ValueError(f"{name} contains NaN or infinity.")
    differences = np.abs(left - right) / scale
    relative = differences.max() / max(np.abs(left / scale).max(), 1)
    with np.errstate(over="ignore"):
        return relative, np.linalg.norm(differences) * scale.max() ** 2


def _check_square(matrix: Any, name: str) -> Any:
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be a square matrix; got shape {matrix.shape}.")
    return matrix
