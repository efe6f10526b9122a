"""Ridge regression and least squares."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from greedybcd._base.checks import is_auto
from greedybcd._base.scaling import restored, units_of
from greedybcd._base.typing import Array
from greedybcd.engine._choices import is_prescribed
from greedybcd.engine._defaults import direct_cost
from greedybcd.engine._loop import Callback, advance, solve
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.engine._stages import AtOnce, Stages, Sweeps, sweeps_or_direct
from greedybcd.engine._stopping import Stop
from greedybcd.operators.design._design import Design
from greedybcd.penalties._l1_box import L1Box
from greedybcd.problems.glm._data_fit import SumOfSquares
from greedybcd.problems.glm._linear_model import LinearModel
from greedybcd.problems.kaczmarz._equations import RowSystem
from greedybcd.problems.least_squares._batch import NonNegativeBatch
from greedybcd.problems.least_squares._ridge import (
    NormalEquations,
    RidgeDual,
    RidgeRows,
    RidgeSystem,
    ridge_problem,
    suits_dual,
)
from greedybcd.problems.least_squares._ridge_certificate import RidgeCertificate
from greedybcd.problems.least_squares._small import SmallRidge
from greedybcd.solvers._regression import Samples
from greedybcd.solvers._shared_gram import moments_for, solve_batch


def ridge_stages(stage: Sweeps) -> Stages:
    """Sweep; failing that, factorise the dual; failing that, the normal equations."""
    if not isinstance(problem := stage.problem, RidgeSystem):
        return (yield from sweeps_or_direct(stage))
    attempt = yield stage
    if (
        attempt.stop is Stop.SLOW
        and isinstance(problem, RidgeDual)
        and not problem.is_factorized
        and problem.has_room_to_factorize()
    ):
        attempt = yield stage.directly()
    is_tried = isinstance(problem, NormalEquations) and problem.is_factorized
    certificate = problem.certificate
    if attempt.calls_for_direct and not is_tried and certificate.factor_work < math.inf:
        attempt = yield stage.directly(NormalEquations(certificate, None))
    return attempt


def _at_once_or(
    small: SmallRidge | None, start: Array | None, otherwise: Callable[[], Stages]
) -> Stages:
    # A warm start may need no sweep at all.
    if small is not None and (start is None or not start.any()):
        attempt = yield AtOnce(small)
        if attempt.converged:
            return attempt
    return (yield from otherwise())


def solve_ridge(
    samples: Samples, y: Array, alpha: float, start: Array, dtype: Any, options: Options
) -> Result:
    """Solve the smaller of the primal and the dual system."""

    def stages() -> Stages:
        return ridge_stages(
            Sweeps(ridge_problem(samples.design(), y, alpha, start, dtype))
        )

    small = SmallRidge(samples.small, y, alpha, dtype) if samples.small else None
    return solve(_at_once_or(small, start, stages), options)


def solve_by_features(
    design: Design,
    y: Array,
    alpha: float,
    start: Array,
    dtype: Any,
    options: Options,
    positive: bool,
) -> Result:
    """Solve for one target, with the features as coordinates, which may be bounded."""
    penalty = L1Box.of(np.zeros(len(start)), True) if positive else None
    l2, loss = np.full(len(start), float(alpha)), SumOfSquares(y)
    return solve(_RootGapModel(design, loss, l2, penalty, start.copy(), dtype), options)


class _RootGapModel(LinearModel):
    """The gap goes as the square of a residual, so its root is what `tol` bounds."""

    def _gap_error(self, gap: float) -> float:
        return super()._gap_error(gap) ** 0.5


def solve_non_negative(
    design: Design, y: Array, alpha: float, coef: Array, options: Options
) -> tuple[Array, Array, list[Result]]:
    """Return the coefficients and the sweeps for each target, and the runs."""
    results, remaining = [], np.arange(y.shape[1])
    n_iter = np.zeros(len(remaining), int)
    if not alpha and (moments := moments_for(design, y, len(remaining), options)):
        batch = NonNegativeBatch.of(moments, coef.T, design.pool)
        result, _, remaining = solve_batch(batch, options)
        results, coef, n_iter[:] = [result], result.x, result.n_iter
        options = options.after(result.n_iter)
    for k in remaining:
        data = design, y[:, [k]], alpha, coef[:, [k]], np.float64
        results.append(result := solve_by_features(*data, options, positive=True))
        coef[:, [k]] = result.x
        n_iter[k] += result.n_iter
    return coef, n_iter, results


def least_squares(
    samples: Samples | Design,
    b: Array,
    alpha: float,
    start: Array | None,
    options: Options,
    callback: Callback | None = None,
) -> Result:
    """Find the shortest minimiser, by the extended Kaczmarz method."""
    unit = units_of(b, axis=None)
    b, start = b / unit, None if start is None else start / unit

    def stages() -> Stages:
        design = samples.design() if isinstance(samples, Samples) else samples
        certificate = RidgeCertificate(design, b, alpha, is_scaled=True)
        return _extended_kaczmarz(certificate, start, is_prescribed(options))

    small = None
    if isinstance(samples, Samples) and samples.small:
        small = SmallRidge(
            samples.small, b, alpha, np.dtype(np.float64), is_scaled=True
        )
    watch = (lambda x: callback(x * unit)) if callback else None
    result = solve(_at_once_or(small, start, stages), options, watch)
    with np.errstate(over="ignore"):
        result.history["objective"] *= unit * unit
    return replace(result, x=restored(result.x, unit))


def _extended_kaczmarz(
    certificate: RidgeCertificate, start: Array | None, by_rows: bool
) -> Stages:
    """Remove what the columns cannot reach, and then project on the rows."""
    if by_rows and certificate.alpha:
        rows = RidgeRows(certificate, certificate.b, may_cut=False)
        if start is not None:
            certificate(start)
            rows.start_from_primal(start)
        return (yield Sweeps(rows))
    columns = _by_columns(certificate, start)
    first = Sweeps(columns, takes_strategies=False, is_preliminary=by_rows)
    attempt = yield from ridge_stages(first)
    is_shortest = certificate.alpha or attempt.is_direct or not attempt.x.any()
    if attempt.converged and (by_rows or not is_shortest):
        reachable = certificate.design.dot(attempt.x)
        rows = RidgeRows(certificate, reachable, may_cut=not by_rows)
        attempt = yield from ridge_stages(Sweeps(rows))
    return attempt


def _by_columns(certificate: RidgeCertificate, start: Array | None) -> RidgeSystem:
    if suits_dual(certificate):
        dual = RidgeDual(certificate, start)
        # With no penalty the dual may have no solution, which sweeps cannot bear.
        if certificate.alpha or direct_cost(dual) == 0:
            return dual
    return NormalEquations(certificate, start, leaves_margin=True)


def project_once(
    design: Design, y: Array, alpha: float, start: Array, options: Options
) -> Result:
    """Make one sweep of projections on the rows."""
    if is_auto(options.selection):  # A named rule makes the sweep a plain one.
        options = replace(options, selection="permutation")
    return advance(Sweeps(RowSystem(design, y, start, alpha), most=1), options)
