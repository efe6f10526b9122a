"""Blocks of nearby points."""

import numpy as np

from greedybcd._base.strategy import Layout, Trait
from greedybcd._base.typing import Indices
from greedybcd.blocks._blocks import Blocks, n_blocks
from greedybcd.problems._problem import Problem


class Neighbors(Blocks):
    """The leaves of a random projection tree, drawn anew for each sweep.

    Strongly coupled coordinates are solved together, and no boundary between blocks
    lasts, which is what stalls a fixed partition.
    """

    _needs = frozenset({Trait.NEIGHBORS})
    _offers = frozenset({Trait.PARTITION})

    def start(self, problem: Problem, size: int, rng: np.random.Generator) -> Layout:
        def split(points: Indices, n_leaves: int) -> list[Indices]:
            if n_leaves == 1:
                return [np.sort(points)]
            first, offset = rng.integers((len(points), len(points) - 1))
            a, b = points[first], points[first - offset - 1]
            half = n_leaves // 2
            cut = len(points) * half // n_leaves
            points = points[np.argpartition(problem.separation(points, a, b), cut)]
            return split(points[:cut], half) + split(points[cut:], n_leaves - half)

        n = problem.n_coordinates
        count = n_blocks(n, size)
        return Layout(size, count, lambda: split(np.arange(n), count))
