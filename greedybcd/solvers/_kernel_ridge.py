"""Kernel ridge regression for one alpha, also where rounding swamps that alpha.

The entries of a kernel matrix in raw units can be so large that their rounding errors
exceed alpha. No dual coefficients then give the right predictions. A linear or
polynomial kernel is solved on its explicit features instead, and any other gets the
best fit that can be found, with a warning.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from greedybcd._base.factor import EPS, NotPositiveDefiniteError
from greedybcd._base.typing import Array, Matrix
from greedybcd.engine._choices import is_prescribed
from greedybcd.engine._loop import solve
from greedybcd.engine._options import Options
from greedybcd.engine._plan import make_plan
from greedybcd.engine._result import Result
from greedybcd.engine._stages import Attempt, Stages, Sweeps, sweeps_or_direct
from greedybcd.engine._stopping import Stop
from greedybcd.operators._operator import Operator
from greedybcd.operators.design._design import Design
from greedybcd.operators.design._prepare import SAFE_SQUARES, prepare, weighted_sum
from greedybcd.operators.kernels._kernel_budget import KernelBudget
from greedybcd.operators.kernels._kernel_features import FeatureMap
from greedybcd.problems.least_squares._kernel_features import (
    feature_problem,
    scale_for_rounding,
)
from greedybcd.problems.systems._kernel_ridge import KernelRidgeDual
from greedybcd.solvers._kernel_system import Assessment, KernelModel, KernelSystem
from greedybcd.solvers._ridge import ridge_stages

# Where the kernel's rounding errors are this share of alpha, they may stall a solve.
_NOTICEABLE = 1e-7
# From this share on, they show in the predictions.
_SWAMPING = 1e-2
# The alphas that stand in for a swamped one, as multiples of the rounding errors.
_LARGER_ALPHAS = (0.1, 1.0, 10.0, 100.0)
# A stand-in must lower the objective to this share of the best so far.
_IMPROVEMENT = 0.999


def solve_kernel_ridge(
    system: KernelSystem,
    X: Matrix,
    features: FeatureMap | None,
    start: Array | None,
    options: Options,
) -> Result:
    """Return a result whose `x` is a `KernelModel`.

    `features` are the kernel's explicit features of the samples `X`, if it has any.
    """
    if system.data.rounding > _NOTICEABLE * system.alpha:
        is_named = is_prescribed(options)
        stages = _near_rounding(system, X, features, start, is_named, options.tol)
    else:
        stages = _in_the_dual(system, start, options.tol)
    return solve(stages, options)


def _in_the_dual(system: KernelSystem, start: Array | None, tol: float) -> Stages:
    try:
        attempt = yield from sweeps_or_direct(
            Sweeps(system.problem(start), system.model)
        )
    except NotPositiveDefiniteError as error:
        raise _indefinite() from error
    if attempt.converged or attempt.stop is Stop.REQUESTED:
        return attempt
    model, assessment = _no_worse_than_zero(system, attempt.x, tol)
    return replace(attempt, x=model, error=max(attempt.error, assessment.error))


def _near_rounding(
    system: KernelSystem,
    X: Matrix,
    features: FeatureMap | None,
    start: Array | None,
    is_named: bool,
    tol: float,
) -> Stages:
    """Try the dual, and then the explicit features, or else larger alphas."""
    is_swamped = system.data.rounding > _SWAMPING * system.alpha
    is_in_range = system.data.rounding < EPS * SAFE_SQUARES[1]
    if features and not (is_in_range and features.is_affordable(X)):
        features = None
    # With more features than samples, K's own eigenvalues may exceed the rounding.
    is_singular = features is not None and features.count(X) < X.shape[0]
    if features and is_singular and is_swamped and not is_named:
        return (yield from _on_features(system, features.transform(X)))

    problem, attempt = system.problem(start, lenient=features is None), None
    spare = int(is_swamped and features is not None)
    try:
        attempt = yield from sweeps_or_direct(
            Sweeps(problem, system.model, spare=spare)
        )
    except NotPositiveDefiniteError as error:
        if not features and (not is_swamped or (is_named and not system.alpha)):
            raise _indefinite() from error
    if attempt and (attempt.converged or attempt.stop is Stop.REQUESTED):
        return attempt
    if features and not (attempt and attempt.is_last):
        return (yield from _on_features(system, features.transform(X)))
    return (yield from _best_effort(system, attempt, is_swamped, tol))


def _on_features(system: KernelSystem, features: Matrix) -> Stages:
    data, alpha = system.data, system.alpha
    matrix, scales = scale_for_rounding(features, system.root[:, 0] ** 2, alpha)
    del features
    design, means = prepare(
        matrix, data.pool, weights=data.weights, centre=data.fit_intercept
    )

    def model_of(weights: Array) -> KernelModel:
        if alpha:
            x = (system.rhs - design.dot(weights)) / alpha
        else:
            x = _shortest_combination(design, weights)
        intercept = system.y_mean - weighted_sum(means, weights)
        return KernelModel(system.root * x, intercept, scales[:, None] * weights)

    problem = feature_problem(design, system.rhs, alpha)
    # The user's strategies were chosen for coordinates that are samples.
    return ridge_stages(Sweeps(problem, model_of, takes_strategies=False))


def _best_effort(
    system: KernelSystem, found: Attempt | None, is_swamped: bool, tol: float
) -> Stages:
    """Accept what only rounding keeps from its certificate, or else raise alpha."""
    best, least, alpha = None, math.inf, system.alpha
    if found is not None:
        model, assessment = _no_worse_than_zero(system, found.x, tol)
        error = _error_beyond_rounding(assessment, len(model.coef), tol)
        if error <= tol:
            return replace(found, x=model, error=error, stop=Stop.CONVERGED)
        best = replace(found, x=model, error=assessment.error)
        least = assessment.objectives.sum()
        if found.is_last or not is_swamped:
            return best
    larger = (factor * system.data.rounding for factor in _LARGER_ALPHAS)
    for trial in (value for value in larger if value > system.alpha):
        other = KernelSystem(system.data, system.y, trial)
        try:
            attempt = yield from sweeps_or_direct(
                Sweeps(other.problem(None, False), other.model)
            )
        except NotPositiveDefiniteError:
            continue
        model, assessment = _no_worse_than_zero(system, attempt.x, tol)
        total = assessment.objectives.sum()
        if best and not total < _IMPROVEMENT * least:
            break
        best = replace(attempt, x=model, error=assessment.error, stop=Stop.STALLED)
        least, alpha = total, trial
        if attempt.converged or attempt.is_last:
            break
    if best is None:
        raise _indefinite()

    advice = (
        "The kernel matrix is singular to working precision: its rounding errors, of "
        f"up to {system.data.rounding:.3g}, swamp alpha={system.alpha:.3g}. Scale the "
        "features, or raise alpha."
    )
    if alpha == system.alpha:
        return replace(best, advice=f"{best.advice} {advice}")
    return replace(
        best,
        advice=f"The model was fitted with alpha={alpha:.3g}, which gave the lowest "
        f"objective that could be found. {advice}",
    )


def _no_worse_than_zero(
    system: KernelSystem, model: KernelModel, tol: float
) -> tuple[KernelModel, Assessment]:
    """Shrink the coefficients of each target that zeros would predict better."""
    assessment = system.assess(model, tol)
    if (is_fine := assessment.objectives <= 1).all():
        return model, assessment
    model = system.scaled(model, np.where(is_fine, 1, assessment.best_scales))
    return model, system.assess(model, tol)


def may_mix_precision(options: Options) -> bool:
    """Tell whether sweeps may use cheaper entries of the kernel matrix.

    A method that the user names runs on the matrix as it stands. The anchors only
    change the problem that it runs on.
    """
    return not is_prescribed(replace(options, n_anchors="auto"))


def check_strategies(
    source: Operator, targets: Array, budget: KernelBudget, options: Options
) -> None:
    """Refuse strategies that cannot work, without a pass over the kernel matrix."""
    make_plan(KernelRidgeDual(source, targets, None, 0, 0, budget), options)


def _error_beyond_rounding(assessment: Assessment, n_samples: int, tol: float) -> float:
    """Return the error, excusing either test where rounding alone fails it."""
    residuals, noise = assessment.residuals, assessment.noise
    gaps = assessment.gap_errors
    # Rounding the coefficients alone leaves a residual of about this size.
    is_least = residuals <= 4 * noise / np.sqrt(n_samples)
    errors = np.where(is_least, residuals, np.maximum(residuals, gaps))
    return float(np.where((residuals <= noise) & (gaps <= tol), gaps, errors).max())


def _shortest_combination(design: Design, weights: Array) -> Array:
    """Return the shortest combination of the samples that comes nearest `weights`."""
    transposed = LinearOperator(
        design.shape[::-1],
        matvec=lambda v: design.tdot(v.reshape(-1, 1)),
        rmatvec=lambda v: design.dot(v.reshape(-1, 1)),
        dtype=np.float64,
    )
    return np.column_stack([lsqr(transposed, w, 0, 1e-12, 1e-12)[0] for w in weights.T])


def _indefinite() -> NotPositiveDefiniteError:
    return NotPositiveDefiniteError(
        "The kernel matrix plus alpha * I is not positive definite. Either the "
        "kernel is indefinite (as 'sigmoid' and 'additive_chi2' are), or it is "
        "singular and alpha is too small. Raise alpha, or use another kernel."
    )
