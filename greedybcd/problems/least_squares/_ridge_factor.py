"""The direct solver of ridge regression and least squares, tall or wide."""

import math

import numpy as np
from scipy.linalg import qr

from greedybcd._base.costs import DIRECT_ORDER
from greedybcd._base.factor import EPS, is_well_conditioned
from greedybcd._base.gram_factor import GramFactor, noise_level
from greedybcd._base.memory import memory_share
from greedybcd._base.typing import Array, Indices
from greedybcd.operators.design._design import Design, store

# No factorisation is made of a larger order, or with more multiply-adds for a QR.
_LARGEST_ORDER, _MOST_QR_WORK = 10_000, 2e12
# A factorisation that takes no longer than this many products is worth a certificate.
_CHEAP_FACTOR = 1000
# The largest columns of a wide matrix are kept as they are. Mixed with the others,
# their rounding errors would hide the smallest.
_N_KEPT = 200
# A few hundred times the error in an entry of a scaled Gram matrix in float32.
_FLOAT32_MARGIN = 1e-4
# A penalty below this share of a column's square is near the rounding error in it.
_FAINT_PENALTY = 1e-12


class RidgeFactor:
    """Gives the shortest solution of the normal equations, on some or all columns.

    A wide matrix is first made nearly square, in an orthonormal basis of its rows. The
    dual system would be cheaper, but its Gram matrix adds up the columns, and so loses
    the small ones beside the large.
    """

    def __init__(
        self, design: Design, alpha: float, columns: Indices | None = None
    ) -> None:
        self._basis: Array | None = None
        if columns is None and is_wide(design):
            self._basis, design = in_row_space(design)
        block = np.arange(design.shape[1]) if columns is None else columns
        l2, root = np.full(len(block), alpha), design.gram_root(columns)
        # Data in float32 is multiplied in float32, if the matrix is far from singular.
        has_float32 = design.eps > EPS and design.suits_float32()
        margin = _FLOAT32_MARGIN * np.sqrt(len(block))
        for in_float32 in (True, False) if has_float32 else (False,):
            gram = design.gram(block, block, None, in_float32)
            gram.flat[:: len(gram) + 1] += alpha
            if not in_float32 or is_well_conditioned(gram, margin, design.pool):
                break
        self._factor = GramFactor(gram, l2, root, design.pool)
        #: Whether steps may drift along the data's null directions, where they divide
        #: the gradient's rounding error by a faint penalty. `undrifted` undoes that.
        self.may_drift = not self._factor.least_eigenvalue and (
            0 < alpha < _FAINT_PENALTY * gram.diagonal().max()
        )
        self._unpenalised = self._factor
        if self.may_drift:
            gram.flat[:: len(gram) + 1] -= alpha
            self._unpenalised = GramFactor(gram, 0 * l2, root, design.pool)
        self.least_eigenvalue = (
            self._factor.least_eigenvalue if self._basis is None else 0
        )

    @property
    def null(self) -> Array:
        """A column for each null direction, of a matrix that is not wide."""
        assert self._basis is None
        return self._factor.null

    def __call__(self, rhs: Array, is_basic: bool = False) -> Array:
        """Return a step; if `is_basic`, with no part along nearly null directions."""
        solve = self._factor.solve_basic if is_basic else self._factor
        step = self._factor.shorten(solve(self._reduced(rhs)))
        return step if self._basis is None else self._basis @ step

    def decrement(self, gradient: Array) -> Array:
        """Return ``gradient @ inv(H) @ gradient`` for each target."""
        gradient = self._reduced(gradient)
        return np.abs(np.einsum("ij,ij->j", gradient, self._factor(gradient)))

    def shortest(self, coef: Array) -> Array:
        """Return the shortest coefficients that make the same predictions."""
        return self._shorten(coef, self._factor)

    def undrifted(self, coef: Array) -> Array:
        """Do the same, also along the directions that only a faint penalty holds."""
        return self._shorten(coef, self._unpenalised)

    def _shorten(self, coef: Array, factor: GramFactor) -> Array:
        reduced = factor.shorten(self._reduced(coef) * self._factor.is_used[:, None])
        return reduced if self._basis is None else self._basis @ reduced

    def _reduced(self, vectors: Array) -> Array:
        return vectors if self._basis is None else self._basis.T @ vectors


def factor_work(design: Design) -> float:
    """Estimate the multiply-adds of a `RidgeFactor`; infinite if there is no room."""
    n, p = design.shape
    if is_wide(design):
        # A QR with pivoting runs at about a third of the speed of a product.
        order = n + _N_KEPT
        work, nbytes = 12.0 * p * order**2, 32.0 * p * order
        if work > _MOST_QR_WORK:
            return math.inf
    else:
        everything = np.arange(p)
        order, nbytes = p, 32.0 * p**2
        work = design.gram_cost(everything, everything) + p**3 / 4
    has_room = order <= _LARGEST_ORDER and memory_share(nbytes) >= nbytes
    return work if has_room else math.inf


def is_factor_cheap(design: Design, work: float) -> bool:
    """Tell whether a `RidgeFactor`, of this `factor_work`, is cheap beside a fit."""
    n, p = design.shape
    is_small = max(n, p) * min(n, p) ** 2 < 1e9 or p <= min(n, DIRECT_ORDER)
    return work < np.inf and (is_small or work <= _CHEAP_FACTOR * design.product_cost())


def row_space_size(design: Design) -> int:
    """Return the number of columns that `in_row_space` leaves."""
    return design.shape[0] + _N_KEPT


def is_wide(design: Design) -> bool:
    return row_space_size(design) < design.shape[1] and design.has_compiled_access


def in_row_space(design: Design) -> tuple[Array, Design]:
    """Return an orthonormal basis that spans the rows, and the design in it."""
    matrix, (n_rows, n_columns) = design.toarray(), design.shape
    # With the largest first, Householder's method is accurate for each column.
    kept, rest = np.split(np.argsort(-design.magnitudes), [_N_KEPT])
    basis = np.zeros((n_columns, _N_KEPT + n_rows))
    basis[kept, np.arange(_N_KEPT)] = 1
    basis[rest, _N_KEPT:] = qr(matrix.T[rest], True, mode="economic", pivoting=True)[0]
    basis[design.squares == 0] = 0
    reduced = Design(store(matrix @ basis, design.pool))
    errors = noise_level(design.precision, design.shape) * np.sqrt(design.squares) / 2
    # Each new column has the errors of those that make it up.
    reduced.magnitudes = np.sqrt(errors**2 @ basis**2) / design.eps
    reduced.magnitudes[:_N_KEPT], reduced.eps = design.magnitudes[kept], design.eps
    return basis, reduced
