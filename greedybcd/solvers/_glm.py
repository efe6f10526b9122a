"""Logistic regression and the other generalised linear models."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array, Matrix
from greedybcd.engine._loop import solve
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.engine._stages import Stages, Sweeps, sweeps_or_direct
from greedybcd.problems.glm._stationary_model import StationaryModel
from greedybcd.solvers._reduction import RowSpace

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
    return solve(_stages(formulate, X, factors, start, space), options)


def _stages(
    formulate: Formulate,
    X: Matrix,
    factors: Array,
    start: Model,
    space: RowSpace | None,
) -> Stages:
    """Start wide data in its row space, and then certify on the data itself."""
    if space is not None:
        zeros = np.zeros((space.matrix.shape[1], start[0].shape[1]))
        reduced = formulate(space.matrix, np.ones(len(zeros)), (zeros, start[1]))
        attempt = yield Sweeps(reduced[0], partial(_fit, space, *reduced))
        start = attempt.x.coef, attempt.x.intercept
    whole = formulate(X, factors, start)
    return (yield from sweeps_or_direct(Sweeps(whole[0], partial(_fit, None, *whole))))


def _fit(
    space: RowSpace | None,
    problem: StationaryModel,
    model_of: Callable[[Array], Model],
    x: Array,
) -> Fit:
    coef, intercept = model_of(x)
    return Fit(space.lift(coef) if space else coef, intercept, problem, not space)
