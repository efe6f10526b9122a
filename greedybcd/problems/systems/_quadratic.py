"""A positive definite linear system, as a quadratic to minimise."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from greedybcd._base.factor import NotPositiveDefiniteError, Solver
from greedybcd._base.typing import Array, Indices
from greedybcd._base.vectors import column_dots, column_norms
from greedybcd.operators._operator import (
    CompiledOperator,
    DeferredProduct,
    Operator,
    Product,
)
from greedybcd.operators.compiled._coordinates import Coordinates
from greedybcd.operators.design._feature_gram import FeatureGram
from greedybcd.operators.graphs._graph import Graph
from greedybcd.operators.graphs._sparse import SparseOperator
from greedybcd.problems._protocols import (
    BoundedHessian,
    CompiledSweeps,
    Neighborhoods,
    Sketchable,
    SparseGraph,
)
from greedybcd.problems._solvable import Solvable
from greedybcd.problems.systems._replacement import ResidualReplacement

# The protocols that only one kind of operator can serve.
_OPERATORS: dict[type, type] = {SparseGraph: SparseOperator, Sketchable: FeatureGram}


def _is_negative(step: Array, image: Array) -> bool:
    size = np.sqrt(column_dots(step, step) * column_dots(image, image))
    return bool((column_dots(step, image) < -1e-6 * size).any())


@dataclass(frozen=True)
class SweptProduct:
    """Stands in for the product of a compiled sweep, to which nothing is added."""

    #: Returns the image of the sweep's steps, which may take a pass over the matrix.
    total: Callable[[], Array]
    #: For a Gram matrix ``D.T @ D``, the steps' product with `D`, if it is at hand.
    shift: Array | None = None


class Quadratic(
    Solvable, BoundedHessian, CompiledSweeps, Neighborhoods, Sketchable, SparseGraph
):
    """Minimise ``x @ A @ x / 2 - rhs @ x`` for each column of `rhs`.

    Moves are held apart from the iterate until the sweep ends. The sweep's
    displacement and its image under `A` are then known to full relative precision,
    however small they are, and an acceleration may put them to other use.
    """

    description = "a positive definite system"
    is_quadratic = True
    #: A lower bound on the eigenvalues of `A`, if one is known.
    strong_convexity = 0.0
    #: Whether to watch for directions of negative curvature.
    _must_be_definite = True
    #: The tolerance that was last asked for, if the running error depends on it.
    _tol = 0.0

    def __init__(self, operator: Operator, rhs: Array) -> None:
        self.operator, self.pool = operator, operator.pool
        self.n_coordinates = operator.n
        self.rhs = np.asfortranarray(rhs)
        self.x = np.zeros_like(self.rhs)
        self.residual = self.rhs.copy(order="F")
        self._moves: tuple[Array, Any] | None = None
        self._mark_true_residual()

    def _mark_true_residual(self) -> None:
        """Note that `residual` has been computed afresh."""
        self._replacement, self._was_misled = None, False
        if self.operator.product_error():
            self._replacement = ResidualReplacement(
                self.operator, self.x, self.residual
            )

    def replace_residual(self) -> bool:
        """Between sweeps, renew a residual that has drifted, and tell if it was."""
        if self._replacement is None:
            return False
        drift = self._replacement.drift(self.x)
        is_harmless = self._report(drift, self.objectives())["error"] < self._tol / 2
        is_due = self._replacement.is_due(self.x, self.residual, is_harmless)
        if not (is_due or self._was_misled):
            return False
        self.x, self.residual = self._replacement.replace(
            self.x, self.residual, self._was_misled
        )
        if not self.operator.product_error():
            self._mark_true_residual()
        return True

    def offers(self, protocol: type) -> bool:
        operator = _OPERATORS.get(protocol, Operator)
        if protocol is CompiledSweeps and not self.operator.is_compiled:
            return False
        return isinstance(self.operator, operator) and super().offers(protocol)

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
        diagonal = self._diagonal
        if not (diagonal > 0).all():
            raise NotPositiveDefiniteError(
                "The matrix is not positive definite: its diagonal has an entry of "
                f"{diagonal.min():.3g}."
            )
        return diagonal

    @cached_property
    def _diagonal(self) -> Array:
        return self.operator.diagonal()

    def hessian(self, block: Indices) -> Array:
        return self.operator.block(block)

    def factorize(self, block: Indices) -> Solver:
        return self.operator.factorize(block)

    def graph(self) -> Graph:
        assert isinstance(self.operator, SparseOperator)
        return self.operator.graph

    def prefetch(self, block: Indices) -> None:
        self.operator.prefetch(block)

    def lipschitz(self, block: Indices, tight: bool) -> float:
        if not self.offers(SparseGraph) or len(block) <= 256:
            return super().lipschitz(block, tight)
        return float(abs(self.graph().matrix[block][:, block]).sum(axis=1).max())

    def hessian_times(self, block: Indices, step: Array) -> Array:
        return self.operator.times(block, step)

    def row_sums(self) -> Array:
        return self.operator.row_sums()

    def change_along(self, block: Indices, step: Array) -> Callable[[float], float]:
        slope = np.sum(self.gradient(block) * step)
        if self.operator.is_sparse:
            square = np.sum(step * self.hessian_times(block, step)[block]) / 2
        else:
            square = np.sum(step * (self.hessian(block) @ step)) / 2
        return lambda t: t * (slope + t * square)

    def factor_bytes(self, size: int) -> float:
        return self.operator.factor_cost(size)[1]

    def step_cost(self, size: int) -> float:
        product = size * self.operator.row_cost(self.rhs.shape[1])
        if isinstance(self.operator, FeatureGram):
            # Each sweep also takes whole products, which threads can share.
            product = max(product, self.operator.design.product_cost() / 32)
        return product + self.operator.factor_cost(size)[0]

    def separation(self, points: Indices, a: int, b: int) -> Array:
        return self.operator.separation(points, a, b)

    def move(self, block: Indices, step: Array) -> None:
        if self._moves is None:
            product = self.operator.product(self.x.shape[1])
            whole = len(block) == self.n_coordinates
            self._moves = (
                np.zeros_like(self.x),
                DeferredProduct(product) if whole else product,
            )
        self._moves[0][block] += step
        self._moves[1].add(block, step)

    @contextmanager
    def displaced(self, product: Product) -> Iterator[None]:
        """Give gradients as if the iterate had moved by the vector in `product`."""
        self._moves = np.zeros_like(self.x), product
        try:
            yield
        finally:
            self._moves = None

    def _commit(self) -> None:
        """Keep the latest moves, before the residual is computed afresh."""
        if self._moves is not None:
            self.x += self._moves[0]
            self._moves = None

    def coordinate_state(
        self, gradient: Array
    ) -> tuple[list[Coordinates], Callable[[], tuple[Array, Array]]]:
        """Return compiled states that start with `gradient`, one for each target.

        The function gives the steps that they have taken, and the image of those.
        """
        steps, curvature = np.zeros_like(self.x), self.curvature()
        operator = self.operator
        assert isinstance(operator, CompiledOperator)
        products = [operator.incremental_product() for _ in steps.T]
        starts = np.ascontiguousarray(gradient.T)
        targets = [
            Coordinates(product, start, curvature, l2, None, np.zeros(len(step)), step)
            for (product, l2), start, step in zip(
                products, starts, steps.T, strict=True
            )
        ]
        return targets, lambda: (
            steps,
            operator.product_of_steps([m for m, _ in products], steps),
        )

    @contextmanager
    def coordinates(self) -> Iterator[list[Coordinates]]:
        targets, change = self.coordinate_state(-self.residual)
        yield targets
        steps, image = change()
        self._moves = steps, SweptProduct(lambda: image)

    def sketch(
        self, size: int, rng: np.random.Generator
    ) -> tuple[Array, Callable[[], Array]]:
        assert isinstance(self.operator, FeatureGram)
        sketch = self.operator.design.sketch(size, rng)[1]
        return (
            sketch,
            lambda: sketch.T @ (self.x + (self._moves[0] if self._moves else 0)),
        )

    def pop_pending_step(self) -> tuple[Array, Array]:
        """Undo the latest moves, and return their sum and its image under `A`."""
        if self._moves is None:
            return np.zeros_like(self.x), np.zeros_like(self.x)
        (step, product), self._moves = self._moves, None
        image = np.asfortranarray(product.total())
        self.check_curvature(step, image)
        return step, image

    def check_curvature(self, step: Array, image: Array) -> None:
        energy = column_dots(step, image)
        if self._must_be_definite and (energy < 0).any() and _is_negative(step, image):
            # A running image has rounding errors of its own, so look afresh.
            exact, _ = self.operator.multiply(step, np.zeros(step.shape[1]))
            if _is_negative(step, exact):
                raise NotPositiveDefiniteError(
                    "The matrix is not positive definite: it has a direction of "
                    "negative curvature, so it is indefinite."
                )
            self._was_misled = True

    def advance(self, step: Array, image: Array) -> None:
        """Move by `step`, whose image under `A` is known."""
        self.x += step
        self.residual -= image

    def measure(self) -> dict[str, float]:
        if self._moves is not None:
            self.advance(*self.pop_pending_step())
        norms = column_norms(self.residual)
        if self._replacement is not None:
            norms = np.hypot(norms, self._replacement.drift(self.x))
        return self._report(norms, self.objectives()) | self.operator.statistics()

    def objectives(self) -> Array:
        return -0.5 * column_dots(self.x, self.rhs + self.residual)
