"""The adapter to scikit-learn's experimental callbacks, which came in 1.9.

A fit is the root task, and each sweep a subtask. No other module knows the interface.
"""

import inspect
from collections.abc import Callable
from typing import Any, NoReturn

from sklearn.utils.metadata_routing import MetadataRouter

from greedybcd._base.typing import Array
from greedybcd.engine._options import Monitor
from greedybcd.estimators._routing import route

try:
    from sklearn.callback import CallbackSupportMixin, with_callbacks
except ImportError:

    class CallbackSupportMixin:  # type: ignore[no-redef]
        def set_callbacks(self, *callbacks: Any) -> NoReturn:
            """Refuse callbacks, which this version of scikit-learn lacks."""
            raise ImportError("Callbacks need scikit-learn 1.9 or later.")


# From 1.10, a hook's metadata is routed to it like any other.
_ROUTES_METADATA = hasattr(CallbackSupportMixin, "_add_callback_routing")

#: From a run's solution to the fitted attributes of a model that stopped there.
Attributes = Callable[[Any], dict[str, Any]]


def run_fit(fit: Callable[..., Any], estimator: Any, *args: Any, **kwargs: Any) -> Any:
    """Call a `fit` method, within its callbacks' hooks if there are any."""
    if not getattr(estimator, "_skl_callbacks", None):
        return fit(estimator, *args, **kwargs)
    names = inspect.getfullargspec(fit).args[1:]
    given = dict(zip(names, args, strict=False)) | kwargs
    metadata = (
        {}
        if given.get("sample_weight") is None
        else {"sample_weight": given["sample_weight"]}
    )
    begin = end = metadata or None
    if _ROUTES_METADATA:
        metadata |= {name: kwargs[name] for name in kwargs.keys() - set(names)}
        if routes := route(estimator, fit.__name__, **metadata):
            begin = routes["callback"]["on_fit_task_begin"]
            end = routes["callback"]["on_fit_task_end"]
        if not inspect.getfullargspec(fit).varkw:
            kwargs = {name: kwargs[name] for name in kwargs.keys() & set(names)}
    data = {"X": given.get("X"), "y": given.get("y")}
    at_begin, at_end = data | {"metadata": begin}, data | {"metadata": end}

    @with_callbacks
    def watched(estimator: Any) -> Any:
        context = estimator._init_callback_context(max_subtasks=None)
        context.call_on_fit_task_begin(estimator=estimator, **at_begin)
        estimator._watch = context, at_begin, at_end
        try:
            fit(estimator, *args, **kwargs)
        finally:
            del estimator._watch
        context.call_on_fit_task_end(
            estimator=estimator, reconstruction_attributes={}, **at_end
        )
        return estimator

    return watched(estimator)


def with_callback_routes(estimator: Any, router: MetadataRouter) -> MetadataRouter:
    """Add the callbacks to a router of the estimator's own making."""
    return estimator._add_callback_routing(router) if _ROUTES_METADATA else router


def monitor_of(estimator: Any, attributes: Attributes | None = None) -> Monitor | None:
    """Return what tells the running fit's callbacks of each sweep, if it has any."""
    if (watch := getattr(estimator, "_watch", None)) is None:
        return None
    root, at_begin, at_end = watch

    def monitor(sweep: Callable[[], object], solution: Callable[[], Array]) -> bool:
        context = root.subcontext(task_name="sweep")

        def state() -> dict[str, Any] | None:
            return attributes(solution()) | {"_watch": None} if attributes else None

        hook = {"estimator": estimator, "reconstruction_attributes": state}
        context.call_on_fit_task_begin(**hook, **at_begin)
        sweep()
        return bool(context.call_on_fit_task_end(**hook, **at_end))

    return monitor
