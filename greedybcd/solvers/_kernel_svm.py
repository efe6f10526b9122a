"""Kernel support vector machines."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from greedybcd._base.typing import Array, Matrix
from greedybcd.engine._choices import is_prescribed
from greedybcd.engine._loop import solve
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.engine._stages import Stages, Sweeps
from greedybcd.operators.design._gram_cache import GRAM_LIMIT
from greedybcd.operators.design._prepare import prepare, weighted_sum
from greedybcd.problems.kernel_svm._dual import KernelSVMDual
from greedybcd.problems.kernel_svm._primal import KernelSVMPrimal
from greedybcd.problems.least_squares._ridge_factor import (
    factor_work,
    in_row_space,
    is_wide,
)
from greedybcd.solvers._reduction import UsedColumns

# A cost times a linear kernel's diagonal above this may make the dual creep.
_STIFF = 1e4
# The sweeps on a linear kernel's dual after which the primal is more promising.
_MOST_SWEEPS, _MOST_STIFF_SWEEPS = 60, 3


class Solution(NamedTuple):
    """Some machines, with their samples laid end to end."""

    dual_coef: Array
    intercepts: Array
    #: Returns each sample's decision value.
    predictions: Callable[[], Array]
    #: The weights on the features, of one machine whose `dual_coef` cannot carry them.
    weights: Array | None = None


def is_stiff(costs: Array, diagonal: Array) -> bool:
    """Tell whether a linear kernel's machines are likely to need the primal."""
    return bool(costs.mean() * diagonal.mean() > _STIFF)


def solve_machines(
    dual: KernelSVMDual,
    features: Callable[[], Matrix] | None,
    options: Options,
    siblings: list[Result],
) -> Result:
    """Solve some of a fit's machines, after those that gave the `siblings`.

    `features` returns the samples, if the kernel is linear. The result's `x` is a
    `Solution`.
    """
    if is_prescribed(options) or len(dual.starts) > 2:
        features = None
    # A small run's choice of one thread is for it alone.
    n_threads = dual.pool.size
    result = solve(_stages(dual, features, options.unnamed()), options, None, siblings)
    dual.pool.size = n_threads
    return result


def _stages(
    dual: KernelSVMDual, features: Callable[[], Matrix] | None, unnamed: Options
) -> Stages:
    """Sweep on the dual; if that gets nowhere with a linear kernel, on the primal."""
    n = dual.n_coordinates

    def answer(x: Array) -> Solution:
        return Solution(x[:n], x[n:], dual.predictions)

    if features is None:
        return (yield Sweeps(dual, answer))
    most = _MOST_STIFF_SWEEPS
    if not is_stiff(dual.machines.costs, dual.rows.diagonal):
        most = _MOST_SWEEPS
    attempt = yield Sweeps(dual, answer, most=most)
    if attempt.converged or attempt.is_last:
        return attempt
    columns = UsedColumns(features(), unnamed)
    if most == _MOST_SWEEPS and min(columns.matrix.shape) > GRAM_LIMIT:
        return (yield Sweeps(dual, answer))
    return (yield _primal_stage(dual, columns))


def _primal_stage(dual: KernelSVMDual, columns: UsedColumns) -> Sweeps:
    X, basis = columns.matrix, None
    design = prepare(X, dual.pool).design
    if is_wide(design) and factor_work(design) < math.inf:
        basis, design = in_row_space(design)
        X = design.local.matrix
    design, means = prepare(X, dual.pool, centre=True, constant=1.0)
    primal = KernelSVMPrimal(design, dual.machines)

    def answer(x: Array) -> Solution:
        weights = x[:-1] if basis is None else basis @ x[:-1]
        return Solution(
            primal.dual_coefficients(x),
            x[-1] - weighted_sum(means, x[:-1]),
            partial(np.ravel, design.dot(x)),
            columns.spread(weights)[:, 0],
        )

    return Sweeps(primal, answer)
