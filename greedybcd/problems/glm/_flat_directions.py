"""The coefficients that the penalty picks, among those with the same predictions.

Dependent columns leave some directions *flat*: adding a constant to a one-hot group and
taking it from the intercept changes no prediction. A weak penalty hardly shows such a
move in the objective, so a step that is only approximate can drift along it. New rows
do feel it, as when they have a level that was never seen.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from greedybcd._base.conjugate_gradients import conjugate_gradients
from greedybcd._base.factor import EPS
from greedybcd._base.typing import Array, Matrix
from greedybcd.operators.design._design import Design
from greedybcd.operators.design._prepare import scale_rows
from greedybcd.problems.least_squares._ridge_factor import (
    RidgeFactor,
    factor_work,
    is_factor_cheap,
    is_wide,
)

# A column with no penalty is given this share of the largest, so that it takes on all
# that it can.
_LEAST_PENALTY = 1e-6
# Columns that have been through float32 are dependent only to within this precision.
_NEARLY = 4 * float(np.finfo(np.float32).eps)
# The most products with the data in each solve, where no factorisation is affordable.
_MOST_PRODUCTS = 300
# Reweighted least squares takes at most this many steps, and this many multiply-adds.
_MOST_STEPS, _MOST_WORK = 200, 1e9
# It approaches a zero but never reaches it. Below this share of the largest, it has.
_AS_ZERO = 1e-9


class FlatDirections:
    """Lowers ``penalties @ table**2`` without changing ``design.dot(table)``.

    Only the rows that are `counted` keep their predictions; None stands for all.
    """

    def __init__(self, design: Design, counted: Array | None, penalties: Array) -> None:
        self.penalties = penalties
        # In these units of the columns, the penalty is a plain squared length.
        scales = np.maximum(penalties / penalties.max(), _LEAST_PENALTY) ** -0.5
        self._scales = scales[:, None]
        self._design = _rescaled(design, counted, scales)
        self._errors = design.eps * design.magnitudes * scales

    def shorter(self, table: Array) -> Iterator[Array]:
        """Yield candidates, shortest first. Only the last is sure to fit as well."""
        scaled = table / self._scales
        if not self._is_factor_cheap:
            yield self._scales * self._by_iteration(scaled)
        elif not self._nearly_flat.least_eigenvalue:
            yield self._scales * self._nearly_flat.shortest(scaled)
            yield self._scales * self._flat.shortest(scaled)

    def least_penalised(
        self, table: Array, gradient: Callable[[Array], Array]
    ) -> Iterator[Array]:
        """Yield a candidate for any convex penalty, which has this `gradient`.

        Each step minimises the quadratic that touches the penalty from above.
        """
        if is_wide(self._design) or not self._is_factor_cheap:
            return
        null = self._scales * self._flat.null
        if not len(rows := np.flatnonzero(null.any(axis=1))):
            return
        null, table = null[rows], table.copy()
        part = table[rows]
        floor, weights = _AS_ZERO * np.abs(part).max(), np.ones_like(part)
        work = part.size * null.shape[1] ** 2
        for _ in range(min(_MOST_STEPS, int(_MOST_WORK / work) + 1) if floor else 0):
            roots = np.sqrt(weights)
            shares = [
                np.linalg.lstsq(root[:, None] * null, root * column)[0]
                for root, column in zip(roots.T, part.T, strict=True)
            ]
            step = null @ np.transpose(shares)
            part = part - step
            table[rows] = np.where(np.abs(part) > floor, part, floor)
            weights = gradient(table)[rows] / table[rows]
            if np.abs(step).max() <= floor:
                break
        table[rows] = np.where(np.abs(part) > 1e3 * floor, part, 0)
        yield table

    @cached_property
    def _is_factor_cheap(self) -> bool:
        return is_factor_cheap(self._design, factor_work(self._design))

    @cached_property
    def _nearly_flat(self) -> RidgeFactor:
        nearly = _NEARLY * np.sqrt(self._design.squares)
        return self._factor(np.maximum(self._errors, nearly))

    @cached_property
    def _flat(self) -> RidgeFactor:
        return self._factor(self._errors)

    def _factor(self, errors: Array) -> RidgeFactor:
        """Factorise, taking columns to be dependent to within these errors."""
        design = _rescaled(self._design, None, np.ones(len(errors)))
        design.squares, design.magnitudes = self._design.squares, errors / EPS
        return RidgeFactor(design, 0.0)

    def _by_iteration(self, table: Array) -> Array:
        """Project on the span of the rows, by conjugate gradients.

        With no preconditioner they stay in that span, but are slow on small columns. A
        second solve has one, and strays only in proportion to what the first left.
        """
        design, shorter = self._design, np.zeros_like(table)
        multiply = partial(design.gram_times, weights=None, columns=None)
        inverse = 1 / np.where(design.squares > 0, design.squares, np.inf)[:, None]
        for precondition in np.copy, partial(np.multiply, inverse):
            rhs = multiply(table - shorter)
            step, _ = conjugate_gradients(
                multiply, precondition, rhs, 1e-9, _MOST_PRODUCTS
            )
            shorter += step
        return shorter


def _rescaled(design: Design, counted: Array | None, scales: Array) -> Design:
    """Return ``counted[:, None] * design * scales``, with no needless copy."""
    storage, u = design.storage, design.u
    if (stored := scales[: storage.shape[1]]).max() > 1:
        storage = storage.apply(partial(_scale_columns, scales=stored))
    if counted is not None:
        storage = storage.apply(scale_rows, 1.0 * counted)
        u = u * counted if design.is_shifted else u
    vectors = (u, design.shifts * scales) if design.is_shifted else ()
    rescaled = Design(storage, *vectors)
    rescaled.is_centred = design.is_centred and counted is None
    return rescaled


def _scale_columns(X: Matrix, scales: Array) -> Matrix:
    if sp.issparse(X):
        return (X @ sp.diags_array(scales)).asformat(X.format).sorted_indices()
    return X * scales
