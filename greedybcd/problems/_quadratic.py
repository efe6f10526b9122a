"""A positive definite linear system, as a quadratic to minimise."""

from abc import abstractmethod

import numpy as np

from greedybcd._base.factor import NotPositiveDefiniteError, Solver
from greedybcd._base.strategy import Trait
from greedybcd._base.typing import Array, Indices
from greedybcd.operators._operator import Operator, Product
from greedybcd.problems._problem import Problem


def column_dots(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->j", a, b)


class Quadratic(Problem):
    """Minimise ``x @ A @ x / 2 - rhs @ x`` for each column of `rhs`.

    Moves are held apart from the iterate until the sweep ends. The sweep's
    displacement and its image under `A` are then known to full relative precision,
    however small they are, and an acceleration may put them to other use.
    """

    description = "a positive definite system"
    traits = frozenset({Trait.QUADRATIC, Trait.SMOOTH, Trait.NEIGHBORS})
    #: Whether to watch for directions of negative curvature.
    _must_be_definite = True

    def __init__(self, operator: Operator, rhs: Array) -> None:
        self.operator, self.team = operator, operator.team
        self.n_coordinates = operator.n
        self.rhs = np.asfortranarray(rhs)
        self.x = np.zeros_like(self.rhs)
        self.residual = self.rhs.copy(order="F")
        self._moves: tuple[Array, Product] | None = None

    @abstractmethod
    def _report(self, norms: Array, objectives: Array) -> dict[str, float]:
        """Turn each target's residual norm and objective into a history entry."""

    def gradient(self, block: Indices | None = None) -> Array:
        residual = self.residual if block is None else self.residual[block]
        if self._moves is None:
            return -residual
        product = self._moves[1]
        return (product.total() if block is None else product.at(block)) - residual

    def curvature(self) -> Array:
        diagonal = self.operator.diagonal()
        if not (diagonal > 0).all():
            raise NotPositiveDefiniteError(
                "The matrix is not positive definite: its diagonal has an entry of "
                f"{diagonal.min():.3g}."
            )
        return diagonal

    def hessian(self, block: Indices) -> Array:
        return self.operator.block(block)

    def factorize(self, block: Indices) -> Solver:
        return self.operator.factorize(block)

    def factor_bytes(self, size: int) -> float:
        return self.operator.factor_cost(size)[1]

    def step_cost(self, size: int) -> float:
        product = size * self.operator.row_cost(self.rhs.shape[1])
        return product + self.operator.factor_cost(size)[0]

    def separation(self, points: Indices, a: int, b: int) -> Array:
        return self.operator.separation(points, a, b)

    def move(self, block: Indices, step: Array) -> None:
        if self._moves is None:
            self._moves = np.zeros_like(self.x), self.operator.product(self.x.shape[1])
        self._moves[0][block] += step
        self._moves[1].add(block, step)

    def take_back(self) -> tuple[Array, Array]:
        """Undo the latest moves, and return their sum and its image under `A`."""
        if self._moves is None:
            return np.zeros_like(self.x), np.zeros_like(self.x)
        (step, product), self._moves = self._moves, None
        image = np.asfortranarray(product.total())
        self.check_curvature(step, image)
        return step, image

    def check_curvature(self, step: Array, image: Array) -> None:
        energy = column_dots(step, image)
        if self._must_be_definite and (energy < 0).any():
            size = np.sqrt(column_dots(step, step) * column_dots(image, image))
            if (energy < -1e-6 * size).any():
                raise NotPositiveDefiniteError(
                    "The matrix is not positive definite: it has a direction of "
                    "negative curvature, so it is indefinite."
                )

    def advance(self, step: Array, image: Array) -> None:
        """Move by `step`, whose image under `A` is known."""
        self.x += step
        self.residual -= image

    def measure(self) -> dict[str, float]:
        if self._moves is not None:
            self.advance(*self.take_back())
        norms = np.sqrt(column_dots(self.residual, self.residual))
        return self._report(norms, self.objectives())

    def objectives(self) -> Array:
        return -0.5 * column_dots(self.x, self.rhs + self.residual)
