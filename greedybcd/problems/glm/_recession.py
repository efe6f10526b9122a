"""Showing that an objective has no minimum, by a direction of recession.

There is no minimum exactly if the unpenalised coefficients have a direction that moves
some predictions outward, towards their loss's asymptote, and no others at all.
"""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from greedybcd._base.conjugate_gradients import conjugate_gradients
from greedybcd._base.typing import Array
from greedybcd.operators.design._curvature import LossCurvature
from greedybcd.problems.glm._asymptotes import Asymptotes

if TYPE_CHECKING:
    from greedybcd.problems.glm._stationary_model import StationaryModel

# The most times that the direction is found again, with fewer samples running away.
_MOST_ROUNDS = 8
# A direction that has moved no prediction outward by this much is not being followed.
_LEAST_MOVE = 0.5
# A move below this share of the largest is taken for the error of the projection.
_AS_STILL = 1e-9
# So is one of up to this many times the typical rounding error of a prediction.
_OUTLYING = 4.0
# Conjugate gradients are tried where a factorisation takes more products than the first
# of these, and are given no more than the second.
_FEW_PRODUCTS, _MOST_PRODUCTS = 50, 1000


class Recession(NamedTuple):
    """A direction in which the objective falls for ever."""

    direction: Array
    #: The predictions that it moves outward.
    is_runaway: Array


def find_recession(
    model: "StationaryModel", asymptotes: Asymptotes, x: Array, is_suspect: Array
) -> Recession | None:
    """Look for a direction in `x` that moves only some of the suspect predictions.

    It is the part of `x` in the null space of the other samples. If that moves a
    suspect inward, the suspect joins those.
    """
    penalty = model.penalty
    is_runaway, is_free = is_suspect.copy(), model.has_no_penalty()
    for _ in range(_MOST_ROUNDS):
        if not (is_runaway.any() and is_free.any()):
            break
        rows, direction = np.flatnonzero(is_free), np.zeros_like(x)
        gram = model.gram_of(rows, ~is_runaway)
        direction[rows] = _null_part(gram, x[rows], model)
        moves = asymptotes.margins(model.predictions_of(direction))
        largest = moves[is_runaway].max()
        table = direction.reshape(model.design.shape[1], -1)
        rounding = np.sqrt(model.design.rounding_error(table).sum() / len(moves))
        noise = max(_AS_STILL * largest, _OUTLYING * rounding)
        if largest < _LEAST_MOVE + noise:
            break
        if np.abs(moves[~is_runaway]).max(initial=0) > noise:
            break
        is_blocked = np.zeros_like(is_free)
        if penalty is not None and penalty.is_bounded:
            # Bounds only say that coefficients are not negative.
            is_blocked = penalty.step(direction, 0 * x, np.inf)[:, 0] != 0
            is_blocked &= np.abs(direction[:, 0]) > _AS_STILL * np.abs(direction).max()
        is_runaway &= moves > noise
        if moves.min() >= -noise and not is_blocked.any():
            return Recession(direction, is_runaway)
        is_free &= ~is_blocked
    return None


def _null_part(gram: LossCurvature, x: Array, model: "StationaryModel") -> Array:
    """Project on the null space of a Gram matrix, with its diagonal as the metric."""
    n_products = gram.factor_cost() / gram.product_cost()
    if n_products > _FEW_PRODUCTS:
        diagonal, most = gram.diagonal(), int(min(n_products, _MOST_PRODUCTS))
        inverse = 1 / np.where(diagonal > 0, diagonal, np.inf)[:, None]
        step, count = conjugate_gradients(
            gram.multiply, partial(np.multiply, inverse), gram.multiply(x), 1e-13, most
        )
        if count < most or n_products == np.inf:
            return x - step
    factor, norms = gram.factorize(model.pool), np.sqrt(gram.diagonal())[:, None]
    scaled = norms * factor.null
    lengths = np.linalg.norm(scaled, axis=0)
    shares = np.linalg.lstsq(scaled / lengths, norms * x)[0]
    return np.where(factor.is_used[:, None], factor.null / lengths @ shares, x)
