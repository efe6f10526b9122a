"""Least squares, by the extended Kaczmarz method."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from greedybcd._base.checks import check_real
from greedybcd._base.docs import documented
from greedybcd._base.forms import check_matrix
from greedybcd._base.scalars import python_arguments
from greedybcd._base.scaling import restored, units_of
from greedybcd._base.typing import Array, Matrix
from greedybcd.engine._choices import is_prescribed
from greedybcd.engine._defaults import direct_cost
from greedybcd.engine._loop import Callback, solve
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result, in_sequence
from greedybcd.engine._threads import thread_pool
from greedybcd.linalg._arguments import Vectors
from greedybcd.operators.design._design import Design
from greedybcd.operators.design._prepare import prepare
from greedybcd.problems._solvable import Solvable
from greedybcd.problems.least_squares._ridge import (
    NormalEquations,
    RidgeDual,
    RidgeRows,
    suits_dual,
)
from greedybcd.problems.least_squares._ridge_certificate import RidgeCertificate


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
        The most sweeps of each stage.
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


def least_squares(
    design: Design,
    b: Array,
    alpha: float,
    start: Array | None,
    options: Options,
    callback: Callback | None = None,
) -> Result:
    """Run the stages that a problem needs."""
    unit = units_of(b, axis=None)
    certificate = RidgeCertificate(design, b / unit, alpha, is_scaled=True)
    start = None if start is None else start / unit
    watch = (lambda x: callback(x * unit)) if callback else None
    by_rows, results = is_prescribed(options), []
    if by_rows and alpha:
        rows = RidgeRows(certificate, certificate.b, may_cut=False)
        if start is not None:
            certificate(start)
            rows.start_from_primal(start)
        results.append(solve(rows, options, watch))
    else:
        first = _first_stage(certificate, start)
        unnamed = options.unnamed()
        results.append(result := solve(first, unnamed, None if by_rows else watch))
        is_shortest = alpha or result.stages[-1].is_direct or not result.x.any()
        if result.converged and (by_rows or not is_shortest):
            rows = RidgeRows(certificate, design.dot(result.x), may_cut=not by_rows)
            results.append(solve(rows, options, watch))
    result = in_sequence(results)
    with np.errstate(over="ignore"):
        result.history["objective"] *= unit * unit
    return replace(result, x=restored(result.x, unit))


def _first_stage(certificate: RidgeCertificate, start: Array | None) -> Solvable:
    """Return the problem whose solution removes what the columns cannot reach."""
    if suits_dual(certificate):
        dual = RidgeDual(certificate, start)
        # With no penalty the dual may have no solution, which sweeps cannot bear.
        if certificate.alpha or direct_cost(dual) == 0:
            return dual
    return NormalEquations(certificate, start, leaves_margin=True)
