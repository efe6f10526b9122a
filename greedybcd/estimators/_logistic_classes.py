"""Logistic regression where a class has no weight, as in a bag or a fold.

With an intercept that has no penalty, the loss then has no minimum: it falls for as
long as that class's intercept does. In the limit, the class has coefficients of zero,
and the others have the model that they would have alone. So only those are solved for,
and the class is given a probability that is lost in rounding.
"""

import math

import numpy as np

from greedybcd._base.typing import Array
from greedybcd.engine._result import Result, without_sweeps
from greedybcd.problems.glm._stationary_model import StationaryModel

# A class whose score is this far below another's has a probability below rounding.
_MARGIN = -math.log(np.finfo(np.float64).eps)


class SolvedClasses:
    """The classes that a fit solves for.

    Attributes
    ----------
    codes : ndarray
        Each sample's class, numbered among those. A sample of another has no weight,
        and any number.
    is_single : bool
        Whether only one class is left, and so there is nothing to solve.
    """

    def __init__(
        self, codes: Array, weights: Array, n_classes: int, has_free_intercept: bool
    ) -> None:
        self._weights, self._kept = weights, np.ones(n_classes, bool)
        if has_free_intercept:
            self._kept = np.bincount(codes, weights, n_classes) > 0
        self._is_all = bool(self._kept.all())
        self.is_single = np.count_nonzero(self._kept) == 1
        places = np.maximum(self._kept.cumsum() - 1, 0)
        self.codes = codes if self._is_all else places[codes]

    def take(self, table: Array) -> Array:
        """Return the solved classes' columns of a table with one for each class."""
        return table if self._is_all else table.compress(self._kept, axis=-1)

    def spread(
        self, coef: Array, intercept: Array, problem: StationaryModel
    ) -> tuple[Array, Array]:
        """Add the other classes to the model that `problem` has reached."""
        if self._is_all:
            return coef, intercept
        lowest = problem.predictions()[self._weights > 0].max(axis=1).min()
        all_coef = np.zeros((len(coef), len(self._kept)))
        all_intercepts = np.full(len(self._kept), float(lowest) - _MARGIN)
        all_coef[:, self._kept], all_intercepts[self._kept] = coef, intercept
        return all_coef, all_intercepts

    def constant_fit(
        self, n_features: int, dtype: np.dtype
    ) -> tuple[dict[str, Array], Result]:
        """Return the fitted attributes for a single class, and a run of no sweeps."""
        scores = _MARGIN * self._kept
        intercept = np.diff(scores) if len(scores) == 2 else scores - scores.mean()
        coef = np.zeros((len(intercept), n_features), dtype)
        result = without_sweeps("Only one class has any weight.")
        return {"coef_": coef, "intercept_": intercept.astype(dtype)}, result
