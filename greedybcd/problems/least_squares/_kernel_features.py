"""Ridge regression on a kernel's explicit features, whose sizes may be extreme.

Monomials of raw columns are nearly dependent, and differ in size by dozens of orders.
The shortest weights would use huge ones that cancel, and predict only rounding errors.
So each weight is also charged for the rounding errors that it causes. Every direction
then has a penalty above its noise, and no decision on the rank is needed.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr, solve_triangular

from greedybcd._base.factor import EPS, Solver
from greedybcd._base.memory import memory_share
from greedybcd._base.typing import Array, Indices, Matrix
from greedybcd._base.vectors import column_dots
from greedybcd.operators.design._design import Design
from greedybcd.operators.design._feature_gram import FeatureGram
from greedybcd.problems._solvable import Solvable
from greedybcd.problems.least_squares._ridge import ridge_problem
from greedybcd.problems.systems._system import LinearSystem

# The most multiply-adds that a QR factorisation may take.
_MOST_WORK = 1e11
# A penalty whose root is this many times a rank decision's cut-off is safe from it.
_MARGIN = 100
# A solve is one step, and two more that refine it.
_N_STEPS = 3


def scale_for_rounding(
    features: Matrix, weights: Array, alpha: float
) -> tuple[Matrix, Array]:
    """Shrink the features whose rounding errors exceed alpha; return the factors too.

    A ridge penalty on the result is `alpha` plus those squared errors on the originals.
    """
    if not alpha:
        return features, np.ones(features.shape[1])
    squares = (features.power(2) if sp.issparse(features) else features**2).T @ weights
    # A factorisation's rounding errors grow as the root of the number of samples.
    scales = np.sqrt(alpha / (alpha + len(weights) * EPS**2 * squares))
    if sp.issparse(features):
        return features @ sp.diags_array(scales), scales
    return features * scales, scales


def feature_problem(design: Design, y: Array, alpha: float) -> Solvable:
    """Return ridge regression on scaled features, by QR if the rank is in doubt."""
    n, p = design.shape
    cut_off = max(n, p) * EPS * design.magnitudes.max()
    if 0 < alpha < (_MARGIN * cut_off) ** 2 and n * p * min(n, p) <= _MOST_WORK:
        nbytes = 40.0 * n * p
        if memory_share(nbytes) >= nbytes:
            return StackedRidge(design, y, alpha)
    return ridge_problem(design, y, alpha, np.zeros((p, y.shape[1])), np.float64)


class StackedRidge(LinearSystem):
    """Least squares on ``[A; sqrt(alpha) I]``, solved and certified by QR.

    The error is the root of the objective's excess over its least, relative to `y`.
    """

    description = "ridge regression on a kernel's features"
    advice = "Scaling the features or a larger alpha makes the problem easier."

    def __init__(self, design: Design, y: Array, alpha: float) -> None:
        super().__init__(FeatureGram(design, alpha), design.tdot(y))
        self.design, self.y, self.alpha = design, y, alpha

    @cached_property
    def _factors(self) -> tuple[Array | None, Array, Array]:
        """A basis of the rows if `A` is wide, and the stacked matrix's Q and R."""
        matrix, basis = self.design.toarray(), None
        if len(matrix) < matrix.shape[1]:
            # With the largest features first, each keeps its own relative accuracy.
            order = np.argsort(-self.design.squares)
            basis, upper, pivots = qr(matrix.T[order], mode="economic", pivoting=True)
            basis, matrix = basis[order.argsort()], upper.T[pivots.argsort()]
        stacked = np.vstack([matrix, np.sqrt(self.alpha) * np.eye(matrix.shape[1])])
        orthogonal, upper = qr(stacked, overwrite_a=True, mode="economic")
        return basis, orthogonal, upper

    def _evaluate(self, coef: Array) -> tuple[Array, Array]:
        """Return the objectives, and the part of the residual that a step removes."""
        basis, orthogonal, _ = self._factors
        misfit = self.y - self.design.dot(coef)
        objectives = column_dots(misfit, misfit) + self.alpha * column_dots(coef, coef)
        reduced = coef if basis is None else basis.T @ coef
        residual = np.vstack([misfit, -np.sqrt(self.alpha) * reduced])
        return objectives, orthogonal.T @ residual

    def factorize(self, block: Indices) -> Solver:
        basis, _, upper = self._factors

        def solve(gradient: Array) -> Array:
            # The gradient has lost the small directions, which the residual still has.
            start, total = self.solution(), np.zeros_like(gradient)
            for _ in range(_N_STEPS):
                step = solve_triangular(upper, self._evaluate(start + total)[1])
                total += step if basis is None else basis @ step
            return total / self.units

        return solve

    def certify(self, tol: float) -> float:
        super().certify(tol)
        norms = np.linalg.norm(self.y, axis=0)
        removable = np.linalg.norm(self._evaluate(self.solution())[1], axis=0)
        return float((removable / np.where(norms > 0, norms, 1)).max())

    def relative_gap(self, tol: float) -> float:
        objectives, removable = self._evaluate(coef := self.solution())
        rounding = self.design.rounding_error(coef)
        rounding += 16 * len(coef) * EPS**2 * column_dots(self.y, self.y)
        excess = np.maximum(column_dots(removable, removable) - rounding, 0)
        return float((excess / np.where(objectives > 0, objectives, 1)).max())
