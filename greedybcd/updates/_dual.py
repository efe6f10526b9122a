"""A step on all the coefficients, found by coordinate ascent in the dual."""

import greedybcd.problems._needs as needs
from greedybcd._base.strategy import Layout, Need
from greedybcd._base.typing import Array
from greedybcd.problems._problem import Problem
from greedybcd.problems._protocols import DualSweeps, ask
from greedybcd.updates._update import Prepare, Update

# A step makes passes until the gap has fallen by this factor, but no more than so many.
_GAIN, _MOST_PASSES = 15, 20


class Dual(Update):
    """Pass over the samples in random orders, with a step on each one's dual variable.

    It is for logistic regression with an even L2 penalty, and one block that holds all
    the coefficients. A step is as many passes as divide the duality gap by about 15.
    That takes few where ``C`` times a row's squared norm is small, as for tf-idf. The
    passes run on one thread, and their orders are the same in every fit.
    """

    def _needs(self) -> set[Need]:
        return {needs.DUAL_SWEEPS, needs.ONE_BLOCK, needs.NO_ACCELERATION}

    def start(self, problem: Problem, layout: Layout) -> Prepare:
        make_pass, iterate = ask(problem, DualSweeps).dual_ascent()
        gap: float | None = None

        def compute() -> Array:
            nonlocal gap
            goal = (make_pass() if gap is None else gap) / _GAIN
            for _ in range(_MOST_PASSES):
                if (gap := make_pass()) <= goal:
                    break
            return iterate() - problem.x

        return lambda block: compute
