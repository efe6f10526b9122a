"""Telling the user that an objective has no minimum, and which columns cause that."""

import numpy as np
from sklearn.base import BaseEstimator

from greedybcd._base.typing import Indices
from greedybcd.solvers._glm import Fit

_MOST_NAMED = 10


def describe_runaway(
    estimator: BaseEstimator, fit: Fit, columns: Indices
) -> str | None:
    """Return the warning for a fit that has ended, if its objective has no minimum.

    `columns` are the places in `X` of the design's columns, less any constant.
    """
    problem = fit.problem
    if not fit.is_whole or (recession := problem.recession()) is None:
        return None
    is_runaway, design = np.asarray(recession.is_runaway.any(axis=1)), problem.design
    table = recession.direction.reshape(design.shape[1], -1)[: len(columns)]
    slopes = np.ptp(table, axis=1) if table.shape[1] > 1 else np.abs(table[:, 0])
    squares = design.moments(1.0 * is_runaway)[1][: len(columns)]
    # A column is named if it does a fair share of the moving, or serves nothing else.
    effects = slopes * np.sqrt(squares)
    is_alone = (squares > 0.9 * design.squares[: len(columns)]) & (effects > 0.5)
    named = columns[(effects >= effects.max() / 4) | is_alone]
    names = getattr(estimator, "feature_names_in_", None)
    labels = [str(j) if names is None else repr(names[j]) for j in named[:_MOST_NAMED]]
    if len(named) > _MOST_NAMED:
        labels.append(f"and {len(named) - _MOST_NAMED} more")
    return (
        "The objective has no minimum: coefficients with no penalty were running away, "
        f"in column{'s' * (len(named) > 1)} {', '.join(labels)}. They single out "
        f"{np.count_nonzero(is_runaway)} of the samples, among which there is no event "
        "or some class is missing. The fit stopped early, and their size is arbitrary. "
        "A small penalty would settle it."
    )
