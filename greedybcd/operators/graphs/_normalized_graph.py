"""The matrix of label spreading, with each node's values in units of their own size.

The matrix is ``I - alpha * S``, where `S` divides each weight by the roots of its two
ends' degrees. The labels that it spreads shrink by a factor at every edge. A few edges
away they are below any tolerance, and a few hundred away they underflow, yet their
proportions are the answer. So the logarithm of each node's total is estimated first,
and the node's row and column are scaled by that.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from greedybcd._base.thread_pool import ThreadPool, slices
from greedybcd._base.typing import Array, Indices, Matrix
from greedybcd.operators._operator import Operator
from greedybcd.operators.graphs._graph import remove_diagonal, row_indices
from greedybcd.operators.graphs._log_sweep import ROUND_DOWN, log_sweep
from greedybcd.operators.graphs._unsymmetric import DenseUnsymmetric, SparseUnsymmetric
from greedybcd.operators.kernels._tiles_fast import KINDS, convert

#: While scaled values are below this, scaled links that are dropped have no effect.
LARGEST_VALUE, _LOG_NEGLIGIBLE = 1e80, -230.0
# The estimates are raised until no logarithm rises by more, or for so many sweeps.
_SETTLED, _MOST_SWEEPS = 3.0, 200
# The entries of a dense graph that are worked on together, so as to stay in the cache.
_BATCH_ENTRIES = 2**16


@dataclass(frozen=True)
class NormalizedGraph:
    """The scaled matrix on the nodes that some label reaches.

    Attributes
    ----------
    nodes : ndarray
        Those nodes by falling total, which is the order in which labels reach them.
    log_scales : ndarray
        For each, the logarithm of a lower bound on its total.
    log_degrees : ndarray
        For each, the logarithm of the sum of its column of weights.
    """

    operator: Operator
    nodes: Indices
    log_scales: Array
    log_degrees: Array


def normalize_sparse(
    weights: Matrix,
    is_labelled: Array,
    alpha: float,
    pool: ThreadPool,
    floors: Array | None = None,
) -> NormalizedGraph:
    """Scale a CSR array of weights, which need not be symmetric, and is changed.

    `floors` are the logarithms of lower bounds on the totals, if any are known.
    """
    remove_diagonal(weights)
    n, rows, columns = len(is_labelled), row_indices(weights), weights.indices
    # As in scikit-learn, a node to which no other is linked has a degree of 1.
    largest = np.zeros(n)
    np.maximum.at(largest, columns, weights.data)
    sums = np.bincount(columns, weights.data / largest[columns], n).clip(1)
    log_degrees = np.log(np.where(largest > 0, largest, 1)) + np.log(sums)
    logs = np.log(weights.data) - (log_degrees[rows] + log_degrees[columns]) / 2
    logs += math.log(alpha)

    lengths = sp.csr_array((np.maximum(-logs, 1e-3), columns, weights.indptr), (n, n))
    distances = dijkstra(lengths.T, indices=np.flatnonzero(is_labelled), min_only=True)
    log_scales = np.where(is_labelled, 0, -np.inf) if floors is None else floors
    indptr, indices = weights.indptr.astype(np.intp), columns.astype(np.intp)
    _raise_scales(indptr, indices, logs, is_labelled, _falling(-distances), log_scales)

    nodes, places = _falling(log_scales), np.empty(n, np.intp)
    places[nodes] = np.arange(len(nodes))
    kept = np.flatnonzero(log_scales[columns] > -np.inf)
    rows, columns = rows[kept], columns[kept]
    entries = _entries(logs[kept], log_scales[columns], log_scales[rows])
    shape = len(nodes), len(nodes)
    transpose = sp.csr_array((entries, (places[columns], places[rows])), shape)
    operator = SparseUnsymmetric(transpose + sp.eye_array(len(nodes)), pool)
    return NormalizedGraph(operator, nodes, log_scales[nodes], log_degrees[nodes])


def normalize_dense(
    logs: Array,
    is_labelled: Array,
    alpha: float,
    pool: ThreadPool,
    floors: Array | None = None,
) -> NormalizedGraph:
    """Do the same for the logarithms of weights, transposed, in an array.

    They are symmetric but for rounding. Otherwise a link could gain, and the search for
    the heaviest paths would give poor scales.
    """
    n = len(logs)
    batch, largest, sums = max(_BATCH_ENTRIES // n, 1), np.empty(n), np.empty(n)
    np.fill_diagonal(logs, -np.inf)

    def find_degrees(rows: slice) -> None:
        top = logs[rows].max(axis=1)
        largest[rows] = np.where(top > -np.inf, top, 0)
        shares = _exp(logs[rows] - largest[rows, None])
        sums[rows] = np.log(shares.sum(axis=1).clip(1))

    def normalize(rows: slice) -> None:
        # The largest weights are taken off first, so that huge logarithms cancel.
        part = logs[rows]
        both = part - largest[rows, None]
        part -= largest
        part += both
        part -= np.add.outer(sums[rows] - 2 * math.log(alpha), sums)
        part /= 2

    pool.map(find_degrees, slices(n, batch))
    pool.map(normalize, slices(n, batch))
    log_scales = _heaviest_paths(logs, is_labelled) if floors is None else floors
    nodes = _falling(log_scales)
    # No total is much above 1, so only a small estimate can be far too low.
    if floors is not None or log_scales[nodes[-1]] < -0.8 * math.log(LARGEST_VALUE):
        indptr = n * np.arange(n + 1)
        _raise_scales(indptr, None, logs.T.ravel(), is_labelled, nodes, log_scales)
        nodes = _falling(log_scales)
    log_scales, transpose = log_scales[nodes], np.empty((len(nodes), len(nodes)))

    def scale(rows: slice) -> None:
        part = logs[nodes[rows]].take(nodes, axis=1)
        transpose[rows] = _entries(part, log_scales[rows, None], log_scales)

    pool.map(scale, slices(len(nodes), batch))
    np.fill_diagonal(transpose, 1)
    operator = DenseUnsymmetric(transpose, pool)
    return NormalizedGraph(operator, nodes, log_scales, (largest + sums)[nodes])


def solve_for_scales(graph: NormalizedGraph, is_labelled: Array) -> Array:
    """Return `floors` that are near the totals, however far below those the scales are.

    Sweeps miss the walks that often step back, which carry nearly everything along a
    long, thin graph. This solves for as many nodes at a time as do not overflow, each
    time from those before. It misses only the walks that step back to an earlier batch.
    """
    operator, n = graph.operator, len(graph.nodes)
    log_sources = np.where(is_labelled[graph.nodes], -graph.log_scales, -np.inf)
    rises, start, size = np.zeros(n), 0, n
    while start < n and size:
        batch, top = np.arange(start, min(start + size, n)), rises.max()
        inflow = np.exp(log_sources[batch, None] - top)
        if start:
            before = np.exp(rises[:start, None] - top)
            inflow -= operator.times(np.arange(start), before)[batch]
        with np.errstate(all="ignore"):
            totals = operator.factorize(batch)(inflow)[:, 0]
            if np.isfinite(totals).all():
                rises[batch] = np.fmax(np.log(totals) + top, 0)
                start += len(batch)
            else:
                size //= 2
    floors = np.full(len(is_labelled), -np.inf)
    floors[graph.nodes] = graph.log_scales + rises
    return floors


def _heaviest_paths(log_links: Array, is_labelled: Array) -> Array:
    """Return each node's largest sum of log links from a label, as Dijkstra does."""
    best, unvisited = np.where(is_labelled, 0, -np.inf), np.zeros(len(log_links))
    frontier = best
    while frontier[node := frontier.argmax()] > -np.inf:
        np.maximum(best, (log_links[node] + best[node]) * ROUND_DOWN, out=best)
        unvisited[node] = -np.inf
        frontier = best + unvisited
    return best


def _raise_scales(
    indptr: Indices,
    indices: Indices | None,
    log_links: Array,
    is_labelled: Array,
    order: Indices,
    log_scales: Array,
) -> None:
    """Bring lower bounds on the totals nearer to them, by adding up more paths."""
    log_sources = np.where(is_labelled, 0, -np.inf)
    for _ in range(_MOST_SWEEPS):
        rise = log_sweep(indptr, indices, log_links, log_sources, order, log_scales)
        if rise <= _SETTLED:
            break


def _falling(log_scales: Array) -> Indices:
    """Return the nodes that are reached, from the largest scale to the smallest."""
    order = np.argsort(-log_scales, kind="stable")
    return order[: np.count_nonzero(log_scales > -np.inf)]


def _entries(log_links: Array, log_senders: Array, log_receivers: Array) -> Array:
    """Return minus the scaled links, in the place of `log_links`."""
    log_links += log_senders
    log_links *= ROUND_DOWN
    log_links -= log_receivers
    # Products with what is negligible could be subnormal numbers, which are slow.
    is_kept, top = log_links > _LOG_NEGLIGIBLE, log_links.max(initial=0)
    log_links -= top
    links = _exp(np.atleast_2d(log_links)).reshape(is_kept.shape)
    links *= is_kept
    links *= -np.exp(top)
    return links


def _exp(logs: Array) -> Array:
    """Exponentiate rows with no positive entry in place, by vector instructions.

    The RBF kernel of two points at the origin is the exponential of twice the inner
    product that is claimed for them.
    """
    logs /= 2
    if logs.size:
        convert((KINDS["rbf"], 0, 0), *map(np.zeros, logs.shape), logs)
    return logs
