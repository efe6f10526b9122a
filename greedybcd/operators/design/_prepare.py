"""From a user's samples to a `Design`: checked, weighted and centred.

One pass finds the means, the norms and any value that is not finite. The data is copied
only for sample weights, or for a column whose mean dwarfs its spread.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike
from sklearn.utils import assert_all_finite

from greedybcd._base.forms import subtract_row
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array, Matrix
from greedybcd.operators.design._design import Design, store
from greedybcd.operators.design._small_design import design_of
from greedybcd.operators.design._storage import LocalStorage, Storage

# Implicit centring loses digits if a column's mean is far larger than its spread. If
# centring leaves less than this share of its squared norm, it is shifted in a copy.
_CANCELLATION = 1e-4
#: Squared norms outside this range risk overflow or underflow in later products.
SAFE_SQUARES = (1e-140, 1e140)


class Prepared(NamedTuple):
    design: Design
    #: What was subtracted from each column.
    means: Array


def prepare(
    X: Matrix,
    pool: ThreadPool,
    *,
    weights: Array | None = None,
    centre: bool = False,
    constant: float | None = None,
    target: Array | None = None,
    dtype: DTypeLike | None = None,
    name: str = "X",
) -> Prepared:
    """Return ``sqrt(weights) * [X - means, constant]`` as a design.

    If a vector `target` is given, usually the targets, the same pass computes its
    product with the columns, and keeps it as ``design.target_products``. `dtype` is the
    precision of the coefficients to come, which by default is that of `X`.
    """
    n_rows, n_columns = X.shape
    row_scales = np.ones(n_rows) if weights is None else np.sqrt(weights)
    total_weight = row_scales @ row_scales

    def measure(unweighted: Storage) -> tuple[Storage, Array, Array, Array]:
        storage = unweighted
        if weights is not None:
            storage = unweighted.apply(scale_rows, row_scales)
        sums, squares, products = storage.column_statistics(
            None if weights is None else row_scales, target
        )
        return storage, sums, squares, products

    storage, sums, squares, products = measure(unweighted := store(X, pool))
    _check_range(unweighted, squares.max(), name)
    means, shifts = np.zeros((2, n_columns))
    magnitudes = np.sqrt(squares)
    if centre:
        centred_squares = squares - sums**2 / total_weight
        to_shift = np.flatnonzero(centred_squares < _CANCELLATION * squares)
        if len(to_shift):
            # Subtracting one of its own values, unlike its rounded mean, makes a
            # constant column exactly zero.
            indicator = np.zeros((n_rows, 1))
            indicator[row_scales.argmax()] = 1
            means[to_shift] = unweighted.tdot(indicator, to_shift)[:, 0]
            shifted = unweighted.apply(partial(subtract_row, row=means.copy()))
            storage, sums, squares, products = measure(shifted)
        shifts = sums / total_weight
        means += shifts
        squares = np.maximum(squares - sums * shifts, 0)
    if constant is not None:
        shifts, sums = (
            np.concatenate([shifts, [-constant]]),
            np.concatenate([sums, [0]]),
        )
        squares = np.concatenate([squares, [constant**2 * total_weight]])
        magnitudes = np.concatenate([magnitudes, np.sqrt(squares[-1:])])
    if centre or constant is not None:
        design = design_of(storage, row_scales, shifts)
        design._overlaps = sums
    else:
        design = design_of(storage)
    design.squares, design.magnitudes = squares, magnitudes
    design.is_centred = centre and constant is None
    design.eps = float(np.finfo(dtype or getattr(X, "dtype", np.float64)).eps)
    if target is not None and constant is None:
        design.target_products = products - shifts * (row_scales @ target)
    return Prepared(design, means)


def centre_targets(
    y: Array, weights: Array | None, centre: bool
) -> tuple[Array, Array]:
    """Return ``sqrt(weights) * (y - means)``, zero if y is constant, and the means."""
    means = np.zeros(y.shape[1])
    if centre:
        first = y[0 if weights is None else weights.argmax()]
        y = y - first
        means = (
            y.sum(axis=0) / len(y)
            if weights is None
            else weighted_sum(weights, y) / weights.sum()
        )
        y, means = y - means, means + first
    return y if weights is None else np.sqrt(weights)[:, None] * y, means


def weighted_sum(weights: Array, rows: Array) -> Array:
    """Return ``weights @ rows`` without BLAS.

    Outside a fit's pool, BLAS would wake its threads, which then spin for a while on
    the cores that the fit needs.
    """
    return np.einsum("i,ij->j", weights, rows)


def _check_range(storage: Storage, largest: float, name: str) -> None:
    """Refuse data whose `largest` squared column norm is NaN or out of range."""
    if SAFE_SQUARES[0] <= largest <= SAFE_SQUARES[1]:
        return
    size = float(storage.add_up(partial(_largest_entry, name=name), size=1))
    if largest > 1 or 0 < size < 1e-30:
        raise ValueError(
            f"The values in {name} reach {size:.0e}, so products of its columns would "
            f"{'overflow' if largest > 1 else 'underflow'}. Rescale {name}."
        )


def _largest_entry(storage: LocalStorage, name: str) -> Array:
    with np.errstate(all="ignore"):
        assert_all_finite(storage.matrix, input_name=name)
    return np.array(abs(storage.matrix).max(), np.float64)


def scale_rows(X: Matrix, row_scales: Array) -> Matrix:
    """Return a copy with each row multiplied by its scale."""
    if not sp.issparse(X):
        return X * row_scales[:, None]
    is_csc = X.format == "csc"
    factors = row_scales[X.indices] if is_csc else row_scales.repeat(np.diff(X.indptr))
    return type(X)(
        (X.data[: len(factors)] * factors, X.indices.copy(), X.indptr.copy()), X.shape
    )
