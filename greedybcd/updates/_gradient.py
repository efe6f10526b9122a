"""A gradient step on a block."""

from collections.abc import Callable

from greedybcd._base.strategy import Layout
from greedybcd._base.typing import Array, Indices
from greedybcd.problems._problem import Problem
from greedybcd.updates._update import Prepare, Update


class Gradient(Update):
    """Step against the gradient, by the inverse of the block's Lipschitz constant.

    The constant of a fixed block is its largest eigenvalue. A block that is used once
    gets a cheaper bound: the smaller of its Frobenius and infinity norms.
    """

    def start(self, problem: Problem, layout: Layout) -> Prepare:
        problem.curvature()  # refuses a diagonal that is not positive

        def prepare(block: Indices) -> Callable[[], Array]:
            constant = problem.lipschitz(block, tight=layout.fixed)
            return lambda: problem.gradient(block) / -constant

        return prepare
