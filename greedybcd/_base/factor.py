"""Factorisations of symmetric matrices, as functions that solve with them.

They call LAPACK through `lapack.pyx`. Large ones are cut into pieces, so that a fit's
threads can share them and Ctrl-C can stop them. `gram_factor.py` builds on these for
Gram matrices that have lost accuracy.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import TypeVar

import numpy as np

from greedybcd._base.blas import blas_limit
from greedybcd._base.lapack import (
    factor_in_place,
    solve_in_place,
    solve_lower_in_place,
)
from greedybcd._base.thread_pool import ThreadPool, slices
from greedybcd._base.typing import Array

#: A function from right-hand sides, one to a column, to solutions.
Solver = Callable[[Array], Array]

T = TypeVar("T")

EPS = float(np.finfo(np.float64).eps)
# The rows that a blocked factorisation takes at a time.
_PANEL = 192


class NotPositiveDefiniteError(np.linalg.LinAlgError, ValueError):
    """The matrix of a system is singular or indefinite."""


def cholesky(matrix: Array, pool: ThreadPool) -> Solver:
    """Factorise a C-ordered matrix in place, and return a solver for it."""
    diagonal = matrix.diagonal().copy()
    if len(matrix) <= 4 * _PANEL:
        factorised = factor_in_place(matrix)
    else:
        factorised = _factor_by_panels(matrix, pool)
    # LAPACK accepts any positive pivot, but one that is only rounding error also means
    # that the matrix is singular.
    if not (factorised and (matrix.diagonal() ** 2 > 16 * EPS * diagonal).all()):
        raise NotPositiveDefiniteError(
            "The matrix is not positive definite: one of its diagonal blocks is "
            "singular or indefinite."
        )

    def solve(rhs: Array) -> Array:
        solution = np.array(rhs.T, order="C")
        solve_in_place(matrix, solution)
        return solution.T

    return solve


def damped_cholesky(matrix: Array, pool: ThreadPool) -> Solver:
    """Factorise a copy, with as small a ridge as makes it positive definite."""
    diagonal = np.abs(matrix.diagonal())
    if not diagonal.all():
        diagonal[diagonal == 0] = diagonal.max() or 1
    for power in range(-13, 20):
        damped = matrix.copy()
        damped.reshape(-1)[:: len(matrix) + 1] += 10.0**power * diagonal
        with suppress(NotPositiveDefiniteError):
            return cholesky(damped, pool)
    raise NotPositiveDefiniteError("The Hessian holds NaN or infinity.")


def is_well_conditioned(matrix: Array, margin: float, pool: ThreadPool) -> bool:
    """Tell whether every eigenvalue is above `margin`, with the diagonal scaled to 1.

    Rows and columns of zeros are passed over.
    """
    lowered, diagonal = matrix.copy(), matrix.diagonal()
    np.fill_diagonal(lowered, np.where(diagonal > 0, (1 - margin) * diagonal, 1))
    try:
        cholesky(lowered, pool)
    except NotPositiveDefiniteError:
        return False
    return True


def _factor_by_panels(matrix: Array, pool: ThreadPool) -> bool:
    """Left-looking Cholesky, in pieces that threads share and Ctrl-C can stop."""

    def update(panel: slice, part: slice) -> None:
        above = matrix[: panel.start]
        matrix[panel, part] -= above[:, panel].T @ above[:, part]

    def scale(panel: slice, part: slice) -> None:
        solve_lower_in_place(matrix[panel, panel], matrix[panel, part])

    def in_threads(task: Callable[[slice], None], start: int) -> None:
        pool.map(task, pool.split(len(matrix), 1024, start), one_socket=True)

    for panel in slices(len(matrix), _PANEL):
        if panel.start:
            in_threads(partial(update, panel), panel.start)
        if not factor_in_place(matrix[panel, panel]):
            return False
        in_threads(partial(scale, panel), panel.stop)
    return True


def eigen(matrix: Array) -> tuple[Array, Array]:
    """Return eigenvalues and eigenvectors, without making Ctrl-C wait for them."""
    if len(matrix) <= 4 * _PANEL:
        return np.linalg.eigh(matrix)
    return interruptible(partial(np.linalg.eigh, matrix))


def interruptible(compute: Callable[[], T]) -> T:
    """Run a long call to compiled code in a thread, so that Ctrl-C need not wait."""
    outcome: Future[T] = Future()

    def work() -> None:
        try:
            blas_limit.apply()
            outcome.set_result(compute())
        except Exception as error:
            outcome.set_exception(error)

    # The call cannot be stopped, so after an interrupt this thread is left to finish.
    threading.Thread(target=work, name="greedybcd", daemon=True).start()
    return outcome.result()


def pseudo_inverse(matrix: Array) -> Solver:
    """Solve by least squares with the least norm, whatever the eigenvalues' signs."""
    values, vectors = eigen(matrix)
    kept = np.abs(values) > len(values) * EPS * np.abs(values).max()
    values, vectors = values[kept, None], vectors[:, kept]
    return lambda rhs: vectors @ (vectors.T @ rhs / values)
