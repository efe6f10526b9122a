"""Kaczmarz's method on inequalities."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from greedybcd._base.typing import Array, Indices
from greedybcd.operators.compiled._coordinates import Coordinates
from greedybcd.operators.design._design import Design
from greedybcd.penalties._l1_box import L1Box
from greedybcd.problems._problem import inert_where_zero
from greedybcd.problems._protocols import WorkingSets
from greedybcd.problems.glm._composite import Composite
from greedybcd.problems.glm._data_fit import SumOfSquares
from greedybcd.problems.kaczmarz._best_iterate import WINDOW
from greedybcd.problems.kaczmarz._equations import INCONSISTENT


class RowInequalities(Composite):
    """``A @ point = b``, or ``<= b`` where `mask` is set; a coordinate is a row.

    A step projects the point onto a block's constraints. The multipliers `x` are
    forgotten after each step, so a constraint that holds never pulls the point back.
    """

    description = "a system of inequalities"
    advice = INCONSISTENT

    def __init__(self, design: Design, b: Array, mask: Array, start: Array) -> None:
        n_rows = len(b)
        box = L1Box(
            np.zeros(n_rows), np.full(n_rows, -np.inf), np.where(mask, 0, np.inf)
        )
        loss = SumOfSquares(np.zeros_like(start))
        l2, x = np.zeros(n_rows), np.zeros((n_rows, 1))
        super().__init__(design.T, loss, l2, box, x, linear=-b)
        self._mask, self._point = mask, start.copy()
        self._unit = float(np.linalg.norm(b)) or self._violation() or 1.0
        #: The point of least error, that error, and the sweeps since.
        self._best, self._n_idle = (self._point, np.inf), 0

    def offers(self, protocol: type) -> bool:
        return protocol is not WorkingSets and super().offers(protocol)

    def curvature(self) -> Array:
        return inert_where_zero(self.design.squares)

    def predictions(self) -> Array:
        return self._point

    def move(self, block: Indices, step: Array) -> None:
        self._point = self._point + self._image(block, step)()
        self._forget()

    @contextmanager
    def coordinates(self) -> Iterator[list[Coordinates]]:
        with super().coordinates() as (target,):
            target.forgets = True
            yield [target]
        self._point = self._point + self.design.image(target.incremental)[:, None]

    def _violation(self) -> float:
        excess = self.gradient()[:, 0]
        return float(np.linalg.norm(np.where(self._mask, excess.clip(0), excess)))

    def _evaluate(self) -> dict[str, float]:
        violation = self._violation()
        error, self._n_idle = violation / self._unit, self._n_idle + 1
        if error < self._best[1]:
            self._best, self._n_idle = (self._point, error), 0
        return {"error": error, "objective": violation**2 / 2}

    def best_solution(self, error: float) -> tuple[Array, float]:
        point, error = self._best if self._n_idle >= WINDOW else (self._point, error)
        return point.copy(), error

    def solution(self) -> Array:
        return self._point.copy()
