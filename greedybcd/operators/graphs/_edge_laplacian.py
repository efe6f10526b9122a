"""A sparse graph's Laplacian on its free nodes, kept as edges and not as a diagonal.

Where a cluster is linked to the rest far more faintly than within itself, the rounding
of its diagonal entries hides those links. Differences along edges hide nothing, and
neither do approximate Cholesky factors that are given the `exits` to fixed nodes.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from greedybcd._base.factor import EPS
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array, Indices, Matrix
from greedybcd.operators.graphs._forest import Forest
from greedybcd.operators.graphs._graph import Graph, along_paths
from greedybcd.operators.graphs._spanning_tree import minimum_spanning_tree
from greedybcd.operators.graphs._sparse import SparseOperator

# An edge this many times heavier than its ends' best path to a fixed node holds them at
# nearly one value. It is lowered to that, so that a last digit's difference across it
# drives a far smaller current than that path carries.
_RIGID = 1e12


class EdgeLaplacian(SparseOperator):
    """``diag(links @ 1 + exits) - links``, with the heaviest `links` lowered.

    `links` is symmetric, and every node has a path to one with an exit.
    """

    def __init__(self, links: Matrix, exits: Array, pool: ThreadPool) -> None:
        n, edges = len(exits), sp.triu(links, 1, format="coo")
        self.exits, heads, tails = exits, edges.row, edges.col
        order, self._parents, to_parent = _heaviest_forest(edges, exits)
        widths = along_paths(np.minimum, to_parent, self._parents, np.inf)
        most = _RIGID * np.minimum(widths[heads], widths[tails])
        self._is_lowered, weights = edges.data > most, np.minimum(edges.data, most)
        self._voltages = Forest(order, self._parents, np.ones(n), 1 / to_parent)
        self._resistances = along_paths(np.add, 1 / to_parent, self._parents, 0.0)

        ends, starts = np.c_[heads, tails].ravel(), 2 * np.arange(len(heads) + 1)
        signs, shape = np.tile([1.0, -1.0], len(heads)), (len(heads), n)
        # One gives the differences along edges, and the other the currents they drive.
        self._differences = sp.csr_array((signs, ends, starts), shape)
        self._currents = sp.csr_array(
            (signs * weights.repeat(2), ends, starts), shape
        ).T
        matrix = self._currents @ self._differences + sp.diags_array(exits)
        super().__init__(matrix, pool)
        self.graph = Graph(self.matrix, excess=exits)

    def multiply(self, x: Array, slack: Array) -> tuple[Array, Array]:
        image = self._currents @ (self._differences @ x)
        image += self.exits[:, None] * x
        return image, np.zeros_like(slack)

    def error_bound(self, residual: Array) -> Array:
        """Bound, for each column, the largest error that leaves this residual.

        Let the residual flow to the fixed nodes through the forest. A current across
        one edge changes no voltage in the graph by more than its drop along that edge.
        """
        voltages = np.vstack([self._voltages(residual), 0 * residual[:1]])
        return np.abs(voltages[:-1] - voltages[self._parents]).sum(axis=0)

    def unseen_error(self, x: Array) -> Array:
        """Bound what `error_bound` misses: the lowering of edges, and rounding."""
        drops = np.abs(self._differences @ x)
        currents = abs(self._currents) @ drops + self.exits[:, None]
        rounding = 4 * EPS * np.sqrt(np.diff(self.matrix.indptr)) * self._resistances
        # Restoring an edge's weight changes no voltage by more than its present drop.
        return drops[self._is_lowered].sum(axis=0) + rounding @ currents


def _heaviest_forest(edges: Matrix, exits: Array) -> tuple[Indices, Indices, Array]:
    """Join each node to the fixed ones by the path whose faintest edge is heaviest.

    Returns an order that has parents first, each node's parent or -1, and the weight
    of the edge to that.
    """
    n, outlets = len(exits), np.flatnonzero(exits)
    ends = np.r_[edges.row, outlets], np.r_[edges.col, np.full(len(outlets), n)]
    graph = sp.csr_array((-np.r_[edges.data, exits[outlets]], ends), (n + 1, n + 1))
    tree = minimum_spanning_tree(graph).tocoo()
    order, parents = csgraph.breadth_first_order(tree, n, directed=False)
    to_parent = np.empty(n)
    to_parent[np.where(parents[tree.row] == tree.col, tree.row, tree.col)] = -tree.data
    parents = np.where(parents[:n] < n, parents[:n], -1)
    return order[1:].astype(np.intp), parents.astype(np.intp), to_parent
