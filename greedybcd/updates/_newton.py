"""Newton's method on a block."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from greedybcd._base.strategy import Layout
from greedybcd._base.typing import Array, Indices
from greedybcd.problems._problem import Problem
from greedybcd.problems._protocols import CompiledNewton, ask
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

            if len(block) == problem.n_coordinates and problem.offers(CompiledNewton):
                return _compiled_or(ask(problem, CompiledNewton), compute)
            return compute

        return prepare


def _compiled_or(
    problem: CompiledNewton, in_python: Callable[[], Array]
) -> Callable[[], Array]:
    """Take compiled steps, for as long as the Hessian needs no special care."""
    find = problem.compiled_newton()

    def compute() -> Array:
        if (trial := find()) is None:
            return in_python()
        step, change = trial
        slope = float(np.vdot(problem.gradient(), step))
        return step * step_length(change, slope, longest=problem._longest_step)

    return compute
