"""The decision values of fitted support vector machines."""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from greedybcd._base import costs
from greedybcd._base.forms import as_dense
from greedybcd._base.thread_pool import ThreadPool, slices
from greedybcd._base.typing import Array, Matrix
from greedybcd.estimators._one_against_one import pair_sums
from greedybcd.estimators._prepared import prepared
from greedybcd.estimators._svm_kernel import is_better_dense, svm_kernel
from greedybcd.operators.kernels._fitted_kernel import FittedKernel
from greedybcd.operators.kernels._kernels import TILE

_SOURCES = "dual_coef_", "support_vectors_", "n_support_", "kernel", "degree", "coef0"


class _Support:
    """A model's support vectors and their coefficients, ready for use."""

    def __init__(self, model: Any) -> None:
        #: Where each class's support vectors begin, and where the last ones end.
        self.starts = np.concatenate([[0], model.n_support_.cumsum()])
        #: None if the model has no vectors, or no use for them.
        self.kernel = None
        if model.kernel == "linear":
            weights = model._coef.T
            self.weights = weights.tocsr() if sp.issparse(weights) else weights
            return
        self.dual_coef = np.asarray(as_dense(model.dual_coef_), np.float64)
        if (vectors := model.support_vectors_).shape[0]:
            vectors = vectors.toarray() if is_better_dense(vectors) else vectors
            make = partial(svm_kernel, model, model._gamma)
            self.kernel = FittedKernel(vectors, model.kernel, make)


class Decisions:
    """Evaluates a fitted model on slices of `X`, with a row for each machine.

    Each support vector meets each sample once, however many machines it belongs to.
    """

    def __init__(self, model: Any, X: Matrix, pool: ThreadPool) -> None:
        self.model, self.X, self.pool = model, X, pool
        _check_consistency(model, model.dual_coef_.shape[1])
        self.support = prepared(model, _SOURCES, partial(_Support, model))

    def __call__(self, part: slice) -> Array:
        model, support = self.model, self.support
        is_single = len(model.intercept_) == 1
        if model.kernel == "linear":
            values = as_dense(_rows(self.X, part) @ support.weights).T
        elif support.kernel and is_single:
            X = _rows(self.X, part)
            values = support.kernel.times(X, support.dual_coef.T, self.pool).T
        else:
            by_class = self._by_class(part)
            values = by_class.sum(axis=0) if is_single else pair_sums(by_class)
        return values + model.intercept_[:, None]

    def _by_class(self, part: slice) -> Array:
        """Return the sums over each class's support vectors, row by row."""
        starts, coef = self.support.starts, self.support.dual_coef
        n_vectors, n_new = starts[-1], part.stop - part.start
        out, fitted = np.zeros((len(starts) - 1, len(coef), n_new)), self.support.kernel
        points = fitted.fitted_points() if fitted else None

        def add(columns: slice) -> None:
            samples = slice(part.start + columns.start, part.start + columns.stop)
            if fitted is None or points is None:
                _add_by_class(self._given(samples), coef, starts, out[..., columns])
                return
            new = fitted.kernel.points(fitted.like_fitted(_rows(self.X, samples)))
            for rows in slices(n_vectors, max(TILE, TILE**2 // (4 * len(new)))):
                is_all = rows.stop - rows.start == n_vectors
                tile = fitted.kernel.tile(new, points if is_all else points[rows])
                cuts = (starts - rows.start).clip(0, tile.shape[1])
                _add_by_class(tile, coef[:, rows], cuts, out[..., columns])

        cost = fitted.kernel.cost if fitted else costs.DENSE_ENTRY
        is_brief = n_new * n_vectors * cost < costs.TILE_WORTH_SHARING
        self.pool.map(add, (slices if is_brief else self.pool.split)(n_new, TILE))
        return out

    def _given(self, part: slice) -> Array:
        """Return the support vectors' columns of a kernel that the user supplies."""
        model = self.model
        if callable(model.kernel):
            # As in scikit-learn, the function gets the training samples as they were.
            kernel = svm_kernel(model, 0, None)
            matrix = kernel.tile(
                kernel.points(self.X)[part], kernel.points(model._X_fit)
            )
        else:
            matrix = self.X[part]
        return as_dense(matrix[:, model.support_])


def _rows(X: Matrix, part: slice) -> Matrix:
    # Slicing a sparse matrix takes as long as a small prediction.
    return X if part.stop - part.start == X.shape[0] else X[part]


def _add_by_class(tile: Array, weights: Array, starts: Array, out: Array) -> None:
    for c, (start, stop) in enumerate(pairwise(starts.tolist())):
        if start < stop:
            out[c] += weights[:, start:stop] @ tile[:, start:stop].T


def _check_consistency(model: Any, n_vectors: int) -> None:
    """Keep attributes that were edited, or another kernel's, from compiled code."""
    if callable(model.kernel) or model.kernel == "precomputed":
        is_same = (model._X_fit is not None) == callable(model.kernel)
        is_same &= model.support_vectors_.shape == (0, 0)
    else:
        is_same = model.support_vectors_.shape == (n_vectors, model.shape_fit_[-1])
    is_same &= (model.kernel == "linear") == (model._coef is not None)
    if not (is_same and model.n_support_.sum() == n_vectors == len(model.support_)):
        raise ValueError(
            f"The kernel or the support vectors of this {type(model).__name__} were "
            "altered after the fit. Fit again."
        )
