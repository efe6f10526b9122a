"""The predictions whose loss falls for ever.

The loss of a count of zero falls as its mean goes to zero, and that of a sample as the
probability of another class does. A move that way is called *outward*. The *depth* of
such a mean or probability is minus its logarithm.
"""

from abc import ABC, abstractmethod

import numpy as np

from greedybcd._base.typing import Array

# This far outward, a loss has reached its asymptote to every digit.
_FAR = 1e4


class Asymptotes(ABC):
    """The methods take and return a table with a row for each sample."""

    @abstractmethod
    def margins(self, z: Array) -> Array:
        """Return a linear function of `z` that grows outward, and is zero if unused."""

    @abstractmethod
    def depths(self, z: Array) -> Array:
        """Return the depths, roughly, and zero where the loss has a minimum."""

    @abstractmethod
    def suspects(self, z: Array) -> Array:
        """Tell the predictions that may be running away."""

    @abstractmethod
    def at_limit(self, z: Array, is_runaway: Array) -> Array:
        """Return the predictions once some of them have run away."""

    @abstractmethod
    def is_separation(self, is_runaway: Array) -> bool:
        """Tell whether the loss would then be zero, with nothing left to fit."""


class SignedAsymptotes(Asymptotes):
    """One prediction for each sample, whose outward sign is given, or zero for none."""

    def __init__(self, signs: Array, is_counted: Array, offset: float) -> None:
        self._signs, self._offset = signs[:, None], offset
        self._factors = np.where(signs, signs, is_counted)[:, None]

    def margins(self, z: Array) -> Array:
        return self._factors * z

    def depths(self, z: Array) -> Array:
        return self._signs * (z + self._offset)

    def suspects(self, z: Array) -> Array:
        if (self._signs == self._factors).all():
            return self.depths(z) > 0
        # The samples whose loss has a minimum hold most directions in place already.
        return self._signs != 0

    def at_limit(self, z: Array, is_runaway: Array) -> Array:
        return np.where(is_runaway, _FAR * self._signs, z)

    def is_separation(self, is_runaway: Array) -> bool:
        return not self._factors[~is_runaway].any()


class ClassAsymptotes(Asymptotes):
    """A score for each class, which goes outward by falling behind the true class's."""

    def __init__(self, labels: Array, is_counted: Array) -> None:
        self._labels, self._is_counted = labels[:, None], is_counted[:, None]

    def margins(self, z: Array) -> Array:
        return (np.take_along_axis(z, self._labels, axis=1) - z) * self._is_counted

    def depths(self, z: Array) -> Array:
        return self.margins(z)

    def suspects(self, z: Array) -> Array:
        return self.margins(z) > 0

    def at_limit(self, z: Array, is_runaway: Array) -> Array:
        return z - _FAR * is_runaway

    def is_separation(self, is_runaway: Array) -> bool:
        n_others = is_runaway.shape[1] - 1
        return bool(is_runaway.sum() == n_others * self._is_counted.sum())
