"""The operator for a sparse symmetric matrix.

The whole matrix, or a block whose graph is a forest, is factorised in sparse form. Any
other block is made dense first.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.csgraph import dijkstra

from greedybcd._base import costs
from greedybcd._base.factor import Solver
from greedybcd._base.forms import canonical
from greedybcd._base.memory import fits_in_memory, require_memory
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array, Indices, Matrix
from greedybcd.operators._operator import CompiledOperator, ExplicitOperator, Product
from greedybcd.operators.compiled._incremental import IncrementalProduct
from greedybcd.operators.design._sparse_storage import SparseStorage
from greedybcd.operators.graphs._direct import DirectPlan
from greedybcd.operators.graphs._elimination import Elimination
from greedybcd.operators.graphs._forest import factorize
from greedybcd.operators.graphs._graph import Graph

# Neighbours are found from the distances to this many nodes.
_N_LANDMARKS = 8
# How many entries sparse elimination may read, and how many it may store, for each
# entry of the matrix. Reading that many takes about as long as 15 sweeps.
_ELIMINATION_WORK, _ELIMINATION_FILL = 60, 8
# With more entries than this, a diagonally dominant matrix is solved so soon by its
# approximate factors that a search for a narrow band would not pay.
_MOST_ENTRIES_TO_REORDER = 50_000
# A Laplacian may be singular, so a factorisation raises its diagonal by this share.
_SHIFT = 1e-14


class SparseOperator(CompiledOperator, ExplicitOperator):
    """A SciPy sparse matrix of float32 or float64."""

    is_sparse = True

    def __init__(self, matrix: Matrix, pool: ThreadPool) -> None:
        super().__init__(matrix.shape[0], pool)
        self.matrix = canonical(matrix.tocsr())

    @cached_property
    def storage(self) -> SparseStorage:
        """The storage of the transpose, whose columns are the rows of the matrix."""
        return SparseStorage(self.matrix.T, True, self.pool)

    def diagonal(self) -> Array:
        return self.matrix.diagonal().astype(np.float64)

    def block(self, block: Indices) -> Array:
        require_memory(8.0 * len(block) ** 2, "block_size", len(block))
        return self.storage.column_slices(block).gather(block)

    def factorize(self, block: Indices) -> Solver:
        if len(block) == self.n and self._elimination:
            return self._elimination
        graph = self.graph
        if forest := factorize(graph.indptr, graph.indices, graph.data, block):
            return forest
        if len(block) < self.n:
            return super().factorize(block)
        return self.direct_plan.factorize(_SHIFT if graph.is_dominant else 0)

    def factor_cost(self, size: int) -> tuple[float, float]:
        if size < self.n:
            return super().factor_cost(size)
        if self._elimination:
            return 0, self._elimination.nbytes  # It has been factorised already.
        return self.direct_plan.cost

    @cached_property
    def direct_plan(self) -> DirectPlan:
        """How SciPy would factorise the whole matrix."""
        is_small = self.matrix.nnz <= _MOST_ENTRIES_TO_REORDER
        return DirectPlan(self.matrix, reorder=is_small or not self.graph.is_dominant)

    @cached_property
    def _elimination(self) -> Any:
        """The whole matrix's factors, if its graph has few cycles; otherwise None."""
        nnz = self.matrix.nnz
        budget, capacity = _ELIMINATION_WORK * nnz + 1e5, _ELIMINATION_FILL * nnz + 1000
        # Leaves and chains are eliminated without fill-in, which leaves at most two
        # nodes for each independent cycle. Even if the graph is planar, the work on
        # those grows as their number to the power 1.5.
        n_cycles = max((nnz - self.n) / 2 - self.n, 0)
        if 20 * n_cycles**1.5 > budget or not fits_in_memory(16 * capacity):
            return None
        graph = self.graph
        factors = Elimination(graph.indptr, graph.indices, graph.data, capacity)
        return factors if factors.run(budget) else None

    @cached_property
    def graph(self) -> Graph:
        return Graph(self.matrix)

    def rows(self, block: Indices) -> Array:
        return self.matrix[block].toarray().astype(np.float64, copy=False)

    def product(self, n_targets: int) -> Product:
        return _SparseProduct(self, n_targets)

    def separation(self, points: Indices, a: int, b: int) -> Array:
        return self._embedding[points] @ (self._embedding[a] - self._embedding[b])

    def row_sums(self) -> Array:
        return abs(self.matrix) @ np.ones(self.n)

    def both_sides(self, x: Array) -> tuple[Array, Array]:
        return self.matrix.T @ x, self.matrix @ x

    def incremental_product(self) -> tuple[IncrementalProduct, None]:
        return IncrementalProduct(self.storage.stored_slices()), None

    def row_cost(self, n_targets: int) -> float:
        return costs.SPARSE_SYMMETRIC_ENTRY * n_targets * self.matrix.nnz / self.n

    def multiply(self, x: Array, slack: Array) -> tuple[Array, Array]:
        return self.matrix @ x, np.zeros_like(slack)

    @cached_property
    def _embedding(self) -> Array:
        """Each node's distances in the graph from a few nodes that are far apart."""
        graph = abs(self.matrix)
        embedding = np.full((self.n, _N_LANDMARKS), float(self.n))
        for column in range(_N_LANDMARKS):
            farthest = embedding.min(axis=1).argmax()
            hops = dijkstra(graph, indices=farthest, unweighted=True)
            embedding[:, column] = np.minimum(hops, self.n)
        return embedding


class _SparseProduct(Product):
    def __init__(self, operator: SparseOperator, n_targets: int) -> None:
        self.storage = operator.storage
        self.out = np.zeros((operator.n, n_targets))

    def add(self, block: Indices, step: Array) -> None:
        rows = self.storage.column_slices(block)
        rows.combine(np.ascontiguousarray(step), self.out, self.storage.pool.team(0))

    def at(self, block: Indices) -> Array:
        return self.out[block]

    def total(self) -> Array:
        return self.out
