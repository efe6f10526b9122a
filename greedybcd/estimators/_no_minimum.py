"""Telling the user that an objective has no minimum, and which columns cause that."""

import numpy as np
from sklearn.base import BaseEstimator

from greedybcd._base.typing import Indices
from greedybcd.solvers._glm import Fit

_MOST_NAMED = 10
# A sample whose gradient is this share of the mean one no longer has a say in the fit.
_SPENT = 1e-3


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
    pulls = np.abs(problem.raw_gradient()).max(axis=1)
    is_spent = pulls < _SPENT * pulls.mean()
    # The columns as stored, so that one which is zero on those samples is not named.
    squares, spent, totals = (
        design.storage.moments(None, weights, None)[1][: len(columns)]
        for weights in (1.0 * is_runaway, 1.0 * (is_runaway | is_spent), None)
    )
    # A column is named if it does a fair share of the moving, or serves nothing else.
    effects = slopes * np.sqrt(squares)
    is_named = (effects > effects.max() / 4) | (spent > (1 - _SPENT) * totals)
    named = columns[is_named]
    indicator = np.zeros((design.storage.shape[1], 1))
    indicator[: len(columns), 0] = is_named
    is_touched = design.storage.apply(abs).dot(indicator, None)[:, 0] > 0
    names = getattr(estimator, "feature_names_in_", None)
    labels = [str(j) if names is None else repr(names[j]) for j in named[:_MOST_NAMED]]
    if len(named) > _MOST_NAMED:
        labels.append(f"and {len(named) - _MOST_NAMED} more")
    places = [f"column{'s' * (len(named) > 1)} {', '.join(labels)}"] if labels else []
    if design.is_shifted and not is_touched[is_runaway].all():
        places.insert(0, "the intercept")  # As for the level that an encoder dropped.
    return (
        "The objective has no minimum: coefficients with no penalty were running away, "
        f"in {' and in '.join(places)}. They single out "
        f"{np.count_nonzero(is_runaway)} of the samples, among which there is no event "
        "or some class is missing. The fit stopped early. Their size is arbitrary, and "
        "so are predictions for unseen levels. A small penalty would settle it."
    )
