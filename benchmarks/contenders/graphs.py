"""Solvers of sparse positive definite systems, and label propagation.

The peers take one right-hand side, or several as columns.
"""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from numpy.typing import NDArray

from benchmarks.harness.spec import Answer, Problem

#: The `alpha` that both packages' `LabelSpreading` has by default.
SPREADING = 0.2

Solver = Callable[[Problem, float], Answer]


class LabelledGraph(Problem):
    """X holds the weights, and y the classes 0, 1, ..., or -1 for no label."""

    def miniature(self) -> Self:
        """Return a path with a label at each end: a part would not be connected."""
        path = sp.csr_matrix(sp.eye(10, k=1) + sp.eye(10, k=-1))
        return replace(self, X=path, y=np.r_[0, np.full(8, -1), 1])


def _by_column(solve: Callable[[NDArray[Any]], Any], y: NDArray[Any]) -> Answer:
    if y.ndim == 1:
        return {"coef": solve(y)}
    return {"coef": np.column_stack([solve(column) for column in y.T.copy()])}


def _cg(problem: Problem, **settings: Any) -> Answer:
    return _by_column(lambda b: sla.cg(problem.X, b, **settings)[0], problem.y)


def greedybcd(problem: Problem, tol: float, function: str = "solve_spd") -> Answer:
    """Run `solve_spd` or `solve_sdd`."""
    from greedybcd import linalg

    result = getattr(linalg, function)(problem.X, problem.y, tol=tol)
    return {"coef": result.x, "n_iter": result.n_iter}


def splu(problem: Problem, tol: float, symmetric: bool) -> Answer:
    """Run SuperLU, as it comes or told that the matrix is positive definite."""
    settings: dict[str, Any] = {}
    if symmetric:
        settings = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0}
        settings["options"] = {"SymmetricMode": True}
    return {"coef": sla.splu(problem.X.T, **settings).solve(problem.y)}


def cholmod(problem: Problem, tol: float) -> Answer:
    """Run CHOLMOD, as CVXOPT ships it."""
    from cvxopt import cholmod, matrix, spmatrix

    A = sp.tril(problem.X, format="coo")
    rows, columns = (matrix(index.astype(np.int64)) for index in (A.row, A.col))
    solution = matrix(problem.y.astype(np.float64))
    cholmod.linsolve(spmatrix(matrix(A.data), rows, columns, A.shape), solution)
    return {"coef": np.array(solution).reshape(problem.y.shape)}


def jacobi_cg(problem: Problem, tol: float) -> Answer:
    """Run SciPy's `cg`, preconditioned by the diagonal."""
    inverse = sp.diags_array(1 / problem.X.diagonal())
    return _cg(problem, rtol=tol, M=inverse, maxiter=10**6)


def approximate_cholesky(problem: Problem, tol: float) -> Answer:
    """Run SciPy's `cg`, preconditioned by the factors of the package approx-chol."""
    import approx_chol

    factors = approx_chol.factorize(problem.X)
    return _cg(problem, rtol=tol, M=factors, maxiter=300)


def amg(problem: Problem, tol: float, kind: str) -> Answer:
    """Run CG under one of PyAMG's hierarchies."""
    import pyamg

    levels = getattr(pyamg, kind)(sp.csr_matrix(problem.X))
    settings = {"tol": tol, "accel": "cg", "maxiter": 10**4}
    return _by_column(lambda b: levels.solve(b, **settings), problem.y)


def propagate(problem: Problem, tol: float, package: str, name: str) -> Answer:
    """Spread labels over the graph X, with either package's estimator of that name."""
    model = getattr(import_module(f"{package}.semi_supervised"), name)(
        lambda a, b: sp.csr_matrix(problem.X, copy=True), tol=tol, max_iter=10**7
    )
    return {
        "coef": model.fit(np.zeros((len(problem.y), 1)), problem.y).label_distributions_
    }


def propagate_with(solver: Solver, problem: Problem, tol: float) -> Answer:
    """Propagate labels by solving the Laplacian's systems for the unlabelled nodes.

    Probabilities sum to one, so the first class needs no system.
    """
    W, is_free = problem.X, problem.y < 0
    shares = 1.0 * (problem.y[:, None] == np.arange(1, problem.y.max() + 1))
    rows = W[is_free]
    laplacian = sp.diags(rows @ np.ones(len(is_free))) - rows[:, is_free]
    shares[is_free] = solver(Problem(laplacian.tocsr(), rows @ shares), tol)["coef"]
    return {"coef": np.column_stack([1 - shares.sum(axis=1), shares])}


def spread_with(solver: Solver, problem: Problem, tol: float) -> Answer:
    """Spread labels by solving ``(D - alpha W) G = sqrt(D) Y``, with D the degrees.

    The scores are ``sqrt(D) G``, so the rows of G give the same probabilities.
    """
    W, labels = problem.X, problem.y[:, None] == np.arange(problem.y.max() + 1)
    degrees = W @ np.ones(len(labels))
    system = (sp.diags(degrees) - SPREADING * W).tocsr()
    scores = solver(Problem(system, np.sqrt(degrees)[:, None] * labels), tol)["coef"]
    return {"coef": scores / scores.sum(axis=1, keepdims=True)}
