"""The matrix of the dual of ridge regression."""

import numpy as np
from sklearn.utils.extmath import row_norms, safe_sparse_dot

from greedybcd._base.factor import Solver, cholesky
from greedybcd._base.team import Team
from greedybcd._base.typing import Array, Indices, Matrix
from greedybcd.operators._operator import BYTE_COST, Operator, Product


class FeatureGram(Operator):
    """``X @ X.T + alpha I`` for a float64 `X` with more rows than columns."""

    def __init__(self, X: Matrix, alpha: float, team: Team) -> None:
        super().__init__(X.shape[0], team)
        self.X, self.alpha = X, alpha

    def diagonal(self) -> Array:
        return row_norms(self.X, squared=True) + self.alpha

    def block(self, block: Indices) -> Array:
        return self._shifted_gram(self.X[block])

    def rows(self, block: Indices) -> Array:
        out = safe_sparse_dot(self.X[block], self.X.T, dense_output=True)
        out[np.arange(len(block)), block] += self.alpha
        return np.ascontiguousarray(out)

    def product(self, n_targets: int) -> Product:
        return _FeatureProduct(self, n_targets)

    def separation(self, points: Indices, a: int, b: int) -> Array:
        gap = (self.X[[a]] - self.X[[b]]).T
        return safe_sparse_dot(self.X[points], gap, dense_output=True).ravel()

    def row_cost(self, n_targets: int) -> float:
        return 3 * self.X.shape[1] * max(8 * BYTE_COST, n_targets)

    def factorize(self, block: Indices) -> Solver:
        if len(block) <= self.X.shape[1]:
            return super().factorize(block)
        # Woodbury's identity: the work is that of the primal problem.
        X = self.X if len(block) == self.n else self.X[block]
        solve = cholesky(self._shifted_gram(X.T), self.team)
        return lambda rhs: (rhs - X @ solve(X.T @ rhs)) / self.alpha

    def factor_cost(self, size: int) -> tuple[float, float]:
        return super().factor_cost(min(size, self.X.shape[1]))

    def _shifted_gram(self, X: Matrix) -> Array:
        out = np.ascontiguousarray(safe_sparse_dot(X, X.T, dense_output=True))
        out.flat[:: len(out) + 1] += self.alpha
        return out


class _FeatureProduct(Product):
    def __init__(self, operator: FeatureGram, n_targets: int) -> None:
        self.X, self.alpha = operator.X, operator.alpha
        self.x = np.zeros((operator.n, n_targets))
        self.short = np.zeros((self.X.shape[1], n_targets))

    def add(self, block: Indices, step: Array) -> None:
        self.x[block] += step
        self.short += self.X[block].T @ step

    def at(self, block: Indices) -> Array:
        return self.X[block] @ self.short + self.alpha * self.x[block]

    def total(self) -> Array:
        return self.X @ self.short + self.alpha * self.x
