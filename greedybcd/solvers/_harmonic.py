"""The harmonic extension of labels over a graph: which systems to solve for it."""

from dataclasses import replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from greedybcd._base.checks import is_auto
from greedybcd._base.costs import DIRECT_ORDER
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array
from greedybcd._base.warn import warn
from greedybcd.engine._choices import named_choices
from greedybcd.engine._loop import solve
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.engine._stopping import Stop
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

    Rows that no label reaches stay zero. The last result is the one that counts.
    """
    if not len(graph.free):
        return []
    x0 = None if start is None else start[graph.free]
    results = _solve(graph, shares, x0, options, pool)
    found = np.where(results[-1].x > _LEAKED, results[-1].x, 0)
    if not results[-1].converged:
        # What the sweeps did not bring to a point goes to the label best linked to it.
        found += (1 - found.sum(axis=1, keepdims=True)).clip(0) * shares[graph.roots]
    shares[graph.free] = found
    return results


def _solve(
    graph: GroundedGraph,
    labels: Array,
    x0: Array | None,
    options: Options,
    pool: ThreadPool,
) -> list[Result]:
    """Sweep on the plain system, unless that is slow or cannot be certified."""
    is_named = bool(named_choices(options)) or not (
        is_auto(options.block_size) and is_auto(options.n_anchors)
    )
    if not (is_named or graph.is_sparse) and len(graph.free) <= DIRECT_ORDER:
        return _solve_accurately(graph, labels, x0, options, pool)
    system = HarmonicSystem(graph, labels, x0, pool)
    is_hopeless = not system.can_certify(options.tol)
    has_sequel = is_named or not (system.is_stiff or is_hopeless)
    if not has_sequel:
        del system  # A dense matrix's memory is needed for the factors.
        if results := _solve_accurately(graph, labels, x0, options, pool):
            return results
        system = HarmonicSystem(graph, labels, x0, pool)

    # Sweeps that cannot be certified leave the last iteration to elimination.
    n_sweeps = max(options.max_iter - (is_hopeless and has_sequel), 1)
    swept = solve(system, replace(options, max_iter=n_sweeps), warns=False)
    del system
    if _is_final(swept):
        return [swept]
    n_left = options.max_iter - swept.n_iter
    if has_sequel and n_left:
        rest = replace(options, max_iter=n_left)
        if results := _solve_accurately(graph, labels, x0, rest, pool):
            return [swept, *results]
    advice = "Raise tol." if n_left else "Raise max_iter or tol."
    warn(f"{swept.message} {_TOO_FAINT if is_hopeless else advice}", ConvergenceWarning)
    return [swept]


def _solve_accurately(
    graph: GroundedGraph,
    labels: Array,
    x0: Array | None,
    options: Options,
    pool: ThreadPool,
) -> list[Result]:
    """Use the methods that lose no faint link. Returns no result if none can run.

    On a large sparse graph, sweeps along its edges come first. Elimination is slower
    there, and may not fit.
    """
    options, results = options.unnamed(), list[Result]()
    is_worth_it = len(graph.free) > DIRECT_ORDER and options.max_iter > 1
    if (
        isinstance(graph, SparseGraph)
        and is_worth_it
        and (rows := graph.true_weights()) is not None
    ):
        system = EdgeHarmonicSystem(rows, graph.free, labels, x0, pool)
        all_but_one = replace(options, max_iter=options.max_iter - 1)
        results.append(swept := solve(system, all_but_one, warns=False))
        if _is_final(swept):
            return results
        del system, rows
        options = replace(options, max_iter=options.max_iter - swept.n_iter)
    problem = ScaledHarmonicSystem(graph, labels, pool)
    if problem.operator.can_factorize():
        return [*results, solve(problem, options)]
    if results:
        advice = "Raise tol." if options.max_iter > 1 else "Raise max_iter or tol."
        warn(f"{results[-1].message} {advice}", ConvergenceWarning)
    return results


def _is_final(result: Result) -> bool:
    return result.converged or result.stages[-1].reason == Stop.REQUESTED.reason
