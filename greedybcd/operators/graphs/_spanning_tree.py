"""A spanning tree of low stretch, by a practical heuristic.

An edge's stretch is the resistance of the tree's path between its ends, over its own.
The steps that `_cycles.py` needs grow with the total stretch.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from greedybcd._base.typing import Array, Matrix
from greedybcd.operators.graphs._centroids import decompose
from greedybcd.operators.graphs._forest import Forest


class SpanningTree:
    """A spanning tree of a connected graph of resistances, rooted at its last node.

    Attributes
    ----------
    heads, tails, resistances : ndarray
        The edges that are not in the tree.
    """

    def __init__(self, graph: Matrix, tree: Matrix) -> None:
        n = graph.shape[0]
        tree = sp.csr_array(tree + tree.T)
        order, parents = csgraph.breadth_first_order(tree, n - 1)
        assert len(order) == n, "the graph must be connected"
        parents = np.maximum(parents, -1).astype(np.intp)
        edges = sp.triu(graph, 1).tocoo()
        heads, tails = edges.row.astype(np.intp), edges.col.astype(np.intp)
        upward, downward = parents[heads] == tails, parents[tails] == heads
        to_parent = np.zeros(n)
        to_parent[heads[upward]] = edges.data[upward]
        to_parent[tails[downward]] = edges.data[downward]
        off_tree = ~(upward | downward)
        self.heads, self.tails = heads[off_tree], tails[off_tree]
        self.resistances = edges.data[off_tree]
        #: Gives the voltages, zero at the root, for currents that leave by the root.
        self.voltages = Forest(order.astype(np.intp), parents, np.ones(n), to_parent)
        indptr, indices = tree.indptr.astype(np.intp), tree.indices.astype(np.intp)
        self.centroids, self.distances = decompose(indptr, indices, tree.data)

    @cached_property
    def stretches(self) -> Array:
        """For each off-tree edge, the resistance of the tree's path over its own."""
        heads, tails = self.heads, self.tails
        # The path between the two ends passes through the last centroid they share.
        differs: Array = self.centroids[heads] != self.centroids[tails]
        level = differs.argmax(axis=1) - 1
        path = self.distances[heads, level] + self.distances[tails, level]
        return path / self.resistances


def minimum_spanning_tree(graph: Matrix) -> Matrix:
    """Call SciPy's on a CSR matrix. Before 1.17, it takes only 32-bit indices."""
    if max(graph.nnz, *graph.shape) <= np.iinfo(np.int32).max:
        structure = (a.astype(np.int32) for a in (graph.indices, graph.indptr))
        graph = sp.csr_array((graph.data, *structure), graph.shape)
    return csgraph.minimum_spanning_tree(graph)


def low_stretch_tree(graph: Matrix, rng: np.random.Generator) -> SpanningTree:
    """Return the best of the least-resistance tree and some shortest-path trees."""
    graph, n = sp.csr_array(graph), graph.shape[0]
    best = SpanningTree(graph, minimum_spanning_tree(graph))
    if best.stretches.sum() <= 4 * len(best.heads):
        return best  # There is little left to gain.
    for source in (np.diff(graph.indptr).argmax(), *rng.integers(n, size=2)):
        parents = csgraph.dijkstra(graph, indices=source, return_predecessors=True)[1]
        nodes = np.flatnonzero(parents >= 0)
        pattern = sp.csr_array((np.ones(len(nodes)), (nodes, parents[nodes])), (n, n))
        tree = SpanningTree(graph, graph.multiply(pattern))
        best = min(best, tree, key=lambda candidate: candidate.stretches.sum())
    return best
