"""Laplacians with 100 nodes held fixed, other sparse systems, and label propagation."""

from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from benchmarks.contenders import graphs
from benchmarks.datasets import Datasets, Matrix
from benchmarks.harness.spec import SUBJECT, Answer, Case, Contender, Problem, Score
from benchmarks.suites.rows import residual

TARGET, N_FIXED = 1e-8, 100
STIFFNESS = ("nos3", "nos7", "1138_bus", "bcsstk14", "bcsstk15", "bcsstk16", "bcsstk18")


def weights(data: Datasets, name: str) -> Matrix:
    """Return the largest component of a graph."""
    from sklearn.datasets import make_moons
    from sklearn.neighbors import kneighbors_graph

    kind, _, size = name.partition("-")
    if kind == "lattice":
        line = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(int(size),) * 2)
        W = sp.kronsum(line, line)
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
    harmonic[~fixed] = splu(laplacian.tocsc()).solve(links @ harmonic[fixed])
    return Problem(W, y, held_out=(harmonic, y))


def _largest_error(problem: Problem, answer: Answer) -> Score:
    assert problem.held_out is not None
    return {"error": float(np.abs(answer["coef"][:, 1] - problem.held_out[0]).max())}


def _contender(
    name: str,
    fit: object,
    tol: float = TARGET,
    search: bool = False,
    **settings: object,
) -> Contender:
    return Contender(
        name, partial(fit, **settings), tol, search, baseline=name == "jacobi-cg"
    )  # type: ignore[arg-type]


PEERS = [
    _contender("splu-symmetric", graphs.splu, symmetric=True),
    _contender("splu", graphs.splu, symmetric=False),
    _contender("pyamg-classical", graphs.amg, search=True, kind="ruge_stuben_solver"),
    _contender(
        "pyamg-aggregation", graphs.amg, search=True, kind="smoothed_aggregation_solver"
    ),
    _contender("jacobi-cg", graphs.jacobi_cg, 0.99 * TARGET),
]
OURS = _contender(SUBJECT, graphs.greedybcd)

CASES = [
    *(
        Case(
            name,
            partial(system, name=name),
            [OURS, *PEERS],
            residual,
            TARGET,
            "Laplacians",
        )
        for name in ("road_california", "condmat", "lattice-1000", "moons-100000")
    ),
    *(
        Case(
            name,
            partial(_stiffness, name=name),
            [OURS, PEERS[0], PEERS[-1]],
            residual,
            TARGET,
            "stiffness",
        )
        for name in STIFFNESS
    ),
    *(
        Case(
            f"labels-{name}",
            partial(_labelled, name=name),
            [
                _contender(SUBJECT, graphs.propagate, 1e-4, search=True, ours=True),
                _contender(
                    "LabelPropagation", graphs.propagate, 1e-3, search=True, ours=False
                ),
            ],
            _largest_error,
            1e-3,
            "label propagation",
        )
        for name in ("condmat", "moons-10000")
    ),
]
