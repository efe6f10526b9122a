"""For each kind of penalty, how a quadratic model plus it is minimised on a block."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, singledispatch

import numpy as np

import greedybcd.penalties._active_set as active_set
from greedybcd._base import costs
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array
from greedybcd.operators.design._curvature import Curvature, LossCurvature
from greedybcd.operators.design._gram_cache import GRAM_LIMIT
from greedybcd.penalties._accurate_active_set import finish_accurately
from greedybcd.penalties._block_penalty import BlockPenalty
from greedybcd.penalties._column_descent import descend
from greedybcd.penalties._group_descent import descend_groups
from greedybcd.penalties._group_norms import GroupNorms
from greedybcd.penalties._l1_box import L1Box
from greedybcd.penalties._linearised import minimise_linearised
from greedybcd.penalties._separable import SeparablePenalty

_MOST_SWEEPS = 1000


@dataclass
class Effort:
    """How hard a run's block solves should work, and what they have learnt so far."""

    pool: ThreadPool
    #: The factor by which a solve should shrink the steps. Zero asks for the minimum.
    accuracy: float
    #: Estimates the work of a step on a block of a given size, in dense entries.
    step_cost: Callable[[int], float]
    #: The sweeps over its columns that the last block took, or a first guess.
    sweeps_needed: float = 8


@dataclass(frozen=True)
class BlockModel:
    """A quadratic on a block, by its Hessian and its gradient at the point `x`."""

    curvature: Curvature
    gradient: Array
    x: Array
    #: Returns, for each coordinate, a bound on the Hessian's largest eigenvalue there.
    lipschitz: Callable[[], Array]


@singledispatch
def minimise_block(penalty: BlockPenalty, model: BlockModel, effort: Effort) -> Array:
    """Return the step that minimises the model plus the penalty."""
    raise TypeError(f"No block solver is registered for {type(penalty).__name__}.")


@minimise_block.register
def _(penalty: L1Box, model: BlockModel, effort: Effort) -> Array:
    return _minimise_l1(model.curvature, model.gradient, model.x, penalty, effort)


@minimise_block.register
def _(penalty: GroupNorms, model: BlockModel, effort: Effort) -> Array:
    quadratic = model.curvature, model.gradient, model.x
    constants = model.lipschitz()
    return descend_groups(*quadratic, penalty, constants, effort.accuracy, effort.pool)


@minimise_block.register
def _(penalty: SeparablePenalty, model: BlockModel, effort: Effort) -> Array:
    quadratic = model.curvature, model.gradient, model.x
    solve_l1 = partial(_minimise_l1, effort=effort)
    return minimise_linearised(*quadratic, penalty, effort.accuracy, solve_l1)


def _minimise_l1(
    curvature: Curvature, gradient: Array, x: Array, box: L1Box, effort: Effort
) -> Array:
    start = x[:, 0]
    point = _approach_l1_minimum(curvature, gradient, start, box, effort)
    if isinstance(curvature, LossCurvature) and _needs_finish(curvature, effort):
        point = finish_accurately(curvature, gradient, start, point, box, effort.pool)
    return point[:, None] - x


def _needs_finish(curvature: LossCurvature, effort: Effort) -> bool:
    """Tell whether accurate steps are both called for and affordable."""
    if curvature.is_careful:
        return curvature.factor_cost() < np.inf
    return effort.sweeps_needed >= _MOST_SWEEPS and curvature.wide_cost < np.inf


def _approach_l1_minimum(
    curvature: Curvature, gradient: Array, start: Array, box: L1Box, effort: Effort
) -> Array:
    """Use sweeps over the block's columns, or an active-set method on its matrix.

    Forming the matrix costs as much as some number of sweeps. If the last block needed
    fewer, the sweeps go first, for up to that number.
    """
    x, size, accuracy = start.copy(), curvature.size, effort.accuracy
    if curvature.has_compiled_access and (
        size > GRAM_LIMIT or (accuracy and size > 32)
    ):
        solving = costs.ACTIVE_SET_ENTRY * size**2 + costs.cholesky(size)
        work = curvature.matrix_cost() + solving
        budget = work / curvature.product_cost() if size <= GRAM_LIMIT else np.inf
        if budget > 1.5 * effort.sweeps_needed:
            most = int(min(budget, _MOST_SWEEPS))
            used = descend(curvature, gradient, x, box, accuracy or 1e-12, most)
            effort.sweeps_needed = used
            if used < most or budget > most + 1:
                return x
            gradient = gradient + curvature.multiply((x - start)[:, None])
            effort.sweeps_needed = 4 * used
    # An inexact solve may spend about as long as the pass over the data that follows.
    one_pass = max(costs.DENSE_ENTRY * effort.step_cost(size), costs.PYTHON_SWEEP)
    spare = one_pass if accuracy else np.inf
    if size**3 / 6 < 20 * spare:
        accuracy /= 10  # Steps on a small matrix are cheap beside a pass.
    bounds = box.l1, box.lower, box.upper
    active_set.minimise(curvature.matrix, gradient[:, 0], x, *bounds, accuracy, spare)
    return x
