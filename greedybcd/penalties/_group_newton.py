"""Newton's method on the groups that are not zero, for blocks that sweeps find hard.

A group's penalty ``weight * |x|`` is the least over ``t`` of
``|x|^2 / (2 t) + weight^2 * t / 2``. With the variances ``t`` held, what is left is
ridge regression, which is solved exactly, whatever the units of the columns. Its least
value is smooth and convex in the variances, and a group leaves when its own reaches
zero.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lstsq

import greedybcd.penalties._active_set as active_set
from greedybcd._base import costs
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array, Indices
from greedybcd._base.wide_factor import AccurateFactor
from greedybcd.operators.design._curvature import LossCurvature
from greedybcd.penalties._group_norms import GroupNorms

_MOST_STEPS = 12
# The steps end when one gains less than this share of the penalty.
_LEAST_GAIN = 1e-9


class _Ridge(NamedTuple):
    """The solution for some variances."""

    variances: Array
    x: Array
    slope: Array
    #: The model's value with the true penalty, less its value at the start.
    value: float
    rows: Indices
    factor: AccurateFactor | None


class VarianceNewton:
    """Minimises a block's model, which has the gradient `slope` at `start`."""

    def __init__(
        self,
        curvature: LossCurvature,
        slope: Array,
        start: Array,
        penalty: GroupNorms,
        pool: ThreadPool,
    ) -> None:
        self.curvature, self.penalty, self.pool = curvature, penalty, pool
        self._is_penalised = penalty.l1 > 0
        precision = curvature.root(np.arange(curvature.size)).precision
        #: The squared rounding error in the predictions, for a coefficient of 1.
        self._errors = precision**2 * curvature.diagonal()
        self._weights = np.where(self._is_penalised, penalty.l1, 1)
        self._start = _Ridge(
            self._variances(start), start, slope, 0, np.empty(0, np.intp), None
        )

    def minimise(self) -> tuple[Array, Array]:
        """Return a point that is no worse than the start, and the gradient there."""
        best, least_gain = self._start, _LEAST_GAIN * self.penalty.value(self._start.x)
        for _ in range(_MOST_STEPS):
            # The variances of the best point's own norms can only lower the value.
            before, point = best.value, self._solve(self._variances(best.x), best)
            best = point if point.value < best.value else best
            if (shorter := self._shortened(point)).value < best.value:
                best = point = shorter
            step = self._newton_step(point)
            for length in (1, 0.7, 0.25) if step.any() else ():
                trial = self._solve((point.variances + length * step).clip(0), point)
                if trial.value < best.value:
                    best = trial
                    break
            if before - best.value <= least_gain:
                break
        return best.x, best.slope

    def _variances(self, x: Array) -> Array:
        return np.where(
            self._is_penalised, self.penalty.norms(x) / self._weights, np.inf
        )

    def _solve(self, variances: Array, near: _Ridge) -> _Ridge:
        """Solve ridge regression, by a step from a point that is `near`."""
        penalty, each = self.penalty, self.penalty.spread(variances)[:, 0]
        is_free = each > 1e-200
        if penalty.is_bounded:
            is_free &= (near.x[:, 0] > 0) | (near.slope[:, 0] < 0)
        while True:
            rows, x = np.flatnonzero(is_free), near.x * is_free[:, None]
            shift, factor = 1 / each[rows] + 2 * self._errors[rows], None
            if not len(rows):
                break
            factor = self.curvature.factorize(self.pool, rows, shift)
            for _ in range(1 if factor.least_eigenvalue > 1e-6 else 2):
                slope = near.slope + self._multiply(x - near.x, factor)
                x[rows] -= factor(slope[rows] + shift[:, None] * x[rows])
            if not (penalty.is_bounded and (x < 0).any()):
                break
            is_free &= x[:, 0] > 0
        return self._moved(near, x, variances, rows, factor)

    def _moved(
        self,
        near: _Ridge,
        x: Array,
        variances: Array,
        rows: Indices,
        factor: AccurateFactor | None,
    ) -> _Ridge:
        """Return the point `x`, with its slope and value found from those `near` it."""
        step = x - near.x
        slope = near.slope + self._multiply(step, factor)
        value = near.value + np.vdot(step, near.slope + slope) / 2
        # Huge coefficients that cancel would only seem to lower the value.
        value += np.sum(self._errors @ (x**2 - near.x**2))
        value += self.penalty.growth(near.x, step)
        return _Ridge(variances, x, slope, value, rows, factor)

    def _shortened(self, point: _Ridge) -> _Ridge:
        """Lower the penalty along the null directions, which a solve leaves alone."""
        if point.factor is None or not point.factor.null.size:
            return point
        rows, step = point.rows, np.zeros_like(point.x)
        roots = self.penalty.spread(point.variances)[rows] ** -0.5
        shares = lstsq(roots * point.factor.null, roots * point.x[rows])[0]
        step[rows] = -point.factor.null @ shares
        moved = self._moved(point, point.x + step, point.variances, rows, point.factor)
        return self._solve(self._variances(moved.x), moved)

    def _multiply(self, step: Array, factor: AccurateFactor | None) -> Array:
        """Use the matrix rather than the data, if it is small and has the digits."""
        curvature = self.curvature
        is_cheaper = (
            costs.DENSE_ENTRY * curvature.size**2 < curvature.product_cost() / 10
        )
        is_easy = factor is not None and factor.least_eigenvalue > 1e-4
        if is_cheaper and is_easy and not curvature.is_careful:
            return curvature.matrix @ step
        return curvature.multiply(step)

    def _newton_step(self, point: _Ridge) -> Array:
        """Return the step in the variances that minimises their quadratic model."""
        step, rows = np.zeros(len(point.variances)), point.rows
        owners = self.penalty.spread(np.arange(len(step)))[rows, 0]
        if point.factor is None or not (inside := self._is_penalised[owners]).any():
            return step
        owners, places = owners[inside], np.flatnonzero(inside)
        groups, starts = np.unique(owners, return_index=True)
        variances = point.variances[owners]
        # Minus the gradient of the loss, which this gives with no cancellation.
        forces = point.x[rows[places]] / variances[:, None]
        pairs = self._reduced_hessian(point, places, variances) * (forces @ forces.T)
        hessian = np.add.reduceat(np.add.reduceat(pairs, starts), starts, axis=1)
        squares = np.add.reduceat((forces**2).sum(axis=1), starts)
        gradient = (self._weights[groups] ** 2 - squares) / 2
        # In units of the present variances, each of which may fall to zero.
        scale, ones = point.variances[groups], np.ones(len(groups))
        hessian = (hessian + hessian.T) / 2 * scale * scale[:, None]
        hessian.flat[:: len(groups) + 1] += 1e-7 * (
            np.abs(hessian.diagonal()) + 1e-3 * scale * squares
        )
        ratios = ones.copy()
        bounds = 0 * ones, 0 * ones, np.inf * ones
        active_set.minimise(hessian, gradient * scale, ratios, *bounds, 1e-6, np.inf)
        step[groups] = (ratios - 1) * scale
        return step

    def _reduced_hessian(
        self, point: _Ridge, places: Indices, variances: Array
    ) -> Array:
        """Return ``inv(T) @ inv(H + inv(T)) @ H``, for variances T and Hessian H."""
        assert point.factor is not None
        columns = self.curvature.matrix[np.ix_(point.rows, point.rows[places])]
        # The solve gives ``I - inv(H + inv(T)) @ inv(T)`` too, which is the accurate
        # form for a column whose curvature outweighs its penalty.
        large = np.flatnonzero(columns[places, np.arange(len(places))] * variances > 1)
        columns[:, large] = 0
        columns[places[large], large] = -1 / variances[large]
        solved = point.factor(columns)
        solved[places[large], large] += 1
        return solved[places] / variances[:, None]
