"""Minimising a user's own function."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from greedybcd._base.checks import check_callback, check_floats
from greedybcd._base.docs import documented
from greedybcd._base.scalars import python_arguments
from greedybcd._base.typing import Array
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.engine._threads import blas_threads
from greedybcd.problems import SmoothFunction
from greedybcd.solvers._function import minimize_function


@python_arguments
@documented()
def minimize(
    problem: SmoothFunction,
    *,
    x0: ArrayLike | None = None,
    tol: float = 1e-6,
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
    """Minimise a smooth function, with an optional L1 penalty and bounds.

    Parameters
    ----------
    problem : greedybcd.problems.SmoothFunction
        The function, its derivatives and the penalty.
    x0 : array of shape (n,), default=None
        A warm start, in place of the problem's own `x0`.
    tol : float, default=1e-6
        Stop when the proximal gradient, each coordinate scaled by its curvature, is
        this share of its value at the problem's own `x0`. For a function that is not
        convex, that certifies a stationary point only.
    max_iter : int, default=1000
        The most sweeps.
    {callback}
    {strategies}
    {running}

    Returns
    -------
    greedybcd.linalg.Result

    Examples
    --------
    >>> import numpy as np
    >>> from greedybcd import minimize
    >>> from greedybcd.problems import SmoothFunction
    >>> problem = SmoothFunction(
    ...     lambda x: np.sum(np.exp(x) - 3 * x), lambda x: np.exp(x) - 3, np.zeros(3),
    ...     l1=[0, 1, 5],
    ... )
    >>> np.exp(minimize(problem).x).round(4)
    array([3., 2., 1.])
    """
    options = Options.pick(locals())
    check_callback(callback)
    if not isinstance(problem, SmoothFunction):
        raise ValueError(
            f"problem must be a greedybcd.problems.SmoothFunction; got {problem!r}."
        )
    start = None if x0 is None else check_floats(x0, "x0")
    with blas_threads(n_threads) as count:
        result = minimize_function(problem, start, options, callback)
    for record in (result.strategy, *result.stages):
        record.n_threads = count
    return result
