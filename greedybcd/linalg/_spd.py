"""Symmetric positive definite systems."""

import os
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from greedybcd._base.checks import check_real
from greedybcd._base.docs import documented
from greedybcd._base.lazy import check_row_order
from greedybcd._base.scalars import python_arguments
from greedybcd._base.typing import Array, Matrix
from greedybcd.engine._loop import solve
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.engine._threads import thread_pool
from greedybcd.linalg._arguments import Vectors
from greedybcd.linalg._checkpoint import Checkpoint
from greedybcd.operators._explicit import symmetric_operator
from greedybcd.operators.disk._disk_matrix import DiskMatrix
from greedybcd.problems.systems._system import LinearSystem


@python_arguments
@documented()
def solve_spd(
    A: Matrix,
    b: ArrayLike,
    *,
    x0: ArrayLike | None = None,
    tol: float = 1e-8,
    max_iter: int = 10_000,
    callback: Callable[[Array], object] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_interval: float = 60.0,
    blocks: Any = "auto",
    block_size: float | str = "auto",
    selection: Any = "auto",
    update: Any = "auto",
    acceleration: Any = "auto",
    mu: float | None = None,
    nu: float | None = None,
    n_anchors: int | str = "auto",
    n_threads: int | str = "auto",
    random_state: Any = None,
    verbose: int = 0,
) -> Result:
    """Solve ``A @ x = b`` for a symmetric positive definite matrix.

    :doc:`/graphs` says which method a sparse matrix gets.

    Parameters
    ----------
    A : array, sparse matrix, DiskMatrix or Dask array of shape (n, n)
        The matrix. An array of float32 or float64, in either order, is not copied.
    b : array of shape (n,) or (n, n_targets)
        The right-hand sides.
    {x0}
    tol : float, default=1e-8
        Stop when ``norm(b - A @ x) <= tol * norm(b)`` for each right-hand side.
    max_iter : int, default=10000
        The most sweeps.
    {callback}
    checkpoint : path-like, default=None
        A file in which to save the iterate, during the run and at its end. If it
        exists, the run goes on from it, and not from `x0`.
    checkpoint_interval : float, default=60.0
        The seconds after which the end of a sweep is saved.
    {strategies}
    {n_anchors}
    {running}

    Returns
    -------
    Result
        With `x` in float64, in the shape of `b`.

    Raises
    ------
    ValueError
        If `A` is not symmetric, or the run finds that it is not positive definite.

    Examples
    --------
    >>> from greedybcd.linalg import solve_spd
    >>> result = solve_spd([[4.0, 1.0], [1.0, 3.0]], [6.0, 7.0])
    >>> result.x.round(6), result.converged
    (array([1., 2.]), True)
    """
    options = Options.pick(locals())
    check_real(checkpoint_interval, "checkpoint_interval", 0)
    check_row_order(A=A, b=b)
    with thread_pool(n_threads) as pool:
        operator = symmetric_operator(A, "A", pool)
        vectors = Vectors((operator.n, operator.n), b, x0, callback)
        file, start = None, vectors.start
        if checkpoint is not None:
            file = Checkpoint(
                checkpoint, checkpoint_interval, operator.diagonal(), vectors.rhs
            )
            start = start if (saved := file.load()) is None else saved

        def watch(x: Array) -> None:
            if file:
                file.save(x)
            if vectors.callback:
                vectors.callback(x)

        problem = LinearSystem(operator, vectors.rhs, start)
        problem.curvature()  # refuses a diagonal that is not positive
        result = solve(problem, options, watch if file or callback else None)
    if file:
        file.save(result.x, is_final=True)
    if isinstance(A, DiskMatrix):
        result.bytes_read = int(operator.statistics()["bytes_read"])
    return vectors.shaped(result)
