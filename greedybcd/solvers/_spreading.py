"""Label spreading."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from greedybcd._base.typing import Array, Indices
from greedybcd.engine._loop import solve
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.engine._stages import Direct, Stages, Sweeps, sweeps_or_direct
from greedybcd.operators.graphs._normalized_graph import (
    NormalizedGraph,
    solve_for_scales,
)
from greedybcd.problems.systems._spreading import SpreadingSystem

#: Makes the graph, from the logarithms of lower bounds on the totals if any are known.
MakeGraph = Callable[[Array | None], NormalizedGraph]


def spread(
    make_graph: MakeGraph, labels: Array, alpha: float, options: Options
) -> Result:
    """Return a result whose `x` has a row for every node, of zeros if it is cut off."""
    return solve(_stages(make_graph, labels, alpha), options)


def _stages(make_graph: MakeGraph, labels: Array, alpha: float) -> Stages:
    """Solve, and again in better units for as long as the solution overflows."""
    graph = make_graph(None)
    system = SpreadingSystem(graph, labels, alpha)
    first = Sweeps(system, partial(_for_all_nodes, labels, graph.nodes))
    attempt = yield from sweeps_or_direct(first)
    while attempt.calls_for_direct and system.sweeps_needed == math.inf:
        floors = solve_for_scales(graph, np.asarray(labels.any(axis=1)))
        if (floors[graph.nodes] - graph.log_scales).max() < 1:
            break
        graph = make_graph(floors)
        system = SpreadingSystem(graph, labels, alpha)
        attempt = yield Direct(system, partial(_for_all_nodes, labels, graph.nodes))
    return attempt


def _for_all_nodes(labels: Array, nodes: Indices, x: Array) -> Array:
    out = labels.copy()
    out[nodes] = x
    return out
