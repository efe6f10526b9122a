"""Sampling by curvature."""

from collections.abc import Callable

import numpy as np

from greedybcd._base.checks import check_real
from greedybcd._base.strategy import Layout, Trait
from greedybcd._base.typing import Array, Indices
from greedybcd.problems._problem import Problem
from greedybcd.selection._random import draw_variable
from greedybcd.selection._selection import (
    CompiledSweep,
    Selection,
    Sweep,
    partition_constants,
    visiting,
)


class Lipschitz(Selection):
    """A block drawn with probability proportional to a power of its curvature.

    Variable blocks are drawn a coordinate at a time, without replacement.

    Parameters
    ----------
    power : float, default=1.0
        The power of the Lipschitz constant. Zero is uniform sampling.
    """

    def __init__(self, power: float = 1.0) -> None:
        self.power = power

    def _needs(self) -> set[Trait]:
        return {Trait.BOUNDED}

    def _check(self) -> None:
        check_real(self.power, "power", 0)

    def start(
        self, problem: Problem, layout: Layout, rng: np.random.Generator
    ) -> Sweep:
        if not (partition := layout.partition):
            p = self._probabilities(problem.curvature())
            return lambda: draw_variable(problem.n_coordinates, layout, rng, p)
        constants = partition_constants(problem, layout)

        def sweep() -> list[Indices]:
            blocks = partition()
            p = self._probabilities(constants(blocks))
            return [blocks[i] for i in rng.choice(len(blocks), layout.n_steps, p=p)]

        return sweep

    def _compiled(
        self, problem: Problem, order: Callable[[], Indices], rng: np.random.Generator
    ) -> CompiledSweep:
        n, p = problem.n_coordinates, self._probabilities(problem.curvature())
        return visiting(lambda: rng.choice(n, n, p=p))

    def _probabilities(self, constants: Array) -> Array:
        weights = (constants / constants.max()) ** self.power
        return weights / weights.sum()
