"""Logistic regression and the other generalised linear models."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array, Matrix
from greedybcd.engine._loop import solve
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.engine._stages import Stages, Sweeps, sweeps_or_direct
from greedybcd.engine._stopping import Stop
from greedybcd.problems.glm._stationary_model import StationaryModel
from greedybcd.solvers._reduction import RowSpace

# A loss to rounding of this share of the excess that is allowed is worth a stage.
_NOTICEABLE = 0.25
_SPOILED_BY_ROUNDING = (
    "The best coefficients are huge and cancel, so rounding them may cost over 0.1% "
    "of the objective. Centre the features, drop those that nearly repeat others, or "
    "use a stronger penalty."
)

#: A column of coefficients for each output, and the intercepts.
Model = tuple[Array, Any]
#: From the samples, their columns' factors in the penalty and a start, to the problem
#: and what takes its solution to a model.
Formulate = Callable[
    [Matrix, Array, Model], tuple[StationaryModel, Callable[[Array], Model]]
]


class Fit(NamedTuple):
    """A model, with the problem that has reached it."""

    coef: Array
    intercept: Any
    problem: StationaryModel
    #: Whether the problem's columns are those of the samples, and not a basis.
    is_whole: bool = True


def solve_glm(
    formulate: Formulate,
    X: Matrix,
    factors: Array,
    start: Model,
    is_ridge: bool,
    pool: ThreadPool,
    options: Options,
) -> Result:
    """Return a result whose `x` is a `Fit`. `is_ridge` means no penalty but L2."""
    is_reducible = is_ridge and (factors == 1).all() and not start[0].any()
    space = RowSpace.of(X, pool, options) if is_reducible else None
    return solve(_stages(formulate, X, factors, start, space, options.tol), options)


def _stages(
    formulate: Formulate,
    X: Matrix,
    factors: Array,
    start: Model,
    space: RowSpace | None,
    tol: float,
) -> Stages:
    """Start wide data in its row space, and then certify on the data itself.

    Nearly dependent columns can give huge coefficients that cancel, and so a model that
    rounding spoils. A last stage then charges each coefficient for its rounding.
    """
    if space is not None:
        zeros = np.zeros((space.matrix.shape[1], start[0].shape[1]))
        reduced = formulate(space.matrix, np.ones(len(zeros)), (zeros, start[1]))
        attempt = yield Sweeps(reduced[0], partial(_fit, space, *reduced))
        start = attempt.x.coef, attempt.x.intercept
    problem, model_of = formulate(X, factors, start)
    answer = partial(_fit, None, problem, model_of)
    attempt = yield from sweeps_or_direct(Sweeps(problem, answer))
    if not attempt.converged:
        return attempt
    allowed = problem.allowed_gap(tol) * abs(problem.objective)
    loss = problem.loss_to_rounding(attempt.x.intercept)
    if loss <= _NOTICEABLE * allowed and not problem.is_excused:
        return attempt
    if problem._is_exact_fit(tol) or problem.recession():
        return attempt

    charged, trial = problem.charged_for_rounding(), problem.trial_copy()
    second = yield Sweeps(charged, answer)
    if second.stop is Stop.REQUESTED:
        return second
    trial.restart_from(charged.x)
    as_returned = problem.objective + loss
    other = trial.objective + trial.loss_to_rounding(second.x.intercept)
    if other < as_returned:
        attempt, as_returned = replace(attempt, x=second.x), other
    least = min(problem.objective, trial.objective)
    if second.converged and problem.dtype == np.float32:
        # The promise is then about a model that ignores differences of rounding's size.
        least = charged.objective
    was_poor = trial.objective < problem.objective - allowed
    if as_returned <= least + allowed and (second.converged or not was_poor):
        return attempt
    return replace(attempt, stop=Stop.STALLED, advice=_SPOILED_BY_ROUNDING)


def _fit(
    space: RowSpace | None,
    problem: StationaryModel,
    model_of: Callable[[Array], Model],
    x: Array,
) -> Fit:
    coef, intercept = model_of(x)
    return Fit(space.lift(coef) if space else coef, intercept, problem, not space)
