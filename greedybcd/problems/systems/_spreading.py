"""The linear system of label spreading, certified in its probabilities."""

import math

import numpy as np
from scipy.special import logsumexp

from greedybcd._base.typing import Array
from greedybcd._base.vectors import column_dots
from greedybcd.operators.graphs._normalized_graph import (
    LARGEST_VALUE,
    NormalizedGraph,
)
from greedybcd.problems._protocols import SparseGraph
from greedybcd.problems.systems._system import LinearSystem


class SpreadingSystem(LinearSystem):
    """``F = alpha * S @ F + labels`` in a `NormalizedGraph`'s units, for exact steps.

    The certificate bounds the error of each row of `F`, once that adds up to 1. `F` is
    a sum over the walks from the labels. If no residual is more than some share of its
    row's total, no error is more than that share times the mean length of those walks.
    """

    description = "a graph's normalised Laplacian, with scaled rows"
    _must_be_definite = False

    def __init__(self, graph: NormalizedGraph, labels: Array, alpha: float) -> None:
        labels, self.alpha = labels[graph.nodes], alpha
        is_labelled = labels.any(axis=1)
        inverse_scales = np.exp(-np.where(is_labelled, graph.log_scales, 0))
        super().__init__(graph.operator, labels * inverse_scales[:, None])
        self._squared_scales = np.exp(2 * graph.log_scales.clip(-150, 150))[:, None]

        # Times the roots of the degrees, what all walks carry shrinks by alpha with
        # each step. Nor does a walk meet any node more than 1 / (1 - alpha) times, on
        # average.
        log_roots, visits = graph.log_degrees / 2, 1 / (1 - alpha)
        log_total = logsumexp(log_roots[is_labelled]) + math.log(visits)
        span = log_total - (log_roots + graph.log_scales).min()
        steps = 1 + visits + span / -math.log(alpha)
        self._walk_length = min(steps, len(labels) * visits)

    def offers(self, protocol: type) -> bool:
        return protocol is not SparseGraph and super().offers(protocol)

    def certify(self, tol: float) -> float:
        # The residual's norm can overflow where the totals do, which `_error` notices.
        with np.errstate(over="ignore"):
            super().certify(tol)
        return self._error()

    def _error(self) -> float:
        totals = self.x @ self.units
        if not totals.max() < LARGEST_VALUE:
            self.sweeps_needed = math.inf
            self.advice = "Some points are too many edges from any label. Label more."
            return 1.0
        # The scales are lower bounds, so no true total is below 1.
        shares = np.abs(self.residual) @ self.units / np.maximum(totals, 1)
        error = float(shares.max()) * self._walk_length
        return error / (1 - 2 * min(error, 0.25))

    def objectives(self) -> Array:
        weighted = self._squared_scales * self.x
        return -0.5 * column_dots(weighted, self.rhs + self.residual)

    def _report(self, norms: Array, objectives: Array) -> dict[str, float]:
        return {"error": self._error(), "objective": objectives @ self.units**2}

    def solution(self) -> Array:
        """Return each row's proportions, or zeros if it has overflowed."""
        x = self.x * self.units
        return np.where(np.isfinite(x.sum(axis=1, keepdims=True)), x.clip(0), 0)
