"""Least squares, by the extended Kaczmarz method."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from greedybcd._base.checks import check_real
from greedybcd._base.docs import documented
from greedybcd._base.forms import check_matrix
from greedybcd._base.scalars import python_arguments
from greedybcd._base.typing import Array, Matrix
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.engine._threads import thread_pool
from greedybcd.linalg._arguments import Vectors
from greedybcd.operators.design._prepare import prepare
from greedybcd.solvers._ridge import least_squares


@python_arguments
@documented()
def solve_least_squares(
    A: Matrix,
    b: ArrayLike,
    *,
    alpha: float = 0.0,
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
    """Minimise ``|A @ x - b|^2 + alpha |x|^2``; of several minimisers, the shortest.

    Projections on the columns take out the part of `b` that `A` cannot reach. Then
    projections on the rows solve what is left. With few columns the first stage is one
    factorisation, and needs no second.

    Parameters
    ----------
    A : array or sparse matrix of shape (m, n)
        The matrix.
    b : array of shape (m,) or (m, n_targets)
        The right-hand sides.
    alpha : float, default=0.0
        The strength of a ridge penalty.
    {x0}
    tol : float, default=1e-8
        Stop when the gradient, each coordinate scaled by its curvature, is this share
        of its value at zero.
    max_iter : int, default=1000
        The most sweeps of both stages together.
    {callback}
    {strategies}
    {running}

    Returns
    -------
    Result
        Its history and sweeps are those of both stages, and its strategy the last
        one's.

    Notes
    -----
    Named strategies apply to the rows.

    Examples
    --------
    >>> from greedybcd.linalg import solve_least_squares
    >>> solve_least_squares([[1, 1], [1, 1], [1, 1]], [1, 2, 6]).x.round(6)
    array([1.5, 1.5])
    """
    options = Options.pick(locals())
    A, alpha = check_matrix(A, "A"), check_real(alpha, "alpha", 0)
    vectors = Vectors(A.shape, b, x0, callback)
    with thread_pool(n_threads) as pool:
        design = prepare(A, pool, dtype=np.float64, name="A").design
        result = least_squares(
            design, vectors.rhs, alpha, vectors.start, options, vectors.callback
        )
    return vectors.shaped(result)
