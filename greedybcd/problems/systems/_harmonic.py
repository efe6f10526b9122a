"""The harmonic extension of labels over a graph, certified in its probabilities.

A small residual is not enough here. A cluster whose links to the rest are faint adds
next to nothing to the residual, whatever values it is given.
"""

import math

import numpy as np
import scipy.sparse as sp

from greedybcd._base.factor import EPS
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array, Indices, Matrix
from greedybcd._base.vectors import column_dots
from greedybcd.operators._dense import DenseOperator
from greedybcd.operators._operator import Operator
from greedybcd.operators.graphs._edge_laplacian import EdgeLaplacian
from greedybcd.operators.graphs._grounded_graph import (
    LARGEST,
    MIN_WEIGHT,
    GroundedGraph,
)
from greedybcd.operators.graphs._scaled_laplacian import ScaledLaplacian
from greedybcd.operators.graphs._sparse import SparseOperator
from greedybcd.problems.systems._quadratic import Quadratic
from greedybcd.problems.systems._system import LinearSystem

# Where rounding alone may move a probability by the first of these, the Laplacian may
# be singular in float64. Its diagonal is then raised by the second, as a share.
_NEARLY_SINGULAR, _LEAK = 1e-4, 5e-14
# A graph is stiff if a node's resistance to the labels, times its mean weight, is more.
_STIFF = 1e4


class HarmonicSystem(LinearSystem):
    """The symmetric system for the free nodes, on which any strategy can run.

    Beside a relative residual of `tol`, the certificate asks for a bound of
    ``sqrt(tol)`` on the error of every probability.
    """

    description = "a graph's Laplacian"

    def __init__(
        self, graph: GroundedGraph, labels: Array, x0: Array | None, pool: ThreadPool
    ) -> None:
        rows, n = graph.weights(), len(graph.free)
        degrees, inflow = rows @ np.ones(len(labels)), rows @ labels
        counts = np.diff(rows.indptr) if graph.is_sparse else len(labels)
        self._exits = inflow.sum(axis=1)
        self._forest, self._resistances = graph.forest()
        #: Whether the weights differ so much that plain sweeps would be slow.
        self.is_stiff = bool((degrees / counts * self._resistances).max() > _STIFF)
        # What the residual cannot show: its rounding, and the weights that were raised.
        unseen = 2 * EPS * np.sqrt(counts) * degrees + counts * MIN_WEIGHT
        self._least_bound = self._bound(unseen[:, None])
        if self._least_bound > _NEARLY_SINGULAR:
            self._least_bound = self._bound((unseen + _LEAK * degrees)[:, None])
            degrees *= 1 + _LEAK
        operator: Operator
        if graph.is_sparse:
            matrix = sp.diags_array(degrees) - rows[:, graph.free]
            operator = SparseOperator(matrix, pool)
        else:
            matrix = rows.take(graph.free, axis=1)
            matrix *= -1
            matrix.flat[:: n + 1] = degrees
            operator = DenseOperator(matrix, pool)
        super().__init__(operator, inflow, x0)

    def can_certify(self, tol: float) -> bool:
        """Tell whether rounding lets any sweeps vouch for the probabilities."""
        return self._least_bound <= math.sqrt(tol)

    def certify(self, tol: float) -> float:
        error = super().certify(tol)
        if error > tol:
            return error
        if not self.can_certify(tol):
            self.sweeps_needed = math.inf
        error = max(error, math.sqrt(tol) * min(self._probability_error(), 1))
        return self._calibrated(error, np.linalg.norm(self.residual, axis=0))

    def _probability_error(self) -> float:
        """Bound the error of the probabilities, once they are scaled to add up to 1."""
        residual = self.residual * self.units
        # Without the edges outside the forest, the error's energy can only be greater.
        energy = np.abs(column_dots(residual, self._forest(residual))).max()
        by_energy = math.sqrt(energy) * math.sqrt(self._resistances.max())
        shortfall = np.abs(1 - self.x @ self.units).max()
        seen = min(by_energy, self._bound(np.abs(residual)))
        return float(seen + self._least_bound + shortfall)

    def _bound(self, currents: Array) -> float:
        """Bound the voltages that currents of these sizes into the nodes can cause.

        A current raises no voltage by more than itself times its node's resistance.
        And at the highest voltage, the exits carry off no more than is fed in there.
        """
        by_paths = (self._resistances @ currents).max()
        if not self._exits.all():
            return float(by_paths)
        return float(min(by_paths, (currents / self._exits[:, None]).max()))


class EdgeHarmonicSystem(Quadratic):
    """The same system in differences along edges, for sweeps on very uneven weights.

    The certificate asks that each node be within `tol` of the mean of its neighbours,
    and for the same bound of ``sqrt(tol)`` on the error of every probability.
    """

    description = "a graph's Laplacian, by its edges"
    operator: EdgeLaplacian

    def __init__(
        self,
        rows: Matrix,
        free: Indices,
        labels: Array,
        x0: Array | None,
        pool: ThreadPool,
    ) -> None:
        inflow = rows @ labels
        super().__init__(EdgeLaplacian(rows[:, free], inflow.sum(axis=1), pool), inflow)
        if x0 is not None:
            self.x[:] = x0
        # The square root of `tol`, and the error that the residual does not show.
        self._root_tol = self._unseen = 0.0

    def certify(self, tol: float) -> float:
        self._commit()
        image, _ = self.operator.multiply(self.x, np.zeros(self.x.shape[1]))
        self.residual = np.asfortranarray(self.rhs - image)
        self._root_tol = math.sqrt(tol)
        self._unseen = self.operator.unseen_error(self.x).max() if self.x.any() else 0
        return self._error()

    def _error(self) -> float:
        from_mean = (np.abs(self.residual) / self.curvature()[:, None]).max()
        shortfall = np.abs(1 - self.x.sum(axis=1)).max()
        bound = self.operator.error_bound(self.residual).max() + self._unseen
        return float(max(from_mean, self._root_tol * (bound + shortfall)))

    def _report(self, norms: Array, objectives: Array) -> dict[str, float]:
        return {"error": self._error(), "objective": objectives.sum() / LARGEST}

    def solution(self) -> Array:
        return self.x.copy()


class ScaledHarmonicSystem(LinearSystem):
    """The same system with scaled rows, for one exact step from zero.

    That step is accurate in every entry, since it subtracts nothing. The certificate
    checks that each node is the mean of its neighbours, with values that add up to 1.
    """

    description = "a graph's Laplacian, with scaled rows"
    operator: ScaledLaplacian

    def __init__(self, graph: GroundedGraph, labels: Array, pool: ThreadPool) -> None:
        rows, free = graph.scaled_weights(), graph.free
        inflow = rows @ labels
        links = rows[:, free] if graph.is_sparse else rows.take(free, axis=1)
        super().__init__(ScaledLaplacian(links, inflow.sum(axis=1), pool), inflow)
        self._row_units, self._error = np.exp(-graph.log_resistances)[:, None], 1.0

    def certify(self, tol: float) -> float:
        self._commit()
        if not self.x.any():
            return self._error
        image, _ = self.operator.multiply(self.x, np.zeros(self.x.shape[1]))
        from_mean = np.abs(self.rhs - image) * self.units / self.curvature()[:, None]
        self._error = float(max(from_mean.max(), np.abs(1 - self.x @ self.units).max()))
        # What is left is rounding. A second step would magnify it, so none is taken.
        self.residual[:] = 0
        return self._error

    def measure(self) -> dict[str, float]:
        objectives = -column_dots(self.x, self._row_units * self.rhs) / 2
        return {"error": self._error, "objective": objectives @ self.units**2}
