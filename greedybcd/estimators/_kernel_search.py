"""The fits of a cross-validation over alphas, on one kernel matrix."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from itertools import islice

import numpy as np
import scipy.sparse as sp

from greedybcd._base.checks import check_floats
from greedybcd._base.factor import EPS
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array, Matrix
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.engine._threads import thread_pool
from greedybcd.estimators._cross_validation import (
    Fold,
    Scorer,
    SearchProgress,
    try_score,
)
from greedybcd.estimators._kernel_base import _attributes, _budget
from greedybcd.estimators._kernel_ridge import BlockGaussSeidelKRR
from greedybcd.operators._operator import Operator
from greedybcd.operators._submatrix import Submatrix
from greedybcd.operators.kernels._kernel_matrix import KernelMatrix
from greedybcd.solvers._kernel_path import (
    AlphaPath,
    affordable_solutions,
    group_alphas,
)
from greedybcd.solvers._kernel_ridge import may_mix_precision
from greedybcd.solvers._kernel_system import KernelData, KernelModel

# The test rows' kernel is computed once for about this many columns of coefficients.
_PREDICTED_TOGETHER = 64


class FoldModel(BlockGaussSeidelKRR):
    """The model that a scorer is given, which already knows its test predictions."""

    _known: tuple[Matrix, Array] | None = None

    def _predict(self, X: Matrix) -> Array:
        if self._known is not None and X is self._known[0]:
            return self._known[1].copy()
        return super()._predict(X)


class KernelSearch:
    """Scores each alpha on each fold, with the other settings of `model`."""

    def __init__(
        self,
        model: FoldModel,
        X: Matrix,
        y: Array,
        weights: Array | None,
        alphas: Array,
        options: Options,
    ) -> None:
        self.model, self.X = model, X.tocsr() if sp.issparse(X) else X
        self.y, self.weights, self.options = y, weights, options
        self.targets = check_floats(y, "y").reshape(len(y), -1)
        self.order = np.argsort(-alphas, kind="stable")
        self.alphas, self.features = alphas[self.order], model._feature_map(X)
        self._n_solutions = affordable_solutions(*self.targets.shape, len(alphas))

    def scores(
        self, folds: list[Fold], scorer: Scorer, progress: SearchProgress
    ) -> Array:
        """Return the `Outcome` of each alpha, in the order given, on each fold."""
        scores = np.empty((len(self.alphas), len(folds)), object)
        with thread_pool(self.model._threads()) as pool:
            whole, diagonal = self._whole(pool)
            for j, fold in enumerate(folds):
                X_test = self._test_rows(fold)
                fits = self._fits(whole, diagonal, fold, X_test, progress)
                for i, fit in zip(self.order, fits, strict=True):
                    scores[i, j] = try_score(
                        scorer, fit, X_test, self.y[fold.test], **fold.score_params
                    )
        return scores

    def _whole(self, pool: ThreadPool) -> tuple[KernelData, Array]:
        """Return the kernel matrix of all the samples, and its diagonal's sizes."""
        model, X, weights = self.model, self.X, self.weights
        n_targets = self.targets.shape[1]
        width = n_targets * max(map(len, group_alphas(self.alphas, n_targets)))
        budget = _budget((len(self.y), width), self.options, pool)
        n_vectors = (self._n_solutions + 2) * n_targets + 2 * _PREDICTED_TOGETHER
        budget = replace(budget, nbytes=budget.nbytes + 8 * len(self.y) * n_vectors)
        shift = self.alphas[-1] / (1 if weights is None else weights.max())
        # A method that the user names runs on the matrix as it stands.
        mixed_targets = width if may_mix_precision(self.options) else 0
        source = model._source(
            X, model._kernel(X), shift, False, budget, pool, mixed_targets
        )
        if mixed_targets and isinstance(source, KernelMatrix):
            budget = budget.beside(source)
        features = self.features
        diagonal = features.squared_norms(X) if features else source.diagonal()
        data = KernelData(source, weights, model.fit_intercept, 0.0, budget, pool)
        return data, np.abs(diagonal)

    def _test_rows(self, fold: Fold) -> Matrix:
        if self.model.kernel == "precomputed":
            return self.X[np.ix_(fold.test, np.unique(fold.train))]
        return self.X[fold.test]

    def _fits(
        self,
        whole: KernelData,
        diagonal: Array,
        fold: Fold,
        X_test: Matrix,
        progress: SearchProgress,
    ) -> Iterator[FoldModel]:
        """Yield a fold's model for each alpha, from the largest down."""
        # A sample that a splitter draws twice counts as one of twice the weight.
        train, counts = np.unique(fold.train, return_counts=True)
        weights: Array | None = counts * 1.0
        if whole.weights is not None:
            weights = counts * whole.weights[train]
        rounding = EPS * np.sum(diagonal[train] * weights)
        if whole.weights is None and counts.max() == 1:
            weights = None
        is_precomputed = self.model.kernel == "precomputed"
        X = np.empty((0, len(train))) if is_precomputed else self.X[train]
        is_matrix = isinstance(whole.source, Operator)
        source = Submatrix(whole.source, train) if is_matrix else X
        data = replace(whole, source=source, weights=weights, rounding=rounding)
        path = AlphaPath(
            data, X, self.features, self.targets[train], self.options, self._n_solutions
        )
        steps = zip(self.alphas, path.follow(self.alphas), strict=True)
        while True:
            batch = []
            size = max(_PREDICTED_TOGETHER // self.targets.shape[1], 1)
            for alpha, (model, result) in islice(steps, size):
                batch.append((alpha, model, result))
                progress.count(f"alpha {alpha:.3g}, {result.n_iter} sweeps")
            if not batch:
                return
            yield from self._as_estimators(batch, X, self.y[train], X_test, data.pool)

    def _as_estimators(
        self,
        batch: list[tuple[float, KernelModel, Result]],
        X: Matrix,
        y: Array,
        X_test: Matrix,
        pool: ThreadPool,
    ) -> Iterator[FoldModel]:
        """Predict for several alphas at once, as if they were targets of one model."""
        n_targets = self.targets.shape[1]
        owners = np.arange(len(batch)).repeat(n_targets)
        parts = [(owners == i, model) for i, (_, model, _) in enumerate(batch)]
        joint = self._fitted(parts, X, np.empty((len(y), len(owners))))
        predictions = joint._kernel_times(X_test, joint.dual_coef_, pool)
        predictions += joint.intercept_
        for (which, model), (alpha, _, result) in zip(parts, batch, strict=True):
            fit = self._fitted([(np.ones(n_targets, bool), model)], X, y)
            fit.alpha, fit.n_iter_ = float(alpha), result.n_iter
            fit._known = X_test, predictions[:, which].reshape(-1, *y.shape[1:])
            fit._store_diagnostics([result])
            yield fit

    def _fitted(
        self, parts: list[tuple[Array, KernelModel]], X: Matrix, y: Array
    ) -> FoldModel:
        fit = copy(self.model)
        fit._store_attributes(_attributes(parts, X, y, self.features))
        fit.X_fit_, fit.n_features_in_, fit._single = X, X.shape[1], False
        return fit
