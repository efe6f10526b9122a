"""Blocks in a new random order for each sweep."""

from collections.abc import Callable

import numpy as np

from greedybcd._base.strategy import Layout
from greedybcd._base.typing import Indices
from greedybcd.problems._problem import Problem
from greedybcd.selection._selection import (
    CompiledSweep,
    Selection,
    Sweep,
    Visiting,
    consecutive,
)


class Permutation(Selection):
    """Every block once a sweep, in a new random order."""

    def start(
        self, problem: Problem, layout: Layout, rng: np.random.Generator
    ) -> Sweep:
        def sweep() -> list[Indices]:
            if not layout.partition:
                return consecutive(rng.permutation(problem.n_coordinates), layout)
            blocks = layout.partition()
            return [blocks[i] for i in rng.permutation(len(blocks))]

        return sweep

    def _compiled(
        self, problem: Problem, order: Callable[[], Indices], rng: np.random.Generator
    ) -> CompiledSweep:
        return Visiting(lambda: rng.permutation(order()))
