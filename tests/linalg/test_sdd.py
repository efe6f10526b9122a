import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.csgraph import laplacian
from sklearn.datasets import load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.preprocessing import scale

from greedybcd._base.thread_pool import ThreadPool
from greedybcd.linalg import solve_sdd
from greedybcd.operators.graphs._cycles import CycleOperator
from greedybcd.operators.graphs._spanning_tree import low_stretch_tree
from greedybcd.problems.systems._dominant import DominantMatrix
from greedybcd.problems.systems._system import LinearSystem
from tests.helpers import lattice, random_graph


def sdd(kind):
    rng = np.random.default_rng(0)
    W = sp.block_diag(
        [random_graph(30, 0.2), random_graph(20, 0.3, 1), [[0]]]
    ).toarray()
    signs = rng.choice([-1, 1], (51, 51))
    if kind == "balanced":
        W *= np.outer(signs[0], signs[0])
    if kind == "signed":
        W *= signs * signs.T
    if kind == "tree":
        W = np.eye(51, k=1) + np.eye(51, k=-1)
    return np.diag(np.abs(W).sum(axis=1) + (kind == "excess") * (np.arange(51) < 3)) - W


@pytest.mark.parametrize("kind", ["laplacian", "excess", "balanced", "signed", "tree"])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"update": "exact"},
        {"method": "cycles"},
        {"method": "cycles", "acceleration": None},
    ],
    ids=str,
)
def test_the_shortest_solution(kind, settings):
    A = sdd(kind)
    b, seen = A @ np.random.default_rng(1).standard_normal((51, 2)), []
    result = solve_sdd(sp.coo_array(A), b, callback=seen.append, **settings)
    assert_allclose(result.x, np.linalg.pinv(A, 1e-10) @ b, atol=1e-6)
    assert_allclose(
        result.error,
        (np.linalg.norm(b - A @ result.x, axis=0) / np.linalg.norm(b, axis=0)).max(),
        atol=1e-14,
    )
    assert all(x.shape == b.shape for x in seen)
    assert (result.stretch is None) == ("method" not in settings)


def clusters(link):
    """Return the Laplacian of three cliques and a node, joined by faint links."""
    W = sp.block_diag([[[0]], *np.random.default_rng(0).random((3, 4, 4))]).toarray()
    W[0, 1] = W[9, 2] = W[10, 6] = link
    return sp.csgraph.laplacian(W + W.T)


@pytest.mark.parametrize("method", ["nodes", "cycles"])
@pytest.mark.parametrize("link", [1e-9, 1e-13, 1e-17, 1e-200, 1e-320])
def test_faint_links(method, link):
    A, x = clusters(link), np.random.default_rng(1).standard_normal(13)
    found = solve_sdd(A, A @ x, method=method).x
    assert np.linalg.norm(A @ (found - x)) <= 1e-8 * np.linalg.norm(A @ x)
    assert np.abs(found).max() < 10


def test_a_current_across_a_lost_link_warns():
    with pytest.warns(ConvergenceWarning):
        result = solve_sdd(clusters(1e-20), np.eye(13)[1] - np.eye(13)[12])
    assert not result.converged


def test_compiled_cycle_updates_and_the_stretch():
    graph = DominantMatrix(sp.csr_array(sdd("signed"))).resistances()
    tree = low_stretch_tree(graph, np.random.default_rng(0))
    operator = CycleOperator(tree, ThreadPool())
    off = sp.coo_array(
        (tree.resistances, (tree.heads, tree.tails)), graph.shape
    ).toarray()
    inside = graph.toarray() - off - off.T
    paths = sp.csgraph.dijkstra(inside)[tree.heads, tree.tails]
    assert_allclose(tree.stretches, paths / tree.resistances)

    weights = np.divide(1, inside, out=np.zeros_like(inside), where=inside > 0)
    C = operator.currents.toarray()
    # Currents add up to zero, so grounding a node changes nothing but the singularity.
    laplacian = np.diag(weights.sum(axis=1)) - weights
    H = np.eye(operator.n) + C[1:].T @ np.linalg.solve(laplacian[1:, 1:], C[1:])
    rng, x = np.random.default_rng(1), np.zeros(operator.n)
    pull, order = rng.standard_normal(operator.n), rng.integers(operator.n, size=300)
    (target,), change = LinearSystem(operator, pull[:, None]).coordinate_state(
        -pull[:, None]
    )
    target.visit(order)
    for j in order:
        x[j] += (pull[j] - H[j] @ x) / H[j, j]
    assert_allclose(np.hstack(change()), np.c_[x, H @ x], atol=1e-8)


def test_acceleration_cuts_the_cycle_updates():
    plain, accelerated = (
        solve_sdd(lattice(40), np.ones(1600), method="cycles", acceleration=a).n_iter
        for a in (None, "nesterov")
    )
    assert accelerated < plain / 2


@pytest.mark.parametrize(
    ("A", "b", "message"),
    [
        ([[1, 2], [2, 5]], [1, 1], "not SDD.*row 0"),
        ([[2, -1], [0, 2]], [1, 1], "not symmetric"),
        ([[1, -1], [-1, 1]], [1, 0], "not in the range"),
        ([[1, 1], [1, 1]], [1, -1], "not in the range"),
        ([[1, 0], [0, 0]], [1, 1], "not in the range"),
    ],
)
def test_refusals(A, b, message):
    with pytest.raises(ValueError, match=message):
        solve_sdd(A, b)


def similarities(gamma):
    return rbf_kernel(scale(load_wine().data), gamma=gamma)


@pytest.mark.parametrize("method", ["nodes", "cycles"])
@pytest.mark.parametrize("gamma", [0.3, 0.5, 1])
def test_a_laplacian_that_self_loops_left_short(gamma, method):
    W = similarities(gamma)[:40, :40]
    x = np.arange(40) - 19.5
    result = solve_sdd(np.diag(W.sum(axis=1)) - W, laplacian(W) @ x, method=method)
    assert result.converged
    assert_allclose(result.x, x, atol=0.05)
    assert abs(result.x.sum()) < 1e-9


def test_a_laplacian_whose_weights_differ_from_their_mirror_images_by_rounding():
    rng = np.random.default_rng(0)
    L = laplacian(similarities(2) * (1 + 1e-13 * rng.standard_normal((178, 178))))
    b = L @ np.arange(178.0)
    assert np.linalg.norm(L @ solve_sdd(L, b).x - b) <= 1e-8 * np.linalg.norm(b)


def float32_laplacian():
    rng = np.random.default_rng(0)
    W = abs(sp.triu(lattice(20), 1)).astype(np.float32)
    W.data *= rng.uniform(0.5, 1.5, W.nnz)
    return sp.csr_array(laplacian(W + W.T))


def test_a_small_excess_in_float32_is_not_taken_for_rounding():
    A = (float32_laplacian() + 1e-5 * sp.eye_array(400)).astype(np.float32)
    b = np.eye(400)[0]
    expected = np.linalg.solve(A.toarray().astype(float), b)
    assert_allclose(solve_sdd(A, b).x, expected, rtol=1e-5)


def test_a_laplacian_in_float32_says_what_limits_its_residual():
    L, b = float32_laplacian(), np.eye(400)[0] - np.eye(400)[-1]
    expected = np.linalg.pinv(L.toarray().astype(float), 1e-6) @ b
    assert_allclose(solve_sdd(L, b, tol=1e-5).x, expected, atol=1e-3)
    with pytest.warns(ConvergenceWarning, match="diagonal of A has rounding.*float64"):
        solve_sdd(L, b)


@pytest.mark.parametrize("index_type", [np.int32, np.int64])
def test_cycles_take_either_type_of_index(index_type):
    ring = np.roll(np.eye(30), 1, axis=0)
    A, b = sp.csr_array(2.1 * np.eye(30) - ring - ring.T), np.arange(30.0)
    A.indices, A.indptr = A.indices.astype(index_type), A.indptr.astype(index_type)
    x = solve_sdd(A, b, method="cycles", tol=1e-10).x
    assert_allclose(x, np.linalg.solve(A.toarray(), b), rtol=1e-7)
    assert A.indices.dtype == index_type
