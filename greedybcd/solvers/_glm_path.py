"""A linear model for a sequence of penalties, on one problem.

The problem keeps what it has learnt of the data, such as a preconditioner, and each run
starts from a prediction: that the solution changes as it did on another fold, or else
as it did at the step before.
"""

from collections.abc import Callable, Iterator

import numpy as np

from greedybcd._base.typing import Array
from greedybcd.engine._loop import solve
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.penalties._l1_box import L1Box
from greedybcd.problems.glm._linear_model import LinearModel

# The multiples of the last change along the path that are tried as the next one.
_EXTRAPOLATIONS = (0.25, 0.5, 1.0, 2.0, 4.0)


def follow_strengths(
    problem: LinearModel,
    alphas: Array,
    l1_ratio: float,
    hints: Callable[[int], Array] | None,
    options: Options,
) -> Iterator[Result]:
    """Solve for each alpha of the elastic net.

    The problem's L2 weights are each coefficient's factor in the penalty. `hints` gives
    the step that led to an alpha's solution on another fold.
    """
    factors, previous = problem.l2, problem.x.copy()
    for i, alpha in enumerate(alphas):
        l1 = alpha * l1_ratio * factors
        l2 = alpha * (1 - l1_ratio) * factors
        problem.set_penalty(l2, L1Box.of(l1) if l1.any() else None)
        change, previous = problem.x - previous, problem.x.copy()
        if problem.penalty is not None:
            change[problem.x == 0] = 0
        moves = [_best_move(problem, change, _EXTRAPOLATIONS)]
        if hints is not None:
            moves.append(_best_move(problem, hints(i), (1.0,)))
        fall, step = max(moves, key=lambda move: move[0])
        if fall:
            problem.move(np.arange(len(step)), step)
        yield solve(problem, options)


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
