"""Binary logistic regression, whose steps on single coordinates are compiled."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from greedybcd._base.typing import Array, Indices
from greedybcd.operators.compiled._coordinates import Coordinates
from greedybcd.problems._protocols import CompiledSmoothSweeps
from greedybcd.problems.glm._data_fit import WeightedLoss
from greedybcd.problems.glm._dual_ascent import LogisticModel
from greedybcd.problems.glm._logistic_steps import LogisticCoordinates


class BinaryLogistic(LogisticModel, CompiledSmoothSweeps):
    """The loss is `Logistic` with no offset, and any penalty is L1 with no bounds."""

    loss: WeightedLoss

    def offers(self, protocol: type) -> bool:
        if protocol is CompiledSmoothSweeps:
            return self.design.has_compiled_access
        return super().offers(protocol)

    def _labels_and_weights(self) -> tuple[Indices, Array]:
        signs, weights = self.loss.targets_and_weights()
        return (signs > 0).astype(np.intp), weights

    @cached_property
    def _samples(self) -> tuple[Any, ...]:
        design, (n_rows, n_columns) = self.design, self.design.shape
        slices = design.local.column_slices(np.arange(n_columns))
        centring = np.zeros(n_columns), np.zeros(n_rows)
        if design.is_shifted:
            centring = design.shifts, design.u
        return slices, *centring, *self.loss.targets_and_weights()

    @contextmanager
    def smooth_coordinates(self, is_newton: bool) -> Iterator[list[Coordinates]]:
        x, z = self.x[:, 0].copy(), self.predictions()[:, 0].copy()
        terms = self.curvature(), self.l2, self.penalty
        yield [LogisticCoordinates(*self._samples, z, *terms, x, is_newton)]
        self.x[:, 0] = x
        self._forget()
