"""Kernel ridge regression for one alpha, also where rounding swamps that alpha.

The entries of a kernel matrix in raw units can be so large that their rounding errors
exceed alpha. No dual coefficients then give the right predictions. A linear or
polynomial kernel is solved on its explicit features instead, and any other gets the
best fit that can be found, with a warning.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr
from sklearn.exceptions import ConvergenceWarning

from greedybcd._base.checks import is_auto
from greedybcd._base.factor import EPS, NotPositiveDefiniteError
from greedybcd._base.typing import Array, Matrix
from greedybcd._base.warn import warn
from greedybcd.engine._choices import named_choices
from greedybcd.engine._history import concatenate
from greedybcd.engine._loop import solve
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.operators.design._design import Design
from greedybcd.operators.design._prepare import SAFE_SQUARES, prepare, weighted_sum
from greedybcd.operators.kernels._kernel_features import FeatureMap
from greedybcd.problems._solvable import Solvable
from greedybcd.problems.least_squares._kernel_features import (
    feature_problem,
    scale_for_rounding,
)
from greedybcd.solvers._kernel_system import Assessment, KernelModel, KernelSystem

#: From a run's solution to the model that it stands for.
ModelOf = Callable[[Array], KernelModel]

# Where the kernel's rounding errors are this share of alpha, they may stall a solve.
_NOTICEABLE = 1e-7
# From this share on, they show in the predictions.
_SWAMPING = 1e-2
# The alphas that stand in for a swamped one, as multiples of the rounding errors.
_LARGER_ALPHAS = (0.1, 1.0, 10.0, 100.0)
# A stand-in must lower the objective to this share of the best so far.
_IMPROVEMENT = 0.999


class KernelSolver:
    """Solves one system, by as many runs of the engine as that takes.

    Parameters
    ----------
    features : FeatureMap or None
        The kernel's explicit features of the samples `X`, if it has any.
    watched : callable
        Adds the estimator's callbacks to the options of a run.
    """

    def __init__(
        self,
        system: KernelSystem,
        X: Matrix,
        features: FeatureMap | None,
        options: Options,
        watched: Callable[[Options, ModelOf], Options],
    ) -> None:
        self.system, self.X, self.features = system, X, features
        self.options, self._watched = options, watched
        self._runs: list[Result] = []
        self._is_stopped = False

    def solve(self, start: Array | None) -> tuple[KernelModel, Result]:
        """Return the model, and one result for all the runs."""
        system, rounding = self.system, self.system.data.rounding
        if rounding > _NOTICEABLE * system.alpha:
            model, result = self._solve_near_rounding(start)
        else:
            try:
                model, result = self._run(system.problem(start), system.model, True)
            except NotPositiveDefiniteError as error:
                raise _indefinite() from error
            if not (result.converged or self._is_stopped):
                model, assessment = self._no_worse_than_zero(model)
                result = replace(result, error=max(result.error, assessment.error))
        return model, replace(
            result,
            n_iter=sum(run.n_iter for run in self._runs),
            history=concatenate([run.history for run in self._runs]),
            stages=[stage for run in self._runs for stage in run.stages],
        )

    def _solve_near_rounding(self, start: Array | None) -> tuple[KernelModel, Result]:
        system, X, features = self.system, self.X, self.features
        is_swamped = system.data.rounding > _SWAMPING * system.alpha
        is_in_range = system.data.rounding < EPS * SAFE_SQUARES[1]
        if features and not (is_in_range and features.is_affordable(X)):
            features = None
        # With more features than samples, K's own eigenvalues may exceed the rounding.
        is_singular = features is not None and features.count(X) < X.shape[0]
        if features and is_singular and is_swamped and not self._names_strategies():
            return self._solve_on_features(features)

        problem, found = system.problem(start, lenient=features is None), None
        try:
            found = self._run(problem, system.model)
        except NotPositiveDefiniteError as error:
            is_asked_for = not system.alpha and self._names_strategies()
            if not features and (is_asked_for or not is_swamped):
                raise _indefinite() from error
        else:
            if found[1].converged or self._is_stopped:
                return found
        is_cut_short = found is not None and found[1].n_iter >= self.options.max_iter
        if features and (is_swamped or not is_cut_short):
            return self._solve_on_features(features)
        advice = f"Raise max_iter. {problem.advice}" if is_cut_short else problem.advice
        return self._best_effort(found, is_swamped and not is_cut_short, advice)

    def _solve_on_features(self, features: FeatureMap) -> tuple[KernelModel, Result]:
        system, data, alpha = self.system, self.system.data, self.system.alpha
        matrix, scales = scale_for_rounding(
            features.transform(self.X), system.root[:, 0] ** 2, alpha
        )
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
        return self._run(problem, model_of, True, self.options.unnamed())

    def _best_effort(
        self, found: tuple[KernelModel, Result] | None, tries_more: bool, advice: str
    ) -> tuple[KernelModel, Result]:
        """Accept what only rounding keeps from its certificate, or else warn."""
        system, tol = self.system, self.options.tol
        best, alpha = None, system.alpha
        if found is not None:
            model, assessment = self._no_worse_than_zero(found[0])
            error = _error_beyond_rounding(assessment, len(model.coef), tol)
            if error <= tol:
                return model, replace(found[1], converged=True, error=error)
            best = model, assessment, found[1]
        larger = [m * system.data.rounding for m in _LARGER_ALPHAS if tries_more]
        for trial in (value for value in larger if value > system.alpha):
            other = KernelSystem(system.data, system.y, trial)
            try:
                model, result = self._run(other.problem(None, False), other.model)
            except NotPositiveDefiniteError:
                continue
            model, assessment = self._no_worse_than_zero(model)
            total = assessment.objectives.sum()
            is_better = best is None or total < _IMPROVEMENT * best[1].objectives.sum()
            if is_better:
                best, alpha = (model, assessment, result), trial
            if self._is_stopped or result.converged or not is_better:
                break
        if best is None:
            raise _indefinite()

        model, assessment, result = best
        message = f"{result.message} {advice}"
        if alpha != system.alpha:
            message = (
                f"The model was fitted with alpha={alpha:.3g}, which gave the lowest "
                "objective that could be found."
            )
        if tries_more:
            message += (
                f" The kernel matrix is singular to working precision: its rounding "
                f"errors, of up to {system.data.rounding:.3g}, swamp "
                f"alpha={system.alpha:.3g}. Scale the features, or raise alpha."
            )
        warn(message, ConvergenceWarning)
        error = assessment.error
        return model, replace(result, converged=False, error=error, message=message)

    def _no_worse_than_zero(self, model: KernelModel) -> tuple[KernelModel, Assessment]:
        """Shrink the coefficients of each target that zeros would predict better."""
        assessment = self.system.assess(model, self.options.tol)
        if (is_fine := assessment.objectives <= 1).all():
            return model, assessment
        model = self.system.scaled(model, np.where(is_fine, 1, assessment.best_scales))
        return model, self.system.assess(model, self.options.tol)

    def _run(
        self,
        problem: Solvable,
        model_of: ModelOf,
        warns: bool = False,
        options: Options | None = None,
    ) -> tuple[KernelModel, Result]:
        options = self._watched(options or self.options, model_of)
        if (monitor := options.monitor) is not None:

            def noting(*functions: Any) -> bool:
                self._is_stopped = monitor(*functions)
                return self._is_stopped

            options = replace(options, monitor=noting)
        self._runs.append(result := solve(problem, options, warns=warns))
        return model_of(result.x), result

    def _names_strategies(self) -> bool:
        options = self.options
        sizes = options.block_size, options.n_anchors
        return bool(named_choices(options)) or not all(map(is_auto, sizes))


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
