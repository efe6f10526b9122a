"""What label propagation and label spreading share: their graphs, and prediction."""

from abc import ABCMeta, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.neighbors import NearestNeighbors
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from greedybcd._base.checks import (
    check_choice,
    check_floats,
    check_int,
    check_real,
)
from greedybcd._base.forms import check_structure, far_offsets, subtract_row
from greedybcd._base.memory import require_memory
from greedybcd._base.thread_pool import ThreadPool, slices
from greedybcd._base.typing import Array, Matrix
from greedybcd._base.warn import warn
from greedybcd.engine._choices import named_choices
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.engine._threads import thread_pool
from greedybcd.estimators._base import BCDEstimator, all_or_nothing
from greedybcd.estimators._lazy import ClassifierMixin, lazy_on_dask
from greedybcd.estimators._prepared import prepared
from greedybcd.estimators._validation import check_samples, validate
from greedybcd.operators.kernels._log_rbf import LogRBF

# The samples whose RBF weights are computed together.
_BATCH = 256
# What the weights of a prediction are made from.
_SOURCES = "label_distributions_", "X_", "kernel", "gamma", "n_neighbors", "n_jobs"


class GraphClassifier(ClassifierMixin, BCDEstimator, metaclass=ABCMeta):
    """Base class of the estimators that carry labels along the edges of a graph."""

    kernel: Any
    gamma: float
    n_neighbors: int
    n_jobs: int | None
    n_threads: int | str
    label_distributions_: Array

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = tags.input_tags.positive_only = (
            self.kernel == "precomputed"
        )
        return tags

    @all_or_nothing
    def fit(self, X: Matrix, y: ArrayLike) -> Self:
        """Spread the labels.

        Parameters
        ----------
        X : array or sparse matrix of shape (n_samples, n_features)
            The samples, or the graph's weights if they are precomputed.
        y : array of shape (n_samples,)
            The labels, with -1 where there is none.

        Returns
        -------
        self
        """
        options = self._options()
        self._check_settings(options)
        self.X_, labels = validate(self, X, y)
        is_known = (labels != -1) & (labels != "-1")
        if not is_known.any():
            raise ValueError("y has no labels: all of it is -1.")
        check_classification_targets(labels[is_known])
        self.classes_, codes = np.unique(labels[is_known], return_inverse=True)
        shares = np.zeros((len(labels), len(self.classes_)))
        shares[is_known, codes] = 1

        with thread_pool(self.n_threads) as pool:
            results = self._spread(shares, options, pool)
        if count := np.count_nonzero(~shares.any(axis=1)):
            warn(
                f"No label reaches {count} of the points, so they get equal "
                "probabilities. Label a point in each component of the graph, or "
                "give it more edges, as a higher n_neighbors does."
            )
        self.label_distributions_ = _normalised(shares)
        self.transduction_ = self.classes_[shares.argmax(axis=1)]
        self.n_iter_ = sum(result.n_iter for result in results) if results else 1
        self._store_diagnostics(results)
        return self

    def _check_settings(self, options: Options) -> None:
        named_choices(options)
        check_real(self.gamma, "gamma", 0)
        check_int(self.n_neighbors, "n_neighbors", 1)
        if not callable(self.kernel):
            check_choice(self.kernel, "kernel", ("rbf", "knn", "precomputed"))

    @abstractmethod
    def _spread(
        self, shares: Array, options: Options, pool: ThreadPool
    ) -> list[Result]:
        """Turn rows that mark the known labels into each point's shares, in place.

        The shares need not add up to 1, and stay zero where no label reaches.
        """

    def _log_rbf(self, pool: ThreadPool) -> Array:
        """Return the logarithms of the RBF weights among the training points."""
        n = self.X_.shape[0]
        require_memory(24.0 * n**2, "kernel", "'rbf'", "Use kernel='knn'.")
        log_rbf, logs = LogRBF(self.X_, self.gamma), np.empty((n, n))
        pool.map(
            lambda rows: np.copyto(logs[rows], log_rbf(self.X_[rows])),
            slices(n, _BATCH),
        )
        return logs

    def _training_weights(self) -> Matrix:
        """Return any other graph, with a row for each point's neighbours."""
        weights = self._weights(self.X_)
        if not sp.issparse(weights):
            nbytes = 24.0 * weights.size
            require_memory(nbytes, "kernel", self.kernel, "Use a sparse graph.")
        return weights.T if callable(self.kernel) else weights

    def _neighbours(self) -> Callable[[Matrix], Matrix]:
        """Return what links samples to their nearest training points."""
        n_neighbors = min(int(self.n_neighbors), self.X_.shape[0])
        search = NearestNeighbors(n_neighbors=n_neighbors, n_jobs=self.n_jobs)
        # Far from the origin, the search's distances would be inaccurate.
        offsets = far_offsets(self.X_)
        search.fit(subtract_row(self.X_, offsets))
        return lambda X: sp.csr_array(search.kneighbors_graph(subtract_row(X, offsets)))

    def _weights(self, X: Matrix) -> Matrix:
        """Return the weights from each of `X` to each training point."""
        n = self.X_.shape[0]
        if self.kernel == "knn":
            return self._neighbours()(X)
        weights = X
        if callable(self.kernel):
            weights = check_structure(self.kernel(self.X_, X), "The graph").T
        if sp.issparse(weights):
            weights = sp.csr_array(weights, dtype=np.float64)
            values = check_floats(weights.data, "The graph")
        else:
            weights = values = check_floats(weights, "The graph")
        if weights.shape != (X.shape[0], n):
            raise ValueError(
                f"The graph must have shape {X.shape[0], n}; got {weights.shape}."
            )
        if (values < 0).any():
            raise ValueError(
                "Negative values in data: the graph's weights must not be negative."
            )
        return weights

    @lazy_on_dask
    def predict_proba(self, X: Matrix) -> Array:
        """Give each sample the weighted mean of the training points' probabilities.

        Parameters
        ----------
        X : array or sparse matrix of shape (n_samples, n_features)
            The samples, or their weights to the training points if precomputed.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
        """
        check_is_fitted(self)
        X = check_samples(self, X)
        if self.kernel != "rbf":
            weigh: Callable[[Matrix], Matrix] = self._weights
            if self.kernel == "knn":
                weigh = prepared(self, _SOURCES, self._neighbours)
            return _normalised(weigh(X) @ self.label_distributions_)
        log_rbf = prepared(self, _SOURCES, lambda: LogRBF(self.X_, self.gamma))
        parts = []
        for rows in slices(X.shape[0], _BATCH):
            logs = log_rbf(X[rows])
            # Relative to the nearest point, the weights cannot all underflow.
            logs -= logs.max(axis=1, keepdims=True, initial=-np.finfo(float).max)
            parts.append(np.exp(logs) @ self.label_distributions_)
        return _normalised(np.vstack(parts))

    @lazy_on_dask
    def predict(self, X: Matrix) -> Array:
        """Return the likeliest label under :meth:`predict_proba`."""
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]


def _normalised(shares: Array) -> Array:
    shares = np.where(shares.any(axis=1, keepdims=True), shares, 1.0)
    return shares / shares.sum(axis=1, keepdims=True)
