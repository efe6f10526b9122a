"""A penalised linear model, certified by its duality gap."""

from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from greedybcd._base.factor import damped_cholesky
from greedybcd._base.typing import Array, Indices
from greedybcd.operators._design import Design
from greedybcd.problems._composite import Composite
from greedybcd.problems._losses import Loss
from greedybcd.problems._penalty import L1Box, Penalty
from greedybcd.problems._screen import Screen

# More unpenalised coordinates than this cost too much to project out of a dual point.
_MOST_UNPENALISED = 1000
# An L1 weight this far below the L2 one bounds the dual more finely than rounding can.
_FAINT_L1 = 1e-5


class LinearModel(Composite):
    """The error is the duality gap over `unit`.

    Without a usable dual it is the proximal gradient, each coordinate scaled by its
    curvature, over its value at zero. Bounds may only say that coefficients are not
    negative.

    Parameters
    ----------
    dtype : dtype
        The precision in which the coefficients will be returned.
    """

    description = "a penalised linear model"
    #: Brings the objective to the scale in which its estimator states it.
    objective_scale = 1.0
    #: The rows of the iterate that are coefficients, not intercepts.
    n_counted: int | None = None
    #: Whether to go on until steps are below `tol` times the largest coefficient.
    waits_for_steps = False

    def __init__(
        self,
        design: Design,
        loss: Loss,
        l2: Array,
        penalty: Penalty | None,
        x: Array,
        dtype: DTypeLike = np.float64,
    ) -> None:
        super().__init__(design, loss, l2, penalty, x)
        self.dtype = np.dtype(dtype)
        self.x[self._squares == 0] = 0
        if penalty is not None and penalty.is_bounded:
            np.maximum(self.x, 0, out=self.x)
        self._zero = self._forward(np.empty(0, np.intp), x[:0])
        at_zero = loss.value(self._zero)
        #: For least squares, ``y @ y`` as in scikit-learn. Otherwise the loss at zero.
        self.unit = (2 * at_zero if loss.bound is None else at_zero) or 1.0
        if not at_zero:
            self.x[:] = 0
        #: The latest duality gap, or its stand-in, in the objective's units.
        self.gap = np.inf
        # Telling which columns to skip must cost far less than reading them.
        is_long = design.product_cost() > 400 * len(x) + 2e6
        if isinstance(penalty, L1Box) and x.shape == (design.shape[1], 1) and is_long:
            self.screen = Screen(design)

    def know_gradient(self, pull: Array) -> None:
        """Take the loss's gradient at the start from a pass that was made anyway."""
        self._pull, self._gradient, self._is_fresh = pull, None, True
        if self.screen:
            self.screen.remember(self.slope(), pull)

    def set_penalty(self, l2: Array, penalty: Penalty | None) -> None:
        super().set_penalty(l2, penalty)
        self._unpenalised: Indices = np.empty(0, np.intp)
        self._uses_l1 = penalty is not None and bool(penalty.l1.any())
        if self._uses_l1 and self._has_l2 and isinstance(penalty, L1Box):
            self._uses_l1 = penalty.l1.max() > _FAINT_L1 * l2.max()
        weights = penalty.l1 if penalty is not None and self._uses_l1 else l2
        if len(weights) != self.n_coordinates:
            weights = np.zeros(self.n_coordinates)
        if not weights.all():
            self._unpenalised = np.flatnonzero(weights == 0)
        self._has_dual = len(self._unpenalised) < min(
            self.n_coordinates, _MOST_UNPENALISED
        )

    def _round(self) -> None:
        if self.dtype != np.float64:
            self.x[:] = self.x.astype(self.dtype)

    def _evaluate(self) -> dict[str, float]:
        x, gradient = self.x, self.gradient()
        ridge = np.einsum("i,ij,ij", self.l2, x, x) / 2 if self._has_l2 else 0.0
        terms = self.penalty.dual_terms(x, gradient) if self.penalty else (0, 0, 1)
        self._objective = self.loss_value() + ridge + terms[0]
        if self._has_dual:
            gap = self._gap(self.slope(), gradient, terms, ridge, is_slope=True)
            if len(free := self._unpenalised):
                # Only an estimate, of what `certify` will find.
                gap += self.scores("q", self.curvature())[free].clip(0).sum() / 2
            self.gap = min(gap, self._objective)
            error = self._gap_error()
        else:
            self.gap = self.scores("q", self.curvature()).clip(0).sum()
            error = np.sqrt(self.gap / self._score_at_zero)
        return {
            "error": error,
            "objective": self._objective * self.objective_scale,
            "n_nonzero": int(np.count_nonzero(x[: self.n_counted])),
        }

    @cached_property
    def _score_at_zero(self) -> float:
        gradient, curvature = (
            self._backward(self.loss.derivative(self._zero)),
            self.curvature(),
        )
        if self.penalty is None:
            return np.sum(gradient**2 / curvature[:, None]) or self.unit
        scores = self.penalty.scores("q", 0 * self.x, gradient, curvature)
        return scores.clip(0).sum() or self.unit

    def certify(self, tol: float) -> float:
        error = self.measure()["error"]
        if not (self._has_dual and len(self._unpenalised)):
            return error
        slope = self._feasible_slope()
        gradient = self._backward(slope) + self.l2[:, None] * self.x
        ridge = np.einsum("i,ij,ij", self.l2, self.x, self.x) / 2
        terms = self.penalty.dual_terms(self.x, gradient) if self.penalty else (0, 0, 1)
        gap = self._gap(slope, gradient, terms, ridge, is_slope=False)
        rows = self._rows(self._unpenalised)
        # Zero, but for a coefficient that its bound holds back.
        gap += abs(np.sum(self.x[rows] * gradient[rows]))
        self.gap = min(gap, self._objective)
        if error <= tol < self._gap_error():
            self.gram_cache.refine()
        return self._gap_error()

    def is_settled(self, error: float, tol: float) -> bool:
        if not self.waits_for_steps:
            return True
        # scikit-learn tests the steps just taken, which are longer than the next ones.
        longest = self.scores("r", self.curvature()).max()
        return bool(longest <= (tol / 10 * np.abs(self.x).max()) ** 2)

    def _gap_error(self) -> float:
        return self.gap / self.unit

    def _feasible_slope(self) -> Array:
        """Return the slope after a Newton step on the unpenalised coordinates.

        To first order in the loss, that is: which makes it orthogonal to their columns,
        as a dual point must be.
        """
        block = self._unpenalised
        rows, hessian = self._rows(block), self.local(block).matrix
        gradient, held = self.gradient(block), np.zeros(len(rows), dtype=bool)
        if self.penalty is not None and self.penalty.is_bounded:
            held = (self.x[rows, 0] == 0) & (gradient[:, 0] > 0)
        step = np.zeros_like(gradient)
        while True:
            if (free := ~held).any():
                square = hessian[np.ix_(free, free)]
                solve = damped_cholesky(square, self.team)
                for _ in range(3):  # to take the damping out again
                    step[free] -= solve((gradient + hessian @ step)[free])
            released = held & ((gradient + hessian @ step)[:, 0] < 0)
            if not released.any():
                return self.slope() + self._bend(self._forward(rows, step))
            held &= ~released

    def _bend(self, image: Array) -> Array:
        """Return the loss's Hessian times a change in the predictions."""
        second = self.loss.second(self.predictions())
        return image if second is None else second[:, None] * image

    def _gap(
        self,
        slope: Array,
        gradient: Array,
        terms: tuple[float, float, float],
        ridge: float,
        is_slope: bool,
    ) -> float:
        """Add up the gaps of the loss and the penalty, at a multiple of `slope`."""
        if self._uses_l1:
            # As in scikit-learn, the L2 term counts as more rows of the loss.
            value, inner, scale = terms
            gap = max(value + scale * inner, 0) + (1 - scale) ** 2 * ridge
        else:
            scale, weighted = 1, self.l2 > 0
            l2 = np.where(weighted, self.l2, 1)
            gap = float(self.scores("q", l2, gradient).clip(0) @ weighted) / 2
        if scale == 1 and is_slope:
            return gap
        return gap + self.loss.gap(self.predictions(), scale * slope)
