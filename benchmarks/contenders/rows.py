"""Solvers of rectangular systems and least squares."""

from dataclasses import replace
from importlib import import_module
from typing import Any, Self

import numpy as np
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from benchmarks.contenders.graphs import Solver
from benchmarks.harness.spec import Answer, Problem

MAX_ITER = 1_000_000


class SparseLeastSquares(Problem):
    """X is sparse, and has independent columns."""

    def miniature(self) -> Self:
        """Return a bidiagonal matrix: the columns of a part would be dependent."""
        X = type(self.X)(sp.eye(11, 10) + sp.eye(11, 10, k=-1))
        return replace(self, X=X, y=np.ones(11))


def kaczmarz(problem: Problem, tol: float, **settings: Any) -> Answer:
    """Run `solve_kaczmarz`."""
    from greedybcd.linalg import solve_kaczmarz

    result = solve_kaczmarz(problem.X, problem.y, tol=tol, **settings)
    return {"coef": result.x, "n_iter": result.n_iter}


def least_squares(problem: Problem, tol: float) -> Answer:
    """Run `solve_least_squares`."""
    from greedybcd.linalg import solve_least_squares

    return {"coef": solve_least_squares(problem.X, problem.y, tol=tol).x}


def regressor(
    problem: Problem, tol: float, package: str, name: str, **settings: Any
) -> Answer:
    """Fit an estimator of a package's ``linear_model``, with an intercept."""
    model = getattr(import_module(f"{package}.linear_model"), name)(tol=tol, **settings)
    return {"coef": model.fit(problem.X, problem.y).coef_}


def lsqr(problem: Problem, tol: float) -> Answer:
    """Run SciPy's `lsqr`."""
    settings = {"atol": tol, "btol": tol, "conlim": 0, "iter_lim": MAX_ITER}
    return {"coef": sla.lsqr(problem.X, problem.y, **settings)[0]}


def lsmr(problem: Problem, tol: float) -> Answer:
    """Run SciPy's `lsmr`."""
    settings = {"atol": tol, "btol": tol, "conlim": 0, "maxiter": MAX_ITER}
    return {"coef": sla.lsmr(problem.X, problem.y, **settings)[0]}


def cg(problem: Problem, tol: float) -> Answer:
    """Run SciPy's `cg` on the normal equations, unformed."""
    A = sla.aslinearoperator(problem.X)
    return {"coef": sla.cg(A.T @ A, A.T @ problem.y, rtol=tol, maxiter=MAX_ITER)[0]}


def _dense(matrix: Any) -> Any:
    return matrix.toarray() if sp.issparse(matrix) else matrix


def lstsq(problem: Problem, tol: float) -> Answer:
    """Run SciPy's `lstsq`."""
    return {"coef": scipy.linalg.lstsq(_dense(problem.X), problem.y)[0]}


def normal_equations(problem: Problem, tol: float) -> Answer:
    """Form the normal equations, and solve them by Cholesky."""
    gram, pull = _dense(problem.X.T @ problem.X), problem.X.T @ problem.y
    return {"coef": scipy.linalg.lapack.dposv(gram, pull)[1]}


def centred_normal_equations(problem: Problem, tol: float) -> Answer:
    """Do the same with an intercept, and without a copy of X."""
    X, y = problem.X, problem.y
    sums = np.ones(len(y)) @ X
    gram, pull = X.T @ X - np.outer(sums, sums / len(y)), X.T @ (y - y.mean())
    return {"coef": scipy.linalg.lapack.dposv(gram, pull)[1]}


def sparse_normal_equations(problem: Problem, tol: float, solver: Solver) -> Answer:
    """Form the normal equations as a sparse matrix, and hand them to `solver`."""
    A = problem.X
    return solver(Problem((A.T @ A).tocsr(), A.T @ problem.y), tol)


def package(problem: Problem, tol: float, rule: str) -> Answer:
    """Take one sweep with kaczmarz-algorithms."""
    import kaczmarz as algorithms

    solver = getattr(algorithms, rule)
    return {
        "coef": np.asarray(
            solver.solve(problem.X, problem.y, tol=None, maxiter=len(problem.y))
        )
    }
