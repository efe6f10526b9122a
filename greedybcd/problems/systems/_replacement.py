"""Residual replacement, for sweeps whose products are in mixed precision.

A residual that is updated by inexact products drifts away from the true one, in
proportion to the distance that the iterate moves. Once the drift rivals the residual,
the residual is computed afresh, and the sweeps go on to solve for the correction. This
is iterative refinement. Steps shrink as a run converges, so each round drifts less.
"""

from typing import NamedTuple

import numpy as np

from greedybcd._base.typing import Array
from greedybcd._base.vectors import column_dots, column_norms
from greedybcd.operators._operator import Operator

# The residual is replaced when the drift is this share of it.
_MOST_DRIFT = 0.4
# The new residual may have an error of this share of the old one.
_SLACK = 0.1
# Mixed precision does not serve if a round's products were wrong by this share.
_FAILURE = 0.4
# A sweep that gains this many times less than the drift hides has stalled.
_STALLED = 1e4


class _Known(NamedTuple):
    x: Array
    residual: Array


class ResidualReplacement:
    """Follows a run from an iterate `x` whose true `residual` is known."""

    def __init__(self, operator: Operator, x: Array, residual: Array) -> None:
        self.operator = operator
        #: The last point whose residual was replaced, and the last where it was exact.
        self._latest = self._exact = _Known(x.copy("F"), residual.copy("F"))
        self._latest_error = np.zeros(x.shape[1])
        #: Twice the fall in the objective since then, as of the last sweep.
        self._energy = np.zeros(x.shape[1])
        #: The drift for each unit of distance: as predicted, or as last observed.
        self._rate = np.full(x.shape[1], operator.product_error())

    def drift(self, x: Array) -> Array:
        """Estimate the norm of the running residual's error, for each target."""
        return np.hypot(
            self._latest_error, self._rate * column_norms(x - self._latest.x)
        )

    def is_due(self, x: Array, residual: Array, is_harmless: bool) -> bool:
        """Tell whether to replace the residual before the next sweep. Ask once a sweep.

        The drift `is_harmless` if it is too small to keep the run from its tolerance.
        """
        step, drift = x - self._latest.x, self.drift(x)
        energy = column_dots(step, self._latest.residual + residual)
        gain, self._energy = energy - self._energy, energy
        # The drift is noise, and the residual is not. So the drift may hide more of the
        # objective than a sweep gains, long before its norm is as large.
        hidden, gained = drift**2 * column_dots(step, step), np.abs(gain * energy)
        if is_harmless:
            return bool((hidden > _STALLED * gained).any())
        is_large = drift > _MOST_DRIFT * column_norms(residual)
        return bool((is_large | (hidden > gained)).any())

    def replace(
        self, x: Array, running: Array, has_failed: bool
    ) -> tuple[Array, Array]:
        """Return the iterate to go on from, and its true residual.

        If mixed precision `has_failed`, or turns out to have, the operator leaves it.
        """
        exact, latest = self._exact, self._latest
        slack = 0 * self._rate if has_failed else _SLACK * column_norms(running)
        image, error = self.operator.multiply_roughly(x - exact.x, slack)
        residual = np.asfortranarray(exact.residual - image)

        step, change = x - latest.x, latest.residual - residual
        drift, distance = residual - running, column_norms(step)
        energy = column_dots(step, change)
        is_wrong = column_norms(drift) > _FAILURE * np.maximum(
            column_norms(change), column_norms(residual)
        )
        is_wrong |= np.abs(column_dots(step, drift)) > _FAILURE * energy
        if has_failed or is_wrong.any():
            self.operator.leave_mixed_precision()
            # The round may have raised a target's objective.
            is_worse = ~(column_dots(step, latest.residual + residual) >= 0)
            x = np.asfortranarray(np.where(is_worse, latest.x, x))
            image, _ = self.operator.multiply(x - exact.x, np.zeros_like(slack))
            return x, np.asfortranarray(exact.residual - image)

        np.divide(column_norms(drift), distance, out=self._rate, where=distance > 0)
        self._latest = _Known(x.copy("F"), residual.copy("F"))
        self._latest_error, self._energy = error, np.zeros_like(error)
        if not error.any():
            self._exact = self._latest
        return x, residual
