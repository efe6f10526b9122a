"""Penalised least squares, set up once and solved for any targets and penalties."""

from typing import Any

import numpy as np

from greedybcd._base import costs
from greedybcd._base.checks import (
    check_bool,
    check_penalty_weights,
    check_sample_weight,
)
from greedybcd._base.factor import EPS, damped_cholesky, eigen
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array, Indices, Matrix
from greedybcd.engine._choices import named_choices
from greedybcd.engine._options import Options
from greedybcd.operators.design._design import Design, store
from greedybcd.operators.design._gram_cache import GramCache
from greedybcd.operators.design._prepare import centre_targets, prepare, weighted_sum
from greedybcd.penalties._block_penalty import BlockPenalty
from greedybcd.penalties._group_norms import GroupNorms
from greedybcd.penalties._l1_box import L1Box
from greedybcd.problems.glm._data_fit import SumOfSquares
from greedybcd.problems.glm._linear_model import LinearModel
from greedybcd.problems.glm._second_tests import steps_are_short
from greedybcd.selection import Cyclic, Random


class LeastSquares:
    """``|y - X w - b|^2 / (2 n) + alpha * penalty(w)``, with weights of mean 1.

    Parameters
    ----------
    y : array of shape (n_samples, n_targets)
    groups : GroupNorms, optional
        Groups of rows of `w` with their weights, in place of `penalty_weights`.
    """

    def __init__(
        self,
        X: Matrix,
        y: Array,
        pool: ThreadPool,
        *,
        sample_weight: Any = None,
        fit_intercept: bool = False,
        positive: bool = False,
        penalty_weights: Any = None,
        groups: GroupNorms | None = None,
    ) -> None:
        (self.n_samples, self.n_features), self.dtype = X.shape, X.dtype
        weights = check_sample_weight(sample_weight, len(y))
        if weights is not None:
            weights = weights / weights.max()
            weights = None if weights.min() == 1 else weights / weights.mean()
        self.sample_weights = weights
        centre = check_bool(fit_intercept, "fit_intercept")
        self.positive, self.groups = check_bool(positive, "positive"), groups
        self.weights = check_penalty_weights(penalty_weights, self.n_features)
        self.y, self.y_means = centre_targets(y, weights, centre)
        target = self.y[:, 0] if y.shape[1] == 1 else None
        self.design, self.means = prepare(
            X, pool, weights=weights, centre=centre, target=target
        )
        #: ``X.T @ y``, if it came with the first pass.
        self._correlations = self.design.target_products
        self._cache = GramCache(self.design)

    def penalties(
        self, alpha: float, l1_ratio: float
    ) -> tuple[Array, BlockPenalty | None]:
        """Return the weights of the L2 term, and the rest of the penalty."""
        l1 = self.n_samples * alpha * l1_ratio
        l2 = self.n_samples * alpha * (1 - l1_ratio) * self.weights
        if not (l1 or self.positive):
            return l2, None
        if (groups := self.groups) is None:
            return l2, L1Box.of(l1 * self.weights, self.positive)
        return l2, GroupNorms(
            l1 * groups.l1, groups.starts, groups.members, self.positive
        )

    def problem(
        self,
        alpha: float,
        l1_ratio: float,
        start: Array,
        options: Options,
        targets: slice = slice(None),
    ) -> LinearModel:
        # Under its own two rules, a user counts on the accuracy of scikit-learn's test.
        rule = named_choices(options).get("selection")
        is_cyclic = isinstance(rule, Cyclic) and not rule.symmetric
        gradient = None
        if self._correlations is not None and not start.any():
            gradient = -self._correlations[:, None]
        return LinearModel(
            self.design,
            SumOfSquares(self.y[:, targets]),
            *self.penalties(alpha, l1_ratio),
            start.copy(),
            self.dtype,
            objective_scale=1 / self.n_samples,
            second_test=steps_are_short
            if is_cyclic or isinstance(rule, Random)
            else None,
            gram_cache=self._cache,
            loss_gradient=gradient,
        )

    def intercepts(self, coef: Array) -> Array:
        return self.y_means - weighted_sum(self.means, coef)

    def grid(self, l1_ratio: float, eps: float, count: int) -> Array:
        """Return alphas from the least at which all that is penalised is zero."""
        if not l1_ratio:
            raise ValueError(
                "Automatic alpha grid generation is not supported for l1_ratio=0. "
                "Give the values in alphas."
            )
        free = np.flatnonzero(self.weights == 0)
        if len(free) or self._correlations is None:
            correlations = self.design.tdot(self._unexplained(free))
        else:
            correlations = self._correlations[:, None]
        sizes = np.linalg.norm(
            correlations.clip(0) if self.positive else correlations, axis=1
        )
        penalised = self.weights > 0
        largest = (sizes[penalised] / self.weights[penalised]).max(initial=0)
        if not largest:
            return np.full(count, np.finfo(float).resolution)
        largest /= self.n_samples * l1_ratio
        return np.geomspace(largest, largest * eps, count)

    def _unexplained(self, columns: Indices) -> Array:
        if not len(columns):
            return self.y
        solve = damped_cholesky(self.design.gram(columns, columns), self.design.pool)
        return self.y - self.design.dot(
            solve(self.design.tdot(self.y, columns)), columns
        )

    def shorten(self, n_passes: int) -> None:
        """Swap tall data for a square with the same products, if that saves time."""
        design, everything = self.design, np.arange(self.n_features)
        saving = design.product_cost() - costs.DENSE_ENTRY * self.n_features**2
        work = design.gram_cost(everything, everything) + costs.eigendecomposition(
            self.n_features
        )
        if self.n_features > 2000 or n_passes * saving < 2 * work:
            return
        norms = np.sqrt(design.squares)
        scale = np.where(norms > 0, norms, 1)
        values, vectors = eigen(
            design.gram(everything, everything) / np.outer(scale, scale)
        )
        # The Gram matrix must not have lost a direction that the data has.
        lost = vectors[:, values < 1e-9] / scale[:, None]
        if lost.size and np.linalg.norm(design.dot(lost), axis=0).max() > 1e-13:
            return
        roots = np.sqrt(np.maximum(values, 4 * EPS * max(values[-1], 1)))[:, None]
        y = vectors.T @ (design.tdot(self.y) / scale[:, None]) / roots
        rest = np.sqrt(np.maximum((self.y**2).sum(axis=0) - (y**2).sum(axis=0), 0))
        square = np.vstack([roots * vectors.T * norms, 0 * norms])
        self.design = Design(store(np.asfortranarray(square), design.pool))
        self.design.eps, self.design.magnitudes = design.eps, design.magnitudes
        self.y, self._cache = np.vstack([y, rest]), GramCache(self.design)
