"""From a user's samples to a design: checked, weighted and centred, mostly in place."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from sklearn.utils import assert_all_finite

from greedybcd._base.team import Team
from greedybcd._base.typing import Array, Indices, Matrix
from greedybcd.operators._design import Design, store

# Implicit centring loses the digits that a column's mean has over its spread. Where
# the squares differ by more than this, the column is shifted explicitly.
_CANCELLATION = 1e-4
#: Squared norms outside this range risk overflow or underflow in later products.
SAFE_SQUARES = (1e-140, 1e140)


class Prepared(NamedTuple):
    design: Design
    #: What was subtracted from each column.
    means: Array


def prepare(
    X: Matrix,
    team: Team,
    *,
    weights: Array | None = None,
    centre: bool = False,
    constant: float | None = None,
    name: str = "X",
) -> Prepared:
    """Return ``sqrt(weights) * [X - means, constant]`` as a design."""
    n_rows, n_columns = X.shape
    root = np.ones(n_rows) if weights is None else np.sqrt(weights)
    total = root @ root

    def measure(X: Matrix) -> tuple[Design, Array, Array]:
        design = Design(store(X if weights is None else _scale_rows(X, root), team))
        return design, *design.storage.moments(None if weights is None else root, None)

    design, sums, squares = measure(X)
    _check_range(X, squares.max(), name)
    means, shifts = np.zeros((2, n_columns))
    if centre:
        far = np.flatnonzero(squares - sums**2 / total < _CANCELLATION * squares)
        if len(far):
            X, means[far] = _subtract_row(X, far, int(root.argmax()))
            design, sums, squares = measure(X)
        shifts = sums / total
        means += shifts
        squares = np.maximum(squares - sums * shifts, 0)
    if constant is not None:
        shifts, sums = np.append(shifts, -constant), np.append(sums, 0)
        squares = np.append(squares, constant**2 * total)
    if centre or constant is not None:
        design = Design(design.storage, root, shifts)
        design._overlaps = sums
    design.squares = squares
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
            y.sum(axis=0) / len(y) if weights is None else weights @ y / weights.sum()
        )
        y, means = y - means, means + first
    return y if weights is None else np.sqrt(weights)[:, None] * y, means


def _check_range(X: Matrix, largest: float, name: str) -> None:
    if SAFE_SQUARES[0] <= largest <= SAFE_SQUARES[1]:
        return
    assert_all_finite(X, input_name=name)
    size = abs(X).max()
    if largest > 1 or 0 < size < 1e-30:
        raise ValueError(
            f"The largest value in {name} is {size:.1e}, so products of its "
            "columns would "
            f"{'overflow' if largest > 1 else 'underflow'}. Rescale {name}."
        )


def _scale_rows(X: Matrix, root: Array) -> Matrix:
    if not sp.issparse(X):
        return X * root[:, None]
    rows = root[X.indices] if X.format == "csc" else root.repeat(np.diff(X.indptr))
    return type(X)(
        (X.data[: len(rows)] * rows, X.indices.copy(), X.indptr.copy()), X.shape
    )


def _subtract_row(X: Matrix, columns: Indices, row: int) -> tuple[Matrix, Array]:
    """Shift columns by their value in one row, so that a constant one becomes zero."""
    values = np.zeros(X.shape[1])
    if not sp.issparse(X):
        values[columns] = X[row, columns]
        return X - values, values[columns]
    # A column so far from zero is already all but dense.
    values[columns] = X[[row]].toarray()[0, columns]
    ones = sp.csr_array(np.ones((X.shape[0], 1)))
    shifted = sp.csr_array(X) - ones @ sp.csr_array(values[None])
    return shifted.asformat(X.format), values[columns]
