"""What every strategy may ask of a problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array, Indices
from greedybcd.operators.design._curvature import Curvature, DenseCurvature
from greedybcd.penalties._block_penalty import BlockPenalty

#: The curvature of a coordinate that moves nothing, such as a zero row's.
INERT = 1e200


class Problem(ABC):
    """An objective, which is a smooth part plus a penalty, and the current iterate.

    The iterate has a row for each of the `n_coordinates`, and a column for each
    target. Blocks are sorted arrays of indices. Only `move` changes the iterate.
    What only some problems can do is in `greedybcd.problems._protocols`.
    """

    n_coordinates: int
    x: Array
    #: What is not smooth in the objective.
    penalty: BlockPenalty | None = None
    #: Whether the smooth part is quadratic.
    is_quadratic = False
    #: The fit's threads.
    pool: ThreadPool
    #: The most by which a line search may lengthen a step.
    _longest_step = 2.0**30

    @abstractmethod
    def gradient(self, block: Indices | None = None) -> Array:
        """Return the gradient of the smooth part, on a block or everywhere."""

    @abstractmethod
    def curvature(self) -> Array:
        """Return each coordinate's Lipschitz constant, or an estimate if none holds."""

    @abstractmethod
    def hessian(self, block: Indices) -> Array:
        """Return a new array that bounds the Hessian on a block, from any thread.

        Where the Hessian has no bound, this is its value at the iterate.
        """

    @abstractmethod
    def change_along(self, block: Indices, step: Array) -> Callable[[float], float]:
        """Return the change in the smooth part, as a function of the step's length."""

    @abstractmethod
    def move(self, block: Indices, step: Array) -> None:
        """Add `step` to the iterate's rows `block`."""

    @abstractmethod
    def step_cost(self, size: int) -> float:
        """Estimate the work of a step on `size` coordinates, in dense entries read."""

    def offers(self, protocol: type) -> bool:
        """Tell whether the methods of one of the optional protocols may be called."""
        return isinstance(self, protocol)

    # The rest follows from the above. A problem overrides it only to be faster.

    def coefficients(self, block: Indices) -> Array:
        """Return the iterate on a block."""
        return self.x[block if self.penalty is None else self.penalty.rows(block)]

    def local_hessian(self, block: Indices, is_working_set: bool = False) -> Curvature:
        """Return the Hessian at the iterate, without forming it.

        After a working set comes a block much like it, so its entries are worth
        keeping.
        """
        return DenseCurvature(self.hessian(block))

    def proximal_step(self, block: Indices, constant: Array | float) -> Array:
        """Return the proximal gradient step of length ``1 / constant`` on a block."""
        gradient = self.gradient(block)
        if self.penalty is None:
            return -gradient / np.reshape(constant, (-1, 1))
        penalty = self.penalty.take(block)
        return penalty.step(self.coefficients(block), gradient, constant)

    def scores(
        self, rule: str, constants: Array, gradient: Array | None = None
    ) -> Array:
        """Score coordinates by the GS-s, GS-r or GS-q rule, as `BlockPenalty` does."""
        gradient = self.gradient() if gradient is None else gradient
        if self.penalty is not None:
            return self.penalty.scores(rule, self.x, gradient, constants)
        squares = np.einsum("ij,ij->i", gradient, gradient)
        if rule == "s":
            return squares
        return squares / constants ** (1 if rule == "q" else 2)


def inert_where_zero(curvature: Array) -> Array:
    """Keep coordinates that move nothing, such as zero rows, from being picked."""
    return np.where(curvature > 0, curvature, INERT)


def sampling_weights(problem: Problem) -> Array:
    """Return the curvatures, with zero for a coordinate that is not worth a step."""
    curvature = problem.curvature()
    return np.where(curvature < INERT, curvature, 0)


def nonzero_rows(x: Array) -> Array:
    return x[:, 0] != 0 if x.shape[1] == 1 else np.asarray(x.any(axis=1))
