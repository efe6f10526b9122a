"""A penalised linear model, certified by its duality gap."""

import numpy as np

from greedybcd._base.factor import EPS
from greedybcd._base.typing import Array, Indices
from greedybcd.penalties._block_penalty import BlockPenalty
from greedybcd.problems._solvable import ASSUMED_EIGENVALUE
from greedybcd.problems.glm._newton_dual import NewtonDual, newton_dual
from greedybcd.problems.glm._stationary_model import SMALL_STEP, StationaryModel

# More unpenalised coordinates than this cost too much to project out of a dual point.
_MOST_UNPENALISED = 1000
# An L1 weight this far below the L2 one bounds the dual more finely than rounding can.
_FAINT_L1 = 1e-5
# Beside a column with this much more curvature, an L2 term is lost in a Gram matrix.
_WEAK_L2 = 1e12
# A gap whose own error exceeds this share of the objective gives way to a Newton gap.
_BLUR = 1e-4


class LinearModel(StationaryModel):
    """The error is the duality gap over `unit`, for a loss and a penalty with duals.

    The objective is then never negative. With too few penalised coordinates for a
    usable dual point, the error is that of stationarity.
    """

    #: The part of the last Newton gap that is due to needlessly large coefficients.
    _needless = 0.0

    def set_penalty(self, l2: Array, penalty: BlockPenalty | None) -> None:
        super().set_penalty(l2, penalty)
        #: The L2 weights with ones for zeros, and a 1 for each that was not zero.
        self._ridge_weights = np.where(l2 > 0, l2, 1), np.sign(l2)
        self._unpenalised: Indices = np.empty(0, np.intp)
        self._uses_l1 = penalty is not None and bool(penalty.l1.any())
        if penalty and self._uses_l1 and self._has_l2 and penalty.is_weighted_l1:
            self._uses_l1 = penalty.l1.max() > _FAINT_L1 * l2.max()
        weights = penalty.l1 if penalty is not None and self._uses_l1 else l2
        if len(weights) != self.n_coordinates:
            weights = np.zeros(self.n_coordinates)
        if not weights.all():
            self._unpenalised = np.flatnonzero(weights == 0)
        self._has_dual = len(self._unpenalised) < min(
            self.n_coordinates, _MOST_UNPENALISED
        )
        #: For each row of the iterate, whether the dual point must be orthogonal to it.
        self.is_unpenalised = np.zeros(len(self.x), dtype=bool)
        if len(self._unpenalised):
            self.is_unpenalised[self._rows(self._unpenalised)] = True
        if self._has_l2 and not self._uses_l1:
            is_ridged = l2 > 0
            if (self._squares[is_ridged] > _WEAK_L2 * l2[is_ridged]).any():
                self._take_care()

    def _evaluate(self) -> dict[str, float]:
        if not self._has_dual:
            return super()._evaluate()
        gradient, ridge = self.screened_gradient(), self._ridge_term()
        terms = self.penalty.dual_terms(self.x, gradient) if self.penalty else (0, 0, 1)
        self._note_objective(self.loss_value() + ridge + terms[0])
        gap = self._gap(self.raw_gradient(), gradient, terms, ridge)
        if len(free := self._unpenalised):
            # This is only an estimate of what `certify` will find.
            gap += self.scores("q", self.curvature())[free].clip(0).sum() / 2
        self.gap = max(min(gap, self._objective), 0)
        self._excess = None if len(free) else self.gap
        return self._history_entry(self._gap_error(self.gap))

    def certify(self, tol: float) -> float:
        is_start = self._n_sweeps + (self._entry is None) == 1
        error = super().certify(tol)
        if not self._has_dual or (is_start and error > tol):
            return error
        if self._excess is None:
            self.gap = self._excess = self._newton_gap(self._rows(self._unpenalised))
            if error <= tol < self._gap_error(self.gap):
                self.gram_cache.use_float64()
        return self._gap_error(self.gap)

    def _rounding(self) -> float:
        rounding = super()._rounding()
        if self._needless and self._excess is not None:
            # Coefficients that cancel along a null direction buy no allowance.
            return min(rounding, max(self._excess - self._needless, 0))
        return rounding

    def _is_exact_fit(self, tol: float) -> bool:
        # With no penalty the least objective may be zero, or lie only at infinity.
        negligible = (tol**2 if self.is_quadratic or self._is_wide else EPS) * self.unit
        return bool(self.is_unpenalised.all() and self._objective <= negligible)

    def relative_gap(self, tol: float) -> float:
        if self._is_exact_fit(tol):
            return 0.0
        if self._is_heading_for_zero and self._excess is None:
            return 1.0  # No bound would pass, and the sharp one is dear.
        if self._uses_l1 and self._is_gap_blurred():
            self._excess = None
        return super().relative_gap(tol)

    def _is_gap_blurred(self) -> bool:
        """Tell whether the error in its term ``x @ gradient`` could cancel a gap."""
        terms = self.design.magnitudes[:, None] * self._table()
        error = EPS * np.linalg.norm(terms) * np.linalg.norm(self.raw_gradient())
        return bool(error > _BLUR * self._objective)

    def _scale(self) -> float:
        return max(self._objective, 0)

    def _error_of(self, excess: float, unexplained: float) -> float:
        if not self._has_dual:
            return super()._error_of(excess, unexplained)
        self.gap = excess
        return self._gap_error(unexplained)

    def _error_growth(self, rise: float, running_growth: float) -> float:
        # The dual point that certified the old iterate serves for the new one.
        return self._gap_error(rise) if self._has_dual else running_growth

    def _gap_error(self, gap: float) -> float:
        return gap / self.unit

    def _sharp_excess(self) -> float:
        """Bound the objective's excess by a Newton step on all that is free to move."""
        block = np.arange(self.n_coordinates)
        if self.penalty is not None:
            block = block[
                self.penalty.is_free(self.x) | np.isin(block, self._unpenalised)
            ]
        if self._is_step_cheap(rows := self._rows(block)):
            return self._gap_at(self._full_dual(block))
        if not self._has_dual:
            scores = self.scores("q", self.curvature()).clip(0).sum()
            return min(scores / ASSUMED_EIGENVALUE, self._objective)
        # The largest columns are those whose rounding errors spoil the usual gap.
        sizes = self.design.magnitudes[self._features(rows)]
        largest = rows[np.argsort(-sizes)[:SMALL_STEP]]
        return self._newton_gap(
            np.union1d(largest, np.flatnonzero(self.is_unpenalised))
        )

    def _full_dual(self, block: Indices) -> NewtonDual | None:
        """Step on the free coordinates, and on those that rounding alone holds at zero.

        A large column's gradient may be within its rounding error, and yet be real. If
        the column nearly depends on others, that is worth much of the objective.
        """
        dual = newton_dual(self, self._rows(block), self.is_unpenalised, self.x)
        if dual is None or self.penalty is None:
            return dual
        is_doubtful = self.scores("q", self.curvature(), dual.noisy_gradient) > 0
        is_doubtful &= self.scores("q", self.curvature(), dual.gradient) <= 0
        is_doubtful[block] = False
        if not len(doubtful := np.flatnonzero(is_doubtful)):
            return dual
        x, rows = self.x.copy(), self._rows(doubtful)
        x[rows] = self.penalty.step(self.x, dual.noisy_gradient, 1.0)[rows]
        rows = self._rows(np.union1d(block, doubtful))
        return newton_dual(self, rows, self.is_unpenalised, x)

    def _newton_gap(self, rows: Indices) -> float:
        """Return the duality gap after a Newton step on these rows."""
        return self._gap_at(newton_dual(self, rows, self.is_unpenalised, self.x))

    def _gap_at(self, dual: NewtonDual | None) -> float:
        if dual is None:
            return self._objective
        x, gradient = self.x, dual.gradient
        if self.penalty is not None and self._uses_l1:
            value, inner, scale = self.penalty.dual_terms(x, gradient)
            change = x - scale * (x + dual.step)
            gap = max(value + scale * inner, 0) + np.sum(self.l2 @ change**2) / 2
        else:
            scale, gap = 1, self._ridge_gap(gradient - self.l2[:, None] * dual.step)
        # Zero, but for a coefficient that its bound holds back.
        gap += abs(np.sum((x * gradient)[self.is_unpenalised]))
        self._needless = dual.hidden
        gap += dual.hidden
        gap += self.loss.gap(self.predictions(), scale * dual.point)
        return min((gap**0.5 + dual.unsolved**0.5) ** 2, self._objective)

    def _gap(
        self,
        raw_gradient: Array,
        gradient: Array,
        terms: tuple[float, float, float],
        ridge: float,
    ) -> float:
        """Add up the loss's and the penalty's gaps, at a multiple of the gradient."""
        if not self._uses_l1:
            return self._ridge_gap(gradient)
        # As in scikit-learn, the L2 term counts as more rows of the loss.
        value, inner, scale = terms
        gap = max(value + scale * inner, 0) + (1 - scale) ** 2 * ridge
        return gap + (
            scale < 1 and self.loss.gap(self.predictions(), scale * raw_gradient)
        )

    def _ridge_gap(self, gradient: Array) -> float:
        """Return the gap of a penalty whose L2 term makes every dual point feasible."""
        if not self._has_l2:
            return 0.0
        l2, weights = self._ridge_weights
        return float(np.maximum(self.scores("q", l2, gradient), 0) @ weights) / 2
