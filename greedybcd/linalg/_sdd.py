"""Symmetric, diagonally dominant systems."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from greedybcd._base.checks import check_choice
from greedybcd._base.docs import documented
from greedybcd._base.forms import canonical, check_matrix
from greedybcd._base.scalars import python_arguments
from greedybcd._base.typing import Array, Matrix
from greedybcd.engine._loop import solve
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.engine._threads import thread_pool
from greedybcd.linalg._arguments import Vectors
from greedybcd.operators._explicit import symmetric_operator
from greedybcd.operators.graphs._cycles import CycleOperator
from greedybcd.operators.graphs._spanning_tree import low_stretch_tree
from greedybcd.operators.graphs._sparse import SparseOperator
from greedybcd.problems.systems._cycles import CycleSystem
from greedybcd.problems.systems._dominant import DominantMatrix
from greedybcd.problems.systems._system import LinearSystem


@python_arguments
@documented()
def solve_sdd(
    A: Matrix,
    b: ArrayLike,
    *,
    method: str = "auto",
    x0: ArrayLike | None = None,
    tol: float = 1e-8,
    max_iter: int = 10_000,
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
    """Solve ``A @ x = b`` for a symmetric, diagonally dominant matrix.

    `A` may be singular, as a graph's Laplacian is. The solution is then the shortest.

    Parameters
    ----------
    A : array or sparse matrix of shape (n, n)
        Each diagonal entry is at least the sum of the sizes of the others in its row.
    b : array of shape (n,) or (n, n_targets)
        The right-hand sides, which must be in the range of `A`.
    method : {"auto", "nodes", "cycles"}, default="auto"
        What a coordinate is. "nodes" runs :func:`solve_spd`'s method, and is what
        "auto" means. "cycles" updates flows round the cycles of a spanning tree, each
        in ``O(log n)``, as Lee and Sidford do. It is far slower in practice.
    {x0}
    tol : float, default=1e-8
        Stop when ``norm(b - A @ x) <= tol * norm(b)`` for each right-hand side.
    max_iter : int, default=10000
        The most sweeps.
    {callback}
    {strategies}
    {running}

    Returns
    -------
    Result
        With "cycles", its `stretch` is the tree's.

    Examples
    --------
    >>> from greedybcd.linalg import solve_sdd
    >>> triangle = [[2, -1, -1], [-1, 2, -1], [-1, -1, 2]]
    >>> solve_sdd(triangle, [6, -3, -3], method="cycles").x.round(6)
    array([ 2., -1., -1.])
    """
    options = Options.pick(locals())
    check_choice(method, "method", ("auto", "nodes", "cycles"))
    A = canonical(sp.csr_array(check_matrix(A, "A")))
    vectors, stretch = Vectors(A.shape, b, x0, callback), None
    with thread_pool(n_threads) as pool:
        symmetric_operator(A, "A", pool)
        matrix = DominantMatrix(A)
        rhs, start = matrix.balance(vectors.rhs), vectors.start
        unit = np.abs(vectors.rhs).max(axis=0).clip(1e-300)
        norms = np.linalg.norm(vectors.rhs / unit, axis=0).clip(1)

        def relative(residual: Array) -> float:
            with np.errstate(over="ignore"):
                return float((np.linalg.norm(residual / unit, axis=0) / norms).max())

        outside = relative(vectors.rhs - matrix.project(vectors.rhs))
        if outside > max(tol, 1e-14):
            raise ValueError(
                "b is not in the range of A, which is singular: a share of "
                f"{outside:.2g} lies outside. For a Laplacian, b must add up to zero "
                "on each component."
            )
        tree = (
            low_stretch_tree(matrix.resistances(), options.rng())
            if method == "cycles"
            else None
        )

        def judge(x: Array) -> float:
            return relative(vectors.rhs - matrix.matrix @ answer(x))

        problem: LinearSystem
        if tree is not None and len(tree.heads):
            voltages = None if start is None else matrix.to_graph(start)
            problem = cycles = CycleSystem(
                CycleOperator(tree, pool), matrix.to_graph(rhs), voltages, judge
            )

            def answer(x: Array) -> Array:
                return matrix.project(matrix.from_graph(cycles.voltages(x)))
        else:
            # With no cycle to update, the tree's flow is the answer.
            exact = (
                None
                if tree is None
                else matrix.from_graph(tree.voltages(matrix.to_graph(rhs)))
            )
            operator = SparseOperator(matrix.definite(), pool)
            problem = LinearSystem(
                operator, rhs, start if exact is None else exact, judge=judge
            )
            answer = matrix.project  # type: ignore[assignment]
        if tree is not None:
            stretch = float(tree.stretches.sum()) + len(tree.centroids) - 1
        if matrix.repairs.any():
            problem.advice = (
                "The diagonal of A has rounding errors, which limit the residual. For "
                "a Laplacian, use scipy.sparse.csgraph.laplacian on symmetric weights "
                "in float64."
            )
        watch = vectors.callback
        result = solve(
            problem, options, (lambda x: watch(answer(x))) if watch else None
        )
    return vectors.shaped(replace(result, x=answer(result.x), stretch=stretch))
