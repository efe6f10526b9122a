"""The base class of the losses."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from greedybcd._base.settings import Settings, drop_shortcuts
from greedybcd._base.typing import Array

_FORMULAS = "value", "gradient", "hessian"
_SHORTCUTS = (
    "is_quadratic",
    "hessian_bound",
    "conjugate",
    "_gap",
    "_is_in_domain",
    "_outward",
)


class Loss(Settings, ABC):
    """Base class of the losses: a smooth function of each sample's prediction.

    The methods take the targets `y` and the linear predictions ``z = X @ w + b``, as
    vectors that they must not change, and return a value for each sample. Sample
    weights are applied outside. The loss may be negative.

    `value`, `gradient` and `hessian` are required. A subclass that overrides one of
    them does not inherit `is_quadratic`, `hessian_bound` or `conjugate`.

    Attributes
    ----------
    is_quadratic : bool
        Whether `hessian` is the same for every `z`. Blocks are then solved exactly.
    hessian_bound : float or None
        An upper bound on `hessian`. Strategies that use Lipschitz constants need it.
    """

    is_quadratic: bool = False
    hessian_bound: float | None = None

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        drop_shortcuts(cls, Loss, _FORMULAS, _SHORTCUTS)

    @abstractmethod
    def value(self, y: Array, z: Array) -> Array:
        """Return each sample's loss."""

    @abstractmethod
    def gradient(self, y: Array, z: Array) -> Array:
        """Return each sample's first derivative in `z`."""

    @abstractmethod
    def hessian(self, y: Array, z: Array) -> Array:
        """Return each sample's second derivative in `z`."""

    def conjugate(self, y: Array, u: Array) -> Array | None:
        """Return the greatest ``u * z - value(y, z)`` over all `z`, which may be inf.

        A convex loss that defines this is certified by its duality gap. The default
        returns None, and the certificate is then stationarity.
        """
        return None

    def check_targets(self, y: Array) -> Array:
        """Return `y` as the other methods take it, or raise ValueError."""
        return y

    def inverse_link(self, z: Array) -> Array:
        """Return what ``predict`` gives for the linear predictions `z`."""
        return z

    def initial_intercept(self, y: Array, sample_weight: Array) -> float:
        """Return the best constant `z`, or a guess at it, for a fit to start from."""
        return float(np.average(y, weights=sample_weight))

    def _outward(self, y: Array) -> Array | None:
        """Return the sign of `z` in which each loss falls for ever, or else zero.

        There the mean, or the other class's probability, is about ``exp(-abs(z))``.
        """
        return None

    def _gap(self, y: Array, z: Array, u: Array) -> Array:
        """Return ``value(y, z) + conjugate(y, u) - u * z``, for `u` in the domain."""
        return self.value(y, z) + np.asarray(self.conjugate(y, u)) - u * z

    def _is_in_domain(self, y: Array, u: Array) -> Array:
        """Tell the samples at which the conjugate is finite."""
        return np.isfinite(np.asarray(self.conjugate(y, u)))
