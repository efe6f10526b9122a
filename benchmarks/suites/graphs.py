"""Laplacians with 100 nodes held fixed, other sparse systems, and labels on graphs."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from benchmarks.contenders import graphs
from benchmarks.datasets import Datasets, Matrix, standardise
from benchmarks.harness.spec import SUBJECT, Answer, Case, Contender, Problem, Score
from benchmarks.suites.rows import residual

TARGET, N_FIXED = 1e-8, 100
STIFFNESS = ("nos3", "nos7", "1138_bus", "bcsstk14", "bcsstk15", "bcsstk16", "bcsstk18")
#: Those that approx-chol accepts: it needs a dominant diagonal.
DOMINANT = ("nos7",)
LAPLACIANS = (
    "road_california",
    "condmat",
    "lattice-1000",
    "moons-100000",
    "lattice-500",
    "weighted-500x500",
    "weighted-60x60x60",
    "rbf-protein",
)


def _grid(sides: list[int], decades: float) -> Matrix:
    """Return a grid whose weights' logarithms are uniform over so many decades."""
    W = sp.csr_array(reduce(sp.kronsum, [sp.eye_array(side, k=1) for side in sides]))
    W.eliminate_zeros()
    W.data = 10 ** np.random.default_rng(0).uniform(-decades / 2, decades / 2, W.nnz)
    return W + W.T


def weights(data: Datasets, name: str) -> Matrix:
    """Return the largest component of a graph."""
    from sklearn.datasets import make_moons
    from sklearn.neighbors import kneighbors_graph

    kind, _, size = name.partition("-")
    if kind == "lattice":
        W = _grid([int(size)] * 2, decades=0)
    elif kind == "weighted":
        W = _grid([int(side) for side in size.split("x")], decades=6)
    elif kind == "rbf":
        X = standardise(data.matrix(size))
        W = kneighbors_graph(X, 10, mode="distance")
        # With no floor, some weights are so faint that approx-chol does not converge.
        W.data = np.exp(-(W.data**2) / np.mean(W.data**2)).clip(1e-8)
        W = W.maximum(W.T)
    elif kind == "moons":
        W = kneighbors_graph(make_moons(int(size), noise=0.1, random_state=0)[0], 5)
        W = W.maximum(W.T)
    else:
        W = data.matrix(f"graph_{name}")
    labels = connected_components(W := sp.csr_matrix(W))[1]
    kept = labels == np.bincount(labels).argmax()
    return W[kept][:, kept]


def _fix(W: Matrix) -> tuple[np.ndarray, np.ndarray, Matrix]:
    fixed = np.zeros(W.shape[0], bool)
    fixed[np.random.default_rng(0).choice(len(fixed), N_FIXED, replace=False)] = True
    laplacian = sp.csr_matrix(sp.diags_array(W @ np.ones(len(fixed))) - W)
    return fixed, W[~fixed][:, fixed], laplacian[~fixed][:, ~fixed]


def system(data: Datasets, name: str) -> Problem:
    """Return the system for the nodes that are not held fixed."""
    _, links, laplacian = _fix(weights(data, name))
    return Problem(laplacian, links @ np.random.default_rng(1).standard_normal(N_FIXED))


def _stiffness(data: Datasets, name: str) -> Problem:
    A = data.matrix(f"spd_{name}")
    return Problem(A, A @ np.random.default_rng(0).standard_normal(A.shape[0]))


def _labelled(data: Datasets, name: str) -> Problem:
    fixed, links, laplacian = _fix(W := weights(data, name))
    y = np.full(len(fixed), -1)
    y[fixed] = np.arange(N_FIXED) % 2
    harmonic = y.astype(float)
    grounded = Problem(laplacian, links @ harmonic[fixed])
    harmonic[~fixed] = graphs.jacobi_cg(grounded, 1e-12)["coef"]
    return graphs.LabelledGraph(W, y, held_out=(harmonic, y))


def _spread(data: Datasets, name: str) -> Problem:
    problem = _labelled(data, name)
    W, labels = problem.X, 1.0 * (problem.y[:, None] == [0, 1])
    roots = sp.diags_array(1 / np.sqrt(W @ np.ones(len(labels))))
    step, spread = graphs.SPREADING * roots @ W @ roots, labels
    for _ in range(500):
        spread = step @ spread + labels
    return replace(problem, held_out=(spread[:, 1] / spread.sum(axis=1), problem.y))


def _largest_error(problem: Problem, answer: Answer) -> Score:
    assert problem.held_out is not None
    errors = np.abs(answer["coef"][:, 1] - problem.held_out[0])
    # A node that no label has reached has no probabilities.
    return {"error": float(np.nan_to_num(errors, nan=1.0).max())}


OURS = Contender(SUBJECT, graphs.greedybcd, TARGET)
APPROXIMATE = Contender("approx-chol-cg", graphs.approximate_cholesky, 0.99 * TARGET)
JACOBI = Contender("jacobi-cg", graphs.jacobi_cg, 0.99 * TARGET)
DIRECT = [
    Contender("cholmod", graphs.cholmod),
    Contender("splu-symmetric", partial(graphs.splu, symmetric=True)),
    Contender("splu", partial(graphs.splu, symmetric=False)),
]
MULTIGRID = [
    Contender(f"pyamg-{name}", partial(graphs.amg, kind=kind), TARGET, search=True)
    for name, kind in (
        ("classical", "ruge_stuben_solver"),
        ("aggregation", "smoothed_aggregation_solver"),
    )
]


def _labellers(
    name: str, tol: float, solve_with: Callable[..., Answer]
) -> list[Contender]:
    """Return both packages' estimators, and every solver of their linear systems."""
    ours, twin = (
        partial(graphs.propagate, package=package, name=name)
        for package in (SUBJECT, "sklearn")
    )
    solvers = [
        Contender(peer.name, partial(solve_with, peer.fit), 1e-4, peer not in DIRECT)
        for peer in (JACOBI, APPROXIMATE, *DIRECT, *MULTIGRID)
    ]
    return [
        Contender(SUBJECT, ours, tol, search=True),
        *solvers,
        Contender(name, twin, 1e-3, search=True, baseline=True),
    ]


CASES = [
    *(
        Case(
            name,
            partial(system, name=name),
            [OURS, APPROXIMATE, *MULTIGRID, *DIRECT, JACOBI],
            residual,
            TARGET,
            "Graph Laplacians",
        )
        for name in LAPLACIANS
    ),
    *(
        Case(
            name,
            partial(_stiffness, name=name),
            [OURS, *DIRECT, JACOBI, *MULTIGRID, *[APPROXIMATE] * (name in DOMINANT)],
            residual,
            TARGET,
            "Small stiffness matrices",
        )
        for name in STIFFNESS
    ),
    *(
        Case(
            f"labels-{name}",
            partial(_labelled, name=name),
            _labellers("LabelPropagation", 1e-4, graphs.propagate_with),
            _largest_error,
            1e-3,
            "Label propagation",
        )
        for name in ("condmat", "moons-10000")
    ),
    Case(
        "spreading-condmat",
        partial(_spread, name="condmat"),
        _labellers("LabelSpreading", 1e-3, graphs.spread_with),
        _largest_error,
        1e-3,
        "Label spreading",
    ),
]
