"""Proximal gradient sweeps over a block's groups, with Anderson's extrapolation."""

import numpy as np

import greedybcd.updates._groups_fast as compiled
from greedybcd._base.typing import Array
from greedybcd.operators._gram_cache import GRAM_LIMIT
from greedybcd.problems._coordinates import Coordinates
from greedybcd.problems._curvature import Curvature, DenseCurvature
from greedybcd.problems._penalty import GroupNorms

_MEMORY = 5
_MOST_ROUNDS = 100
# The sweeps over which a Gram matrix must pay for itself.
_TYPICAL_SWEEPS = 30


def descend_groups(
    curvature: Curvature,
    gradient: Array,
    start: Array,
    penalty: GroupNorms,
    constants: Array,
    accuracy: float,
) -> Array:
    """Return a step after which a sweep's steps have shrunk by `accuracy`."""
    saving = curvature.product_cost() - 8.0 * curvature.size**2
    sweeps = _TYPICAL_SWEEPS * start.shape[1]
    if curvature.size <= GRAM_LIMIT and sweeps * saving > curvature.matrix_cost():
        curvature = DenseCurvature(curvature.matrix)
    models, x, pull = curvature.models(), start, gradient
    goal = None

    def rate(point: Array) -> tuple[float, Array]:
        slope = gradient + curvature.multiply(point - start)
        return np.sum((gradient + slope) * (point - start)) / 2 + penalty.value(
            point
        ), slope

    for _ in range(_MOST_ROUNDS):
        points, seen = x.T.copy(), [x]
        targets = [
            Coordinates(models(), slope, None, curvature.l2, None, point, 0 * point)
            for slope, point in zip(pull.T.copy(), points, strict=True)
        ]
        for _ in range(_MEMORY + 1):
            fall = compiled.visit(
                targets, penalty.starts, constants, penalty.l1, penalty.is_bounded
            )
            seen.append(points.T.copy())
            goal = (accuracy or 1e-10) ** 2 * fall if goal is None else goal
            if fall <= goal:
                return seen[-1] - start
        x, other = seen[-1], _extrapolate(np.array(seen[1:]))
        other = other.clip(0) if penalty.is_bounded else other
        (value, pull), (other_value, other_pull) = rate(x), rate(other)
        if other_value < value:
            x, pull = other, other_pull
    return seen[-1] - start


def _extrapolate(points: Array) -> Array:
    """Return the mean of the points, so weighted that their steps cancel most."""
    steps = np.diff(points, axis=0).reshape(len(points) - 1, -1)
    gram = steps @ steps.T
    gram = gram / (gram.trace() or 1) + 1e-13 * np.eye(len(gram))
    weights = np.linalg.solve(gram, np.ones(len(gram)))
    return np.tensordot(weights / weights.sum(), points[1:], axes=1)
