"""Logistic regression, with the penalty chosen by cross-validation."""

import inspect
from contextlib import closing
from copy import copy
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.linear_model import LogisticRegressionCV
from sklearn.utils.metadata_routing import (
    UNUSED,
    MetadataRequest,
    MetadataRouter,
    MethodMapping,
)
from sklearn.utils.parallel import Parallel, delayed

from greedybcd._base.checks import check_bool, check_choice, check_floats, check_int
from greedybcd._base.docs import documented
from greedybcd._base.typing import Array, Matrix
from greedybcd._base.warn import warn
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.engine._threads import thread_pool
from greedybcd.estimators._base import all_or_nothing
from greedybcd.estimators._cross_validation import (
    Fold,
    Outcome,
    Scorer,
    SearchProgress,
    as_scores,
    best_index,
    make_folds,
    mean_scores,
    one_scorer,
    search_router,
)
from greedybcd.estimators._lazy import scores_on_dask
from greedybcd.estimators._logistic import (
    _SOLVERS,
    BCDLogisticRegression,
    _unless_deprecated,
)
from greedybcd.estimators._logistic_path import follow_penalties
from greedybcd.estimators._logistic_scoring import score_models
from greedybcd.estimators._routing import route
from greedybcd.estimators._same_name import IS_BEFORE_1_8, IS_SINCE_1_10
from greedybcd.estimators._validation import check_classification

_THEIRS = inspect.signature(LogisticRegressionCV).parameters
_DEFAULT_COUNT = 10


def _default(name: str, otherwise: Any = "deprecated") -> Any:
    """Return the installed scikit-learn's default, if it takes the argument."""
    return _THEIRS[name].default if name in _THEIRS else otherwise


_DEFAULTS = {
    name: _default(name)
    for name in (
        *("Cs", "l1_ratios", "dual", "penalty", "scoring", "solver"),
        *("intercept_scaling", "use_legacy_attributes"),
    )
}


class _Grid(NamedTuple):
    """The candidates, as `_grid` and `_ratios` give them."""

    alphas: Array
    Cs: Array
    by_C: bool
    ratios: Array
    has_ratios: bool


class _Path(NamedTuple):
    """One fold's fits at one l1_ratio. Each field has an entry for each alpha."""

    #: A row for each class, of coefficients and then any intercept.
    tables: list[Array]
    outcomes: list[Outcome]
    results: list[Result]


@documented()
class BCDLogisticRegressionCV(BCDLogisticRegression):
    """:class:`BCDLogisticRegression` with its penalty chosen by cross-validation.

    A replacement for :class:`~sklearn.linear_model.LogisticRegressionCV`. Its defaults,
    and so the shapes of its attributes, are those of the installed scikit-learn.

    Parameters
    ----------
    alphas : int or array, default=10
        The strengths of the penalty to try, or how many to take from 1e4 down to 1e-4.
    Cs : int or array
        Their inverses, or how many to take from 1e-4 up to 1e4. Set only one of them.
    l1_ratios : array
        The shares of the penalty that are L1 to try; by default, only 0.
    penalty : {"l1", "l2", "elasticnet"}
        The older way to choose the penalty, which overrides `l1_ratios`.
    {fit_intercept}
    cv : int, splitter or iterable, default=None
        The folds; five stratified ones by default.
    scoring : str or callable
        A scorer or its name, for the search and for `score`. None means accuracy.
    dual, solver, intercept_scaling, tol, max_iter
        As in :class:`BCDLogisticRegression`.
    {class_weight}
    n_jobs : int, default=None
        How many folds joblib fits at once, after the first.
    refit : bool, default=True
        Fit the best penalty on all the data. Otherwise, average each fold's best fit.
    use_legacy_attributes : bool
        Give the attributes their older layout, which was the default before 1.10.
        ``scores_`` and ``coefs_paths_`` are then dicts by class, with alphas before
        l1_ratios, and the chosen values are repeated for each class.
    {penalty_weights}
    warm_start : bool, default=False
        Start the final fit from the last one, if its coefficients have the right shape,
        and not from the mean of the folds' fits.
    {strategies}
    {running}

    Attributes
    ----------
    {classifier}
    alphas_, Cs_, l1_ratios_ : ndarray
        The values that were tried.
    alpha_, C_, l1_ratio_ : float
        The chosen ones. Without `refit`, the means of each fold's best.
    scores_ : ndarray of shape (n_folds, n_l1_ratios, n_alphas)
        The score on each test fold.
    coefs_paths_ : ndarray of shape (n_folds, n_l1_ratios, n_alphas, n_classes, n_dof)
        Each fit's coefficients, followed by any intercept. Two classes count as one.
    n_iter_ : ndarray of shape (n_folds, n_l1_ratios, n_alphas)
        Each fit's number of sweeps.
    solver_ : str
        `solver`, with "auto" resolved as scikit-learn does. The attributes below are
        those of the fits behind ``coef_``; any other that does not converge warns.
    {diagnostics}

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from greedybcd import BCDLogisticRegressionCV
    >>> X, y = load_iris(return_X_y=True)
    >>> BCDLogisticRegressionCV().fit(X, y).predict(X[::50])
    array([0, 1, 2])
    """

    # The weights go to the scorer, if that requests them.
    __metadata_request__score: ClassVar = {"sample_weight": UNUSED}

    def __init__(
        self,
        *,
        alphas: Any = _DEFAULT_COUNT,
        Cs: Any = _DEFAULTS["Cs"],
        l1_ratios: Any = _DEFAULTS["l1_ratios"],
        fit_intercept: bool = True,
        cv: Any = None,
        dual: bool | str = _DEFAULTS["dual"],
        penalty: str = _DEFAULTS["penalty"],
        scoring: Any = _DEFAULTS["scoring"],
        solver: str = _DEFAULTS["solver"],
        tol: float = 1e-4,
        max_iter: int = 100,
        class_weight: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        refit: bool = True,
        intercept_scaling: float | str = _DEFAULTS["intercept_scaling"],
        random_state: Any = None,
        use_legacy_attributes: bool | str = _DEFAULTS["use_legacy_attributes"],
        penalty_weights: ArrayLike | None = None,
        blocks: Any = "auto",
        block_size: float | str = "auto",
        selection: Any = "auto",
        update: Any = "auto",
        acceleration: Any = "auto",
        mu: float | None = None,
        nu: float | None = None,
        n_threads: int | str = "auto",
        warm_start: bool = False,
    ) -> None:
        self.alphas = alphas
        self.Cs = Cs
        self.l1_ratios = l1_ratios
        self.fit_intercept = fit_intercept
        self.cv = cv
        self.dual = dual
        self.penalty = penalty
        self.scoring = scoring
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.class_weight = class_weight
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.refit = refit
        self.intercept_scaling = intercept_scaling
        self.random_state = random_state
        self.use_legacy_attributes = use_legacy_attributes
        self.penalty_weights = penalty_weights
        self.blocks = blocks
        self.block_size = block_size
        self.selection = selection
        self.update = update
        self.acceleration = acceleration
        self.mu = mu
        self.nu = nu
        self.n_threads = n_threads
        self.warm_start = warm_start

    @all_or_nothing
    @documented()
    def fit(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Choose the penalty, and fit it on all the data.

        Parameters
        ----------
        {classification_data}
        **params
            `groups`, for the splitter. If metadata routing is enabled, whatever the
            splitter, the scorer and the callbacks request.

        Returns
        -------
        self
        """
        options = replace(self._options(min_iter=0), verbose=0, monitor=None)
        grid = _Grid(*self._grid(), *self._ratios())
        is_legacy, scorer = self._is_legacy(), self._scorer()
        check_bool(self.refit, "refit")
        check_bool(self.warm_start, "warm_start")
        check_bool(self.fit_intercept, "fit_intercept")
        check_bool(_unless_deprecated(self.dual, False), "dual")
        check_choice(self.solver, "solver", _SOLVERS)
        X, codes, given, by_class = check_classification(
            self, X, y, sample_weight, balances_counts=self._balances_counts
        )
        self._check_classes()
        X = X.tocsr() if sp.issparse(X) else X
        # scikit-learn 1.10 began to keep float32, and to weight the scores by class.
        X = X if IS_SINCE_1_10 else X.astype(np.float64, copy=False)
        weights = given * by_class[codes]
        scored = None if sample_weight is None else given
        if IS_SINCE_1_10 and self.class_weight is not None:
            scored = weights
        folds = make_folds(self, X, codes, scored, scorer, params)
        if not all(weights[fold.train].any() for fold in folds):
            raise ValueError("cv made a fold whose classes all have a weight of zero.")
        self._search(X, codes, weights, folds, grid, is_legacy, options)
        return self

    def _search(
        self,
        X: Matrix,
        codes: Array,
        weights: Array,
        folds: list[Fold],
        grid: _Grid,
        is_legacy: bool,
        options: Options,
    ) -> None:
        """Search data that have been checked and split."""
        alphas, Cs, by_C, ratios, has_ratios = grid
        shape = len(folds), len(ratios), len(alphas)
        with closing(SearchProgress(int(np.prod(shape)), self.verbose)) as progress:
            follow = delayed(partial(self._path, X, codes, weights, alphas, options))
            parallel = Parallel(self.n_jobs, prefer="threads")
            # The first fold's paths tell the others where to start each fit.
            paths = parallel(follow(folds[0], r, None, progress) for r in ratios)
            paths += parallel(
                follow(fold, ratio, first, progress)
                for fold in folds[1:]
                for ratio, first in zip(ratios, paths, strict=True)
            )
        tables = np.array([path.tables for path in paths])
        tables = tables.reshape(*shape, *tables.shape[2:])
        outcomes = np.array([path.outcomes for path in paths], object)
        scores = as_scores(outcomes.reshape(shape)).astype(X.dtype)
        results = np.reshape(np.array([path.results for path in paths], object), shape)

        means = mean_scores(scores, axis=0)
        if np.isnan(means).all():
            warn("Every score is NaN, so the first candidate is taken.")
            means = np.zeros_like(means)
        ranked = [means if self.refit or np.isnan(own).all() else own for own in scores]
        i, j = np.transpose([_best(table) for table in ranked])
        each_fold, chosen = np.arange(len(folds)), slice(1 if self.refit else None)
        with np.errstate(divide="ignore"):
            C = Cs[i[chosen]].mean() if by_C else 1 / alphas[i[chosen]].mean()
            alpha = 1 / C if by_C else alphas[i[chosen]].mean()
        self.alpha_, self.C_ = float(alpha), float(C)
        self.l1_ratio_ = float(ratios[j[chosen]].mean())
        mean = _split(tables[each_fold, j, i].mean(axis=0), X.shape[1])
        if self.refit:
            self._refit(X, codes, weights, mean)
        else:
            self._store_attributes(mean)
            self._store_diagnostics(list(results[each_fold, j, i]))

        self.alphas_, self.Cs_, self.l1_ratios_ = alphas, Cs, ratios
        if not has_ratios:
            self.l1_ratios_ = np.array([None])
        self.coefs_paths_, self.scores_ = tables, scores
        self.n_iter_ = np.vectorize(lambda r: r.n_iter, [np.int32])(results)
        self.solver_ = self._solver_name(X, has_l1=bool(ratios.any()))
        if is_legacy:
            self._lay_out_by_class(has_ratios)

    @scores_on_dask
    def score(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        **score_params: Any,
    ) -> float:
        """Score the predictions by `scoring`.

        Parameters
        ----------
        X : array or sparse matrix of shape (n_samples, n_features)
            The samples.
        y : array of shape (n_samples,)
            Their labels.
        sample_weight : array of shape (n_samples,), default=None
            Their weights.
        **score_params
            For the scorer, if metadata routing is enabled.

        Returns
        -------
        float
        """
        params = {} if sample_weight is None else {"sample_weight": sample_weight}
        if (scorer := self._scorer()) is None:
            route(self, "score", **score_params)
            return super().score(X, y, sample_weight)
        if routes := route(self, "score", **params, **score_params):
            params = routes["scorer"]["score"]
        return scorer(self, X, y, **params)

    def get_metadata_routing(self) -> MetadataRouter:
        """Return the router to the splitter, the scorer and the callbacks."""
        router = search_router(self, self._scorer())
        if self._scorer() is None:
            # The default score, accuracy, always takes the weights.
            request = MetadataRequest(owner="accuracy")
            request.score.add_request(param="sample_weight", alias=True)
            to_score = MethodMapping().add(caller="score", callee="score")
            router.add(scorer=request, method_mapping=to_score)
        return router

    def _scorer(self) -> Scorer | None:
        is_accuracy = self.scoring is None or self.scoring == "warn"
        return None if is_accuracy else one_scorer(self.scoring)

    def _is_legacy(self) -> bool:
        value = self.use_legacy_attributes
        if isinstance(value, str) and value in ("warn", "deprecated"):
            return value == "warn" or IS_BEFORE_1_8
        return check_bool(value, "use_legacy_attributes")

    def _grid(self) -> tuple[Array, Array, bool]:
        """Return the alphas, their inverses, and whether those are what was given."""
        by_C = _is_default_count(self.alphas)
        has_Cs = not (isinstance(self.Cs, str) and self.Cs == "deprecated")
        if has_Cs and not (by_C or _is_default_count(self.Cs)):
            raise ValueError("Set alphas or their inverses Cs, not both.")
        by_C = by_C and has_Cs
        name, given = ("Cs", self.Cs) if by_C else ("alphas", self.alphas)
        if isinstance(given, Integral):
            first = -4 if by_C else 4
            values = np.logspace(first, -first, check_int(given, name, 1))
        else:
            try:
                values = np.array(given, dtype=np.float64)
            except (TypeError, ValueError):
                values = np.empty(0)
        with np.errstate(divide="ignore"):
            alphas, Cs = (1 / values, values) if by_C else (values, 1 / values)
        if not (values.ndim == 1 and len(values) and (Cs > 0).all()):
            kind = "positive" if by_C else "finite, non-negative"
            raise ValueError(
                f"{name} must be a count or a list of {kind} numbers; got {given!r}."
            )
        return alphas, Cs, by_C

    def _ratios(self) -> tuple[Array, bool]:
        """Return the shares of L1 to try, and whether `l1_ratios` lists any."""
        penalties = "l1", "l2", "elasticnet", "deprecated"
        penalty = check_choice(self.penalty, "penalty", penalties)
        given = self.l1_ratios
        if given is None or (isinstance(given, str) and given == "warn"):
            if penalty == "elasticnet":
                raise ValueError("l1_ratios must be given when penalty is elasticnet.")
            return np.array([float(penalty == "l1")]), False
        ratios = check_floats(given, "l1_ratios").copy()
        if ratios.ndim != 1 or not len(ratios) or ((ratios < 0) | (ratios > 1)).any():
            raise ValueError(
                "l1_ratios must be an array-like of numbers between 0 and 1; got "
                f"l1_ratios={given!r}."
            )
        if penalty in ("l1", "l2"):
            share = float(penalty == "l1")
            if ratios.any() and (ratios != share).any():
                warn(f"penalty={penalty!r} overrides l1_ratios. Give only l1_ratios.")
            ratios[:] = share
        return ratios, True

    def _plain(self, **settings: Any) -> BCDLogisticRegression:
        """Return an estimator for one penalty, to which weights are given by sample."""
        shared = BCDLogisticRegression().get_params().keys() & vars(self).keys()
        shared -= {"penalty", "class_weight", "warm_start"}
        return BCDLogisticRegression(
            **{n: getattr(self, n) for n in shared}, **settings
        )

    def _path(
        self,
        X: Matrix,
        codes: Array,
        weights: Array,
        alphas: Array,
        options: Options,
        fold: Fold,
        l1_ratio: float,
        first: _Path | None,
        progress: SearchProgress,
    ) -> _Path:
        """Fit and score one fold, from the strongest penalty down."""
        (train, test, score_params), model = fold, self._plain(l1_ratio=l1_ratio)
        model.classes_, model.n_features_in_ = self.classes_, X.shape[1]
        order, found = np.argsort(-alphas, kind="stable"), {}
        guide = first and [first.tables[i] for i in order]
        with thread_pool(self.n_threads) as pool:
            data = X[train], codes[train], weights[train]
            fits = follow_penalties(
                model, *data, alphas[order], l1_ratio, options, pool, guide
            )
            for i, (attributes, result) in zip(order, fits, strict=True):
                fit = copy(model).set_params(alpha=alphas[i])
                fit._store_attributes(attributes)
                fit._store_diagnostics([result])
                table = fit.coef_
                if self.fit_intercept:
                    table = np.column_stack([table, fit.intercept_])
                found[i] = table, fit, replace(result, x=np.empty(0))
                progress.count(f"alpha {alphas[i]:.3g}, {result.n_iter} sweeps")
        tables, models, results = zip(*(found[i] for i in sorted(found)), strict=True)
        outcomes = score_models(
            self._scorer(), list(models), X[test], codes[test], score_params
        )
        return _Path(list(tables), outcomes, list(results))

    def _refit(
        self, X: Matrix, codes: Array, weights: Array, mean: dict[str, Array]
    ) -> None:
        """Fit the chosen penalty on all the data, from the mean of the folds' fits."""
        model = self._plain(alpha=self.alpha_, l1_ratio=self.l1_ratio_, warm_start=True)
        model._store_attributes(mean)
        if self._start(*model.coef_.shape[::-1]).any():
            model.coef_, model.intercept_ = self.coef_, self.intercept_
        model.fit(X, codes, weights)
        diagnostics = "converged_", "error_", "strategy_", "stages_", "history_"
        for name in ("coef_", "intercept_", *diagnostics):
            setattr(self, name, getattr(model, name))

    def _lay_out_by_class(self, has_ratios: bool) -> None:
        """Give the attributes the layout of scikit-learn before 1.10."""
        labels = self.classes_[1:] if len(self.classes_) == 2 else self.classes_

        def laid_out(array: Array) -> Array:
            return array.swapaxes(1, 2) if has_ratios else array[:, 0]

        tables, scores = self.coefs_paths_, laid_out(self.scores_)
        by_class: dict[str, Any] = {
            "coefs_paths_": {
                label: laid_out(tables[:, :, :, k]) for k, label in enumerate(labels)
            },
            "scores_": {label: scores.copy() for label in labels},
            "n_iter_": laid_out(self.n_iter_)[None],
        }
        for name in ("alpha_", "C_", "l1_ratio_"):
            by_class[name] = np.full(len(labels), getattr(self, name))
        if not has_ratios and (self.refit or IS_BEFORE_1_8):
            by_class["l1_ratio_"] = np.full(len(labels), None)
        self._store_attributes(by_class)


def _best(scores: Array) -> tuple[int, ...]:
    """Return the places of the best alpha and l1_ratio, with scikit-learn's ties."""
    return best_index(scores)[::-1] if IS_BEFORE_1_8 else best_index(scores.T)


def _is_default_count(value: Any) -> bool:
    return isinstance(value, Integral) and value == _DEFAULT_COUNT


def _split(table: Array, n_features: int) -> dict[str, Array]:
    """Return the coefficients and the intercepts, which are zero if there are none."""
    intercepts = table[:, n_features:].sum(axis=1)
    return {"coef_": table[:, :n_features].copy(), "intercept_": intercepts}
