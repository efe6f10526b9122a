"""Nesterov's acceleration of block Gauss-Seidel (Tu et al., Algorithm 1)."""

import math
from typing import cast

import numpy as np

from greedybcd._base.checks import check_bool, check_real
from greedybcd._base.factor import EPS
from greedybcd._base.strategy import Layout, Trait
from greedybcd._base.warn import warn
from greedybcd.acceleration._acceleration import Acceleration, Accelerator, Steps
from greedybcd.acceleration._momentum import Constants
from greedybcd.problems._problem import Problem
from greedybcd.problems._quadratic import Quadratic


class Nesterov(Acceleration):
    """Nesterov's momentum, applied at every step.

    With ``tau = sqrt(mu / nu)``, and ``h`` the block's step at ``x``::

        x = (y + tau z) / (1 + tau)
        y = x + h
        z = z + tau (x - z) + (tau / mu) h

    Parameters
    ----------
    mu : float in (0, 1], default=None
        The rate of the plain method, for one step. By default it is estimated during
        the run, from how fast the objective falls.
    nu : float, at least 1, default=None
        By default the number of steps in a sweep, which is its lower bound.
    restart : bool, default=True
        Undo a sweep that raised the objective, and go on with less momentum. Without
        it, too large a `mu` or too small a `nu` can diverge.

    See Also
    --------
    greedybcd.rates.mu_nu : Computes both constants for a matrix.
    """

    def __init__(
        self, mu: float | None = None, nu: float | None = None, restart: bool = True
    ) -> None:
        self.mu = mu
        self.nu = nu
        self.restart = restart

    def _needs(self) -> set[Trait]:
        return {Trait.QUADRATIC}

    def _check(self) -> None:
        if self.mu is not None:
            check_real(self.mu, "mu", 0, 1, strict=True)
        if self.nu is not None:
            check_real(self.nu, "nu", 1)
        check_bool(self.restart, "restart")

    def start(self, problem: Problem, layout: Layout) -> Accelerator:
        constants = Constants(self.mu, self.nu, layout.n_steps)
        return _Nesterov(cast(Quadratic, problem), constants, self.restart)


class _Nesterov(Accelerator):
    """The problem holds y between sweeps; `lead` is z - y, and `image` its image."""

    def __init__(
        self, problem: Quadratic, constants: Constants, restarts: bool
    ) -> None:
        self.problem, self.constants, self.restarts = problem, constants, restarts
        self.warned = False
        self.restart()

    def restart(self) -> None:
        self.lead = np.zeros_like(self.problem.x)
        self.image = np.zeros_like(self.problem.x)

    def sweep(self, steps: Steps) -> None:
        problem = self.problem
        x, residual = problem.x.copy(order="F"), problem.residual.copy(order="F")
        with np.errstate(over="ignore", invalid="ignore"):
            self._iterate(steps)
            # Exact for a quadratic, and free of the objective's own rounding error.
            fall = np.sum((problem.x - x) * (problem.residual + residual)) / 2
            noise = 4 * EPS * np.sum(np.abs(x * residual))
            problem.check_curvature(problem.x, problem.rhs - problem.residual)
        if fall >= -noise:
            self.constants.observe(fall)
        elif self.restarts:
            self._warn()
            problem.x, problem.residual = x, residual
            self.constants.back_off()
            self.restart()

    def _iterate(self, steps: Steps) -> None:
        problem, mu = self.problem, self.constants.mu
        tau = math.sqrt(mu / self.constants.nu)
        share, decay, push = tau / (1 + tau), (1 - tau) / (1 + tau), tau / mu - 1
        # A greedy rule picks its block at x, so each step ends by moving there.
        problem.advance(share * self.lead, share * self.image)
        for block, compute in steps:
            problem.move(block, compute())
            step, image = problem.take_back()
            self.lead = decay * self.lead + push * step
            self.image = decay * self.image + push * image
            problem.advance(step + share * self.lead, image + share * self.image)
        problem.advance(-share * self.lead, -share * self.image)

    def _warn(self) -> None:
        if self.constants.given and not self.warned:
            self.warned = True
            warn(
                f"The objective rose under Nesterov acceleration with "
                f"{self.constants.given}, so it restarted with less momentum. Too "
                "large a mu or too small a nu can diverge; None estimates them."
            )

    def _estimates(self) -> dict[str, float]:
        return {"mu": self.constants.mu, "nu": self.constants.nu}
