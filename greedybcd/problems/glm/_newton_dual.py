"""A dual point from a Newton step, whose duality gap is the Newton decrement.

The usual dual point is the loss's gradient, shrunk until it is feasible. That fails
where a coefficient has no penalty, and where a column is so large, or the penalty so
weak, that the rounding error in the gradient outweighs the penalty. The gradient that
the loss's quadratic model has after a Newton step does not fail: on the coordinates
that moved, it meets the conditions of optimality exactly.
"""

from typing import NamedTuple

import numpy as np

from greedybcd._base.factor import EPS, Solver
from greedybcd._base.gram_factor import noise_level
from greedybcd._base.typing import Array, Indices
from greedybcd.problems.glm._stationary_model import StationaryModel

# The most times that the step is found again, with other samples or coordinates.
_MOST_ROUNDS = 6


class NewtonDual(NamedTuple):
    """A dual point, with the step that led to it."""

    point: Array
    step: Array
    #: The gradient of the loss's model and the L2 term, after the step. What rounding
    #: explains has been taken out.
    gradient: Array
    #: The same with nothing taken out, on the rows that took no step.
    noisy_gradient: Array
    #: The decrement of the error in the step, which `gradient` leaves out too.
    unsolved: float
    #: What the penalty may yet fall along the null directions, where rounding hides
    #: its slope from `gradient`.
    hidden: float


def newton_dual(
    model: StationaryModel, rows: Indices, is_unpenalised: Array, x: Array
) -> NewtonDual | None:
    """Step on these rows of the iterate; None if that gives no feasible point.

    The penalty's slope is taken at `x`: the iterate, in which a zero may have given way
    to the direction in which it would move.
    """
    penalty = model.penalty
    penalty_gradient = np.zeros_like(x) if penalty is None else penalty.gradient(x)
    # A coefficient at its bound moves only if it has no penalty, and would leave it.
    is_held = np.zeros(len(x), dtype=bool)
    if penalty is not None and penalty.is_bounded:
        is_held[rows] = x[rows, 0] == 0
        if penalty.is_separable:
            is_held &= ~penalty.is_free(x)
    kept = model.feasible_entries()
    for _ in range(_MOST_ROUNDS):
        moving = rows[~is_held[rows]]
        dual = _after_step(model, moving, kept, penalty_gradient)
        is_inside = model.loss.is_in_domain(dual.point)
        is_released = is_held & is_unpenalised & (dual.gradient[:, 0] < 0)
        if is_inside.all() and not is_released.any():
            is_unmet = is_unpenalised & ~is_held & dual.gradient.any(axis=1)
            return None if is_unmet.any() else dual
        # A sample whose dual value would cross zero is given zero, and left out.
        kept = is_inside if kept is None else kept & is_inside
        is_held &= ~is_released
    return None


def _after_step(
    model: StationaryModel, rows: Indices, kept: Array | None, penalty_gradient: Array
) -> NewtonDual:
    design, l2, step = model.design, model.l2[:, None], np.zeros_like(model.x)
    point, curvature = model.linearize(rows, kept)
    if (is_spare := curvature.is_only_centring() & model.has_no_penalty()[rows]).any():
        point, curvature = model.linearize(rows := rows[~is_spare], kept)
    fixed = l2 * model.x + penalty_gradient
    if len(rows):
        factor = curvature.factorize(model.pool)
        # A step along a nearly null direction brings new rounding errors to the others,
        # so the last one leaves those directions alone.
        is_easy = factor.least_eigenvalue > 1e-6
        solvers: list[Solver] = (
            [factor] if is_easy else [factor, factor, factor.solve_basic]
        )
        step[rows] = curvature.project(model.x[rows]) - model.x[rows]
        for solve in solvers:
            residual = (
                model._backward(point, rows) + fixed[rows] + l2[rows] * step[rows]
            )
            change = -curvature.project(solve(curvature.project(residual)))
            point = point + curvature.gradient_change(change)
            step[rows] += change
    residual, unsolved, hidden = model._backward(point) + fixed + l2 * step, 0.0, 0.0

    # The error in each column's product with a vector of length 1.
    features = model._features(np.arange(len(step)))
    noise = (max(*design.shape, 16) * EPS * design.magnitudes)[features]
    if len(rows):
        left = curvature.project(residual[rows])
        unsolved = abs(float(np.vdot(left, factor(left))))
        residual[rows[factor.is_used]] = 0
        # The penalty's fall, to first order, if the dependent entries went to zero.
        unseen = (noise[rows] @ np.abs(factor.null))[:, None] * np.linalg.norm(point)
        slopes = (factor.null.T @ penalty_gradient[rows]).clip(-unseen, unseen)
        hidden = abs(float(np.vdot(model.x[rows[factor.dependent]], slopes)))
        # Along a null direction nothing was solved, and the data's own error is left.
        levels = noise_level(design.precision, design.shape) * np.sqrt(design.squares)
        noise[rows] = levels = levels[features[rows]]
        residual[rows[factor.dependent]] = factor.null.T @ left
        noise[rows[factor.dependent]] = levels @ np.abs(factor.null)
    slack = noise[:, None] * np.linalg.norm(point) + 16 * EPS * np.abs(fixed)
    noisy = residual - penalty_gradient
    gradient = residual - np.clip(residual, -slack, slack) - penalty_gradient
    return NewtonDual(point, step, gradient, noisy, unsolved, hidden)
