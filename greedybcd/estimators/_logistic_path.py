"""Logistic regression for a sequence of penalties."""

from collections.abc import Iterator

import numpy as np

from greedybcd._base.checks import check_penalty_weights
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array, Matrix
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.estimators._logistic import BCDLogisticRegression, fitted_attributes
from greedybcd.operators.design._prepare import weighted_sum
from greedybcd.solvers._glm import Fit
from greedybcd.solvers._glm_path import follow_strengths
from greedybcd.solvers._reduction import UsedColumns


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

    def change(i: int) -> Array:
        """Return the guide's step to its solution for an alpha, as an iterate."""
        assert guide is not None
        table = (guide[i] - (guide[i - 1] if i else 0)).T.astype(np.float64)
        table = classes.take(table)
        step = columns.take(table[: X.shape[1]])
        if constant := model._constant():
            intercept = (table[-1] + weighted_sum(means, step)) / constant
            step = np.vstack([step, intercept])
        return step.reshape(-1, 1)

    hints = None if guide is None else change
    for result in follow_strengths(problem, alphas, l1_ratio, hints, options):
        fit = Fit(*model._coefficients(problem, means, result.x), problem)
        yield fitted_attributes(columns, classes, fit), result
