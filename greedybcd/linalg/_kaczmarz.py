"""Equations and inequalities, by Kaczmarz's method."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from greedybcd._base.docs import documented
from greedybcd._base.forms import check_matrix
from greedybcd._base.scalars import python_arguments
from greedybcd._base.typing import Array, Matrix
from greedybcd.engine._choices import is_prescribed
from greedybcd.engine._loop import solve
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.engine._threads import thread_pool
from greedybcd.linalg._arguments import Vectors
from greedybcd.operators.design._prepare import prepare
from greedybcd.problems._solvable import Solvable
from greedybcd.problems.kaczmarz._equations import RowSystem
from greedybcd.problems.kaczmarz._inequalities import RowInequalities


@python_arguments
@documented()
def solve_kaczmarz(
    A: Matrix,
    b: ArrayLike,
    inequalities: ArrayLike | None = None,
    *,
    x0: ArrayLike | None = None,
    tol: float = 1e-8,
    max_iter: int = 1000,
    callback: Callable[[Array], object] | None = None,
    blocks: Any = "auto",
    block_size: float | str = "auto",
    selection: Any = "auto",
    update: Any = "auto",
    acceleration: Any = "auto",
    mu: float | None = None,
    nu: float | None = None,
    n_threads: int | str = "auto",
    random_state: Any = None,
    verbose: int = 0,
) -> Result:
    """Solve a consistent system by projecting onto its rows.

    Of the solutions of a system of equations, it finds the one nearest to `x0`. A
    system that has no solution ends unconverged, with a warning.

    Parameters
    ----------
    A : array or sparse matrix of shape (m, n)
        The matrix. A coordinate is one of its rows.
    b : array of shape (m,) or (m, n_targets)
        The right-hand sides; only one, if there are inequalities.
    inequalities : boolean array of shape (m,), default=None
        The rows that mean ``a @ x <= b``.
    {x0}
    tol : float, default=1e-8
        Stop when the norm of the violations is at most ``tol * norm(b)``. If `b` is
        zero, the violations at `x0` take its place.
    max_iter : int, default=1000
        The most sweeps.
    {callback}
    {strategies}
    {running}

    Returns
    -------
    Result

    Examples
    --------
    >>> from greedybcd.linalg import solve_kaczmarz
    >>> solve_kaczmarz([[1, 1], [1, 0]], [4, 1], inequalities=[False, True]).x.round(6)
    array([1., 3.])
    """
    options = Options.pick(locals())
    A = check_matrix(A, "A")
    vectors = Vectors(A.shape, b, x0, callback)
    mask = (
        np.zeros(A.shape[0], bool) if inequalities is None else np.asarray(inequalities)
    )
    if mask.dtype != bool or mask.shape != A.shape[:1]:
        raise ValueError(
            f"inequalities must be a boolean mask of the {A.shape[0]} rows."
        )
    if mask.any() and vectors.rhs.shape[1] > 1:
        raise ValueError("With inequalities, b must be a single right-hand side.")

    with thread_pool(n_threads) as pool:
        design = prepare(A.T, pool, name="A").design.T
        problem: Solvable
        if mask.any():
            start = (
                np.zeros((A.shape[1], 1)) if vectors.start is None else vectors.start
            )
            problem = RowInequalities(design, vectors.rhs, mask, start)
        else:
            may_cut = not is_prescribed(options)
            problem = RowSystem(design, vectors.rhs, vectors.start, may_cut=may_cut)
        return vectors.shaped(solve(problem, options, vectors.callback))
