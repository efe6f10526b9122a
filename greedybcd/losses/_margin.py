"""Losses for two classes, which depend on the margin ``y * z``."""

import numpy as np
from scipy.special import expit

from greedybcd._base.factor import EPS
from greedybcd._base.typing import Array
from greedybcd.losses._loss import Loss


class _MarginLoss(Loss):
    """The methods take `y` as -1 or 1. A fit also takes 0 for -1."""

    def check_targets(self, y: Array) -> Array:
        values = np.unique(y).tolist()
        if values not in ([0, 1], [-1, 1]):
            raise ValueError(
                f"The {type(self).__name__} loss needs targets of two classes, as 0 "
                f"and 1 or as -1 and 1; got the values {values[:5]}."
            )
        return np.where(y > 0, 1.0, -1.0)


class Logistic(_MarginLoss):
    """The loss of logistic regression, ``log(1 + exp(-y * z))``.

    The targets are 0 and 1, or -1 and 1. A model predicts the probability of 1.
    """

    hessian_bound = 0.25

    def value(self, y: Array, z: Array) -> Array:
        margin = y * z
        return np.log1p(np.exp(-np.abs(margin))) - np.minimum(margin, 0)

    def gradient(self, y: Array, z: Array) -> Array:
        return -y / (1 + np.exp(np.minimum(y * z, 700)))

    def hessian(self, y: Array, z: Array) -> Array:
        odds = np.exp(-np.abs(z))
        return np.maximum(odds / (1 + odds) ** 2, 1e-30)

    def conjugate(self, y: Array, u: Array) -> Array:
        # A dual value stands for a probability of the wrong class.
        wrong = np.clip(-y * u, 0, 1)
        entropy = wrong * np.log(np.maximum(wrong, 1e-300))
        entropy += (1 - wrong) * np.log1p(-np.minimum(wrong, 1 - EPS))
        return np.where(self._is_in_domain(y, u), entropy, np.inf)

    def inverse_link(self, z: Array) -> Array:
        return expit(z)

    def initial_intercept(self, y: Array, sample_weight: Array) -> float:
        positive, negative = sample_weight @ (y > 0), sample_weight @ (y < 0)
        return float(np.log(positive / negative)) if positive and negative else 0.0

    def _outward(self, y: Array) -> Array:
        return y

    def _is_in_domain(self, y: Array, u: Array) -> Array:
        wrong = -y * u
        return (wrong >= 0) & (wrong <= 1)


class SquaredHinge(_MarginLoss):
    """The loss of ``LinearSVC``, ``max(1 - y * z, 0)**2``.

    The targets are 0 and 1, or -1 and 1. A model predicts the decision function.
    """

    hessian_bound = 2.0

    def value(self, y: Array, z: Array) -> Array:
        return np.maximum(1 - y * z, 0) ** 2

    def gradient(self, y: Array, z: Array) -> Array:
        return -2 * y * np.maximum(1 - y * z, 0)

    def hessian(self, y: Array, z: Array) -> Array:
        return 2.0 * (y * z < 1)

    def conjugate(self, y: Array, u: Array) -> Array:
        return np.where(self._is_in_domain(y, u), y * u + u**2 / 4, np.inf)

    def _is_in_domain(self, y: Array, u: Array) -> Array:
        return y * u <= 0

    def _gap(self, y: Array, z: Array, u: Array) -> Array:
        slack, dual_slack = 1 - y * z, -y * u / 2
        within = (np.maximum(slack, 0) - dual_slack) ** 2
        return within - 2 * dual_slack * np.minimum(slack, 0)
