"""Choosing a step's length (Nutini, 5.3.4)."""

from collections.abc import Callable

import numpy as np

from greedybcd._base.factor import EPS
from greedybcd._base.typing import Array, Indices
from greedybcd.problems._problem import Problem

#: The share of the promised fall that a step must deliver.
SUFFICIENT = 1e-4


def search_line(problem: Problem, block: Indices, step: Array) -> Array:
    """Return the multiple of a block's step that `step_length` chooses."""
    if not step.any():
        return step
    smooth = problem.change_along(block, step)
    promise, noise = float(np.vdot(problem.gradient(block), step)), 0.0
    change, longest = smooth, problem._longest_step
    if problem.penalty is not None:
        penalty, x = problem.penalty.take(block), problem.coefficients(block)
        before = penalty.value(x)
        promise += penalty.value(x + step) - before
        noise, longest = 16 * EPS * before, min(penalty.longest(x, step), longest)

        def change(t: float) -> float:
            return smooth(t) + penalty.value(x + t * step) - before

    length = step_length(change, promise, noise, longest)
    return length * step if length else np.zeros_like(step)


def step_length(
    change: Callable[[float], float],
    promise: float,
    noise: float = 0.0,
    longest: float = Problem._longest_step,
) -> float:
    """Halve a length of 1 until it meets Armijo's test, or double it while that pays.

    `change` gives the objective's change for a length, and `promise` is its slope.
    """
    t, fall = 1.0, change(1.0)
    # On a parabola, twice the length is better if this keeps two thirds of its promise.
    while fall < 0.62 * t * promise - noise and 2 * t <= longest:
        if not (further := change(2 * t)) < fall:
            break
        t, fall = 2 * t, further
    while not fall <= SUFFICIENT * t * min(promise, 0) + noise:
        if t < 1e-40:
            return 0.0
        t /= 2
        fall = change(t)
    return t
