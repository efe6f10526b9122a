"""Predictions and scores for a Dask array or data frame."""

import functools
from collections.abc import Callable
from contextvars import ContextVar
from copy import copy
from typing import Any, TypeVar, cast

from sklearn import base
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from greedybcd._base.lazy import check_row_order, gathered, is_dask, matched
from greedybcd._base.typing import Matrix
from greedybcd.estimators._validation import check_features

Method = TypeVar("Method", bound=Callable[..., Any])

# A metric needs its predictions in memory, whichever method it asks for them.
_is_scoring = ContextVar("is_scoring", default=False)


def lazy_on_dask(method: Method) -> Method:
    """Make a method of the samples return a Dask array, when it is given one."""

    @functools.wraps(method)
    def dispatch(self: BaseEstimator, X: Matrix) -> Any:
        if not is_dask(X):
            return method(self, X)
        from greedybcd.operators.dask.arrays import map_rows, whole_rows

        check_is_fitted(self)
        matrix = whole_rows(X, "X")
        check_features(self, X, matrix.shape[1], reset=False)
        # A copy, which a later fit does not change. Dask supplies the threads.
        model = copy(self).set_params(n_threads=1)
        vars(model).pop("feature_names_in_", None)
        predictions = map_rows(getattr(model, method.__name__), matrix)
        return gathered(predictions) if _is_scoring.get() else predictions

    return cast(Method, dispatch)


def scores_on_dask(score: Method) -> Method:
    """Make `score` take Dask collections, with their rows matched as in a fit.

    The targets, the weights and the predictions are gathered, but never the samples.
    """

    @functools.wraps(score)
    def dispatch(
        self: BaseEstimator, X: Matrix, y: Any, sample_weight: Any = None, **params: Any
    ) -> Any:
        # A score that calls another has matched the rows already, and gathered some.
        if not _is_scoring.get():
            check_row_order(X=X, y=y, sample_weight=sample_weight)
            X, y = matched(X, y)
            if not is_dask(X):
                sample_weight = matched(X, sample_weight)[1]
        y, sample_weight = gathered(y), gathered(sample_weight)
        token = _is_scoring.set(True)
        try:
            return score(self, X, y, sample_weight=sample_weight, **params)
        finally:
            _is_scoring.reset(token)

    return cast(Method, dispatch)


class ClassifierMixin(base.ClassifierMixin):
    """scikit-learn's mixin, with a `score` that takes Dask collections."""

    score = scores_on_dask(base.ClassifierMixin.score)


class RegressorMixin(base.RegressorMixin):
    """scikit-learn's mixin, with a `score` that takes Dask collections."""

    score = scores_on_dask(base.RegressorMixin.score)
