"""Plotting how fits converged."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from greedybcd._base.checks import check_choice
from greedybcd._base.typing import Array
from greedybcd.engine._result import Result


class ConvergenceDisplay:
    """The error of one or several fits, against time or sweeps.

    It is usually made by :meth:`from_estimator`. It needs Matplotlib, which the extra
    ``plot`` installs.

    Parameters
    ----------
    histories : dict
        For each line's name, a dict like ``history_``, with ``"time"`` and ``"error"``.

    Attributes
    ----------
    lines_ : list of matplotlib.lines.Line2D
        A line for each fit.
    ax_ : matplotlib.axes.Axes
        The axes that hold them.
    figure_ : matplotlib.figure.Figure
        Their figure.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from greedybcd import ConvergenceDisplay, GreedyLasso
    >>> X, y = load_diabetes(return_X_y=True)
    >>> rules = ["cyclic", "gsl"]
    >>> fits = [GreedyLasso(0.1, selection=rule).fit(X, y) for rule in rules]
    >>> display = ConvergenceDisplay.from_estimator(fits, name=rules, x="sweeps")
    >>> len(display.lines_)
    2
    """

    def __init__(self, histories: Mapping[str, Mapping[str, Array]]) -> None:
        self.histories = histories

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        name: str | Sequence[str] | None = None,
        x: str = "time",
        ax: Any = None,
        **kwargs: Any,
    ) -> Self:
        """Plot the histories of fitted estimators.

        Parameters
        ----------
        estimator : estimator, list of estimators or dict of estimators
            Fitted. A pipeline stands for its last step, and a search for its best
            estimator. A :class:`~greedybcd.linalg.Result` will do too.
        name : str or list of str, default=None
            The lines' names; by default the dict's keys, or the classes' names.
        x : {"time", "sweeps"}, default="time"
            What to plot the error against.
        ax : matplotlib.axes.Axes, default=None
            Where to draw; by default, in a new figure.
        **kwargs
            Passed to :meth:`matplotlib.axes.Axes.plot`.

        Returns
        -------
        ConvergenceDisplay
        """
        if isinstance(estimator, Mapping):
            fits, names = list(estimator.values()), list(map(str, estimator))
        else:
            is_many = isinstance(estimator, (list, tuple))
            fits = list(estimator) if is_many else [estimator]
            names = [type(_innermost(fit)).__name__ for fit in fits]
        if name is not None:
            names = [name] if isinstance(name, str) else list(name)
        if not 0 < len(fits) == len(names):
            raise ValueError(
                "Expected at least one estimator, and a name for each; got "
                f"{len(fits)} estimators and {len(names)} names."
            )
        if len(set(names)) < len(names):
            names = [f"{label} ({i + 1})" for i, label in enumerate(names)]
        display = cls(dict(zip(names, map(_history, fits), strict=True)))
        return display.plot(ax, x=x, **kwargs)

    def plot(self, ax: Any = None, *, x: str = "time", **kwargs: Any) -> Self:
        """Draw the lines, with the error on a logarithmic scale.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw; by default, in a new figure.
        x : {"time", "sweeps"}, default="time"
            What to plot the error against.
        **kwargs
            Passed to :meth:`matplotlib.axes.Axes.plot`.

        Returns
        -------
        self
        """
        check_choice(x, "x", ("time", "sweeps"))
        try:
            import matplotlib.pyplot as plt
            from matplotlib.ticker import MaxNLocator
        except ImportError as error:
            raise ImportError(
                "ConvergenceDisplay needs Matplotlib: install the extra 'plot'."
            ) from error
        ax = plt.subplots()[1] if ax is None else ax
        self.lines_, self.ax_, self.figure_ = [], ax, ax.figure
        for name, history in self.histories.items():
            # An error of zero is drawn at the level of rounding, not left out.
            errors = np.maximum(history["error"], np.finfo(float).eps)
            places = history["time"] if x == "time" else np.arange(len(errors)) + 1
            style = {"label": name, "marker": "." if len(errors) <= 30 else None}
            self.lines_ += ax.plot(places, errors, **style | kwargs)
        ax.set(
            xlabel="Seconds" if x == "time" else "Sweeps", ylabel="Error", yscale="log"
        )
        if x == "sweeps":
            ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
        ax.legend()
        return self


def _innermost(fit: Any) -> Any:
    if hasattr(fit, "best_estimator_"):
        return _innermost(fit.best_estimator_)
    return _innermost(fit.steps[-1][1]) if hasattr(fit, "steps") else fit


def _history(fit: Any) -> Mapping[str, Array]:
    if isinstance(fit := _innermost(fit), Result):
        return fit.history
    check_is_fitted(fit)
    if not hasattr(fit, "history_"):
        raise TypeError(f"{type(fit).__name__} has no history_: it is not greedybcd's.")
    return fit.history_
