"""What every estimator shares: its diagnostics, and its stored form."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar, cast

from sklearn.base import BaseEstimator
from sklearn.utils import Bunch

from greedybcd.engine._history import History, concatenate
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.estimators._callbacks import (
    Attributes,
    CallbackSupportMixin,
    monitor_of,
    run_fit,
)

#: The layout of a pickled estimator's attributes. To change the layout, raise this and
#: add to `_MIGRATIONS` a function that takes the previous version's state to the new.
FORMAT_VERSION = 1
_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}

Fit = TypeVar("Fit", bound=Callable[..., Any])


class BCDEstimator(CallbackSupportMixin, BaseEstimator):
    """Base class of the estimators."""

    def _options(self, **overrides: Any) -> Options:
        return Options.pick(vars(self), monitor=monitor_of(self), **overrides)

    def _watched(self, options: Options, attributes: Attributes) -> Options:
        """Let callbacks see the model that each sweep of a run would give."""
        if options.monitor is None:
            return options
        return replace(options, monitor=monitor_of(self, attributes))

    def _store_attributes(self, attributes: dict[str, Any]) -> None:
        for name, value in attributes.items():
            setattr(self, name, value)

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
    """Run a `fit` under its callbacks. If it fails, leave the estimator as it was."""

    @functools.wraps(fit)
    def guarded(self: BaseEstimator, *args: Any, **kwargs: Any) -> Any:
        before = vars(self).copy()
        try:
            return run_fit(fit, self, *args, **kwargs)
        except BaseException:
            vars(self).clear()
            vars(self).update(before)
            raise

    return cast(Fit, guarded)
