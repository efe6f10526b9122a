"""What the engine and the strategies may ask of a problem."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import eigvalsh

from greedybcd._base.factor import Solver, cholesky
from greedybcd._base.strategy import Trait
from greedybcd._base.team import Team
from greedybcd._base.typing import Array, Indices


@dataclass(frozen=True)
class Preferences:
    """What ``"auto"`` means for a problem: candidates for each choice, best first."""

    blocks: tuple[str, ...]
    selection: tuple[str, ...]
    update: tuple[str, ...]
    acceleration: tuple[str | None, ...]
    block_size: int
    n_anchors: int = 0
    #: The time of a direct solve, in sweeps. Infinite if there is no room for one.
    direct_cost: float = math.inf


class Problem(ABC):
    """An objective and the current iterate.

    The iterate has a row for each of the `n_coordinates`, and a column for each
    target. Blocks are sorted arrays of indices.
    """

    #: Completes "cannot work with ...".
    description: str
    #: What to try when a fit does not converge, besides more sweeps.
    advice: str = ""
    #: Whether a direct solve may succeed where a block was not positive definite.
    may_factorize_whole = False
    traits: frozenset[Trait]
    n_coordinates: int
    team: Team

    @abstractmethod
    def preferences(self) -> Preferences:
        """Say which strategies suit this problem."""

    @abstractmethod
    def gradient(self, block: Indices | None = None) -> Array:
        """Return the gradient of the smooth part, on a block or everywhere."""

    @abstractmethod
    def curvature(self) -> Array:
        """Return each coordinate's Lipschitz constant."""

    @abstractmethod
    def hessian(self, block: Indices) -> Array:
        """Return a new array that bounds the Hessian on a block, from any thread."""

    @abstractmethod
    def move(self, block: Indices, step: Array) -> None:
        """Add `step` to the iterate's rows `block`."""

    @abstractmethod
    def measure(self) -> dict[str, float]:
        """End a sweep: return its ``error``, ``objective`` and other history."""

    @abstractmethod
    def certify(self, tol: float) -> float:
        """Return the error, computed afresh from `solution`, and go on from there."""

    @abstractmethod
    def solution(self) -> Array:
        """Return a copy of the iterate, in the caller's terms."""

    @abstractmethod
    def step_cost(self, size: int) -> float:
        """Estimate the multiply-adds of a step on `size` coordinates."""

    def factorize(self, block: Indices) -> Solver:
        """Return a function that solves with `hessian`, from any thread."""
        return cholesky(self.hessian(block), self.team)

    def factor_bytes(self, size: int) -> float:
        """Return the memory that `factorize` keeps."""
        return 8.0 * size**2

    def lipschitz(self, block: Indices, tight: bool) -> float:
        """Return the largest eigenvalue of `hessian`, or a cheaper upper bound."""
        hessian = self.hessian(block)
        if tight and len(block) > 1:
            last = len(block) - 1
            return eigvalsh(hessian, subset_by_index=(last, last), check_finite=False)[
                0
            ]
        return float(min(np.abs(hessian).sum(axis=1).max(), np.linalg.norm(hessian)))

    def separation(self, points: Indices, a: int, b: int) -> Array:
        """Score `points` by nearness to `a` rather than `b` (`Trait.NEIGHBORS`)."""
        raise NotImplementedError

    def anchored(self, n_anchors: int, rng: Any) -> "Problem":
        """Return the problem that is left when anchors are eliminated."""
        raise ValueError(
            f"n_anchors applies to positive definite systems, not {self.description}."
        )
