"""Blocks of any coordinates."""

import numpy as np

from greedybcd._base.strategy import Layout
from greedybcd.blocks._blocks import Blocks, n_blocks
from greedybcd.problems._problem import Problem


class Variable(Blocks):
    """Any `block_size` coordinates, which the selection rule picks at each step."""

    def start(self, problem: Problem, size: int, rng: np.random.Generator) -> Layout:
        return Layout(size, n_blocks(problem.n_coordinates, size))
