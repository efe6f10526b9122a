"""The linear support vector classifier."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from greedybcd._base.checks import check_bool, check_choice, check_real, is_auto
from greedybcd._base.docs import documented
from greedybcd._base.typing import Array, Matrix
from greedybcd.engine._choices import is_prescribed, label, named_choices
from greedybcd.engine._loop import solve
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result, in_sequence
from greedybcd.engine._stopping import Stop
from greedybcd.engine._threads import thread_pool
from greedybcd.estimators._base import all_or_nothing
from greedybcd.estimators._linear import LinearClassifier
from greedybcd.estimators._validation import check_classification
from greedybcd.losses import SquaredHinge
from greedybcd.operators.design._design import Design
from greedybcd.operators.design._gram_cache import GRAM_LIMIT
from greedybcd.operators.design._prepare import prepare
from greedybcd.penalties._l1_box import L1Box
from greedybcd.problems.glm._data_fit import WeightedLoss
from greedybcd.problems.glm._linear_model import LinearModel
from greedybcd.problems.glm._second_tests import GradientTest
from greedybcd.problems.glm._svm_barrier import SVMBarrier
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


@documented()
class BCDLinearSVC(LinearClassifier):
    """A linear support vector machine, one class against the rest.

    A replacement for :class:`~sklearn.svm.LinearSVC`. With ``y`` in {-1, 1}, it
    minimises::

        C * sum(weight * loss(y * (X w + b))) + penalty(w, b / intercept_scaling)

    Parameters
    ----------
    penalty : {"l2", "l1"}, default="l2"
        ``|w|^2 / 2`` or ``|w|_1``. The latter needs the squared hinge.
    loss : {"squared_hinge", "hinge"}, default="squared_hinge"
        The loss.
    dual : "auto" or bool, default="auto"
        Whether the coordinates are the samples or the features, which does not change
        the answer. The hinge is always solved in the dual, and "l1" in the primal.
        Otherwise "auto" takes the dual, unless no strategy is named and there are as
        many samples as features (ten times as many, if `X` is sparse). The `strategy_`
        of a fit in the primal, passed back whole, selects the primal again.
    tol : float, default=1e-4
        The duality gap, over the objective at zero, that must be met. The run also goes
        on until it meets liblinear's test on the gradient.
    C : float, default=1.0
        The weight of the loss.
    multi_class : "ovr", default="ovr"
        "crammer_singer" is not supported.
    fit_intercept : bool, default=True
        Whether to fit an intercept. As in liblinear, it is penalised.
    intercept_scaling : float, default=1
        The value of the constant feature: a larger one is penalised less.
    {class_weight}
    max_iter : int, default=1000
        The most sweeps.
    {warm_start}
    {strategies}
    {running}

    Attributes
    ----------
    {classifier}
    n_iter_ : int
        The most sweeps that any class took.
    {diagnostics}

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from greedybcd import BCDLinearSVC
    >>> X, y = load_wine(return_X_y=True)
    >>> model = BCDLinearSVC(loss="hinge").fit(X, y)
    >>> model.converged_, round(model.score(X, y), 2)
    (True, 0.98)
    """

    _balances_counts = False

    def __init__(
        self,
        penalty: str = "l2",
        loss: str = "squared_hinge",
        *,
        dual: bool | str = "auto",
        tol: float = 1e-4,
        C: float = 1.0,
        multi_class: str = "ovr",
        fit_intercept: bool = True,
        intercept_scaling: float = 1,
        class_weight: Any = None,
        max_iter: int = 1000,
        blocks: Any = "auto",
        block_size: float | str = "auto",
        selection: Any = "auto",
        update: Any = "auto",
        acceleration: Any = "auto",
        mu: float | None = None,
        nu: float | None = None,
        n_threads: int | str = "auto",
        warm_start: bool = False,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.penalty = penalty
        self.loss = loss
        self.dual = dual
        self.tol = tol
        self.C = C
        self.multi_class = multi_class
        self.fit_intercept = fit_intercept
        self.intercept_scaling = intercept_scaling
        self.class_weight = class_weight
        self.max_iter = max_iter
        self.blocks = blocks
        self.block_size = block_size
        self.selection = selection
        self.update = update
        self.acceleration = acceleration
        self.mu = mu
        self.nu = nu
        self.n_threads = n_threads
        self.warm_start = warm_start
        self.random_state = random_state
        self.verbose = verbose

    @all_or_nothing
    @documented()
    def fit(
        self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        {classification_data}

        Returns
        -------
        self
        """
        options, constant = self._options(min_iter=0), self._check_settings()
        X, codes, weights, by_class = check_classification(
            self, X, y, sample_weight, balances_counts=self._balances_counts
        )
        columns, n_classes = _used_columns(X, options), len(self.classes_)
        positives = [1] if n_classes == 2 else range(n_classes)
        coef, intercept = self._start_model(X.shape[1], len(positives))
        X, table = columns.matrix, columns.take(coef)
        if constant:
            table = np.vstack([table, intercept / constant])
        duals = getattr(self, "_duals", None) if self.warm_start else None
        if duals is None or duals.shape != (len(positives), len(codes)):
            duals = np.zeros((len(positives), len(codes)))

        has_weight = np.bincount(codes, weights) > 0
        is_solved = has_weight[positives] | (np.count_nonzero(has_weight) == 1)
        results, duals = [], duals.copy()
        with thread_pool(self.n_threads) as pool:
            design = prepare(
                X, pool, constant=constant or None, dtype=np.float64
            ).design
            for k in np.flatnonzero(is_solved):
                signs = np.where(codes == positives[k], 1.0, -1.0)
                # As in liblinear, "the rest" of several classes has no class weight.
                weighted = (signs > 0) | (n_classes == 2)
                costs = self.C * weights * np.where(weighted, by_class[codes], 1)
                start = table[:, [k]].copy()
                results.append(
                    self._solve(design, signs, costs, start, duals[k], options)
                )
                table[:, k] = results[-1].x[:, 0]

        if not is_solved.all():
            # A class of no weight must never win, as a machine of its own could. So it
            # scores the mean of the others, less 1 if there is an intercept.
            table[:, ~is_solved] = table[:, is_solved].mean(axis=1, keepdims=True)
            if constant:
                table[-1, ~is_solved] -= 1 / constant
        self.coef_ = columns.spread(table[: X.shape[1]]).T.copy()
        self.intercept_ = constant * table[-1] if constant else 0.0
        self.n_iter_ = max(result.n_iter for result in results)
        self._duals = duals if self.warm_start else None
        self._store_diagnostics(results)
        return self

    def _check_settings(self) -> float:
        """Return the value of the intercept's feature, or zero."""
        if self.multi_class == "crammer_singer":
            raise ValueError(
                "multi_class='crammer_singer' is not supported; use 'ovr'."
            )
        check_choice(self.multi_class, "multi_class", ("ovr",))
        check_choice(self.penalty, "penalty", ("l1", "l2"))
        check_choice(self.loss, "loss", ("hinge", "squared_hinge"))
        check_real(self.C, "C", 0, strict=True)
        if not is_auto(self.dual):
            check_bool(self.dual, "dual, unless 'auto',")
        if (self.penalty, self.loss) == ("l1", "hinge"):
            raise ValueError(
                "Unsupported set of arguments: penalty='l1' is not supported with "
                f"loss='hinge', with dual={self.dual!r} or otherwise. Use "
                "loss='squared_hinge'."
            )
        if not check_bool(self.fit_intercept, "fit_intercept"):
            return 0.0
        return check_real(self.intercept_scaling, "intercept_scaling", 0, strict=True)

    def _solve(
        self,
        design: Design,
        signs: Array,
        costs: Array,
        start: Array,
        duals: Array,
        options: Options,
    ) -> Result:
        """Fit one class against the rest, and leave any new multipliers in `duals`."""
        power, results = 1 if self.loss == "hinge" else 2, []
        is_stiff = costs.mean() * design.squares.max() > _STIFF * len(signs)
        has_basis = is_stiff and is_wide(design) and factor_work(design) < np.inf
        size = row_space_size(design) if has_basis else design.shape[1]
        is_newton = _names_newton(options) and options.block_size == size
        has_barrier = (
            self.penalty == "l2"
            and (is_newton or not is_prescribed(options))
            and (is_stiff or min(design.shape) <= GRAM_LIMIT)
        )
        most = _MOST_STIFF_SWEEPS if is_stiff else _MOST_SWEEPS
        has_barrier &= options.max_iter > most
        first = replace(options, max_iter=most) if has_barrier else options
        basis = None
        if has_barrier and has_basis:
            basis, design = in_row_space(design)
            start = basis.T @ start
        avoids_dual = is_newton or (has_barrier and is_stiff)
        if not self._takes_dual(design, avoids_dual, options):
            problem = self._primal(design, signs, costs, start)
            results.append(solve(problem, first, warns=not has_barrier))
        elif not (has_barrier and avoids_dual):
            dual = SVMDual(design, signs, costs, power, duals)
            results.append(solve(dual, first, warns=not has_barrier))
            duals[:] = dual.x[:, 0]
        if has_barrier and not (
            results
            and (
                results[0].converged
                or results[0].stages[-1].reason == Stop.REQUESTED.reason
            )
        ):
            start, used = (results[0].x, results[0].n_iter) if results else (start, 0)
            rest = replace(options, max_iter=options.max_iter - used)
            results.append(solve(SVMBarrier(design, signs, costs, power, start), rest))
        result = in_sequence(results)
        return result if basis is None else replace(result, x=basis @ result.x)

    def _takes_dual(self, design: Design, is_avoided: bool, options: Options) -> bool:
        if self.penalty == "l1" or self.loss == "hinge":
            return self.loss == "hinge"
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
        l2, penalty = (
            (ones, None) if self.penalty == "l2" else (0 * ones, L1Box.of(ones))
        )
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


def _used_columns(X: Matrix, options: Options) -> UsedColumns:
    """Leave out empty columns, also for a `strategy_` whose block did not hold them."""
    if _names_newton(options) and options.block_size < X.shape[1]:
        options = options.unnamed()
    return UsedColumns(X, options)
