"""What every estimator shares: its diagnostics, and its stored form."""

import functools
import inspect
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar, cast

from sklearn.base import BaseEstimator
from sklearn.utils import Bunch

from greedybcd._base.scalars import python_settings
from greedybcd.engine._history import History, concatenate
from greedybcd.engine._options import Options
from greedybcd.engine._record import StrategyRecord
from greedybcd.engine._result import Result
from greedybcd.estimators._callbacks import (
    Attributes,
    CallbackSupportMixin,
    monitor_of,
    run_fit,
)
from greedybcd.estimators._routing import AutoRequestMixin

#: The layout of a pickled estimator's attributes. To change the layout, raise this and
#: have `BCDEstimator._migrate` take the previous version's state to the new.
FORMAT_VERSION = 2

Fit = TypeVar("Fit", bound=Callable[..., Any])


class BCDEstimator(AutoRequestMixin, CallbackSupportMixin, BaseEstimator):
    """Base class of the estimators."""

    converged_: bool
    error_: float
    #: The time of the latest fit, which only a scorer reads. A pickle may lack it.
    _fit_seconds: float | None = None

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
        self.error_ = float(max((result.error for result in results), default=0))
        self.strategy_ = self._record(results[-1].strategy if results else {})
        self.stages_ = [self._record(s) for result in results for s in result.stages]
        histories = [result.history for result in results]
        self.history_ = concatenate(histories or [History().arrays()])

    def _record(self, strategy: Mapping[str, Any]) -> StrategyRecord:
        """Copy a record, less the argument that not every estimator takes."""
        record = StrategyRecord(**strategy)
        if not hasattr(self, "n_anchors"):
            record.pop("n_anchors", None)
        return record

    def __getstate__(self) -> dict[str, Any]:
        state = {**super().__getstate__(), "_format_version": FORMAT_VERSION}
        return _with_records(state, lambda record: Bunch(**record))

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_format_version")
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was stored in format {version}, and this "
                f"release reads formats up to {FORMAT_VERSION}. Upgrade greedybcd."
            )
        for step in range(version, FORMAT_VERSION):
            state = self._migrate(state, step)
        super().__setstate__(state)
        self.__dict__.update(_with_records(state, self._record))

    @classmethod
    def _migrate(cls, state: dict[str, Any], version: int) -> dict[str, Any]:
        """Take a state from format `version` to the next. Subclasses add their own."""
        # A subclass's constructor need not name all the arguments of its bases.
        for base in cls.__mro__:
            if issubclass(base, BCDEstimator):
                state = _defaults(base) | state
                if base.__module__.startswith("greedybcd."):
                    break
        if version == 1 and "history_" in state:
            # Format 1 recorded only the last stage's strategies, and the history.
            errors = state["history_"]["error"]
            state.setdefault("error_", float(errors[-1]) if len(errors) else math.nan)
            state["stages_"] = [state["strategy_"]] if state["strategy_"] else []
        return state


def _defaults(cls: type) -> dict[str, Any]:
    parameters = inspect.signature(cls).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}


def _with_records(
    state: dict[str, Any], convert: Callable[[Bunch], Bunch]
) -> dict[str, Any]:
    """Convert ``strategy_`` and ``stages_``, which a pickle holds as plain bunches."""
    if "stages_" not in state:
        return state
    return state | {
        "strategy_": convert(state["strategy_"]),
        "stages_": [convert(stage) for stage in state["stages_"]],
    }


def all_or_nothing(fit: Fit) -> Fit:
    """Run a `fit` under its callbacks. If it fails, leave the estimator as it was."""

    @functools.wraps(fit)
    def guarded(self: BaseEstimator, *args: Any, **kwargs: Any) -> Any:
        before, start = vars(self).copy(), time.perf_counter()
        try:
            with python_settings(self):
                fitted = run_fit(fit, self, *args, **kwargs)
        except BaseException:
            vars(self).clear()
            vars(self).update(before)
            raise
        # The history's clock starts after the set-up, so the scorer needs its own.
        self._fit_seconds = time.perf_counter() - start
        return fitted

    return cast(Fit, guarded)
