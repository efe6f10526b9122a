"""A random partition for each sweep."""

import numpy as np

from greedybcd._base.strategy import Layout, Trait
from greedybcd.blocks._blocks import Blocks, cut, n_blocks
from greedybcd.problems._problem import Problem


class Shuffled(Blocks):
    """A new random partition for each sweep."""

    _offers = frozenset({Trait.PARTITION})

    def start(self, problem: Problem, size: int, rng: np.random.Generator) -> Layout:
        n = problem.n_coordinates
        return Layout(size, n_blocks(n, size), lambda: cut(rng.permutation(n), size))
