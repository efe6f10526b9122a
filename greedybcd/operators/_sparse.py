"""A symmetric matrix held in compressed rows."""

from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import dijkstra

import greedybcd.operators._sparse_fast as _sparse_fast
from greedybcd._base.checks import canonical
from greedybcd._base.team import Team
from greedybcd._base.typing import Array, Indices, Matrix
from greedybcd.operators._operator import EagerProduct, Operator, Product

_N_LANDMARKS = 8


class SparseOperator(Operator):
    """A SciPy sparse matrix of float32 or float64."""

    is_sparse = True

    def __init__(self, matrix: Matrix, team: Team) -> None:
        super().__init__(matrix.shape[0], team)
        self.matrix = matrix = canonical(matrix.tocsr())
        self.arrays = (matrix.data, matrix.indices, matrix.indptr)

    def diagonal(self) -> Array:
        return self.matrix.diagonal().astype(np.float64)

    def block(self, block: Indices) -> Array:
        out = np.zeros((len(block), len(block)))
        _sparse_fast.gather(*self.arrays, block, block, out)
        return out

    def rows(self, block: Indices) -> Array:
        return self.matrix[block].toarray().astype(np.float64, copy=False)

    def product(self, n_targets: int) -> Product:
        return _SparseProduct(self, n_targets)

    def separation(self, points: Indices, a: int, b: int) -> Array:
        return self._positions[points] @ (self._positions[a] - self._positions[b])

    def row_cost(self, n_targets: int) -> float:
        return 20.0 * n_targets * self.matrix.nnz / self.n

    def multiply(self, x: Array, slack: Array) -> tuple[Array, Array]:
        return self.matrix @ x, np.zeros_like(slack)

    @cached_property
    def _positions(self) -> Array:
        """Place coordinates by their distances in the graph from a few far apart."""
        graph = abs(self.matrix)
        positions = np.full((self.n, _N_LANDMARKS), float(self.n))
        for column in range(_N_LANDMARKS):
            farthest = positions.min(axis=1).argmax()
            hops = dijkstra(graph, indices=farthest, unweighted=True)
            positions[:, column] = np.minimum(hops, self.n)
        return positions


class _SparseProduct(EagerProduct):
    def __init__(self, operator: SparseOperator, n_targets: int) -> None:
        super().__init__(operator.n, n_targets)
        self.arrays = operator.arrays

    def add(self, block: Indices, step: Array) -> None:
        weights = np.ascontiguousarray(step.T)
        _sparse_fast.add_rows(*self.arrays, block, weights, self.out)
