"""The linear support vector machine, for one class against the rest."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from greedybcd._base.checks import is_auto
from greedybcd._base.typing import Array, Matrix
from greedybcd.engine._choices import is_prescribed, label, named_choices
from greedybcd.engine._loop import solve
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.engine._stages import Stages, Sweeps
from greedybcd.losses import SquaredHinge
from greedybcd.operators.design._design import Design
from greedybcd.operators.design._gram_cache import GRAM_LIMIT
from greedybcd.penalties._l1_box import L1Box
from greedybcd.problems.glm._data_fit import WeightedLoss
from greedybcd.problems.glm._linear_model import LinearModel
from greedybcd.problems.glm._second_tests import GradientTest
from greedybcd.problems.glm._svm_barrier import BarrierHinge, SVMBarrier
from greedybcd.problems.glm._svm_dual import SVMDual
from greedybcd.problems.least_squares._ridge_factor import (
    factor_work,
    in_row_space,
    is_wide,
    row_space_size,
)
from greedybcd.solvers._reduction import UsedColumns

# A cost times a column's mean square above this makes the dual too ill-conditioned.
_STIFF = 1e4
# The sweeps after which a default fit changes to the barrier method.
_MOST_SWEEPS, _MOST_STIFF_SWEEPS = 60, 25
# The strategies that a default fit takes in the primal, and for the barrier method.
_NEWTON = {
    "blocks": "fixed",
    "selection": "cyclic",
    "update": "newton",
    "acceleration": None,
}


@dataclass(frozen=True)
class LinearSVM:
    """The samples and the settings that the machines of a fit share.

    Attributes
    ----------
    power : int
        1 for the hinge, and 2 for its square.
    dual : "auto" or bool
        The estimator's argument.
    """

    design: Design
    power: int
    is_l1: bool
    dual: bool | str

    def solve(
        self, signs: Array, costs: Array, start: Array, duals: Array, options: Options
    ) -> Result:
        """Fit one machine, and leave any new multipliers in `duals`."""
        return solve(self._stages(signs, costs, start, duals, options), options)

    def _stages(
        self, signs: Array, costs: Array, start: Array, duals: Array, named: Options
    ) -> Stages:
        """Sweep in the primal or the dual; if that is slow, take the barrier method."""
        design = self.design
        is_stiff = costs.mean() * design.squares.max() > _STIFF * len(signs)
        has_basis = is_stiff and is_wide(design) and factor_work(design) < math.inf
        size = row_space_size(design) if has_basis else design.shape[1]
        is_newton = _names_newton(named) and named.block_size == size
        has_barrier = (
            not self.is_l1
            and (is_newton or not is_prescribed(named))
            and (is_stiff or min(design.shape) <= GRAM_LIMIT)
        )
        most = _MOST_STIFF_SWEEPS if is_stiff else _MOST_SWEEPS
        limit = most if has_barrier else math.inf
        answer: Callable[[Array], Array] = np.asarray
        if has_barrier and has_basis:
            basis, design = in_row_space(design)
            start, answer = basis.T @ start, basis.__matmul__

        attempt, avoids_dual = None, is_newton or (has_barrier and is_stiff)
        if not self._takes_dual(design, avoids_dual, named):
            first: LinearModel | SVMDual = self._primal(design, signs, costs, start)
            attempt = yield Sweeps(first, answer, most=limit)
        elif not (has_barrier and avoids_dual):
            first = SVMDual(design, signs, costs, self.power, duals)
            attempt = yield Sweeps(first, answer, most=limit)
            duals[:] = first.x[:, 0]
        if attempt and (attempt.converged or not has_barrier):
            return attempt
        if attempt:
            start = basis.T @ attempt.x if has_basis else attempt.x
        loss = BarrierHinge(signs[:, None], np.ones((len(signs), 1)), costs, self.power)
        barrier = SVMBarrier(design, loss, np.ones(len(start)), start)
        return (yield Sweeps(barrier, answer))

    def _takes_dual(self, design: Design, is_avoided: bool, options: Options) -> bool:
        if self.is_l1 or self.power == 1:
            return self.power == 1
        if not is_auto(self.dual):
            return bool(self.dual)
        n_samples, n_features = design.shape[0], design.storage.shape[1]
        is_tall = n_samples >= (10 if design.storage.is_sparse else 1) * n_features
        return not is_avoided and (not is_tall or bool(named_choices(options)))

    def _primal(
        self, design: Design, signs: Array, costs: Array, start: Array
    ) -> LinearModel:
        ones, loss = (
            np.ones(design.shape[1]),
            WeightedLoss(SquaredHinge(), signs, costs),
        )
        l2, penalty = (0 * ones, L1Box.of(ones)) if self.is_l1 else (ones, None)
        # liblinear compares the gradient with its size at zero.
        rarer = min(np.mean(signs > 0), np.mean(signs < 0))
        at_zero = design.tdot((2 * costs * signs)[:, None])
        test = GradientTest(rarer * np.linalg.norm(at_zero) / len(ones) ** 0.5)
        return LinearModel(design, loss, l2, penalty, start, second_test=test)


def _names_newton(options: Options) -> bool:
    """Tell whether the options spell out Newton's method, with a block size."""
    if is_auto(options.block_size):
        return False
    named = {slot: label(slot, s) for slot, s in named_choices(options).items()}
    return named == _NEWTON


def used_columns(X: Matrix, options: Options) -> UsedColumns:
    """Leave out empty columns, also for a `strategy_` whose block did not hold them."""
    if _names_newton(options) and options.block_size < X.shape[1]:
        options = options.unnamed()
    return UsedColumns(X, options)
