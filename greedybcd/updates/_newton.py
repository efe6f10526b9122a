"""Newton's method on a block."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from greedybcd._base.strategy import Layout
from greedybcd._base.typing import Array, Indices
from greedybcd.problems._problem import Problem
from greedybcd.problems.glm._composite import Composite
from greedybcd.problems.glm._small_newton import compiled_newton
from greedybcd.updates._line_search import search_line, step_length
from greedybcd.updates._model import BlockModels, bound_steps
from greedybcd.updates._update import Prepare, Update


class Newton(Update):
    """Minimise the block's second-order model, then search along the step.

    With a penalty this is proximal Newton (Nutini, 5.3.6 and 6.4.1). The line search
    reuses ``X @ step``. A block whose Hessian is dear to form is solved approximately,
    by conjugate gradients or by coordinate descent on its columns.
    """

    def _is_exact_alone(self) -> bool:
        return True

    def _step_alone(self) -> Literal["newton"]:
        return "newton"

    def start(self, problem: Problem, layout: Layout) -> Prepare:
        if problem.is_quadratic:
            return bound_steps(problem, layout)
        models = BlockModels(problem, layout, is_exact=False)

        def prepare(block: Indices) -> Callable[[], Array]:
            minimise = models.minimiser(block)

            def compute() -> Array:
                curvature = problem.local_hessian(block, models.is_working_set)
                return search_line(problem, block, minimise(curvature))

            if isinstance(problem, Composite) and len(block) == problem.n_coordinates:
                return _compiled_or(problem, compute)
            return compute

        return prepare


def _compiled_or(
    problem: Composite, in_python: Callable[[], Array]
) -> Callable[[], Array]:
    """Take compiled steps, if there are any and the Hessian needs no special care."""
    if (newton := compiled_newton(problem)) is None:
        return in_python

    def compute() -> Array:
        if problem.is_careful:
            return in_python()
        gradient = problem.gradient()
        if (step := newton.step(problem.x, problem.predictions(), gradient)) is None:
            return in_python()
        return step * step_length(newton.change, float(np.vdot(gradient, step)))

    return compute
