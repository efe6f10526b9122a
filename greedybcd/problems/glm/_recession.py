"""Showing that an objective has no minimum, by a direction of recession.

There is no minimum exactly if the unpenalised coefficients have a direction that moves
some predictions outward, towards their loss's asymptote, and no others at all.
"""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.optimize import nnls

from greedybcd._base.conjugate_gradients import conjugate_gradients
from greedybcd._base.typing import Array, Indices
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
# The most vectors in a basis that is searched, and entries in their predictions.
_MOST_VECTORS, _MOST_ENTRIES = 100, 2**23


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
    suspect inward, the nearest direction that does not is taken. Where that is too dear
    to find, the suspect joins the others.
    """
    penalty = model.penalty
    is_runaway, is_free = is_suspect.copy(), model.has_no_penalty()
    for _ in range(_MOST_ROUNDS):
        if not (is_runaway.any() and is_free.any()):
            break
        rows, direction = np.flatnonzero(is_free), np.zeros_like(x)
        direction[rows], basis = _null_part(model, rows, ~is_runaway, x[rows])
        moves = asymptotes.margins(model.predictions_of(direction))
        table = direction.reshape(model.design.shape[1], -1)
        rounding = np.sqrt(model.design.rounding_error(table).sum() / len(moves))
        noise = max(_AS_STILL * np.abs(moves).max(), _OUTLYING * rounding)
        if basis is not None and moves.min() < -noise:
            vectors = np.zeros((basis.shape[1], *x.shape))
            vectors[:, rows, 0] = basis.T
            images = [asymptotes.margins(model.predictions_of(v)) for v in vectors]
            shares = _least_change(np.reshape(images, (len(images), -1)), moves, noise)
            direction += np.tensordot(shares, vectors, 1)
            moves = asymptotes.margins(model.predictions_of(direction))
        largest = moves[is_runaway].max()
        if largest < _LEAST_MOVE + _OUTLYING * noise:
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


def _least_change(images: Array, moves: Array, noise: float) -> Array:
    """Return the shortest `shares` with ``moves + shares @ images >= -noise``.

    Each round adds the worst sample to those that count, and solves the dual problem.
    """
    moves, shares, chosen = moves.ravel(), np.zeros(len(images)), []
    for _ in range(3 * len(images) + 10):
        changed = moves + shares @ images
        if changed[worst := changed.argmin()] >= -noise:
            break
        chosen.append(worst)
        # Lawson and Hanson's least distance programming, with a little room to spare.
        limits, scale = -moves[chosen] - noise / 2, np.abs(moves).max()
        matrix = np.vstack([images[:, chosen] / np.abs(images).max(), limits / scale])
        target = np.append(np.zeros(len(images)), 1)
        try:
            residual = matrix @ nnls(matrix, target)[0] - target
        except (RuntimeError, np.linalg.LinAlgError):
            break
        if not residual[-1] < 0:
            break
        shares = -residual[:-1] / residual[-1] * scale / np.abs(images).max()
    return shares


def _null_part(
    model: "StationaryModel", rows: Indices, kept: Array, x: Array
) -> tuple[Array, Array | None]:
    """Project on the null space of the `kept` samples, with the columns scaled.

    Also return a basis of that space, if one is at hand and has few vectors.
    """
    gram = model.gram_of(rows, kept)
    n_products = gram.factor_cost() / gram.product_cost()
    if n_products > _FEW_PRODUCTS:
        diagonal, most = gram.diagonal(), int(min(n_products, _MOST_PRODUCTS))
        inverse = 1 / np.where(diagonal > 0, diagonal, np.inf)[:, None]
        step, count = conjugate_gradients(
            gram.multiply, partial(np.multiply, inverse), gram.multiply(x), 1e-13, most
        )
        if count < most or n_products == np.inf:
            return x - step, None
    factor, norms = gram.factorize(model.pool), np.sqrt(gram.diagonal())[:, None]
    scaled = norms * factor.null
    lengths = np.linalg.norm(scaled, axis=0)
    shares = np.linalg.lstsq(scaled / lengths, norms * x)[0]
    null, unused = factor.null / lengths, np.flatnonzero(~factor.is_used)
    part = np.where(factor.is_used[:, None], null @ shares, x)
    size = null.shape[1] + len(unused)
    if not 0 < size * model.predictions().size <= _MOST_ENTRIES or size > _MOST_VECTORS:
        return part, None
    basis = np.hstack([null, np.zeros((len(x), len(unused)))])
    basis[unused, null.shape[1] + np.arange(len(unused))] = 1
    # Orthonormal in the columns' own sizes, so that no unit has a say.
    sizes = np.sqrt(np.where(model._squares > 0, model._squares, 1))[rows]
    return part, np.linalg.qr(sizes[:, None] * basis)[0] / sizes[:, None]
