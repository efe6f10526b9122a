"""The linear support vector classifier."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from greedybcd._base.checks import check_bool, check_choice, check_real, is_auto
from greedybcd._base.docs import documented
from greedybcd._base.typing import Matrix
from greedybcd.engine._threads import thread_pool
from greedybcd.estimators._base import all_or_nothing
from greedybcd.estimators._linear import LinearClassifier
from greedybcd.estimators._validation import check_classification
from greedybcd.operators.design._prepare import prepare
from greedybcd.solvers._linear_svm import LinearSVM, used_columns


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
        columns, n_classes = used_columns(X, options), len(self.classes_)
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
            power = 1 if self.loss == "hinge" else 2
            svm = LinearSVM(design, power, self.penalty == "l1", self.dual)
            for k in np.flatnonzero(is_solved):
                signs = np.where(codes == positives[k], 1.0, -1.0)
                # As in liblinear, "the rest" of several classes has no class weight.
                weighted = (signs > 0) | (n_classes == 2)
                costs = self.C * weights * np.where(weighted, by_class[codes], 1)
                start = table[:, [k]].copy()
                results.append(svm.solve(signs, costs, start, duals[k], options))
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
