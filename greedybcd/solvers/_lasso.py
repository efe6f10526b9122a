"""The Lasso and its relatives, for several targets or along a path."""

from collections.abc import Callable
from functools import partial

import numpy as np

from greedybcd._base.typing import Array
from greedybcd.engine._loop import solve
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.engine._stages import Sweeps, sweeps_or_direct
from greedybcd.solvers._lasso_data import LeastSquares
from greedybcd.solvers._shared_gram import SharedGram


def solve_jointly(
    data: LeastSquares, alpha: float, start: Array, options: Options
) -> tuple[Result, float, float]:
    """Solve for all targets as one problem. Return its gap, and ``y @ y``, too."""
    problem = data.problem(alpha, 1, start, options)
    return solve(problem, options), problem.gap / data.n_samples, problem.unit


def solve_each_target(
    data: LeastSquares, alpha: float, l1_ratio: float, coef: Array, options: Options
) -> tuple[Array, Array, list[Result]]:
    """Improve `coef` in place. Return each target's gap and sweeps, and the runs.

    Callbacks are shown all of `coef`.
    """
    results, remaining = [], np.arange(coef.shape[1])
    gaps, n_iter = np.empty(len(remaining)), np.zeros(len(remaining), int)
    shared = SharedGram.of(data, len(remaining), options)
    if shared and (batch := shared.solve(np.array([alpha]), l1_ratio, coef, options)):
        result, gaps[:], remaining = batch
        results, coef[:], n_iter[:] = [result], result.x, result.n_iter
        options = options.after(result.n_iter)

    def store(target: slice, x: Array) -> Array:
        coef[:, target] = x
        return coef

    for k in remaining:
        target = slice(k, k + 1)
        problem = data.problem(alpha, l1_ratio, coef[:, target], options, target)
        stages = sweeps_or_direct(Sweeps(problem, partial(store, target)))
        results.append(result := solve(stages, options))
        gaps[k] = problem.gap / data.n_samples
        n_iter[k] += result.n_iter
    return gaps, n_iter, results


def follow_path(
    data: Callable[[], LeastSquares],
    shared: SharedGram | None,
    alphas: Array,
    l1_ratio: float,
    start: Array,
    options: Options,
) -> tuple[Array, Array, list[int]]:
    """Return the coefficients, the gaps and the sweeps for each alpha.

    `data` is asked for only if the `shared` Gram matrix leaves some alphas unsolved.
    """
    coefs, gaps = np.zeros((len(alphas), *start.shape)), np.empty(len(alphas))
    remaining, n_iters = np.arange(len(alphas)), np.zeros(len(alphas), int)
    if shared and (batch := shared.solve(alphas, l1_ratio, start, options)):
        result, gaps, remaining = batch
        coefs[:, :, 0], n_iters[:] = result.x.T, result.n_iter
        options = options.after(result.n_iter)
    if len(remaining):
        samples, first = data(), remaining[0]
        if options.tol >= 1e-10:
            samples.shorten(n_passes=2 * len(remaining))
        start = coefs[first - 1] if first else start
        problem = samples.problem(alphas[first], l1_ratio, start, options)
        for i in remaining:
            problem.set_penalty(*samples.penalties(alphas[i], l1_ratio))
            result = solve(problem, options)
            coefs[i], gaps[i] = result.x, problem.gap / samples.n_samples
            n_iters[i] += result.n_iter
    return coefs, gaps, n_iters.tolist()
