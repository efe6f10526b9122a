"""The harmonic extension of labels over a graph: which systems to solve for it."""

from collections.abc import Generator
from dataclasses import replace
from functools import partial

import numpy as np

from greedybcd._base.costs import DIRECT_ORDER
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array
from greedybcd.engine._choices import is_prescribed
from greedybcd.engine._loop import solve
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.engine._stages import AtOnce, Attempt, Stages, Sweeps, sweeps_or_direct
from greedybcd.operators.graphs._grounded_graph import GroundedGraph, SparseGraph
from greedybcd.problems.systems._harmonic import (
    EdgeHarmonicSystem,
    HarmonicSystem,
    ScaledHarmonicSystem,
)

# Elimination raises weights that have no effect. What that leaks stays below this.
_LEAKED = 1e-70
_TOO_FAINT = (
    "Some links are too faint for sweeps to vouch for the probabilities at this tol. "
    "Make the weights more even, as a lower gamma does."
)


def extend(
    graph: GroundedGraph,
    shares: Array,
    start: Array | None,
    options: Options,
    pool: ThreadPool,
) -> list[Result]:
    """Fill in the free rows of `shares`, each as the weighted mean of its neighbours'.

    Rows that no label reaches stay zero. If no row is free, there is no result.
    """
    if not len(graph.free):
        return []
    x0 = None if start is None else start[graph.free]
    stages = _stages(graph, shares, x0, is_prescribed(options), options.tol, pool)
    result = solve(stages, options)
    found = np.where(result.x > _LEAKED, result.x, 0)
    if not result.converged:
        # What the sweeps did not bring to a point goes to the label best linked to it.
        found += (1 - found.sum(axis=1, keepdims=True)).clip(0) * shares[graph.roots]
    shares[graph.free] = found
    return [result]


def _stages(
    graph: GroundedGraph,
    labels: Array,
    x0: Array | None,
    is_named: bool,
    tol: float,
    pool: ThreadPool,
) -> Stages:
    """Sweep on the plain system, unless that is slow or cannot be certified."""
    accurately = partial(_accurate_stages, graph, labels, x0, pool)
    is_small = not graph.is_sparse and len(graph.free) <= DIRECT_ORDER
    if is_small and not is_named and (attempt := (yield from accurately())):
        return attempt
    system = HarmonicSystem(graph, labels, x0, pool)
    is_hopeless = not system.can_certify(tol)
    sweeps_first = is_named or not (system.is_stiff or is_hopeless)
    if not sweeps_first:
        del system  # A dense matrix's memory is needed for the factors.
        if attempt := (yield from accurately()):
            return attempt
        system = HarmonicSystem(graph, labels, x0, pool)

    # Sweeps that cannot be certified leave the last iteration to elimination.
    swept = yield from sweeps_or_direct(
        Sweeps(system, spare=int(is_hopeless and sweeps_first))
    )
    del system
    if swept.converged:
        return swept
    if sweeps_first and not swept.is_last and (attempt := (yield from accurately())):
        return attempt
    return replace(swept, advice=_TOO_FAINT) if is_hopeless else swept


def _accurate_stages(
    graph: GroundedGraph, labels: Array, x0: Array | None, pool: ThreadPool
) -> Generator[Sweeps | AtOnce, Attempt, Attempt | None]:
    """Use the methods that lose no faint link, if any of them can run.

    On a large sparse graph, sweeps along its edges come first. Elimination is slower
    there, and may not fit.
    """
    attempt = None
    if (
        isinstance(graph, SparseGraph)
        and len(graph.free) > DIRECT_ORDER
        and (rows := graph.true_weights()) is not None
    ):
        system = EdgeHarmonicSystem(rows, graph.free, labels, x0, pool)
        attempt = yield from sweeps_or_direct(
            Sweeps(system, takes_strategies=False, spare=1)
        )
        if attempt.converged or attempt.is_last:
            return attempt
        del system, rows
    problem = ScaledHarmonicSystem(graph, labels, pool)
    if problem.operator.can_factorize():
        attempt = yield from sweeps_or_direct(Sweeps(problem, takes_strategies=False))
    return attempt
