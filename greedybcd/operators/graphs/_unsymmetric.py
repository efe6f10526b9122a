"""Operators for a matrix that is not symmetric, but on which Gauss-Seidel converges.

It does so for an M-matrix, which has no positive entry off its diagonal, and no
negative one in its inverse. A step adds a column to the residual, where a symmetric
operator reads a row. So these are given the transpose, and are for exact steps only.

Their factorisations never exchange rows. Elimination on an M-matrix then only adds
terms of one sign, outside the pivots, so each entry of a solution is accurate however
small it is beside the others. An exchange would make those entries cancel.
"""

from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lu_solve
from scipy.linalg.blas import dgemm, dtrsm
from scipy.linalg.lapack import dgetrf

from greedybcd._base import costs
from greedybcd._base.factor import Solver, interruptible
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array, Indices
from greedybcd.operators._dense import DenseOperator
from greedybcd.operators.compiled._row_products import gather
from greedybcd.operators.graphs._direct import DirectPlan, unpivoted_lu
from greedybcd.operators.graphs._sparse import SparseOperator

# A larger matrix is halved before LAPACK is tried on it, since a failed try is wasted.
_LARGEST_TRIED = 512


class DenseUnsymmetric(DenseOperator):
    """The matrix whose transpose is a C-ordered array."""

    def __init__(self, transpose: Array, pool: ThreadPool) -> None:
        super().__init__(transpose.T, pool)

    def factorize(self, block: Indices) -> Solver:
        matrix = gather(self.matrix, block, block).T
        factorize = partial(_dense_unpivoted_lu, matrix)
        factors = interruptible(factorize) if len(block) > 1000 else factorize()
        return partial(lu_solve, (factors, np.arange(len(block))), check_finite=False)

    def factor_cost(self, size: int) -> tuple[float, float]:
        # The quarters of the matrix are copied for BLAS.
        return 2 * costs.cholesky(size), 16.0 * size**2


def _dense_unpivoted_lu(matrix: Array) -> Array:
    """Return the factors as LAPACK lays them out. `matrix` may be overwritten.

    LAPACK has no such routine, but its own serves wherever that exchanges no rows.
    """
    n = len(matrix)
    if n <= _LARGEST_TRIED:
        factors, pivots, _ = dgetrf(matrix)
        if (pivots == np.arange(n)).all():
            return factors
    head, tail = slice(n // 2), slice(n // 2, None)
    matrix[head, head] = corner = _dense_unpivoted_lu(matrix[head, head])
    matrix[head, tail] = dtrsm(1, corner, matrix[head, tail], lower=True, diag=True)
    matrix[tail, head] = dtrsm(1, corner, matrix[tail, head], side=True)
    matrix[tail, tail] = dgemm(
        -1, matrix[tail, head], matrix[head, tail], 1, matrix[tail, tail]
    )
    matrix[tail, tail] = _dense_unpivoted_lu(matrix[tail, tail])
    return matrix


class SparseUnsymmetric(SparseOperator):
    """The matrix whose transpose is a CSR array."""

    def multiply(self, x: Array, slack: Array) -> tuple[Array, Array]:
        return self.matrix.T @ x, np.zeros_like(slack)

    def factorize(self, block: Indices) -> Solver:
        return unpivoted_lu(sp.csc_array(self.matrix[block][:, block].T)).solve

    def factor_cost(self, size: int) -> tuple[float, float]:
        return self._whole_cost if size == self.n else super().factor_cost(size)

    @cached_property
    def _whole_cost(self) -> tuple[float, float]:
        pattern = abs(self.matrix) + abs(self.matrix.T)
        return DirectPlan(pattern.tocsr().sorted_indices(), reorder=True).general_cost
