"""A linear model's objective in extended precision, and what rounding adds to it."""

from dataclasses import dataclass

import numpy as np

from tests.raw.losses import WITH_MARGIN, hinge

EPS = np.finfo(float).eps


def sum_rounding(n_terms, n_roundings=1, dtype=np.float64):
    """Return a sum's rounding error, over the sum of its terms' sizes.

    A rounding is at most half an `eps`. Each term has `n_roundings` of its own, and
    those of the additions are independent, so they grow as the root of their number.
    """
    return (n_roundings + np.sqrt(n_terms)) * float(np.finfo(dtype).eps) / 2


@dataclass
class Objective:
    """``weights @ loss(X @ coef, y) + l2 @ coef**2 / 2 + l1 * sum(group norms)``.

    The last column of `X` is the intercept's, which is in no group. Coefficients have a
    column for each output, and a group is a run of the flattened coefficients.
    """

    loss: object
    X: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    l2: np.ndarray
    l1: float = 0.0
    group_size: int = 1

    def __post_init__(self):
        counts = self.weights > 0
        self.X = self.X[counts].astype(np.longdouble)
        self.y, self.weights = self.y[counts].astype(float), self.weights[counts]

    def __call__(self, coef):
        coef = coef.astype(np.longdouble)
        value = self.misfit(self.X @ coef) + self.l2 @ (coef**2).sum(axis=1) / 2
        return float(value + self.l1 * np.linalg.norm(self.groups(coef), axis=1).sum())

    def misfit(self, z):
        return self.weights @ self.loss(z, self.y, 0)[0]

    def groups(self, coef):
        return coef[:-1].reshape(-1, self.group_size)

    def prediction_rounding(self, coef, precision):
        return precision * (np.abs(self.X) @ np.abs(coef))

    def allowance(self, coef, precision):
        """Return what can be added at the minimum `coef` by rounding each term."""
        added = self._added_by_rounding(coef, precision)
        if self.loss in WITH_MARGIN:
            # It may cost less to widen the margins so that rounding cannot cross them.
            is_near = (self.y[:, :1] * (self.X @ coef) < 2 * self.y[:, 1:])[:, 0]
            errors = self.prediction_rounding(coef, precision)[is_near]
            wider = coef * (1 + 2 * errors.max(initial=0))
            cost = self(wider) - self(coef) + self._added_by_rounding(wider, precision)
            added = min(added, max(cost, 0))
        return float(added)

    def _added_by_rounding(self, coef, precision):
        z, errors = self.X @ coef, self.prediction_rounding(coef, precision)
        values, gradient, _ = self.loss(z, self.y, 0)
        errors = np.where(gradient > 0, errors, -errors)
        # At a minimum the linear terms add up to nothing, unless it lies on a kink.
        linear = 0 if self.loss is hinge else (gradient * errors).sum(axis=1)
        rises = [
            self.loss(z + sign * errors, self.y, 0)[0] - values - sign * linear
            for sign in (1, -1)
        ]
        return self.weights @ np.maximum(*rises).clip(0)
