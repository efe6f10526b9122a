"""Exact minimisation over a block."""

from collections.abc import Callable

from greedybcd._base.strategy import Layout, Trait
from greedybcd._base.typing import Array, Indices
from greedybcd.problems._problem import Problem
from greedybcd.updates._update import Prepare, Update


class Exact(Update):
    """Minimise over the block exactly, by a Cholesky factorisation."""

    _needs = frozenset({Trait.QUADRATIC})

    def start(self, problem: Problem, layout: Layout) -> Prepare:
        def prepare(block: Indices) -> Callable[[], Array]:
            solve = problem.factorize(block)
            return lambda: solve(-problem.gradient(block))

        return prepare
