"""What the estimators that choose their own penalty share: folds, scores, progress."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, is_classifier
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils import _safe_indexing
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping

from greedybcd._base.typing import Array, Indices, Matrix
from greedybcd._base.warn import warn
from greedybcd.engine._progress import Progress, _duration
from greedybcd.estimators._callbacks import with_callback_routes
from greedybcd.estimators._routing import route

Scorer = Callable[..., float]
#: A score, or the error that the scorer raised.
Outcome = float | Exception


class Fold(NamedTuple):
    """The rows of a split, and the scorer's keyword arguments for its test rows."""

    train: Indices
    test: Indices
    score_params: dict[str, Any]


def one_scorer(scoring: Any) -> Scorer:
    """Return the scorer that `scoring` is or names."""
    if not (isinstance(scoring, str) or callable(scoring)):
        raise ValueError(f"scoring must be one scorer or its name; got {scoring!r}.")
    return check_scoring(scoring=scoring)


def search_router(estimator: Any, scorer: Scorer | None) -> MetadataRouter:
    """Return the router from `fit` to the splitter, the scorer and the callbacks."""
    router = MetadataRouter(owner=type(estimator).__name__).add_self_request(estimator)
    to_split = MethodMapping().add(caller="fit", callee="split")
    router.add(splitter=estimator.cv, method_mapping=to_split)
    if scorer is not None:
        to_score = MethodMapping().add(caller="fit", callee="score")
        to_score.add(caller="score", callee="score")
        router.add(scorer=scorer, method_mapping=to_score)
    return with_callback_routes(estimator, router)


def make_folds(
    estimator: BaseEstimator,
    X: Matrix,
    y: Array,
    weights: Array | None,
    scorer: Scorer | None,
    params: dict[str, Any],
) -> list[Fold]:
    """Split the data by the estimator's `cv`, and give each consumer its metadata.

    Without routing, `groups` goes to the splitter and the weights to the scorer, as in
    ``GridSearchCV``. A `scorer` of None stands for a score that always takes weights.
    """
    is_routed = get_config()["enable_metadata_routing"]
    params, for_split = dict(params), {}
    for_score: dict[str, Any] = {}
    if not is_routed and "groups" in params:
        for_split["groups"] = params.pop("groups")
    if routes := route(estimator, "fit", sample_weight=weights, **params):
        for_split = routes["splitter"]["split"]
        for_score = {} if scorer is None else routes["scorer"]["score"]
    if weights is not None and (scorer is None or not is_routed):
        if scorer is None or _takes_weights(scorer):
            for_score = {"sample_weight": weights}
        else:
            warn(f"The scorer {scorer!r} takes no sample_weight, so it is unweighted.")

    splitter = check_cv(estimator.cv, y, classifier=is_classifier(estimator))
    rows, folds = np.arange(len(y)), []
    for train, test in splitter.split(X, y, **for_split):
        train, test = (rows[part] if len(part) else rows[:0] for part in (train, test))
        has_weight = len(train) if weights is None else weights[train].any()
        if not (has_weight and len(test)):
            raise ValueError("cv made a fold with no sample of non-zero weight.")
        taken = {name: _take(value, test, len(y)) for name, value in for_score.items()}
        folds.append(Fold(train, test, taken))
    if not folds:
        raise ValueError("cv made no folds. A generator can be used only once.")
    return folds


def _takes_weights(scorer: Scorer) -> bool:
    # scikit-learn's scorers all take the argument, even where their metric does not.
    metric = getattr(scorer, "_score_func", scorer)
    return "sample_weight" in inspect.signature(metric).parameters


def _take(value: Any, rows: Indices, n_samples: int) -> Any:
    """Take some rows of metadata that has one for each sample."""
    is_by_sample = np.ndim(value) and np.shape(value)[0] == n_samples
    return _safe_indexing(value, rows) if is_by_sample else value


def try_score(scorer: Scorer, *args: Any, **params: Any) -> Outcome:
    """Return a candidate's score, or the error with which the scorer refused it."""
    try:
        return scorer(*args, **params)
    except Exception as error:
        return error


def as_scores(outcomes: Array) -> Array:
    """Warn of the refusals in an array of outcomes, and put NaN in their place.

    That is what ``GridSearchCV`` does. A scorer that refused everything is at fault
    itself, so its error is raised.
    """
    errors = [each for each in outcomes.flat if isinstance(each, Exception)]
    if len(errors) == outcomes.size:
        raise errors[0]
    if errors:
        warn(
            f"Scoring failed for {len(errors)} of {outcomes.size} fits, whose scores "
            f"are set to NaN. The first error was {errors[0]!r}."
        )
    scores = [np.nan if isinstance(o, Exception) else o for o in outcomes.flat]
    return np.array(scores, np.float64).reshape(outcomes.shape)


def mean_scores(scores: Array, axis: int) -> Array:
    """Average over the folds, for the candidates with a score on the most of them.

    The others get NaN. So a fold on which no candidate has a score, as when it lacks a
    class, is left out.
    """
    counts = np.count_nonzero(~np.isnan(scores), axis=axis)
    most = max(int(counts.max()), 1)
    return np.where(counts == most, np.nansum(scores, axis=axis) / most, np.nan)


def best_index(means: Array) -> tuple[int, ...]:
    """Return the place of the first best score, of those that are numbers."""
    if np.isnan(means).all():
        raise ValueError(
            "Every candidate's mean score is NaN, so none can be chosen. Use a scorer "
            "that is defined on each test fold."
        )
    flat = np.flatnonzero(means == np.nanmax(means))[0]
    return tuple(map(int, np.unravel_index(flat, means.shape)))


class SearchProgress(Progress):
    """The progress line of a search, which counts fits."""

    def __init__(self, n_fits: int, verbose: int) -> None:
        super().__init__(0.0, n_fits, verbose)
        self._n_done = 0

    def count(self, candidate: str) -> None:
        """Take note of a finished fit."""
        self._n_done += 1
        now, is_last = self._elapsed(), self._n_done == self.max_iter
        pause = 0 if is_last or self.verbose > 1 else 0.1 if self._rewrites() else 2
        if self.verbose and now - self._shown >= pause:
            self._shown = now
            self._write(
                f"fit {self._n_done} of {self.max_iter}: {candidate}, "
                f"{_duration(now)} elapsed"
            )
