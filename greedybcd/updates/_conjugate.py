"""Solving with a block's Hessian: directly, or by conjugate gradients."""

from functools import partial

import numpy as np

from greedybcd._base.conjugate_gradients import FAIR_SHARE, conjugate_gradients
from greedybcd._base.factor import Solver
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array
from greedybcd.operators.design._curvature import Curvature, IterativeSystem

# A factorisation that costs no more than this many products is made at once.
_CHEAP = 12
# The same, where the Hessian is known to be ill-conditioned and iteration is of less
# use.
_CHEAP_WITH_CARE = 200
_MOST_PRODUCTS = 500
# After this many products, a new Newton step is cheap beside solving more tightly.
_PATIENCE = 12
# The products after which a diagonal preconditioner is renewed.
_DIAGONAL_LIFE = 8


class SmoothSolver:
    """Solves one block's systems, whose matrix may change from one to the next.

    Conjugate gradients run until they have cost as much as a factorisation would. Then
    one is made, and preconditions the later systems until they have cost as much again.
    """

    def __init__(self, pool: ThreadPool, is_exact: bool) -> None:
        self.pool, self.is_exact = pool, is_exact
        self._factor: Solver | None = None
        self._first: float | None = None
        self._inverse: Array | None = None
        self._spent = self._renewed = 0

    def solve(self, curvature: Curvature, rhs: Array) -> Array:
        if self.is_exact and self._factor:
            return self._factor(rhs)
        budget = np.inf
        if (work := curvature.factor_cost()) < np.inf:
            budget = 0 if self.is_exact else work / (curvature.product_cost() + 5e5)
        cheap = _CHEAP_WITH_CARE if curvature.is_careful else _CHEAP
        if budget > cheap and self._spent < budget:
            most = int(min(max(budget - self._spent, budget / 3), _MOST_PRODUCTS)) + 1
            step, count = self._iterate(curvature, rhs, most)
            self._spent += count
            if count < most or self._spent < budget:
                return step
        self._factor, self._spent = curvature.solver(self.pool), 0
        return self._factor(rhs)

    def _iterate(
        self, curvature: Curvature, rhs: Array, most: int
    ) -> tuple[Array, int]:
        system = None if self._factor else curvature.cheap_system(rhs)
        if system is None:
            precondition = self._factor or partial(
                np.multiply, self._inverse_diagonal(curvature)
            )
            system = IterativeSystem(curvature.multiply, precondition, rhs, np.asarray)
        # Newton's method keeps its fast finish if the solves tighten as it nears.
        direction = system.precondition(system.rhs)
        size = float(np.vdot(rhs, system.to_step(direction)))
        self._first = self._first or size
        share = min(max(abs(size / (self._first or 1)) ** 0.25, 1e-3), FAIR_SHARE)
        share = 1e-3 if self.is_exact else share
        patience = np.inf if self.is_exact else _PATIENCE
        solution, count = conjugate_gradients(
            *system[:3], share, most, patience, direction
        )
        return system.to_step(solution), count

    def _inverse_diagonal(self, curvature: Curvature) -> Array:
        """A new diagonal costs a pass, so the last one serves for a while."""
        if self._inverse is None or self._spent >= self._renewed + _DIAGONAL_LIFE:
            diagonal = curvature.diagonal(approximate=True)[:, None]
            self._inverse = 1 / np.where(diagonal > 0, diagonal, np.inf)
            self._renewed = self._spent
        return self._inverse
