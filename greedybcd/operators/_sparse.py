"""A symmetric matrix held in compressed rows."""

from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import dijkstra

from greedybcd._base.factor import Solver
from greedybcd._base.forms import canonical
from greedybcd._base.memory import require_memory
from greedybcd._base.team import Team
from greedybcd._base.typing import Array, Indices, Matrix
from greedybcd.operators._forest import factorize
from greedybcd.operators._graph import Graph
from greedybcd.operators._models import Model
from greedybcd.operators._operator import Operator, Product
from greedybcd.operators._sparse_storage import SparseStorage

_N_LANDMARKS = 8


class SparseOperator(Operator):
    """A SciPy sparse matrix of float32 or float64."""

    is_sparse = True
    is_compiled = True

    def __init__(self, matrix: Matrix, team: Team) -> None:
        super().__init__(matrix.shape[0], team)
        self.matrix = canonical(matrix.tocsr())
        #: Its columns are the matrix's rows.
        self.storage = SparseStorage(self.matrix.T, True, team)

    def diagonal(self) -> Array:
        return self.matrix.diagonal().astype(np.float64)

    def block(self, block: Indices) -> Array:
        require_memory(8.0 * len(block) ** 2, "block_size", len(block))
        return self.storage.lines(block).gather(block)

    def factorize(self, block: Indices) -> Solver:
        graph = self.graph
        forest = factorize(graph.indptr, graph.indices, graph.data, block)
        return forest or super().factorize(block)

    @cached_property
    def graph(self) -> Graph:
        return Graph(self.matrix)

    def rows(self, block: Indices) -> Array:
        return self.matrix[block].toarray().astype(np.float64, copy=False)

    def product(self, n_targets: int) -> Product:
        return _SparseProduct(self, n_targets)

    def separation(self, points: Indices, a: int, b: int) -> Array:
        return self._positions[points] @ (self._positions[a] - self._positions[b])

    def row_sums(self) -> Array:
        return abs(self.matrix) @ np.ones(self.n)

    def both_sides(self, x: Array) -> tuple[Array, Array]:
        return self.matrix.T @ x, self.matrix @ x

    def model(self) -> tuple[Model, None]:
        return Model(self.storage.stored_lines()), None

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


class _SparseProduct(Product):
    def __init__(self, operator: SparseOperator, n_targets: int) -> None:
        self.storage = operator.storage
        self.out = np.zeros((operator.n, n_targets))

    def add(self, block: Indices, step: Array) -> None:
        lines = self.storage.lines(block)
        lines.combine(np.ascontiguousarray(step), self.out, slice(0, len(block)))

    def at(self, block: Indices) -> Array:
        return self.out[block]

    def total(self) -> Array:
        return self.out
