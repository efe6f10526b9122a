"""The dual system of kernel ridge regression."""

import math

import numpy as np

from greedybcd._base.memory import memory_share
from greedybcd._base.typing import Array
from greedybcd._base.vectors import column_dots
from greedybcd.operators._operator import Operator
from greedybcd.operators.kernels._kernel_budget import KEPT_PARTITIONS, KernelBudget
from greedybcd.problems._solvable import allowed_gap
from greedybcd.problems.systems._system import LinearSystem

# The error of a product with a large kernel matrix is taken as this share of its bound.
_TYPICAL_ROUNDING = 1 / 32
# A run gives up once its iterate is so large that the rounding errors of a product
# are this many times the targets. It is then following those errors, not the kernel.
_HOPELESS = 1e6


def _allowed_residuals(duals: Array, tol: float) -> Array:
    return np.sqrt(allowed_gap(tol) * np.abs(duals))


def typical_noise(rounding: float, x: Array, alpha: float) -> Array:
    """Return the root of what rounding the product with `x` adds to the objective."""
    sizes, overlap = np.linalg.norm(x, axis=0), 1 / math.sqrt(len(x))
    # The errors of short sums average out less.
    noise = rounding * sizes * max(_TYPICAL_ROUNDING, overlap)
    # They also overlap the training errors, which are alpha * x, by chance.
    return np.sqrt(noise) * np.sqrt(noise + 4 * overlap * alpha * sizes)


def gap_errors(
    residuals: Array, duals: Array, noise: Array | float, tol: float
) -> Array:
    """Return numbers that are at most `tol` where the duality gap is small enough.

    The gap is the squared norm of the residual. It must be a small share of the dual
    objective, which is below the least primal one. `noise` is from
    `typical_noise`. The results are at most 1, the error of a zero solution.
    """
    allowed = _allowed_residuals(duals, tol)
    scaled = tol * (residuals + noise)
    return scaled / np.maximum(np.maximum(allowed, scaled), 1e-300)


class KernelRidgeDual(LinearSystem):
    """``(K + alpha I) @ x = y``, certified by its residual and by the duality gap.

    A residual that is small beside `y` can still be large beside the objective
    ``|y - K x|^2 + alpha x K x``, if `y` has a large offset or `alpha` is small. With
    no `alpha` the least objective of a solvable system is zero, so the residual alone
    counts.

    Parameters
    ----------
    rounding : float
        A bound on the norm of the rounding errors in `K`.
    budget : KernelBudget
        The memory that the default strategies may take.
    """

    description = "the dual system of kernel ridge regression"
    advice = "A larger alpha makes the system easier."

    def __init__(
        self,
        operator: Operator,
        y: Array,
        x0: Array | None,
        alpha: float,
        rounding: float,
        budget: KernelBudget,
        lenient: bool = True,
    ) -> None:
        super().__init__(operator, y, x0, lenient=lenient)
        self.alpha, self.rounding, self.budget = alpha, rounding, budget

    def has_room_to_factorize(self) -> bool:
        # The direct solve may come after sweeps, whose threads are still there.
        cached = self.operator.reserved()[0]
        needed = self.budget.nbytes + cached + self.factor_bytes(self.n_coordinates)
        return super().has_room_to_factorize() and needed <= memory_share(needed)

    def n_kept_partitions(self, size: int) -> int:
        return KEPT_PARTITIONS if size <= self.budget.max_kept_size else 0

    def certify(self, tol: float) -> float:
        self._commit()
        # The running error anticipates the certificate that was last asked for.
        self._tol, x = tol, self.x
        image, bound = np.zeros_like(x), np.zeros(x.shape[1])
        if x.any():
            # Near the solution, the dual objective is alpha * x @ y.
            allowed = _allowed_residuals(self.alpha * column_dots(x, self.rhs), tol)
            slack = tol * self._norms
            slack = np.minimum(slack, allowed) if self.alpha else slack
            image, bound = self.operator.multiply(x, 0.1 * slack)
        self.residual = np.asfortranarray(self.rhs - image)
        self._mark_true_residual()
        norms = np.linalg.norm(self.residual, axis=0) + bound
        noise = typical_noise(self.rounding, x, self.alpha)
        return float(self._errors(norms, self.objectives(), noise).max())

    def _errors(self, norms: Array, objectives: Array, noise: Array | float) -> Array:
        errors = norms / self._norms
        if not self.alpha:
            return errors
        duals = -2 * self.alpha * objectives
        return np.maximum(errors, gap_errors(norms, duals, noise, self._tol))

    def _report(self, norms: Array, objectives: Array) -> dict[str, float]:
        if (-objectives * self.rounding > _HOPELESS * self._norms**2).any():
            self.sweeps_needed = math.inf
        error = self._errors(norms, objectives, 0).max()
        return super()._report(norms, objectives) | {"error": error}
