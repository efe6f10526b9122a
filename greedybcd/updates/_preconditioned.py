"""A step along the preconditioned gradient of a sparse system."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

import greedybcd.problems._needs as needs
from greedybcd._base.factor import Solver
from greedybcd._base.strategy import Layout, Need
from greedybcd._base.typing import Array, Indices
from greedybcd._base.vectors import column_dots
from greedybcd.operators.graphs._graph import Graph
from greedybcd.problems._problem import Problem
from greedybcd.problems._protocols import ask
from greedybcd.problems.systems._quadratic import Quadratic
from greedybcd.updates._update import Prepare, Update

# The diagonal is enough while every so many steps divide the residual by this. At that
# rate, eight digits take about as long as they do with approximate factors.
_SPAN, _LEAST_GAIN = 5, 3.0


class Preconditioned(Update):
    """Step along the gradient of a sparse system, times a rough inverse of its matrix.

    That is the inverse of the diagonal, where it is enough. If progress is slow, or is
    bound to be, and the matrix is diagonally dominant as a graph's Laplacian is,
    approximate Cholesky factors take its place. They have about as many entries as the
    matrix, and work for any weights.

    It is meant for one block that holds everything, and needs
    ``acceleration="conjugate-gradients"`` to find the length of that step.
    """

    def _needs(self) -> set[Need]:
        return {needs.GRAPH, needs.STEP_LENGTHS}

    def start(self, problem: Problem, layout: Layout) -> Prepare:
        system = ask(problem, Quadratic)
        whole = _Preconditioner(system.curvature(), system.graph)

        def prepare(block: Indices) -> Callable[[], Array]:
            if layout.n_steps == 1 and len(block) == system.n_coordinates:
                return lambda: whole(system.residual)
            graph = cache(lambda: Graph(system.graph().matrix[block][:, block]))
            precondition = _Preconditioner(system.curvature()[block], graph)

            def compute() -> Array:
                # One step among several must lower the objective by itself.
                residual = -system.gradient(block)
                step = precondition(residual)
                curvature = column_dots(step, graph().matrix @ step)
                slope = column_dots(step, residual)
                return step * slope / np.where(curvature > 0, curvature, np.inf)

            return compute

        return prepare


class _Preconditioner:
    """Divides residuals by the diagonal, until they show that to be too little."""

    def __init__(self, diagonal: Array, graph: Callable[[], Graph]) -> None:
        self._diagonal, self._graph = diagonal[:, None], graph
        self._factors: Solver | None = None
        self._n_calls, self._is_settled, self._square = 0, False, math.inf

    def __call__(self, residual: Array) -> Array:
        if self._factors is not None:
            return self._factors(residual)
        step = residual / self._diagonal
        if not self._is_settled and self._n_calls % _SPAN == 0:
            before, self._square = self._square, column_dots(step, residual).sum()
            is_slow = self._square > before / _LEAST_GAIN**2
            is_first = not self._n_calls
            if is_slow or (is_first and self._graph().needs_factors(self._diagonal)):
                self._is_settled = True
                self._factors = self._graph().approximate_factors()
        self._n_calls += 1
        return step if self._factors is None else self._factors(residual)
