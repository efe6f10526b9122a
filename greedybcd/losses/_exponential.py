"""The Poisson and Gamma losses, and what the losses with a log link share."""

import numpy as np

from greedybcd._base.typing import Array
from greedybcd.losses._loss import Loss

#: Exponents are kept within this, so that a target of up to 1e70 times or over the
#: exponential is finite. A loss that large is never accepted by a line search.
LARGEST_EXPONENT = 500.0
_TINY = 1e-300
# A target's ratio to its mean may have been limited, or have underflowed, below this.
_SMALL_RATIO = 1e-100


def safe_exp(z: Array) -> Array:
    """Return ``exp(z)``, held away from zero and from overflow."""
    return np.exp(np.clip(z, -LARGEST_EXPONENT, LARGEST_EXPONENT))


def safe_log(x: Array) -> Array:
    """Return ``log(x)``, or a finite stand-in where `x` is not positive."""
    return np.log(np.maximum(x, _TINY))


def divergence(x: Array, mean: Array) -> Array:
    """Return ``x * log(x / mean) - x + mean``, accurately even near `mean`."""
    # Both terms come from the same rounded ratio, so its error cancels between them.
    ratio = x / mean
    return mean * (ratio * safe_log(ratio) - (ratio - 1))


def check_sign(y: Array, name: str, allows_zero: bool) -> Array:
    """Refuse targets that are negative, or that are zero unless that is allowed."""
    if (least := y.min()) < 0 or (least == 0 and not allows_zero):
        raise ValueError(
            f"Some value(s) of y are out of the valid range of the loss {name}: it "
            f"needs {'non-negative' if allows_zero else 'positive'} targets, and the "
            f"least is {least:g}."
        )
    return y


class LogLinkLoss(Loss):
    """A loss whose model predicts ``exp(z)``."""

    def inverse_link(self, z: Array) -> Array:
        """Return ``exp(z)``, which stops just short of the largest finite number."""
        return np.exp(np.minimum(z, np.log(np.finfo(z.dtype).max) - 1e-3))

    def initial_intercept(self, y: Array, sample_weight: Array) -> float:
        if (mean := sample_weight @ y / sample_weight.sum()) <= 0:
            raise ValueError(
                f"The mean of y is {mean:g}, but a log link needs a positive mean: the "
                "best intercept would be minus infinity."
            )
        return float(np.log(mean))


class Poisson(LogLinkLoss):
    """Half the Poisson deviance, ``y * log(y / m) - y + m``, where ``m = exp(z)``.

    The targets are counts or rates, which must not be negative. A model predicts `m`.
    """

    def value(self, y: Array, z: Array) -> Array:
        values = divergence(y, safe_exp(z))
        if z.min(initial=0) < -LARGEST_EXPONENT:
            values += y * np.maximum(-LARGEST_EXPONENT - z, 0)
        return values

    def gradient(self, y: Array, z: Array) -> Array:
        return safe_exp(z) - y

    def hessian(self, y: Array, z: Array) -> Array:
        return safe_exp(z)

    def conjugate(self, y: Array, u: Array) -> Array:
        values = (y + u) * safe_log(y + u) - y * safe_log(y) - u
        return np.where(self._is_in_domain(y, u), values, np.inf)

    def check_targets(self, y: Array) -> Array:
        return check_sign(y, "Poisson", allows_zero=True)

    def _outward(self, y: Array) -> Array:
        return -1.0 * (y == 0)

    def _is_in_domain(self, y: Array, u: Array) -> Array:
        return y + u >= 0

    def _gap(self, y: Array, z: Array, u: Array) -> Array:
        return self.value(y + u, z)


class Gamma(LogLinkLoss):
    """Half the Gamma deviance, ``log(m / y) + y / m - 1``, where ``m = exp(z)``.

    The targets must be positive. A model predicts `m`.
    """

    def value(self, y: Array, z: Array) -> Array:
        ratio = y * safe_exp(-z)
        log_ratio = safe_log(ratio)
        if ratio.min(initial=1) < _SMALL_RATIO:
            log_ratio = np.where(ratio < _SMALL_RATIO, np.log(y) - z, log_ratio)
        return (ratio - 1) - log_ratio

    def gradient(self, y: Array, z: Array) -> Array:
        return 1 - y * safe_exp(-z)

    def hessian(self, y: Array, z: Array) -> Array:
        return y * safe_exp(-z)

    def conjugate(self, y: Array, u: Array) -> Array:
        values = u * np.log(y) + (1 - u) * safe_log(1 - u) + u
        return np.where(self._is_in_domain(y, u), values, np.inf)

    def check_targets(self, y: Array) -> Array:
        return check_sign(y, "Gamma", allows_zero=False)

    def _is_in_domain(self, y: Array, u: Array) -> Array:
        return u <= 1

    def _gap(self, y: Array, z: Array, u: Array) -> Array:
        # The Gamma loss's gap is the Poisson loss of 1 - u, at the ratio y / m.
        return Poisson().value(1 - u, np.log(y) - z)
