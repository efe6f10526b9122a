"""What every estimator shares: its diagnostics, and its stored form."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from sklearn.base import BaseEstimator
from sklearn.utils import Bunch

from greedybcd.engine._history import History, concatenate
from greedybcd.engine._result import Result

#: The layout of a pickled estimator's attributes. To change the layout, raise this and
#: add to `_MIGRATIONS` a function that takes the previous version's state to the new.
FORMAT_VERSION = 1
_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}

Fit = TypeVar("Fit", bound=Callable[..., Any])


class BCDEstimator(BaseEstimator):
    """Base class of the estimators."""

    def _store_diagnostics(self, results: list[Result]) -> None:
        """Record one run, or several that followed each other."""
        self.converged_ = all(result.converged for result in results)
        self.strategy_ = results[-1].strategy if results else Bunch()
        histories = [result.history for result in results]
        self.history_ = concatenate(histories or [History().arrays()])

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_format_version")
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was stored in format {version}, and this "
                f"release reads formats up to {FORMAT_VERSION}. Upgrade greedybcd."
            )
        for step in range(version, FORMAT_VERSION):
            state = _MIGRATIONS[step](state)
        super().__setstate__(state)


def all_or_nothing(fit: Fit) -> Fit:
    """Make a `fit` that fails or is interrupted leave the estimator as it was."""

    @functools.wraps(fit)
    def guarded(self: BaseEstimator, *args: Any, **kwargs: Any) -> Any:
        before = vars(self).copy()
        try:
            return fit(self, *args, **kwargs)
        except BaseException:
            vars(self).clear()
            vars(self).update(before)
            raise

    return cast(Fit, guarded)
