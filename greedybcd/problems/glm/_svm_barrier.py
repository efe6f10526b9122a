"""The linear SVM by a barrier method, for features in raw units or a very large C.

There the dual cannot hold the answer, since ``X.T @ x`` cancels, and Newton steps on
the primal keep meeting the loss's kink. A logarithmic barrier on the dual's bounds
smooths the loss. Newton's method then does equally well in any units, and the barrier
is lowered each time that it has caught up.
"""

import numpy as np

from greedybcd._base.factor import EPS
from greedybcd._base.typing import Array
from greedybcd.operators.design._design import Design
from greedybcd.problems.glm._data_fit import DataFit
from greedybcd.problems.glm._linear_model import LinearModel

# The barrier is lowered by this factor once a sweep gains less than this many times it.
_SHRINKAGE, _CAUGHT_UP = 20.0, 0.5
# A run goes on to this relative gap, at which the coefficients have about three digits.
_SETTLED_GAP = 1e-6
# An objective less its gap errs by up to this share of that objective. An early one can
# be so much larger than the least that its error would pass for a lower bound.
_ROUNDING = 256 * EPS


class BarrierHinge(DataFit):
    """The hinge or its square, smoothed by a barrier of weight `height`.

    With the slack ``s = margins - signs * z``, the hinge is the greatest ``a * s`` for
    a multiplier ``a`` between 0 and the sample's cost. Its square is the greatest
    ``a * s - a**2 / (4 * cost)`` for ``a >= 0``. The barrier keeps ``a`` off those
    bounds.

    `signs` and `margins` have a row for each sample, and a column for each of its
    hinges: one for a class, or two of opposite signs for a regression.
    """

    is_bounded = False

    def __init__(self, signs: Array, margins: Array, costs: Array, power: int) -> None:
        self.signs, self.margins, self.costs, self.power = signs, margins, costs, power
        self.typical_margin = float(np.abs(margins).mean()) or 1.0
        self.height = float(costs.mean()) * self.typical_margin
        self._counts = costs[:, None] > 0
        self._costs = np.where(self._counts, costs[:, None], 1)
        self.hessian_bound = 2 * costs / self.typical_margin

    def slack(self, z: Array) -> Array:
        return self.margins - self.signs * z

    def true_value(self, z: Array) -> float:
        losses = np.maximum(self.slack(z), 0) ** self.power
        return float(self.costs @ losses.sum(axis=1))

    def value(self, z: Array) -> float:
        a, room = self._multipliers(z)
        terms = a * self.slack(z) + self.height * np.log(a * room)
        return np.sum(self._counts * (terms - self._conjugate(a)))

    def gradient(self, z: Array) -> Array:
        slopes = -self.signs * self._counts * self._multipliers(z)[0]
        return slopes.sum(axis=1, keepdims=True)

    def hessian(self, z: Array) -> Array:
        a, room = self._multipliers(z)
        upper = self.height / room**2 if self.power == 1 else 1 / (2 * self._costs)
        return np.sum(self._counts / (self.height / a**2 + upper), axis=1)

    def is_in_domain(self, dual: Array) -> Array:
        a = np.max(-self.signs * dual, axis=1, keepdims=True)
        return (a >= 0) & ((a <= self.costs[:, None]) | (self.power == 2))

    def gap(self, z: Array, dual: Array) -> float:
        """Return the gap of the SVM's own loss."""
        a = np.maximum(-self.signs * dual, 0)
        return max(
            self.true_value(z) - np.sum(a * self.slack(z) - self._conjugate(a)), 0
        )

    def _conjugate(self, a: Array) -> Array:
        return (self.power == 2) * a**2 / (4 * self._costs)

    def _multipliers(self, z: Array) -> tuple[Array, Array]:
        """Return the multipliers, and their distances from any upper bound.

        Each is a root of a quadratic, in the form that is free of cancellation.
        """
        slack, costs, height = self.slack(z), self._costs, self.height
        if self.power == 2:
            large = np.abs(slack) + np.sqrt(slack**2 + 2 * height / costs)
            return np.where(slack > 0, costs * large, 2 * height / large), np.ones_like(
                slack
            )
        half = np.abs(slack) * costs / (2 * height)
        near = costs / (1 + half + np.hypot(half, 1))
        return np.where(slack > 0, costs - near, near), np.where(
            slack > 0, near, costs - near
        )


class SVMBarrier(LinearModel):
    """Minimise ``l2 @ w**2 / 2`` plus the loss with no barrier."""

    description = "a support vector machine with a barrier"
    loss: BarrierHinge

    def __init__(
        self, design: Design, loss: BarrierHinge, l2: Array, start: Array
    ) -> None:
        super().__init__(design, loss, l2, None, np.zeros_like(start))
        self.unit = self._at_zero = loss.true_value(self._zero)
        self._smoothed, self._lower_bound = np.inf, 0.0
        #: Dual points in a row that were no better, which means that rounding prevails.
        self._n_failures = 0
        # The path begins at zero. The start is only a point not to end above.
        self._best = self._true_objective(start), start
        self._take_care()

    def _true_objective(self, x: Array) -> float:
        return self.loss.true_value(self.design.dot(x)) + self.l2 @ x[:, 0] ** 2 / 2

    def _evaluate(self) -> dict[str, float]:
        x, loss, ridge = self.x, self.loss, self._ridge_term()
        self._objective = loss.true_value(self.predictions()) + ridge
        if self._objective < self._best[0]:
            self._best = self._objective, x.copy()
        before, self._smoothed = self._smoothed, self.loss_value() + ridge
        if before - self._smoothed <= _CAUGHT_UP * loss.height:
            bound = (1 - _ROUNDING) * self._objective - self._sharp_excess()
            self._n_failures = 0 if bound > self._lower_bound else self._n_failures + 1
            self._lower_bound = max(self._lower_bound, bound)
            self._lower_barrier(loss.height / _SHRINKAGE)
        elif (share := self._best[0] / len(loss.costs)) < loss.height / _SHRINKAGE:
            # The gap that the barrier leaves should not exceed the objective itself.
            self._lower_barrier(share)
        self.gap = self._excess = max(self._objective - self._lower_bound, 0)
        return {
            "error": self.gap / self.unit,
            "objective": self._objective,
            "n_nonzero": int(np.count_nonzero(x)),
        }

    def _lower_barrier(self, height: float) -> None:
        # The gap goes as the barrier. Far below the gap, it would only stiffen the
        # loss.
        lowest = (
            1e-4
            * max(self._objective - self._lower_bound, EPS * self._objective)
            / len(self.loss.costs)
        )
        self.loss.height = min(max(height, lowest), self.loss.height)
        self._loss = self._raw_gradient = self._loss_gradient = self._gradient = None
        self._smoothed = self.loss_value() + self._ridge_term()

    def meets_gradient_tol(self, error: float, tol: float) -> bool:
        is_small = self.gap <= max(_SETTLED_GAP, 100 * tol**2) * self._objective
        return is_small or self._n_failures > 1

    def sharpen(self, tol: float) -> float:
        return np.inf

    def _rounding(self) -> float:
        return 0.0
