"""The dual system of ridge regression, certified in the primal's terms too."""

import numpy as np
from numpy.typing import DTypeLike

from greedybcd._base.typing import Array
from greedybcd.operators._design import Design
from greedybcd.operators._feature_gram import FeatureGram
from greedybcd.problems._system import LinearSystem


class RidgeDual(LinearSystem):
    """``(X @ X.T + alpha I) @ x = y``, whose coefficients are ``X.T @ x``.

    The error is the relative residual of the normal equations at those coefficients,
    so that `tol` means the same whichever problem is solved.
    """

    def __init__(
        self, design: Design, y: Array, alpha: float, x0: Array | None, dtype: DTypeLike
    ) -> None:
        super().__init__(FeatureGram(design.T, alpha), y, x0, lenient=True)
        self.design, self.alpha, self.dtype = design, alpha, np.dtype(dtype)
        norms = np.linalg.norm(design.tdot(self.rhs), axis=0)
        self._is_pulled = norms.any()
        self._primal_norms = np.where(norms > 0, norms, 1)
        self._coef = np.zeros((design.shape[1], y.shape[1]))

    def certify(self, tol: float) -> float:
        self._commit()
        design = self.design
        if not self.x.any():
            return float(self._is_pulled)
        exact = design.tdot(self.x)
        self._coef = (exact * self.units).astype(self.dtype) / self.units
        misfit = self.rhs - design.dot(self._coef)
        residual = design.tdot(misfit) - self.alpha * self._coef
        error = float((np.linalg.norm(residual, axis=0) / self._primal_norms).max())
        if self.dtype != np.float64:
            misfit = self.rhs - design.dot(exact)
        self.residual = np.asfortranarray(misfit - self.alpha * self.x)
        return self._calibrated(error, np.linalg.norm(self.residual, axis=0))

    def solution(self) -> Array:
        return self._coef * self.units
