"""Ridge regression on a small table, by one plain Cholesky factorisation.

It builds nothing else, and declines whatever would need more care.
"""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from greedybcd._base.factor import EPS
from greedybcd._base.typing import Array, Matrix
from greedybcd.operators.design._prepare import SAFE_SQUARES
from greedybcd.problems._solvable import Certificate

# Up to this many multiply-adds, BLAS keeps to the calling thread.
_MOST_WORK, _MOST_ENTRIES = 2**18, 2**13
# With the columns scaled, a smaller eigenvalue is declined. Below the second, one more
# step wins back the digits that the Gram matrix lost.
_LEAST_EIGENVALUE, _ACCURATE = 1e-7, 1e-3
# No combination of the columns may be within this factor of their rounding errors.
_CLEAR_OF_ROUNDING = 100


@dataclass(frozen=True)
class SmallDesign:
    """``sqrt(weights) * (X - means)``, as an array."""

    matrix: Array
    means: Array
    gram: Array
    #: The squared rounding error in each column, which is relative to it uncentred.
    noise: Array

    @classmethod
    def of(cls, X: Matrix, weights: Array | None, centre: bool) -> Self | None:
        """Return None unless `X` is a small, tall array of moderate numbers."""
        n, p = X.shape
        is_small = p < n and n * p <= _MOST_ENTRIES and n * p * p <= _MOST_WORK
        if type(X) is not np.ndarray or not is_small:
            return None
        matrix, means = X.astype(np.float64, order="C"), np.zeros(p)
        shares = np.ones(n) if weights is None else weights
        with np.errstate(all="ignore"):
            total = shares.sum()
            for _ in range(2 * centre):  # The second round removes the first's error.
                matrix -= (shift := shares @ matrix / total)
                means += shift
            if weights is not None:
                matrix *= np.sqrt(weights)[:, None]
            gram = matrix.T @ matrix
            squares = gram.diagonal() + total * means * means
        low, high = SAFE_SQUARES
        if not (gram.diagonal().min() > low and squares.max() < high):
            return None
        return cls(matrix, means, gram, float(np.finfo(X.dtype).eps) ** 2 * squares)


@dataclass(frozen=True)
class SmallRidge:
    """``|A @ x - b|^2 + alpha |x|^2``, with the error of `RidgeCertificate`."""

    design: SmallDesign
    b: Array
    alpha: float
    dtype: np.dtype
    is_scaled: bool = False

    description: ClassVar[str] = "a least-squares problem by columns"

    def solve(self) -> tuple[Array, Certificate] | None:
        """Return the solution and its certificate, unless the columns need care."""
        design, A, b, alpha = self.design, self.design.matrix, self.b, self.alpha
        squares = design.gram.diagonal() + alpha
        scales = squares**-0.5
        scaled = design.gram * scales * scales[:, None]
        scaled.flat[:: len(scaled) + 1] = 1
        lower, failure = dpotrf(scaled, lower=True)
        if failure:
            return None
        root = dtrtri(lower, lower=True)[0]
        # The inverse's trace bounds its largest eigenvalue.
        least = 1 / np.vdot(root, root)
        noise = _CLEAR_OF_ROUNDING**2 * (design.noise / design.gram.diagonal()).max()
        if not least > max(_LEAST_EIGENVALUE, noise):
            return None
        root *= scales
        descent = at_zero = A.T @ b
        x = np.zeros_like(at_zero)
        for _ in range(1 + (least < _ACCURATE)):
            x += root.T @ (root @ descent)
            if self.dtype != np.float64:
                with np.errstate(over="ignore"):
                    x = x.astype(self.dtype).astype(np.float64)
                if not np.isfinite(x).all():
                    return None
            residual = b - A @ x
            descent = A.T @ residual - alpha * x

        targets, units = _squares(b), scales[:, None] if self.is_scaled else 1.0
        norms = _squares(units * at_zero)
        if not (norms > 1e-8 * self.is_scaled * targets).all():
            return None
        objectives = _squares(residual) + alpha * _squares(x)
        return x, Certificate(
            error=float((_squares(units * descent) / norms).max()) ** 0.5,
            objective=objectives,
            excess=_squares(root @ descent),
            rounding=4 * design.noise @ (x * x) + 16 * EPS**2 * targets,
        )

    def reported_objective(self, certificate: Certificate) -> float:
        """Return the objective of the normal equations, which sweeps would report."""
        return float(certificate.objective.sum() - np.vdot(self.b, self.b)) / 2


def _squares(table: Array) -> Array:
    return np.einsum("ij,ij->j", table, table)
