"""The Tweedie family of losses."""

import numpy as np

from greedybcd._base.checks import check_choice, check_real
from greedybcd._base.typing import Array
from greedybcd.losses._exponential import (
    LARGEST_EXPONENT,
    Gamma,
    LogLinkLoss,
    Poisson,
    check_sign,
    divergence,
    safe_exp,
    safe_log,
)
from greedybcd.losses._loss import Loss
from greedybcd.losses._squared import Squared

# Newton's method finds where the conjugate is attained in far fewer steps than this.
_MOST_STEPS = 100


class Tweedie(Loss):
    """Half the deviance of a distribution whose variance is its mean to a `power`.

    It is convex with the log link for powers from 1 to 2, and with the identity link
    for powers 0 and 1. Otherwise a fit finds a stationary point.

    Parameters
    ----------
    power : float, default=0.0
        0 is the normal distribution, 1 Poisson, 2 Gamma and 3 the inverse Gaussian.
        Between 1 and 2 lie sums of a Poisson number of Gamma amounts. Targets must not
        be negative if it is above 0, nor zero if it is 2 or more.
    link : {"auto", "identity", "log"}, default="auto"
        Whether a model predicts `z` or ``exp(z)``. "auto" is "log" if `power` is
        positive.
    """

    def __init__(self, power: float = 0.0, link: str = "auto") -> None:
        self.power, self.link = power, link

    def _check(self) -> None:
        check_real(self.power, "power")
        check_choice(self.link, "link", ("auto", "identity", "log"))

    def _member(self) -> Loss:
        """Return the loss that has the formulas for this power and link."""
        power = float(self.power)
        if self.link == "log" or (self.link == "auto" and power > 0):
            return _with_log_link(power)
        return _IdentityTweedie(power) if power else Squared()

    @property
    def is_quadratic(self) -> bool:  # type: ignore[override]
        """Whether this is the squared error."""
        return self._member().is_quadratic

    def value(self, y: Array, z: Array) -> Array:
        return self._member().value(y, z)

    def gradient(self, y: Array, z: Array) -> Array:
        return self._member().gradient(y, z)

    def hessian(self, y: Array, z: Array) -> Array:
        return self._member().hessian(y, z)

    def conjugate(self, y: Array, u: Array) -> Array | None:
        return self._member().conjugate(y, u)

    def check_targets(self, y: Array) -> Array:
        if self.power <= 0:
            return y
        name = f"Tweedie(power={self.power:g})"
        return check_sign(y, name, allows_zero=self.power < 2)

    def inverse_link(self, z: Array) -> Array:
        return self._member().inverse_link(z)

    def initial_intercept(self, y: Array, sample_weight: Array) -> float:
        return self._member().initial_intercept(y, sample_weight)

    def _outward(self, y: Array) -> Array | None:
        return self._member()._outward(y)

    def _gap(self, y: Array, z: Array, u: Array) -> Array:
        return self._member()._gap(y, z, u)

    def _is_in_domain(self, y: Array, u: Array) -> Array:
        return self._member()._is_in_domain(y, u)


def _with_log_link(power: float) -> Loss:
    return Poisson() if power == 1 else Gamma() if power == 2 else _LogTweedie(power)


class _LogTweedie(LogLinkLoss):
    """``exp(b z) / b + y exp(-a z) / a`` plus a constant, with ``a + b = 1``."""

    def __init__(self, power: float) -> None:
        self.power, self._a, self._b = power, power - 1, 2 - power

    def _terms(self, y: Array, z: Array) -> tuple[Array, Array]:
        """Return the two terms whose difference is the gradient."""
        return safe_exp(self._b * z), y * safe_exp(-self._a * z)

    def value(self, y: Array, z: Array) -> Array:
        if (y > 0).all():
            return self._value_for_positive(y, z)
        values, positive = np.empty_like(z), np.flatnonzero(y > 0)
        values[positive] = self._value_for_positive(y[positive], z[positive])
        others = np.flatnonzero(y <= 0)
        rising, falling = self._terms(y[others], z[others])
        values[others] = rising / self._b + falling / self._a
        if self.power == 0:  # This alone counts a negative target's distance from zero.
            values[others] += y[others] ** 2 / 2
        return values

    def _value_for_positive(self, y: Array, z: Array) -> Array:
        """Take the loss from its least value, at ``z = log(y)``, for accuracy."""
        a, b, log_y = self._a, self._b, np.log(y)
        # Outside 1 < power < 2, one term is negative. Were each exponent limited alone,
        # that one could catch up with the other, and make a huge loss look negative.
        t = (z - log_y).clip(
            -LARGEST_EXPONENT / a if a > 0 else -np.inf,
            LARGEST_EXPONENT / b if b > 0 else np.inf,
        )
        return safe_exp(b * log_y) * (np.expm1(b * t) / b + np.expm1(-a * t) / a)

    def gradient(self, y: Array, z: Array) -> Array:
        rising, falling = self._terms(y, z)
        return rising - falling

    def hessian(self, y: Array, z: Array) -> Array:
        rising, falling = self._terms(y, z)
        return self._b * rising + self._a * falling

    def conjugate(self, y: Array, u: Array) -> Array | None:
        if not 1 < self.power < 2:
            return None
        values = np.where(self._is_in_domain(y, u), 0.0, np.inf)
        is_attained = (values == 0) & (u != 0)
        y, u = y[is_attained], u[is_attained]
        z = self._inverse_gradient(y, u)
        values[is_attained] = u * z - self.value(y, z)
        return values

    def _inverse_gradient(self, y: Array, u: Array) -> Array:
        """Solve ``gradient(y, z) = u``, in logarithms, where it is nearly linear."""
        a, b = self._a, self._b
        up, down, log_y = np.maximum(u, 0), np.maximum(-u, 0), safe_log(y)
        z = np.where(u > 0, safe_log(up) / b, (log_y - safe_log(down)) / a)
        z = np.where(u > 0, np.maximum(z, log_y), np.minimum(z, log_y))
        for _ in range(_MOST_STEPS):
            rising, falling = self._terms(y, z)
            left, right = rising + down, falling + up
            step = np.log(left / right) / (b * rising / left + a * falling / right)
            z -= step
            if (np.abs(step) < 1e-9).all():
                break
        return z

    def _outward(self, y: Array) -> Array:
        return -1.0 * (y <= 0)

    def _is_in_domain(self, y: Array, u: Array) -> Array:
        return (y > 0) | (u >= 0)

    def _gap(self, y: Array, z: Array, u: Array) -> Array:
        """Bound the gap by those of the two terms, with `u` split between them.

        Any split gives a bound. That of a Newton step is exact to second order.
        """
        a, b = self._a, self._b
        rising, falling = self._terms(y, z)
        step = (u - rising + falling) / (b * rising + a * falling)
        share = np.where(y > 0, np.maximum(rising * (1 + b * step), u.clip(0)), u)
        second = divergence(share - u, np.where(y > 0, falling, 1))
        return divergence(share, rising) / b + (y > 0) * second / a


class _IdentityTweedie(Loss):
    """The same deviance as a function of the mean itself, which must be positive."""

    def __init__(self, power: float) -> None:
        self.power = power

    def value(self, y: Array, z: Array) -> Array:
        return np.where(z > 0, _with_log_link(self.power).value(y, safe_log(z)), np.inf)

    def gradient(self, y: Array, z: Array) -> Array:
        return (z - y) * safe_exp(-self.power * safe_log(z))

    def hessian(self, y: Array, z: Array) -> Array:
        power = self.power
        return ((1 - power) * z + power * y) * safe_exp(-(power + 1) * safe_log(z))
