"""A penalised linear model, certified by stationarity."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from greedybcd._base import costs
from greedybcd._base.factor import EPS
from greedybcd._base.gram_factor import noise_level
from greedybcd._base.typing import Array, Indices
from greedybcd.operators.design._curvature import DesignCurvature, LossCurvature
from greedybcd.operators.design._design import Design
from greedybcd.operators.design._gram_cache import GramCache
from greedybcd.penalties._block_penalty import BlockPenalty
from greedybcd.problems._solvable import (
    ASSUMED_EIGENVALUE,
    Ending,
    allowed_gap,
    is_rounding,
)
from greedybcd.problems.glm._composite import Composite
from greedybcd.problems.glm._data_fit import DataFit
from greedybcd.problems.glm._flat_directions import FlatDirections
from greedybcd.problems.glm._recession import Recession
from greedybcd.problems.glm._runaway import RunawayWatch
from greedybcd.problems.glm._screen import Screen
from greedybcd.problems.glm._second_tests import SecondTest

# A Newton step is worth a certificate if it takes no longer than this many products,
_CHEAP_STEP = 1000
#: or if it is on no more coordinates than this.
SMALL_STEP = 300
# An excess of this share of the penalty leaves the coefficients within a tenth of their
# length from the minimum, at the very worst. They have then not drifted.
_PINNING_SHARE = 1e-2
# Every kind of step resolves a penalty with this share of the loss's curvature.
_RESOLVED = 1e-5
# The objective may always rise by this share for the sake of shorter coefficients. It
# comes out of the half of the promised 0.1% that `allowed_gap` leaves unused.
_SHORTENING_SHARE = 1e-5
# `Design.rounding_error` takes each term's error as 2 eps. It is spread evenly within
# eps / 2, so its mean square is 1 / 48 of that one's. The intercept adds as much again,
# and the loss is half the square.
_TYPICAL_ROUNDING = 1 / 48


class StationaryModel(Composite):
    """The error is the scaled proximal gradient, over its value at zero.

    This needs no dual, no convexity and no sign of the objective. Bounds may only say
    that coefficients are not negative.

    Parameters
    ----------
    dtype : dtype
        The precision in which the coefficients will be returned.
    objective_scale : float
        Brings the objective to the scale in which its estimator states it.
    n_counted : int, optional
        The rows of the iterate that are coefficients, not intercepts.
    second_test : callable, optional
        A test that the run must pass after its certificate.
    gram_cache : GramCache, optional
        Shared with other problems on the same design.
    loss_gradient : array, optional
        The loss's gradient at `x`, from a pass that was made anyway.
    """

    description = "a penalised linear model"
    advice = "Scaling the features or a stronger penalty makes the problem easier."
    #: Whether the latest bound on the excess needed the rounding of terms that cancel.
    is_excused = False
    _flat_directions: FlatDirections | None = None

    def __init__(
        self,
        design: Design,
        loss: DataFit,
        l2: Array,
        penalty: BlockPenalty | None,
        x: Array,
        dtype: DTypeLike = np.float64,
        *,
        objective_scale: float = 1.0,
        n_counted: int | None = None,
        second_test: SecondTest | None = None,
        gram_cache: GramCache | None = None,
        loss_gradient: Array | None = None,
    ) -> None:
        super().__init__(design, loss, l2, penalty, x, gram_cache=gram_cache)
        self.dtype, self._second_test = np.dtype(dtype), second_test
        self._objective_scale, self._n_counted = objective_scale, n_counted
        self.x[self._squares == 0] = 0
        if penalty is not None and penalty.is_bounded:
            # A proximal step of no length is the projection onto the bounds.
            self.x += penalty.step(self.x, np.zeros_like(x), np.inf)
        self._zero = self._forward(np.empty(0, np.intp), x[:0])
        self._at_zero = loss.value(self._zero)
        if penalty is not None and not penalty.has_dual:
            self._at_zero += penalty.value(np.zeros_like(x))
        elif loss.has_dual and not self._at_zero:
            self.x[:] = 0
        #: The latest duality gap, or its stand-in, in the objective's units.
        self.gap = np.inf
        # Telling which columns to skip must cost far less than reading them.
        screening = costs.SCREENING_COLUMN * len(x) + costs.SCREENING_PASS
        is_l1 = penalty is not None and penalty.is_weighted_l1
        if (
            is_l1
            and x.shape == (design.shape[1], 1)
            and design.product_cost() > screening
        ):
            self.screen = Screen(design)
        if loss_gradient is not None:
            self._loss_gradient, self._is_fresh = loss_gradient, True
            if self.screen:
                self.screen.remember(self.raw_gradient(), loss_gradient)

    def set_penalty(self, l2: Array, penalty: BlockPenalty | None) -> None:
        super().set_penalty(l2, penalty)
        self._best = np.inf, self.x
        for name in "_runaway_watch", "_longest_step":
            vars(self).pop(name, None)

    @cached_property
    def unit(self) -> float:
        """For least squares, ``y @ y`` as in scikit-learn, or else the loss at zero."""
        return (1 + self.is_quadratic) * abs(self._at_zero) or 1.0

    @property
    def objective(self) -> float:
        self.measure()
        return self._objective

    def has_no_penalty(self) -> Array:
        """Tell the rows of the iterate that have no penalty."""
        is_free = self.l2 == 0
        if self.penalty is not None:
            is_free[self.penalty.rows(np.flatnonzero(self.penalty.l1))] = False
        return is_free

    def unpenalised_features(self) -> Array:
        """Tell the design's columns that have no penalty."""
        return self.has_no_penalty().reshape(self.design.shape[1], -1)[:, 0]

    def _round(self) -> None:
        if self.dtype != np.float64:
            self.x[:] = self.x.astype(self.dtype)

    def _evaluate(self) -> dict[str, float]:
        penalty = 0.0 if self.penalty is None else self.penalty.value(self.x)
        self._note_objective(self.loss_value() + self._ridge_term() + penalty)
        self.gap = self.scores("q", self.curvature()).clip(0).sum()
        return self._history_entry(np.sqrt(self.gap / self._score_at_zero))

    def _ridge_term(self) -> float:
        return np.vdot(self.l2[:, None] * self.x, self.x) / 2 if self._has_l2 else 0.0

    def _note_objective(self, objective: float) -> None:
        self._objective = objective
        if objective < self._best[0]:
            self._best = objective, self.x.copy()
        #: The least bound so far on how far this objective is above the minimum.
        self._excess: float | None = None

    def _history_entry(self, error: float) -> dict[str, float]:
        return {
            "error": error,
            "objective": (self._objective + self.loss.constant) * self._objective_scale,
            "n_nonzero": int(np.count_nonzero(self.x[: self._n_counted])),
        }

    @cached_property
    def _score_at_zero(self) -> float:
        gradient = self._backward(self.loss.gradient(self._zero))
        curvature, squares = self.curvature(), np.sum(gradient**2, axis=1)
        if self.penalty is None:
            return np.sum(squares / curvature) or abs(self._at_zero) or 1.0
        scores = self.penalty.scores("q", 0 * self.x, gradient, curvature)
        # If zero is the solution, all that is left of the scores is rounding.
        least = 1e-8 * np.sum(self.penalty.total(squares) / curvature)
        return max(scores.clip(0).sum(), least) or abs(self._at_zero) or 1.0

    def measure(self) -> dict[str, float]:
        uses_float32 = self._n_sweeps and self.gram_cache.uses_float32
        entry = super().measure()
        if uses_float32 and not self._objective <= 2 * abs(self._at_zero):
            # A Gram matrix in float32 was indefinite, and its step is of no use.
            self._take_care()
            self._go_to(self._best[1].copy())
            entry = super().measure()
        return entry

    def certify(self, tol: float) -> float:
        error = self.measure()["error"]
        if self._n_sweeps == 1 and not self._objective <= self._at_zero:
            # A poor start can be so saturated that no step finds the way back.
            self._go_to(np.zeros_like(self.x))
            error = self.measure()["error"]
        return error

    def relative_gap(self, tol: float) -> float:
        scale = self._scale()
        if self._excess is None:
            self._excess = self._sharp_excess()
            if self._excess > allowed_gap(tol) * scale:
                self._take_care()
        if self._excess <= allowed_gap(tol) * scale:
            self.is_excused = False
            return self._excess / (scale or 1)
        unexplained = self._excess - self._plain_rounding()
        self.is_excused = unexplained > allowed_gap(tol) * scale
        return max(self._excess - self._rounding(), 0) / max(scale, 1e-300)

    def _scale(self) -> float:
        """Return what the objective's excess is compared with."""
        # A constant in the loss can make the objective as large as one likes.
        fall = max(self._at_zero - self._objective, 1e-6 * abs(self._objective))
        return min(abs(self._objective), fall)

    def sharpen(self, tol: float) -> float:
        if self._objective == np.inf:
            # Rounding has carried a prediction over the edge of the loss's domain.
            return np.inf
        self._take_care()
        known = np.inf if self._excess is None else self._excess
        self._excess = excess = min(known, self._sharp_excess())
        rounding = self._rounding()
        if not is_rounding(excess, rounding, self._objective):
            # Rounding is not what holds the usual certificate up, so that one stands.
            return np.inf
        error = self._error_of(excess, max(excess - rounding, 0))
        return max(error, float(np.finfo(self.dtype).eps))

    def _error_of(self, excess: float, unexplained: float) -> float:
        """Return the error for the part of an excess that is not due to rounding."""
        return float(np.sqrt(2 * unexplained / self._score_at_zero))

    def best_solution(self, error: float) -> tuple[Array, float]:
        objective, x = self._best
        if not self._objective <= objective + 1e-12 * abs(objective):
            self._go_to(x.copy())
            error = self.certify(np.inf)
        return self.solution(), error

    @cached_property
    def _runaway_watch(self) -> RunawayWatch | None:
        if self.is_quadratic or not self.has_no_penalty()[: self._n_counted].any():
            return None
        asymptotes = self.loss.asymptotes()
        return RunawayWatch(asymptotes, self.dtype) if asymptotes else None

    def end_runaway(self, tol: float, is_last: bool) -> Ending | None:
        watch = self._runaway_watch
        return watch.end(self, tol, is_last) if watch else None

    def recession(self) -> Recession | None:
        """After a run, return what shows that there is no minimum, if that is so."""
        return self._runaway_watch.recession(self) if self._runaway_watch else None

    def restart_from(self, x: Array) -> None:
        """Go to a point, and forget any better one."""
        self._best = np.inf, x
        self._go_to(x.copy())
        if self.penalty is not None and self.penalty.is_bounded:
            self.x += self.penalty.step(self.x, np.zeros_like(x), np.inf)
        self.measure()

    def trial_copy(self, z: Array | None = None) -> Self:
        """Return a copy that can be moved, or that has `z` for its predictions."""
        trial = copy(self)
        trial._forget()
        trial.screen, trial._z = None, z
        return trial

    def gram_of(self, rows: Indices, kept: Array) -> LossCurvature:
        """Return a matrix whose null vectors leave the `kept` predictions alone."""
        weights, counted = 1.0 * kept[:, 0], self.loss.counted_samples()
        weights = weights if counted is None else weights * counted
        return DesignCurvature(self.design, rows, weights, np.zeros(len(rows)))

    def settle_flat_directions(self, error: float, tol: float) -> float:
        if not self._may_have_drifted():
            return error
        x, objective, before = self.x, self._objective, self.measure()["error"]
        gap, excess, scale = self.gap, self._excess, self._scale()
        spare = allowed_gap(tol) * scale - (np.inf if excess is None else excess)
        spare = max(spare, _SHORTENING_SHARE * scale) + self._plain_rounding()
        for table in self._shorter_tables():
            self._go_to(table.reshape(x.shape))
            growth = self.measure()["error"] - before
            rise = max(self._objective - objective, 0)
            moved = error + max(self._error_growth(rise, growth), 0)
            if moved <= tol and (rise <= spare or self._is_exact_fit(tol)):
                self.gap = gap + rise
                return moved
        if self.x is not x:
            self._go_to(x)
            self.measure()
            self.gap = gap
        return error

    def _may_have_drifted(self) -> bool:
        """Tell whether the penalty, if any, is too weak to hold flat directions."""
        penalty, x, counted = self.penalty, self.x, slice(self._n_counted)
        value, squares = self._ridge_term(), self._squares
        if penalty is not None:
            value += penalty.value(x)
            size = squares @ np.sum(x * x, axis=1)
            if penalty.is_bounded or not penalty.has_dual or value >= _RESOLVED * size:
                return False
        elif (self.l2 >= _RESOLVED * squares)[counted].all() or not x.any():
            return False
        # The excess is known only to within the rounding error of the objective.
        excess = max(self._excess or 0, 1e-8 * abs(self._objective))
        return not excess < _PINNING_SHARE * value

    def _shorter_tables(self) -> Iterator[Array]:
        # With no penalty, the shortest coefficients are wanted, whatever the intercept.
        is_coefficient = np.arange(len(self.x)) < (self._n_counted or len(self.x))
        weights = self.l2 / self.l2.max() if self._has_l2 else 1.0 * is_coefficient
        weights = weights[:: len(self.x) // self.design.shape[1]]
        flat = self._flat_directions
        # Along a path only the penalty's strength changes.
        if flat is None or not np.allclose(flat.penalties, weights, 1e-9, 0):
            flat = FlatDirections(self.design, self.loss.counted_samples(), weights)
        self._flat_directions, shape = flat, self.x.shape
        if (penalty := self.penalty) is None:
            return flat.shorter(self._table())

        def value(table: Array) -> float:
            x = table.reshape(shape)
            return penalty.value(x) + np.sum(self.l2 @ x**2) / 2

        def gradient(table: Array) -> Array:
            x = table.reshape(shape)
            return (penalty.gradient(x) + self.l2[:, None] * x).reshape(table.shape)

        start = self.x.reshape(len(weights), -1)
        tables = flat.least_penalised(start, gradient)
        # Among equals, the solver's own point has the most zeros.
        return (table for table in tables if value(table) < (1 - 1e-9) * value(start))

    def _error_growth(self, rise: float, running_growth: float) -> float:
        """Return what a move adds to the error, by its effect on `measure`."""
        return running_growth

    def _is_exact_fit(self, tol: float) -> bool:
        """Tell whether the objective is as good as zero, which is its least."""
        return False

    def feasible_entries(self) -> Array | None:
        """Tell the entries of a dual point that need not be zero; None for all."""
        return None

    def linearize(
        self, rows: Indices, kept: Array | None
    ) -> tuple[Array, LossCurvature]:
        """Return the loss's gradient and Hessian, for the samples that are `kept`."""
        raw_gradient = self.raw_gradient()
        weights = self.loss.hessian(self.predictions())
        if weights is not None and not self.is_quadratic:
            # A sample that is classified with certainty has no say in the step.
            counts = np.abs(raw_gradient) > 1e-25 * np.abs(raw_gradient).max()
            counts = counts if kept is None else counts & kept
            raw_gradient, weights = raw_gradient * counts, weights * counts[:, 0]
        return raw_gradient, DesignCurvature(self.design, rows, weights, self.l2[rows])

    def _table(self) -> Array:
        """Return the coefficients, with a row for each of the design's columns."""
        return self.x

    def _features(self, rows: Indices) -> Indices:
        """Return the design's column for each row of the iterate."""
        return rows

    def _go_to(self, x: Array) -> None:
        self.x, self._last_objective = x, np.inf
        self._forget()

    def _take_care(self) -> None:
        super()._take_care()
        self.is_careful = True

    def meets_gradient_tol(self, error: float, tol: float) -> bool:
        return self._second_test is None or self._second_test(self, error, tol)

    def _rounding(self) -> float:
        """Return how much of the objective rounding explains."""
        # Coefficients that have grown huge must not excuse a poor fit.
        most = max(1e-8, 1e3 * float(np.finfo(self.dtype).eps)) * abs(self._at_zero)
        errors = self._loss_from(self.design.rounding_error(self._table()).sum())
        return min(errors, most) + self.loss.rounding_error(self.predictions())

    def _loss_from(self, squared_errors: float) -> float:
        """Bound the effect of errors in the predictions, of the design's precision."""
        hessian = self.loss.hessian(self.predictions())
        ratio = float(np.finfo(self.dtype).eps) / self.design.eps
        return squared_errors * ratio**2 * (1 if hessian is None else hessian.mean())

    def _plain_rounding(self) -> float:
        """Return what `_rounding` would be, if no terms of a prediction cancelled."""
        z = self.predictions()
        squared_errors = (
            4
            * self.design.eps**2
            * float(np.sum((abs(z) + abs(self.loss.offset)) ** 2))
        )
        return self._loss_from(squared_errors) + self.loss.rounding_error(z)

    def loss_to_rounding(self, intercept: Array | float) -> float:
        """Return what the caller's model loses, where its terms are large and cancel.

        The iterate is rounded already, but it is for centred columns. The `intercept`
        for the caller's columns is not, and a prediction's sum errs in float64 too.
        """
        intercept = np.asarray(intercept, np.float64)
        if intercept.size > 1:
            intercept = intercept - intercept.mean()
        rise = 0.0
        if (shift := intercept.astype(self.dtype) - intercept).any():
            rise = self.loss.value(self.predictions() + shift) - self.loss_value()
        errors = self.design.rounding_error(self._table()).sum()
        errors += 4 * self.design.shape[0] * np.sum((self.design.eps * intercept) ** 2)
        bound = self._loss_from(errors)
        sums = _TYPICAL_ROUNDING * bound * (EPS / float(np.finfo(self.dtype).eps)) ** 2
        return max(rise + sums - self._plain_rounding(), 0)

    def charged_for_rounding(self) -> Self:
        """Return a copy whose penalty also has what each coefficient's rounding costs.

        Its minimum is about the best that coefficients of this precision can hold.
        """
        design, charged = self.design, self.trial_copy()
        noise = noise_level(design.precision, design.shape) ** 2 * design.squares
        charges = self._loss_from(1.0) * noise[self._features(np.arange(len(self.x)))]
        charges[self._n_counted :] = 0
        charged.x = self.x.copy()
        charged.set_penalty(self.l2 + charges, self.penalty)
        return charged

    def _is_step_cheap(self, rows: Indices) -> bool:
        """Tell whether a certificate may take a Newton step on these rows."""
        if len(rows) <= SMALL_STEP:
            return True
        curvature = self.linearize(rows, None)[1]
        work = min(curvature.factor_cost(), curvature.wide_cost)
        return work <= _CHEAP_STEP * curvature.product_cost()

    def _sharp_excess(self) -> float:
        """Estimate the objective's excess by the Newton decrement.

        Unlike the error, that is the same in any units and for any correlation. The
        step is on the coordinates that are not zero, or that should not be.
        """
        x, gradient, penalty = self.x, self.gradient(), self.penalty
        scores = self.scores("q", self.curvature())
        block = np.arange(self.n_coordinates)
        if penalty is not None:
            block = block[penalty.is_free(x) | (scores > 0)]
            gradient = penalty.least_subgradient(x, gradient)
        if not len(rows := self._rows(block)):
            return 0.0
        if not self._is_step_cheap(rows):
            return scores.clip(0).sum() / ASSUMED_EIGENVALUE
        weights = self.loss.newton_weights(self.predictions())
        curvature = DesignCurvature(self.design, rows, weights, self.l2[rows])
        step = curvature.factorize(self.pool)(gradient[rows])
        return abs(float(np.vdot(gradient[rows], step))) / 2
