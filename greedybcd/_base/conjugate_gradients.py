"""Preconditioned conjugate gradients, for a step that need not be exact.

Unlike SciPy's, this takes arrays of any shape, and stops safely where the matrix is not
positive definite. Updates use it when a factorisation would cost too much.
"""

from functools import partial

import numpy as np

from greedybcd._base.factor import Solver
from greedybcd._base.typing import Array

#: A fall in the residual that is enough for a Newton step to make good progress.
FAIR_SHARE = 0.25


def conjugate_gradients(
    multiply: Solver,
    precondition: Solver,
    rhs: Array,
    rtol: float,
    max_iter: int,
    patience: float = np.inf,
    direction: Array | None = None,
) -> tuple[Array, int]:
    """Return an approximate solution, and the number of products that it took.

    It stops once the residual has fallen by the factor `rtol`, in the norm of the
    preconditioner. After `patience` products, a fall by `FAIR_SHARE` is enough. A
    caller that already has ``precondition(rhs)`` may give it up as `direction`.
    """
    step, residual = np.zeros_like(rhs), rhs.copy()
    direction = precondition(residual) if direction is None else direction
    squared_norm = np.vdot(residual, direction)
    target, fair = squared_norm * rtol**2, squared_norm * FAIR_SHARE**2
    for count in range(max_iter):
        if squared_norm <= target or (count >= patience and squared_norm <= fair):
            return step, count
        product = multiply(direction)
        if (curvature := np.vdot(direction, product)) <= 0:
            return (step if count else direction), count
        # With many coefficients, allocating arrays would cost as much as the product,
        # so these updates are in place.
        length = squared_norm / curvature
        product *= length
        residual -= product
        step += np.multiply(direction, length, out=product)
        preconditioned, previous = precondition(residual), squared_norm
        squared_norm = np.vdot(residual, preconditioned)
        direction *= squared_norm / previous
        direction += preconditioned
    return step, max_iter


def active_set_newton_step(
    multiply: Solver, inverse: Array, rhs: Array
) -> tuple[Array, int]:
    """Return an inexact Newton step, and the number of products that it took.

    `inverse` is the inverse of the Hessian's diagonal, with zeros for the coordinates
    that must not move.
    """
    return conjugate_gradients(multiply, partial(np.multiply, inverse), rhs, 0.05, 40)
