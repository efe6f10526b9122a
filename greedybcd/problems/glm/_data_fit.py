"""A loss summed over the data, as a function of the predictions `z`, a row a sample."""

import math
from abc import ABC, abstractmethod

import numpy as np

from greedybcd._base.factor import EPS
from greedybcd._base.thread_pool import ThreadPool, slices
from greedybcd._base.typing import Array
from greedybcd.losses import Loss
from greedybcd.problems.glm._asymptotes import (
    Asymptotes,
    ClassAsymptotes,
    SignedAsymptotes,
)

# Where a loss is flat or concave, it is given this share of its typical curvature,
# which keeps every Newton step finite.
_LEAST_CURVATURE = 1e-10
# A loss whose curvature is below this share of its secant's counts as linear there.
_LINEAR = 1e-3
# Scores are turned into probabilities this many at a time, which the cache holds.
_TILE_ENTRIES = 2**16


class DataFit(ABC):
    """The smooth part of a linear model's objective."""

    is_quadratic = False
    #: Whether `gap` and `is_in_domain` may be called. The value is then not negative.
    has_dual = True
    #: Whether `hessian_bound` holds for every `z`, and is more than a typical value.
    is_bounded = True
    #: Each sample's largest second derivative. None stands for ones.
    hessian_bound: Array | None = None
    #: What `value` leaves out of the loss.
    constant = 0.0
    #: What is added to every prediction.
    offset = 0.0
    #: Whether some sample starts with a gradient but hardly any curvature.
    needs_damping = False

    @abstractmethod
    def value(self, z: Array) -> float:
        """Return the loss."""

    @abstractmethod
    def gradient(self, z: Array) -> Array:
        """Return its gradient in `z`."""

    def hessian(self, z: Array) -> Array | None:
        """Return each sample's second derivative, or zero where that is negative."""
        return self.hessian_bound

    def newton_weights(self, z: Array) -> Array | None:
        """Return `hessian`, with a little curvature where it has none."""
        return self.hessian(z)

    def secants(self, z: Array) -> Array:
        """Return the curvature that would bring each gradient to zero at its target."""
        return np.zeros(len(z))

    @abstractmethod
    def gap(self, z: Array, dual: Array) -> float:
        """Return ``loss(z) + conjugate(dual) - dual @ z``, which is never negative."""

    def is_in_domain(self, dual: Array) -> Array:
        """Tell the entries of a dual point at which the conjugate is finite."""
        return np.ones(dual.shape, dtype=bool)

    def rounding_error(self, z: Array) -> float:
        """Return the error that `value` may have through cancellation."""
        return 0.0

    def counted_samples(self) -> Array | None:
        """Tell the samples that have any weight; None for all."""
        bound = self.hessian_bound
        return None if bound is None or bound.all() else bound > 0

    def asymptotes(self) -> Asymptotes | None:
        """Return the predictions whose loss falls for ever, if there are any."""
        return None


class SumOfSquares(DataFit):
    """``|z - y|^2 / 2``, for any number of targets."""

    is_quadratic = True

    def __init__(self, y: Array) -> None:
        self.y = y

    def value(self, z: Array) -> float:
        residual = (z - self.y).ravel("K")
        return residual @ residual / 2

    def gradient(self, z: Array) -> Array:
        return z - self.y

    def gap(self, z: Array, dual: Array) -> float:
        return self.value(z - dual)

    def rounding_error(self, z: Array) -> float:
        return 16 * EPS**2 * float(np.vdot(self.y, self.y))


class WeightedLoss(DataFit):
    """``weights @ loss.value(y, z + offset)``, less its least value if that is known.

    With an `offset`, coefficients of zero are the model that predicts a constant.
    """

    def __init__(
        self, loss: Loss, y: Array, weights: Array, offset: float = 0.0
    ) -> None:
        self.loss, self.offset, self._n_samples = loss, offset, len(y)
        # The loss never sees a sample of no weight, on which it might overflow.
        self._kept = slice(None) if weights.all() else np.flatnonzero(weights)
        self.y, self.weights = y[self._kept], weights[self._kept]
        self.is_quadratic = loss.is_quadratic

        conjugate = loss.conjugate(self.y, np.zeros_like(self.y))
        self._least = None if conjugate is None or not conjugate.any() else -conjugate
        self.has_dual = conjugate is not None and bool(np.isfinite(conjugate).all())
        if not self.has_dual:
            self._least = None
        elif self._least is not None:
            self.constant = float(self.weights @ self._least)

        self.is_bounded = loss.is_quadratic or loss.hessian_bound is not None
        if loss.is_quadratic or loss.hessian_bound is None:
            typical = np.abs(loss.hessian(self.y, np.full_like(self.y, offset)))
            self._curvature = float(typical.mean()) or 1.0
            bound = typical if loss.is_quadratic else self._curvature
        else:
            bound = self._curvature = loss.hessian_bound
        #: What a Newton step takes for the curvature where the loss has none.
        self.least_curvature = _LEAST_CURVATURE * self._curvature
        self.hessian_bound = self._for_all_samples(self.weights * bound)
        if self.is_quadratic and (self.hessian_bound == 1).all():
            self.hessian_bound = None
        if not self.is_quadratic:
            zero = np.zeros((len(y), 1))
            is_linear = _LINEAR * self.secants(zero) > np.asarray(self.hessian(zero))
            self.needs_damping = bool(is_linear.any())

    def targets_and_weights(self) -> tuple[Array, Array]:
        """Return them for every sample. One of no weight has a target of zero."""
        return self._for_all_samples(self.y), self._for_all_samples(self.weights)

    def _predictions(self, z: Array) -> Array:
        return z[self._kept, 0] + self.offset if self.offset else z[self._kept, 0]

    def _for_all_samples(self, values: Array) -> Array:
        if len(values) == self._n_samples:
            return values
        out = np.zeros(self._n_samples, dtype=values.dtype)
        out[self._kept] = values
        return out

    def value(self, z: Array) -> float:
        # A line search may try predictions at which the loss is infinite.
        with np.errstate(over="ignore", invalid="ignore"):
            values = self.loss.value(self.y, self._predictions(z))
            if self._least is not None:
                values = values - self._least
            total = float(self.weights @ values)
        return np.inf if math.isnan(total) else total

    def gradient(self, z: Array) -> Array:
        gradient = self.weights * self.loss.gradient(self.y, self._predictions(z))
        return self._for_all_samples(gradient)[:, None]

    def hessian(self, z: Array) -> Array | None:
        if self.is_quadratic:
            return self.hessian_bound
        hessian = self.loss.hessian(self.y, self._predictions(z))
        return self._for_all_samples(self.weights * np.maximum(hessian, 0))

    def newton_weights(self, z: Array) -> Array | None:
        hessian = self.hessian(z)
        if hessian is None or self.is_quadratic or hessian.all():
            return hessian
        least = self._for_all_samples(self.least_curvature * self.weights)
        return np.where(hessian > 0, hessian, least)

    def secants(self, z: Array) -> Array:
        z = self._predictions(z)
        slopes = np.abs(self.loss.gradient(self.y, z))
        # No secant is steeper than the loss's greatest, or typical, curvature.
        distances = np.maximum(np.abs(z - self.y), slopes / self._curvature)
        return self._for_all_samples(self.weights * slopes / distances.clip(1e-300))

    def asymptotes(self) -> Asymptotes | None:
        if (signs := self.loss._outward(self.y)) is None or not signs.any():
            return None
        is_counted = self._for_all_samples(np.ones(len(signs), bool))
        return SignedAsymptotes(self._for_all_samples(signs), is_counted, self.offset)

    def _unweighted(self, dual: Array) -> Array:
        # Rounding must not carry a gradient on the edge of the domain across it.
        return dual[self._kept, 0] / self.weights * (1 - 4 * EPS)

    def is_in_domain(self, dual: Array) -> Array:
        u = self._unweighted(dual)
        return ~self._for_all_samples(~self.loss._is_in_domain(self.y, u))[:, None]

    def gap(self, z: Array, dual: Array) -> float:
        u = self._unweighted(dual)
        if not self.loss._is_in_domain(self.y, u).all():
            return np.inf
        gaps = self.loss._gap(self.y, self._predictions(z), u)
        return max(float(self.weights @ gaps), 0)

    def rounding_error(self, z: Array) -> float:
        z = self._predictions(z)
        values = np.abs(self.loss.value(self.y, z))
        blur = np.abs(self.loss.hessian(self.y, z)) * (EPS * z) ** 2
        return 16 * float(self.weights @ (EPS * values + blur))


def _softmax(z: Array, labels: Array, odds: Array) -> tuple[Array, Array]:
    """Fill `odds` with probabilities; return the losses and the error probabilities."""
    truth = np.arange(0, z.size, z.shape[1]) + labels
    # Finding each row's largest is slow, and its true class usually does as well.
    np.subtract(z, z[np.arange(len(z)), labels, None], out=odds)
    if odds.max() > 50:
        odds -= odds.max(axis=1, keepdims=True)
    own = odds.take(truth)
    np.exp(np.maximum(odds, -100, out=odds), out=odds)
    # Summed apart from the true class's, the others' odds keep their digits however
    # small they are. On separable data they are all that there is to the loss.
    own_odds = odds.take(truth)
    odds.put(truth, 0)
    others = odds @ np.ones(z.shape[1])
    odds.put(truth, own_odds)
    totals = own_odds + others
    odds /= totals[:, None]
    return np.log1p(others + np.expm1(own)) - own, others / totals


class SoftmaxLoss(DataFit):
    """``weights @ (logsumexp(z) - z[labels])``."""

    def __init__(self, labels: Array, weights: Array, pool: ThreadPool) -> None:
        self.truth = np.arange(len(labels)), labels
        self.weights, self._pool = weights, pool
        self.hessian_bound = weights / 2
        self._latest: tuple[Array, Array, Array, Array] | None = None

    def value(self, z: Array) -> float:
        return float(self.weights @ self._evaluate(z)[2])

    def probabilities(self, z: Array) -> Array:
        """Return each class's probability, which the caller must not change."""
        return self._evaluate(z)[1]

    def _evaluate(self, z: Array) -> tuple[Array, Array, Array, Array]:
        """Return `z`, the probabilities, the losses and the error probabilities."""
        if self._latest is not None and self._latest[0] is z:
            return self._latest
        probabilities, (losses, errors) = np.empty(z.shape), np.empty((2, len(z)))

        def fill(rows: slice) -> None:
            losses[rows], errors[rows] = _softmax(
                z[rows], self.truth[1][rows], probabilities[rows]
            )

        self._pool.map(fill, slices(len(z), max(_TILE_ENTRIES // z.shape[1], 16)))
        self._latest = z, probabilities, losses, errors
        return self._latest

    def gradient(self, z: Array) -> Array:
        out = self.probabilities(z) * self.weights[:, None]
        out[self.truth] = -self.weights * self._evaluate(z)[3]
        return out

    def hessian(self, z: Array) -> Array:
        """Return a bound on each sample's Hessian, which is a matrix here."""
        return self.weights * self._evaluate(z)[3]

    def asymptotes(self) -> Asymptotes:
        return ClassAsymptotes(self.truth[1], self.weights > 0)

    def _changes(self, dual: Array) -> Array:
        """Return the probabilities that a dual point stands for, less the labels."""
        return dual / np.where(self.weights > 0, self.weights, np.inf)[:, None]

    def is_in_domain(self, dual: Array) -> Array:
        inside = dual >= -1e-30 * self.weights[:, None]
        inside[self.truth] = dual[self.truth] >= -(1 + 4 * EPS) * self.weights
        return inside

    def gap(self, z: Array, dual: Array) -> float:
        if not self.is_in_domain(dual).all():
            return np.inf
        other = self._changes(dual)
        own, other[self.truth] = other[self.truth].clip(EPS - 1), 0
        logs = np.log(np.maximum(other, 1e-300)) - (z - z[self.truth][:, None])
        terms = np.einsum("ij,ij->i", other, logs) + (1 + own) * np.log1p(own)
        return max(self.value(z) + self.weights @ terms, 0)
