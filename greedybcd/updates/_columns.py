"""Coordinate descent on a block's columns, with no Gram matrix."""

import numpy as np

from greedybcd._base.typing import Array
from greedybcd.problems._coordinates import Coordinates
from greedybcd.problems._curvature import Curvature
from greedybcd.problems._penalty import L1Box


def descend(
    curvature: Curvature,
    gradient: Array,
    x: Array,
    box: L1Box,
    accuracy: float,
    most: int,
) -> float:
    """Move `x` in place until a sweep's steps have shrunk by the factor `accuracy`.

    Sweeps go in random order, which copes with columns that all point alike, and drop
    the coordinates that are firmly stuck. Returns the work done, in whole sweeps, which
    is `most` if that ran out.
    """
    diagonal = curvature.diagonal()
    # Along a coordinate of no curvature the model is linear: take a long step.
    diagonal = np.where(diagonal > 0, diagonal, 1e-100)
    start = np.ascontiguousarray(gradient[:, 0])
    state = Coordinates(
        curvature.models()(), start, diagonal, curvature.l2, box, x, 0 * x
    )
    rng, order = np.random.default_rng(len(x)), np.arange(len(x))
    work, goal, margin = 0.0, None, np.inf
    while work < most:
        rng.shuffle(order)
        work += len(order) / len(x) + 0.02
        fall, count = state.visit(order, margin, order)
        order, margin = order[:count], 4 * fall / max(count, 1)
        goal = accuracy**2 * fall if goal is None else goal
        if fall <= goal:
            return min(work, most - 1)
    return most
