"""Solvers of rectangular systems and least squares."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from benchmarks.harness.spec import Answer, Problem

MAX_ITER = 1_000_000


def kaczmarz(problem: Problem, tol: float, **settings: Any) -> Answer:
    """Run `solve_kaczmarz`."""
    from greedybcd.linalg import solve_kaczmarz

    result = solve_kaczmarz(problem.X, problem.y, tol=tol, **settings)
    return {"coef": result.x, "n_iter": result.n_iter}


def least_squares(problem: Problem, tol: float) -> Answer:
    """Run `solve_least_squares`."""
    from greedybcd.linalg import solve_least_squares

    return {"coef": solve_least_squares(problem.X, problem.y, tol=tol).x}


def regressor(problem: Problem, tol: float, ours: bool) -> Answer:
    """Fit `KaczmarzRegressor` or `LinearRegression`, with default settings."""
    if ours:
        from greedybcd import KaczmarzRegressor as Model
    else:
        from sklearn.linear_model import LinearRegression as Model
    return {"coef": Model().fit(problem.X, problem.y).coef_}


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


def package(problem: Problem, tol: float, rule: str) -> Answer:
    """Take one sweep with kaczmarz-algorithms."""
    import kaczmarz as algorithms

    solver = getattr(algorithms, rule)
    return {
        "coef": np.asarray(
            solver.solve(problem.X, problem.y, tol=None, maxiter=len(problem.y))
        )
    }
