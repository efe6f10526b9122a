"""The adapter to scikit-learn's experimental callbacks, which came in 1.9.

A fit is the root task, and each sweep a subtask. No other module knows the interface.
"""

from collections.abc import Callable
from typing import Any, NoReturn

from greedybcd._base.typing import Array
from greedybcd.engine._options import Monitor

try:
    from sklearn.callback import CallbackSupportMixin, with_callbacks
except ImportError:

    class CallbackSupportMixin:  # type: ignore[no-redef]
        def set_callbacks(self, *callbacks: Any) -> NoReturn:
            """Refuse callbacks, which this version of scikit-learn lacks."""
            raise ImportError("Callbacks need scikit-learn 1.9 or later.")


#: From a run's solution to the fitted attributes of a model that stopped there.
Attributes = Callable[[Array], dict[str, Any]]


def run_fit(fit: Callable[..., Any], estimator: Any, *args: Any, **kwargs: Any) -> Any:
    """Call a `fit` method, within its callbacks' hooks if there are any."""
    if not getattr(estimator, "_skl_callbacks", None):
        return fit(estimator, *args, **kwargs)
    given = dict(zip(("X", "y", "sample_weight"), args, strict=False)) | kwargs
    weights = given.get("sample_weight")
    data = {
        "X": given.get("X"),
        "y": given.get("y"),
        "metadata": None if weights is None else {"sample_weight": weights},
    }

    @with_callbacks
    def watched(estimator: Any) -> Any:
        context = estimator._init_callback_context(max_subtasks=None)
        context.call_on_fit_task_begin(estimator=estimator, **data)
        estimator._watch = context, data
        try:
            fit(estimator, *args, **kwargs)
        finally:
            del estimator._watch
        context.call_on_fit_task_end(
            estimator=estimator, reconstruction_attributes={}, **data
        )
        return estimator

    return watched(estimator)


def monitor_of(estimator: Any, attributes: Attributes | None = None) -> Monitor | None:
    """Return what tells the running fit's callbacks of each sweep, if it has any."""
    if (watch := getattr(estimator, "_watch", None)) is None:
        return None
    root, data = watch

    def monitor(sweep: Callable[[], object], solution: Callable[[], Array]) -> bool:
        context = root.subcontext(task_name="sweep")

        def state() -> dict[str, Any] | None:
            return attributes(solution()) | {"_watch": None} if attributes else None

        hook = data | {"estimator": estimator, "reconstruction_attributes": state}
        context.call_on_fit_task_begin(**hook)
        sweep()
        return bool(context.call_on_fit_task_end(**hook))

    return monitor
