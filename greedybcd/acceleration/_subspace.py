"""Exact minimisation over the latest sweeps' directions."""

from collections import deque

import numpy as np

import greedybcd.problems._needs as needs
from greedybcd._base.checks import check_int
from greedybcd._base.memory import memory_share
from greedybcd._base.strategy import Layout, Need
from greedybcd._base.typing import Array
from greedybcd._base.vectors import column_dots
from greedybcd.acceleration._acceleration import Acceleration, Accelerator, Steps
from greedybcd.problems._problem import Problem
from greedybcd.problems._protocols import ask
from greedybcd.problems.systems._quadratic import Quadratic


class Subspace(Acceleration):
    """Make each sweep's step conjugate to the latest ones, and search along it exactly.

    It needs no constants and no extra products, and never raises the objective.

    Parameters
    ----------
    memory : int, default=30
        How many earlier directions to keep, if there is room for them. Each takes
        twice the memory of the solution.
    """

    def __init__(self, memory: int = 30) -> None:
        self.memory = memory

    def _needs(self) -> set[Need]:
        return {needs.LINEAR_SYSTEM}

    def _check(self) -> None:
        check_int(self.memory, "memory", 0)

    def start(self, problem: Problem, layout: Layout) -> Accelerator:
        return SubspaceState(ask(problem, Quadratic), self.memory)


class SubspaceState(Accelerator):
    def __init__(self, problem: Quadratic, memory: int) -> None:
        self.problem = problem
        each = 2 * problem.x.nbytes
        memory = min(memory, max(int(memory_share(memory * each) / each), 1))
        #: Pairs of a direction and its image, scaled to an energy of 1 or 0.
        self.directions: deque[tuple[Array, Array]] = deque(maxlen=memory)

    def _direction(self, steps: Steps) -> tuple[Array, Array]:
        steps.take()
        return self.problem.pop_pending_step()

    def sweep(self, steps: Steps) -> None:
        if self.problem.replace_residual():
            self._follow_replacement()
        step, image = self._direction(steps)
        before = column_dots(step, image)
        for old_step, old_image in self.directions:
            overlap = column_dots(old_image, step)
            step -= overlap * old_step
            image -= overlap * old_image
        energy = column_dots(step, image)
        # A step that lay in the subspace leaves only rounding error behind.
        new = np.abs(energy) > 1e-10 * np.abs(before)
        if (energy < 0).any():
            self.problem.check_curvature(step * new, image)
        new &= energy > 1e-290
        scale = new / np.sqrt(np.where(new, energy, 1))
        step *= scale
        image *= scale
        length = column_dots(self.problem.residual, step)
        self.problem.advance(length * step, length * image)
        for old_step, old_image in self.directions if not new.all() else ():
            old_step *= new
            old_image *= new
        self.directions.append((step, image))

    def _follow_replacement(self) -> None:
        """Minimise over the directions again, since later ones will avoid them."""
        if not self.problem.operator.product_error():
            # Their images are those of a matrix that has been given up.
            self.restart()
        for step, image in self.directions:
            length = column_dots(self.problem.residual, step)
            self.problem.advance(length * step, length * image)

    def restart(self) -> None:
        self.directions.clear()
