"""A machine with a linear kernel, solved for its weights by the barrier method.

In raw units the sum of the dual coefficients times the samples cancels to its last
digit, so the dual cannot carry the answer. Here the weights are the answer, and the
dual coefficients are found from them.
"""

import numpy as np

import greedybcd.problems.kernel_svm._optimality as optimality
from greedybcd._base.typing import Array
from greedybcd.operators.design._design import Design
from greedybcd.problems._solvable import allowed_gap
from greedybcd.problems.glm._newton_dual import NewtonDual
from greedybcd.problems.glm._svm_barrier import BarrierHinge, SVMBarrier
from greedybcd.problems.kernel_svm._dual import Machines

# A run goes on to this relative gap, so that the support vectors stand out clearly.
_SETTLED_GAP = 1e-10
# A dual coefficient is moved to its bound by no more than this share of them all.
_NEGLIGIBLE = 1e-9
# The free dual coefficients are adjusted only if their samples have so few entries.
_MOST_ADJUSTED = 4e6


class KernelSVMPrimal(SVMBarrier):
    """One machine, on a design whose last column is the intercept's."""

    description = "a support vector machine in the primal, with a barrier"
    advice = "Scaling the features or a smaller C makes the problem easier."

    def __init__(self, design: Design, machine: Machines) -> None:
        y = machine.y[:, None]
        if machine.epsilon is None:
            signs, margins = y, np.ones_like(y)
        else:
            # A sample has a hinge at each edge of the tube.
            signs = np.broadcast_to([1.0, -1.0], (len(y), 2))
            margins = signs * y - machine.epsilon
        l2 = np.append(np.ones(design.shape[1] - 1), 0)
        loss = BarrierHinge(signs, margins, machine.costs, 1)
        super().__init__(design, loss, l2, np.zeros((len(l2), 1)))
        #: The best dual point so far: its value, its coefficients and their weights.
        self._dual = 0.0, np.zeros(len(y)), self.x.copy()

    def allowed_gap(self, tol: float) -> float:
        # LIBSVM's default `tol` is ten times that of the other estimators.
        return allowed_gap(tol / 10)

    def meets_gradient_tol(self, error: float, tol: float) -> bool:
        return self.gap <= _SETTLED_GAP * self._objective or self._n_failures > 1

    def _gap_at(self, dual: NewtonDual | None) -> float:
        gap = super()._gap_at(dual)
        if dual is not None and self._objective - gap > self._dual[0]:
            self._dual = self._objective - gap, -dual.point[:, 0], self.x + dual.step
        return gap

    def settle_flat_directions(self, error: float, tol: float) -> float:
        """Take the weights that the dual coefficients stand for, if as good."""
        x = self._dual[2]
        gap = self._true_objective(x) - self._lower_bound
        if gap > max(self.gap, 100 * _SETTLED_GAP * self._objective):
            return error
        if gap > tol * self.unit:
            return error
        self._go_to(x)
        return max(gap, 0) / self.unit

    def dual_coefficients(self, x: Array) -> Array:
        """Return signed coefficients for these weights, on their bounds where due.

        The barrier keeps every one off its bounds, by its height over the sample's
        distance from the margin. So the smaller of those two distances stands for zero.
        """
        loss, beta = self.loss, self._dual[1].copy()
        slack = loss.slack(self.design.dot(x)).max(axis=1)
        distances = np.abs(slack) * np.abs(beta).max() / loss.typical_margin
        distances = np.minimum(distances, _NEGLIGIBLE * np.abs(beta).sum())
        is_zero = ((slack < 0) & (np.abs(beta) < distances)) | (beta == 0)
        is_full = (slack > 0) & (loss.costs - np.abs(beta) < distances) & ~is_zero
        signs = np.sign(beta)
        beta[is_zero], beta[is_full] = 0, (signs * loss.costs)[is_full]

        # The others make up for that, as far as they can.
        free, design = np.flatnonzero(~(is_zero | is_full)), self.design
        if 0 < len(free) * max(len(free), len(x)) <= _MOST_ADJUSTED:
            norms = np.sqrt(design.squares)[:, None]
            norms[norms == 0] = 1
            missing = self.l2[:, None] * x - design.tdot(beta[:, None])
            samples = design.T.dot(np.eye(len(free)), free)
            beta[free] += np.linalg.lstsq(samples / norms, missing / norms)[0][:, 0]
        beta = signs * (signs * beta).clip(0, loss.costs)
        if len(free):
            room = np.minimum(np.abs(beta), loss.costs - np.abs(beta))[free]
            beta[free[room.argmax()]] -= np.clip(beta.sum(), -room.max(), room.max())
        optimality.balance(np.array([0, len(beta)], np.intp), beta)
        return beta
