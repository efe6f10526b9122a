"""An active-set method for blocks whose Gram matrix has lost digits that matter.

It does what `_active_set.pyx` does, but takes gradients from the columns themselves and
solves to the accuracy of a QR factorisation. Each step costs a factorisation, so it
only finishes what the compiled method began.
"""

import numpy as np

from greedybcd._base import costs
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array
from greedybcd._base.wide_factor import AccurateFactor
from greedybcd.operators.design._curvature import LossCurvature
from greedybcd.penalties._l1_box import L1Box

# The most steps in one call: the run's next sweep carries on from fresh gradients.
_MOST_STEPS = 100
# After a factorisation that takes longer than this in all, no other is begun.
_MOST_WORK = 5e9
# With more walls than this in a Newton step's way, these longer steps are tried too.
_FEW_WALLS, _LONGER = 3, 0.5 ** np.arange(0, 12, 1.5)


def finish_accurately(
    curvature: LossCurvature,
    gradient: Array,
    start: Array,
    guess: Array,
    box: L1Box,
    pool: ThreadPool,
) -> Array:
    """Minimise the model that has `gradient` at `start`, beginning at a `guess`."""

    def evaluate(x: Array) -> tuple[Array, float]:
        step = x - start
        slope = gradient[:, 0] + curvature.multiply(step[:, None])[:, 0]
        return slope, step @ (gradient[:, 0] + slope) / 2 + box.l1 @ (
            abs(x) - abs(start)
        )

    x, (slope, value) = guess, evaluate(guess)
    if not value <= 0:
        x, slope = start, gradient[:, 0]
    diagonal = np.where((diagonal := curvature.diagonal()) > 0, diagonal, np.inf)
    is_face_solved, is_barred = False, np.zeros(len(x), dtype=bool)
    work = min(costs.cholesky(curvature.size), curvature.wide_cost)
    for _ in range(min(_MOST_STEPS, int(_MOST_WORK / work) + 2)):
        is_free, signs = box.is_free(x[:, None]), np.sign(x)
        if is_face_solved or not is_free.any():
            scores = box.scores("s", x[:, None], slope[:, None], diagonal) / diagonal
            scores[is_free | is_barred] = 0
            if not scores[entering := scores.argmax()] > 0:
                break
            is_free[entering] = is_barred[entering] = True
            signs[entering] = signs[entering] or -np.sign(slope[entering])
        free = np.flatnonzero(is_free)
        # With the signs held, the penalty is linear and zero is one more bound.
        has_kink = box.l1[free] > 0
        lower = np.where(
            has_kink & (signs[free] > 0), box.lower[free].clip(0), box.lower[free]
        )
        upper = np.where(
            has_kink & (signs[free] < 0), box.upper[free].clip(max=0), box.upper[free]
        )
        factor = curvature.factorize(pool, free)
        penalty_slope = box.l1[free] * signs[free]
        step, longest = _direction(factor, slope[free], penalty_slope, diagonal[free])
        walls = np.where(step > 0, upper, lower)
        lengths = np.where(
            step != 0, (walls - x[free]) / np.where(step, step, 1), np.inf
        )
        length, is_face_solved = min(lengths.min(), longest), lengths.min() >= longest
        # A longer step, which stops each coordinate at its wall, drops many at once.
        tried = [length]
        if longest == 1 and np.count_nonzero(lengths < 1) > _FEW_WALLS:
            tried += [t for t in _LONGER if t > length]
        points = np.tile(x[:, None], len(tried))
        points[free] = np.where(
            lengths[:, None] <= tried,
            walls[:, None],
            x[free, None] + np.outer(step, tried),
        ).clip(lower[:, None], upper[:, None])
        best = _lowest(curvature, slope + box.l1 * signs, points - x[:, None])
        x, length = points[:, best].copy(), tried[best]
        # A coordinate that could not enter after all is passed over for the next.
        is_face_solved |= length == 0
        is_barred &= length == 0
        slope = evaluate(x)[0]
    return x


def _lowest(curvature: LossCurvature, slope: Array, steps: Array) -> int:
    """Tell which of the steps, side by side, lowers the quadratic most."""
    if steps.shape[1] == 1:
        return 0
    changes = [s @ (slope + curvature.multiply(s[:, None])[:, 0] / 2) for s in steps.T]
    return int(np.argmin(changes))


def _direction(
    factor: AccurateFactor, slope: Array, penalty_slope: Array, diagonal: Array
) -> tuple[Array, float]:
    """Return a direction on the free coordinates, and how far to follow it at most."""
    # Along a null direction only the penalty changes, until some coefficient is zero.
    # Entries that are only rounding would put that zero absurdly far away.
    sizes = np.abs(factor.null) * np.sqrt(diagonal.clip(max=1e300))[:, None]
    null = factor.null * (sizes > 1e-8 * sizes.max(axis=0))
    falls = penalty_slope @ null
    is_real = np.abs(falls) > 1e-6 * np.abs(penalty_slope) @ np.abs(null)
    if is_real.any():
        return -np.sign(falls[j := is_real.argmax()]) * factor.null[:, j], np.inf
    return -factor((slope + penalty_slope)[:, None])[:, 0], 1.0
