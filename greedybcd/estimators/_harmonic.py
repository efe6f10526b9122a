"""The harmonic extension of labels over a graph."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from greedybcd._base.team import Team
from greedybcd._base.typing import Array, Indices, Matrix
from greedybcd.engine._loop import solve
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.operators._dense import DenseOperator
from greedybcd.operators._operator import Operator
from greedybcd.operators._sparse import SparseOperator
from greedybcd.problems._problem import nonzero_rows
from greedybcd.problems._system import LinearSystem

# Keeps a cluster that is all but cut off from making the system singular.
_LEAK = 5e-14
# If all the links to labels are faint, this larger leak makes the system solvable to
# tol. It shrinks all of a cluster's values alike, and they are scaled back to add up to
# 1.
_FAINT, _FAINT_LEAK = 1e-8, 1e-6
_MOST_ROUNDS = 10


def extend(
    weights: Matrix, shares: Array, start: Array | None, options: Options, team: Team
) -> list[Result]:
    """Fill in the zero rows of `shares`, each as the weighted mean of its neighbours'.

    Rows that no label reaches stay zero. `weights` is symmetric, with no diagonal.

    Each row of the answer adds up to 1. A cluster whose links to the rest are faint
    adds too little to the residual to be solved with the rest, and its rows fall short.
    It is solved in another round, in which the rest count as labelled.
    """
    degrees, is_known = weights @ np.ones(len(shares)), nonzero_rows(shares)
    free, results = (
        np.flatnonzero(_reached(weights, is_known) & ~is_known),
        list[Result](),
    )
    while len(free) and len(results) < _MOST_ROUNDS:
        rows = weights[free]
        x0 = None if results or start is None else start[free]
        inflow = rows @ shares
        leak = _FAINT_LEAK if inflow.sum() < _FAINT * degrees[free].sum() else _LEAK
        laplacian = _laplacian(rows, free, degrees[free] * (1 + leak), team)
        results.append(result := solve(LinearSystem(laplacian, inflow, x0), options))
        found = result.x.clip(0)
        totals = found.sum(axis=1)
        # A factorisation is accurate entry by entry, so a small total is no harm.
        is_direct = result.strategy.block_size == len(free)
        solved = totals > (
            0 if is_direct or not result.converged else 0.9 * totals.max()
        )
        shares[free[solved]] = found[solved] / totals[solved, None]
        free = free[~solved]
    return results


def _reached(weights: Matrix, is_known: Array) -> Array:
    if sp.issparse(weights):
        labels = connected_components(sp.csr_matrix(weights), directed=False)[1]
        return np.bincount(labels, is_known)[labels] > 0
    reached, newest = is_known.copy(), is_known
    while newest.any():
        newest = weights[newest].any(axis=0) & ~reached
        reached |= newest
    return reached


def _laplacian(rows: Matrix, free: Indices, degrees: Array, team: Team) -> Operator:
    if sp.issparse(rows):
        return SparseOperator(sp.diags_array(degrees) - rows[:, free], team)
    matrix = -rows[:, free]
    np.fill_diagonal(matrix, degrees)
    return DenseOperator(matrix, team)
