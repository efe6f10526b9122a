"""Two greedy rules in turn."""

import numpy as np

from greedybcd._base.strategy import Trait
from greedybcd._base.typing import Array
from greedybcd.problems._problem import Problem
from greedybcd.selection._greedy import Greedy, uniform


class Hybrid(Greedy):
    """The largest residual and the largest distance in turn (Nutini, B.12).

    The first lowers the residual fastest, and the second the distance to the solution.
    """

    _offers = frozenset()

    def _needs(self) -> set[Trait]:
        return {Trait.BOUNDED, Trait.ANY_BLOCK}

    def _constants(self, problem: Problem) -> Array:
        curvature = problem.curvature()
        return np.array([uniform(curvature), curvature])
