"""Dual coordinate ascent for logistic regression with an even L2 penalty.

Each sample keeps its errors: its label, less a probability for each class. The
coefficients are the weighted sum of the rows times those errors, over the penalty. A
step moves one sample's errors towards those of its present scores, by a length that is
sure to raise the dual objective. The method is known as SDCA.

An intercept with no penalty requires the errors to add up to zero. The method of
multipliers sees to that: within a pass the intercept is held to a centre by a
quadratic penalty, and between passes the centre moves to where the intercept is.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from greedybcd._base.typing import Array, Indices
from greedybcd.problems._protocols import DualSweeps
from greedybcd.problems.glm._dual_ascent_fast import ascend
from greedybcd.problems.glm._linear_model import LinearModel

# A free intercept adds this share of the mean sensitivity, or of 1 if that is more.
_INTERCEPT_SHARE = 0.25


class LogisticModel(LinearModel, DualSweeps):
    """Binary or multinomial. Any constant column is the design's last."""

    @abstractmethod
    def _labels_and_weights(self) -> tuple[Indices, Array]:
        """Return each sample's class number, and its weight."""

    def offers(self, protocol: type) -> bool:
        if protocol is not DualSweeps:
            return super().offers(protocol)
        if self.penalty is not None or not self.design.has_compiled_access:
            return False
        l2 = self._column_l2
        if not (l2[0] > 0 and (l2[:-1] == l2[0]).all()):
            return False
        return l2[-1] == l2[0] or (l2[-1] == 0 and self._constant != 0)

    @property
    def _column_l2(self) -> Array:
        return self.l2[:: len(self.l2) // self.design.shape[1]]

    @cached_property
    def _constant(self) -> float:
        """The value in the last column, or zero if that is not a constant."""
        design = self.design
        if design.shape[1] > design.storage.shape[1]:
            return float(-design.shifts[-1])
        last = np.zeros((design.shape[1], 1))
        last[-1] = 1
        is_counted = self._labels_and_weights()[1] > 0
        return float((design.dot(last)[is_counted] == 1).all())

    def _has_free_intercept(self) -> bool:
        return bool(self.unpenalised_features()[-1] and self._constant)

    def _class_weights(self) -> Array:
        n_classes = max(len(self.x) // self.design.shape[1], 2)
        return np.bincount(*self._labels_and_weights(), minlength=n_classes)

    @cached_property
    def _row_squares(self) -> Array:
        return self.design.local.transposed().moments(None, None)[1]

    def _rates(self) -> tuple[float, float]:
        """Return `ascend`'s two rates."""
        l2, weights = self._column_l2, self._labels_and_weights()[1]
        is_stored = self.design.shape[1] == self.design.storage.shape[1]
        if l2[-1]:
            return 1 / l2[0], 0.0 if is_stored else self._constant**2 / l2[0]
        sensitivity = np.mean(weights * (self._row_squares - is_stored)) / l2[0]
        wanted = _INTERCEPT_SHARE * max(sensitivity, 1) / weights.mean()
        return 1 / l2[0], wanted - is_stored / l2[0]

    def _sensitivities(self) -> Array:
        """Return how far each sample's score moves with its own errors."""
        rate, intercept_rate = self._rates()
        weights = self._labels_and_weights()[1]
        return weights * (rate * self._row_squares + intercept_rate)

    def dual_condition(self) -> float:
        condition = float(self._sensitivities().max())
        if not self._has_free_intercept():
            return condition
        # A light class has little curvature with which to move its intercept's centre.
        mean = self._labels_and_weights()[1].mean()
        lightest = self._class_weights().min()
        return condition + mean / (_INTERCEPT_SHARE * lightest) if lightest else np.inf

    def dual_ascent(self) -> tuple[Callable[[], float], Callable[[], Array]]:
        design, (labels, weights) = self.design, self._labels_and_weights()
        rows = design.local.transposed().column_slices(np.arange(len(labels)))
        counted, sensitivities = np.flatnonzero(weights), self._sensitivities()
        (errors, table), rates = self._dual_start(), self._rates()
        is_free, rng = not self._column_l2[-1], np.random.default_rng(0)
        # The errors' sum has taken the intercept this far from its centre.
        rate = rates[1] + rates[0] * (rows.length == len(table))
        centre = table[-1] - rate * (weights @ errors)

        def make_pass() -> float:
            if is_free:
                centre[:], table[-1] = table[-1], 2 * table[-1] - centre
            samples = rng.permutation(counted), labels, weights, sensitivities, errors
            return float(ascend(rows, *samples, table, *rates))

        return make_pass, lambda: self._from_table(table)

    def _dual_start(self) -> tuple[Array, Array]:
        """Return errors and their coefficients: the iterate's, if better than zeros."""
        design, weights = self.design, self._labels_and_weights()[1][:, None]
        current = self.x.reshape(design.shape[1], -1)
        table = np.zeros_like(current)
        if current.any():
            duals, width = -self.raw_gradient(), design.storage.shape[1]
            table[:width] = self._rates()[0] * design.storage.tdot(duals)
            table[width:] = self._rates()[1] * duals.sum(axis=0)
            if not self._column_l2[-1]:
                is_added = width < len(table)
                table[-1] = -design.shifts @ current if is_added else current[-1]
            change = self._from_table(table) - self.x
            if self.l2 @ change**2 < self.l2 @ self.x**2:
                return duals / np.where(weights > 0, weights, np.inf), table
        return np.zeros((len(weights), table.shape[1])), np.zeros_like(table)

    def _from_table(self, table: Array) -> Array:
        """Return the iterate for coefficients of the stored columns, and intercepts."""
        design, x = self.design, table.copy()
        if design.shape[1] > design.storage.shape[1]:
            x[-1] = (table[-1] + design.shifts[:-1] @ table[:-1]) / self._constant
        return x.reshape(-1, 1)
