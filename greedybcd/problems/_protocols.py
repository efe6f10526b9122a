"""What only some problems can do. A strategy that needs one of these asks for it.

A linear system is one more such protocol: `greedybcd.problems.systems._quadratic`.
"""

from abc import abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import TypeVar, cast

import numpy as np

from greedybcd._base.factor import Solver, damped_cholesky
from greedybcd._base.typing import Array, Indices
from greedybcd.operators.compiled._coordinates import Coordinates
from greedybcd.operators.design._curvature import Curvature, DenseCurvature
from greedybcd.operators.graphs._graph import Graph
from greedybcd.problems._problem import Problem

P = TypeVar("P", bound=Problem)


def ask(problem: Problem, protocol: Callable[..., P]) -> P:
    """Return the problem as one that follows the protocol, or raise TypeError."""
    if not problem.offers(cast(type, protocol)):
        raise TypeError(f"{type(problem).__name__} does not offer {protocol.__name__}.")
    return cast(P, problem)


class BoundedHessian(Problem):
    """One matrix, whose blocks `hessian` returns, is above the Hessian everywhere."""

    @abstractmethod
    def hessian_times(self, block: Indices, step: Array) -> Array:
        """Return the product of the whole matrix with a block's step."""

    @abstractmethod
    def row_sums(self) -> Array:
        """Return a diagonal that is above the whole matrix."""

    def hessian_bound(self, block: Indices, is_working_set: bool = False) -> Curvature:
        """Return `hessian`, without forming it."""
        return DenseCurvature(self.hessian(block))

    def factorize(self, block: Indices) -> Solver:
        """Return a function that solves with `hessian`, from any thread."""
        return damped_cholesky(self.hessian(block), self.pool)

    def lipschitz(self, block: Indices, tight: bool) -> float:
        """Return the largest eigenvalue of `hessian`, or a cheaper upper bound."""
        hessian = self.hessian(block)
        if not hessian.any():
            return float(self.curvature().max())
        if tight:
            # LAPACK's search for a single eigenvalue can fail where many are equal.
            return float(np.linalg.eigvalsh(hessian)[-1])
        return float(min(np.abs(hessian).sum(axis=1).max(), np.linalg.norm(hessian)))


class CompiledSweeps(Problem):
    """Steps on single coordinates can be taken in compiled code."""

    @abstractmethod
    def coordinates(self) -> AbstractContextManager[list[Coordinates]]:
        """Hand compiled code each target's iterate, and keep its steps on exit."""


class CompiledSmoothSweeps(Problem):
    """The same for a loss that is not quadratic, on which the updates differ."""

    @abstractmethod
    def smooth_coordinates(
        self, is_newton: bool
    ) -> AbstractContextManager[list[Coordinates]]:
        """Take Newton steps with a line search, or else those of the Hessian bound."""


#: A Newton step, and the objective's change as a function of the step's length.
NewtonTrial = tuple[Array, Callable[[float], float]]


class CompiledNewton(Problem):
    """A Newton step on all the coefficients can be found in compiled code."""

    @abstractmethod
    def compiled_newton(self) -> Callable[[], NewtonTrial | None]:
        """Return a function that finds the step, or None where that needs more care."""


class DualSweeps(Problem):
    """A dual variable for each sample determines the iterate, through an L2 penalty."""

    @abstractmethod
    def dual_condition(self) -> float:
        """Estimate the dual's condition number per sample. The passes grow with it."""

    @abstractmethod
    def dual_ascent(self) -> tuple[Callable[[], float], Callable[[], Array]]:
        """Start a run in the dual, and return two functions.

        The first makes a pass over the samples, and returns an estimate of the duality
        gap. The second returns the iterate that the passes have led to.
        """


class Sketchable(Problem):
    """The coordinates are a matrix's rows or columns, which can be compressed."""

    @abstractmethod
    def sketch(
        self, size: int, rng: np.random.Generator
    ) -> tuple[Array, Callable[[], Array]]:
        """Return `S` and `u`, where ``S @ u()`` changes much as the gradient does."""


class DenseColumns(Problem):
    """A smooth linear model of one output, on dense columns."""

    @abstractmethod
    def columns(self) -> tuple[Array, Callable[[], Array]]:
        """Return `A` and `r`, such that the loss's gradient is ``A @ r()``."""


class SparseGraph(Problem):
    """The Hessian is sparse, so that its entries are the edges of a graph."""

    @abstractmethod
    def graph(self) -> Graph:
        """Return the Hessian's graph."""


class Neighborhoods(Problem):
    """Some coordinates are nearer to each other than others are."""

    @abstractmethod
    def separation(self, points: Indices, a: int, b: int) -> Array:
        """Score `points` by their nearness to `a` rather than to `b`."""

    def n_kept_partitions(self, size: int) -> int:
        """Return for how many partitions the work on the blocks is worth keeping."""
        return 0


class WorkingSets(Problem):
    """The solution may be zero, or at a bound, in all but a few coordinates."""
