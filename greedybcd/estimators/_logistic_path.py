"""Logistic regression for a sequence of penalties, on one problem.

The problem keeps what it has learnt of the data, such as a preconditioner, and each run
starts from a prediction: that the solution changes as it did on another fold, or else
as it did at the step before.
"""

from collections.abc import Iterator

import numpy as np

from greedybcd._base.checks import check_penalty_weights
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array, Matrix
from greedybcd.engine._loop import solve
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.estimators._logistic import BCDLogisticRegression
from greedybcd.operators.design._prepare import weighted_sum
from greedybcd.penalties._l1_box import L1Box
from greedybcd.problems.glm._linear_model import LinearModel
from greedybcd.solvers._reduction import UsedColumns

# The multiples of the last change along the path that are tried as the next one.
_EXTRAPOLATIONS = (0.25, 0.5, 1.0, 2.0, 4.0)


def follow_penalties(
    model: BCDLogisticRegression,
    X: Matrix,
    codes: Array,
    weights: Array,
    alphas: Array,
    l1_ratio: float,
    options: Options,
    pool: ThreadPool,
    guide: list[Array] | None,
) -> Iterator[tuple[dict[str, Array], Result]]:
    """Yield the fitted attributes for each alpha, with `model`'s other settings.

    `guide` is another fold's path: for each alpha, a row for each output, of
    coefficients and then any intercept.
    """
    factors = check_penalty_weights(model.penalty_weights, X.shape[1])
    classes = model._solved_classes(codes, weights)
    if classes.is_single:
        yield from (classes.constant_fit(X.shape[1], X.dtype) for _ in alphas)
        return
    columns = UsedColumns(X, options)
    factors = columns.take(factors)
    n_outputs = 1 if len(model.classes_) == 2 else len(model.classes_)
    intercept = classes.take(np.zeros(n_outputs))
    start = np.zeros((len(factors), len(intercept))), intercept
    # At a strength of 1, the L2 weights are each coefficient's factor in the penalty.
    problem, means = model._problem(
        classes.codes, weights, (l1_ratio, 1.0), pool, columns.matrix, factors, start
    )
    factors, previous = problem.l2, problem.x.copy()
    for i, alpha in enumerate(alphas):
        l1 = alpha * l1_ratio * factors
        l2 = alpha * (1 - l1_ratio) * factors
        problem.set_penalty(l2, L1Box.of(l1) if l1.any() else None)
        change, previous = problem.x - previous, problem.x.copy()
        if problem.penalty is not None:
            change[problem.x == 0] = 0
        moves = [_best_move(problem, change, _EXTRAPOLATIONS)]
        if guide is not None:
            table = (guide[i] - (guide[i - 1] if i else 0)).T.astype(np.float64)
            table = classes.take(table)
            change = columns.take(table[: X.shape[1]])
            if constant := model._constant():
                intercept = (table[-1] + weighted_sum(means, change)) / constant
                change = np.vstack([change, intercept])
            moves.append(_best_move(problem, change.reshape(-1, 1), (1.0,)))
        fall, step = max(moves, key=lambda move: move[0])
        if fall:
            problem.move(np.arange(len(step)), step)
        result = solve(problem, options)
        x = result.x.copy()
        yield model._attributes(problem, means, columns, classes, x), result


def _best_move(
    problem: LinearModel, change: Array, lengths: tuple[float, ...]
) -> tuple[float, Array]:
    """Return the objective's greatest fall at a multiple of `change`, and that step."""
    x, penalty, best, most = problem.x, problem.penalty, 0.0, 0.0
    if not change.any():
        return most, change
    smooth = problem.change_along(np.arange(len(x)), change)
    for length in lengths:
        fall = -smooth(length)
        if penalty is not None:
            fall += penalty.value(x) - penalty.value(x + length * change)
        if not fall > most:
            break
        best, most = length, fall
    return most, best * change
