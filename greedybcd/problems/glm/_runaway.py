"""Ending a run whose coefficients grow without end.

Where there is no minimum, the usual certificate is met only once the samples that run
away have lost all weight. If some of them move much faster than others, as on the tail
of a spline, their means or probabilities have underflowed long before that.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from greedybcd._base.typing import Array
from greedybcd.problems._solvable import Ending, allowed_gap
from greedybcd.problems.glm._asymptotes import Asymptotes
from greedybcd.problems.glm._recession import Recession, find_recession

if TYPE_CHECKING:
    from greedybcd.problems.glm._stationary_model import StationaryModel

# A Newton step moves some runaway prediction outward by at least 1. Near a minimum, the
# moves shrink quickly instead.
_RUNNING, _SETTLED = 0.9, 0.2
# Beyond this depth, a mean or a probability is too small to have a say in a step.
_DEEP = 30.0
# No depth may exceed this share of the one at which numbers begin to underflow.
_SAFE_SHARE = 0.95
# Every step takes the depths further, so the excess may use nearly all of the promised
# 0.1%, and not just the half that `allowed_gap` is.
_MORE_EXCESS = 1.95


class RunawayWatch:
    """Follows the iterates of a model that has unpenalised features."""

    def __init__(self, asymptotes: Asymptotes, dtype: np.dtype) -> None:
        self._asymptotes = asymptotes
        self._deepest_safe = -_SAFE_SHARE * math.log(np.finfo(dtype).tiny)
        self._recession: Recession | None = None
        #: The last iterate, with its depths.
        self._previous: tuple[Array, Array] | None = None
        #: The depths and the objective when something last moved outward by `_RUNNING`.
        self._marked: tuple[Array, float] | None = None
        #: The predictions that moved outward on the way there.
        self._went_outward: Array | bool = False
        self._step: Array | None = None
        #: The largest outward moves of the last two sweeps.
        self._moves = math.inf, math.inf
        #: Earlier iterates, at ever greater safe depths.
        self._trail: list[Array] = []
        self._trail_depth, self._search_depth = _DEEP, 0.0

    def end(self, model: "StationaryModel", tol: float, is_last: bool) -> Ending | None:
        """See `Solvable.end_runaway`."""
        if is_last:
            return self._retreat(model, tol)
        depths, objective = (
            self._asymptotes.depths(model.predictions()),
            model.objective,
        )
        self._follow(model.x.copy(), depths)
        if self._marked is None:
            # A warm start is taken to have come from zero, and to be the end of a run.
            self._marked = self._asymptotes.depths(model._zero), objective
        moves, fall = depths - self._marked[0], self._marked[1] - objective
        if moves.max() < _RUNNING:
            return None
        self._marked, self._went_outward = (depths, objective), moves > 0
        is_gain_small = fall <= allowed_gap(tol) * model._scale()
        if is_gain_small and depths.max() > self._search_depth:
            self._search(model, model.x)
            self._search_depth = 2 * depths.max()
        if self._recession is None:
            return None
        # While going on is harmless, `tol` bounds the gap, as it does with a penalty.
        most = math.inf if depths.max() > _DEEP else tol * model.unit
        limit = self._limit(model, self._recession)
        gap = max(model.loss_value() - limit.loss_value(), 0)
        if gap > most or not _is_near(model, gap, tol):
            return None
        if not model.meets_gradient_tol(math.inf, tol):
            # A step that is lengthened for the runaway samples overshoots for the rest.
            model._longest_step = 1.0
            return None
        gap += limit._sharp_excess()
        if gap > most or not _is_enough(model, gap, tol):
            return None
        model.gap = model._excess = gap
        return self._retreat(model, tol) or Ending(_error(model, gap, tol), True)

    def recession(self, model: "StationaryModel") -> Recession | None:
        """Return what shows that there is no minimum, if that is so."""
        before, last = self._moves
        is_deep = self._asymptotes.depths(model.predictions()).max() > _DEEP
        has_settled = before < _RUNNING and last <= min(_SETTLED, before / 2)
        if self._recession is None and (is_deep or not has_settled):
            self._search(model, model.x)
            if self._recession is None and self._step is not None:
                # What has only begun to run away shows in the step before the iterate.
                self._search(model, self._step)
        return self._recession

    def _search(self, model: "StationaryModel", x: Array) -> None:
        asymptotes = self._asymptotes
        is_suspect = asymptotes.suspects(model.predictions()) | self._went_outward
        found = find_recession(model, asymptotes, x, is_suspect)
        self._recession = found or self._recession

    def _follow(self, x: Array, depths: Array) -> None:
        """Note the size of a sweep, and keep points to which the run could go back."""
        previous, self._previous = self._previous, (x, depths)
        if previous is not None:
            self._step = x - previous[0]
            self._moves = self._moves[1], (depths - previous[1]).max()
        if (deepest := depths.max()) <= self._trail_depth:
            return
        if deepest <= self._deepest_safe:
            self._trail.append(x)
            self._trail_depth = min(1.25 * deepest, self._deepest_safe)
        elif previous is not None and previous[1].max() <= self._deepest_safe:
            share = self._safe_share(previous[1], depths)
            self._trail.append(previous[0] + share * (x - previous[0]))

    def _safe_share(self, start: Array, end: Array) -> float:
        """Return how much of a move takes no safe depth beyond the safe ones."""
        crosses = (start < self._deepest_safe) & (end > self._deepest_safe)
        start, end = start[crosses], end[crosses]
        return float(np.min((self._deepest_safe - start) / (end - start), initial=1))

    def _limit(
        self, model: "StationaryModel", recession: Recession
    ) -> "StationaryModel":
        """Return the model once the runaway samples have lost all weight."""
        z = self._asymptotes.at_limit(model.predictions(), recession.is_runaway)
        return model.trial_copy(z)

    def _retreat(self, model: "StationaryModel", tol: float) -> Ending | None:
        """Go back from an iterate at which something underflows.

        A minimum that exists, but is that far out, only gives way to a certified point.
        """
        x, depths = model.x, self._asymptotes.depths(model.predictions())
        if not depths.max() > self._deepest_safe:
            return None
        self._search(model, x)
        points, is_forced = list(self._trail), False
        gap = math.inf if model._excess is None else model._excess
        if recession := self._recession:
            if self._asymptotes.is_separation(recession.is_runaway):
                return None
            # Going back along the direction leaves the other samples' fit as it is.
            rest = self._asymptotes.depths(
                model.predictions_of(x - recession.direction)
            )
            share = self._safe_share(rest, depths)
            is_safe = rest[recession.is_runaway].max() < self._deepest_safe
            if (is_forced := share < 1) and (is_safe or not points):
                points.append(x - (1 - share) * recession.direction)
            if gap == math.inf:
                limit = self._limit(model, recession)
                gap = model.loss_value() - limit.loss_value() + limit._sharp_excess()

        least, trial, gaps = model.objective - gap, model.trial_copy(), []
        for point in points:
            trial.restart_from(point)
            gaps.append(gap := max(trial.objective - least, 0))
            if _is_enough(trial, gap, tol) and trial.meets_gradient_tol(math.inf, tol):
                break
        else:
            if not is_forced:
                return None
            gap, point = min(gaps), points[int(np.argmin(gaps))]
        model.restart_from(point)
        model.gap = model._excess = gap
        if _is_near(model, gap, tol) or model._is_exact_fit(tol):
            return Ending(_error(model, gap, tol), True)
        return Ending(gap / model.unit, False)


def _is_near(model: "StationaryModel", gap: float, tol: float) -> bool:
    return gap <= _MORE_EXCESS * allowed_gap(tol) * (model._scale() - gap)


def _is_enough(model: "StationaryModel", gap: float, tol: float) -> bool:
    return _is_near(model, gap, tol) and _error(model, gap, tol) <= tol


def _error(model: "StationaryModel", gap: float, tol: float) -> float:
    """Return the gap, or if most of it lies too far out, what is within reach."""
    if gap > tol * model.unit:
        gap = min(gap, model.scores("q", model.curvature()).clip(0).sum() / 2)
    return gap / model.unit
