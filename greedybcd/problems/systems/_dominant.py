"""The structure of a symmetric, diagonally dominant matrix."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, dijkstra

from greedybcd._base.factor import EPS
from greedybcd._base.typing import Array, Matrix

# A node is all but cut off if its resistance to the ground, times its diagonal entry,
# is above the first of these. It is then tied to the ground by the second, as a share.
_CUT_OFF, _LEAK = 1e12, 5e-14
# A node is faint if its diagonal entry is below this share of its component's largest.
_FAINT = 1e-6
# Much smaller pivots, as RBF weights can give, have inverses that overflow.
_LEAST_PIVOT = 1e-280
# The most rounding errors that adding up a row is taken to leave in its diagonal entry.
_SUM_ERRORS = 64
# A row that is short by less than this share of the largest diagonal entry was rounded.
_COARSE_ROUNDING = 1e-10


class DominantMatrix:
    """Finds the null space, and the reduction to a graph of resistances.

    A connected component is singular if no row has any excess on the diagonal, and its
    nodes can be given signs that make every off-diagonal entry negative.
    """

    def __init__(self, matrix: Matrix) -> None:
        eps = float(np.finfo(matrix.dtype).eps)
        self.matrix = matrix = sp.csr_array(matrix, dtype=np.float64)
        n, diagonal = matrix.shape[0], matrix.diagonal()
        off = matrix - sp.diags_array(diagonal)
        off.eliminate_zeros()
        excess = diagonal - abs(off) @ np.ones(n)
        self._excess = _true_excess(excess, diagonal, np.diff(matrix.indptr), eps)
        #: What puts the diagonal right, where it has more than float64's rounding.
        self.repairs = self._excess - excess
        self.repairs[np.abs(self.repairs) <= _SUM_ERRORS * EPS * diagonal] = 0
        self._diagonal = diagonal = diagonal + self.repairs

        # With a mirror image of each node, a positive entry is an edge to the mirror.
        self._is_doubled = bool((off.data > 0).any())
        self._weights = -off
        if self._is_doubled:
            negative, positive = (-off).maximum(0), off.maximum(0)
            self._weights = sp.csr_array(
                sp.bmat([[negative, positive], [positive, negative]])
            )
            self._weights.eliminate_zeros()
        labels = connected_components(self._weights, directed=False)[1]
        own, mirror = labels[:n], labels[n:] if self._is_doubled else labels + n
        components = np.unique(np.minimum(own, mirror), return_inverse=True)[1]
        largest = np.zeros(components.max() + 1)
        np.maximum.at(largest, components, diagonal)
        candidates = np.flatnonzero(diagonal == largest[components])
        heaviest = candidates[np.unique(components[candidates], return_index=True)[1]]
        is_singular = np.bincount(components, self._excess + (own == mirror)) == 0
        signs = np.sign(mirror - own) * is_singular[components]
        values = signs / np.sqrt(np.bincount(components))[components]
        self._null = sp.csr_array((values, (components, np.arange(n))))

        # Tying one node of each to the ground picks one of its solutions.
        grounded, self._ties = heaviest[is_singular], np.zeros(n)
        # A component that is joined to its mirror image draws no current from the
        # ground.
        self._floating = heaviest[
            ~is_singular & (np.bincount(components, self._excess) == 0)
        ]
        self._ties[grounded] = np.where(diagonal[grounded] > 0, diagonal[grounded], 1)

        floor = _FAINT * largest[components]
        self._strengths = np.divide(diagonal, floor, np.ones(n), where=diagonal < floor)
        if off.nnz and self._weights.data.min() < _FAINT * largest.max():
            # Rounding hides a faint link from the diagonal beside it, and the matrix is
            # then singular in float64 though its graph is connected.
            graph = self.resistances()
            to_ground = dijkstra(graph, indices=graph.shape[0] - 1)[:n]
            is_cut_off = diagonal > _CUT_OFF / to_ground
            self._ties[is_cut_off] += _LEAK * diagonal[is_cut_off]
            self._ties[diagonal < _LEAST_PIVOT] += _LEAST_PIVOT

    def project(self, vectors: Array) -> Array:
        """Return the part of each column that is in the range."""
        return vectors - self._null.T @ (self._null @ vectors)

    def balance(self, demands: Array) -> Array:
        """Return `project`, except that faint nodes take less of the correction.

        Even a rounding error is a huge current for a node whose links are all faint.
        """
        totals = self._null.power(2) @ self._strengths
        outside = self._null @ demands / np.where(totals > 0, totals, 1)[:, None]
        return demands - self._strengths[:, None] * (self._null.T @ outside)

    def definite(self) -> Matrix:
        """Return a positive definite matrix whose solutions solve this one."""
        added = self._ties + self.repairs
        return self.matrix + sp.diags_array(added) if added.any() else self.matrix

    def resistances(self) -> Matrix:
        """Return the connected graph of `definite`, whose last node is the ground."""
        leaks = np.tile(self._excess + self._ties, 1 + self._is_doubled)
        leaks[self._floating] = self._diagonal[self._floating]
        row = sp.csr_array(leaks[None])
        graph = sp.csr_array(sp.bmat([[self._weights, row.T], [row, None]]))
        graph.data = 1 / np.maximum(graph.data, 1e-300)
        return graph

    def to_graph(self, vectors: Array) -> Array:
        """Extend demands or voltages to the graph's nodes."""
        parts = [vectors, -vectors] if self._is_doubled else [vectors]
        return np.vstack([*parts, 0 * vectors[:1]])

    def from_graph(self, voltages: Array) -> Array:
        n = self.matrix.shape[0]
        return (voltages[:n] - voltages[n:-1]) / 2 if self._is_doubled else voltages[:n]


def _true_excess(excess: Array, diagonal: Array, counts: Array, eps: float) -> Array:
    """Return each row's excess, less what is rounding. Refuse a real shortfall.

    The rounding is taken to be the finest that explains every row that is short.
    """
    sizes = np.abs(diagonal)
    for rounding in (
        sizes * np.maximum(counts.clip(max=_SUM_ERRORS) * eps, _SUM_ERRORS * EPS),
        sizes * _SUM_ERRORS * eps,
        # In ``D - W``, a weight on the diagonal leaves its own rounding error behind.
        sizes.max() * max(_SUM_ERRORS * eps, _COARSE_ROUNDING),
    ):
        if not len(rows := np.flatnonzero(excess < -rounding)):
            return np.where(excess > rounding, excess, 0)
    raise ValueError(
        f"A is not SDD (symmetric and diagonally dominant): in row {rows[0]} the "
        f"diagonal is {-excess[rows[0]]:.3g} short of the other entries' sizes. If A "
        "is a Laplacian, build it from its weights in float64. If it is positive "
        "definite, use solve_spd."
    )
