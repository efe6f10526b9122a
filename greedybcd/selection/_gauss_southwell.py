"""Greedy selection by the size of the gradient."""

from collections.abc import Iterator

import numpy as np

from greedybcd._base.checks import check_bool
from greedybcd._base.strategy import Layout
from greedybcd._base.typing import Array, Indices
from greedybcd.problems._problem import Problem
from greedybcd.selection._selection import Selection, Sweep, partition_constants


class GaussSouthwell(Selection):
    """The block with the largest gradient (Nutini, 5.2.1 and 5.2.2).

    Parameters
    ----------
    lipschitz : bool, default=False
        Divide the squared gradient by the Lipschitz constant, which gives the GSL
        rule: that of the block in a partition, that of each coordinate on variable
        blocks.
    """

    def __init__(self, lipschitz: bool = False) -> None:
        self.lipschitz = lipschitz

    def _check(self) -> None:
        check_bool(self.lipschitz, "lipschitz")

    def start(
        self, problem: Problem, layout: Layout, rng: np.random.Generator
    ) -> Sweep:
        def scores() -> Array:
            gradient = problem.gradient()
            return np.einsum("ij,ij->i", gradient, gradient)

        if not (partition := layout.partition):
            curvature = problem.curvature() if self.lipschitz else 1.0
            return lambda: (
                largest(scores() / curvature, layout.size)
                for _ in range(layout.n_steps)
            )
        constants = partition_constants(problem, layout) if self.lipschitz else None

        def sweep() -> Iterator[Indices]:
            blocks = partition()
            members = np.concatenate(blocks)
            starts = np.cumsum([0, *map(len, blocks[:-1])])
            curvature = constants(blocks) if constants else 1.0
            for _ in range(layout.n_steps):
                totals = np.add.reduceat(scores()[members], starts)
                yield blocks[np.argmax(totals / curvature)]

        return sweep


def largest(scores: Array, count: int) -> Indices:
    """Return the sorted indices of the `count` largest scores."""
    if count == 1:
        return scores.argmax(axis=0, keepdims=True)
    return np.sort(np.argpartition(scores, -count)[-count:])
