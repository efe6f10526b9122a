"""Semi-supervised classification by the harmonic solution on a graph."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from greedybcd._base.checks import (
    check_bool,
)
from greedybcd._base.docs import documented
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.estimators._graph_classifier import GraphClassifier
from greedybcd.operators.graphs._grounded_graph import (
    DenseGraph,
    GroundedGraph,
    SparseGraph,
)
from greedybcd.solvers._harmonic import extend


@documented()
class BCDLabelPropagation(GraphClassifier):
    """Spread labels over a graph, so that each point is the mean of its neighbours.

    A replacement for :class:`~sklearn.semi_supervised.LabelPropagation`, which iterates
    towards the same harmonic solution on a symmetric graph. Other graphs, as for "knn",
    are made symmetric here. Points labelled -1 are unlabelled. Those that no label
    reaches get equal probabilities, and a warning.

    Parameters
    ----------
    kernel : {"rbf", "knn", "precomputed"} or callable, default="rbf"
        The graph's weights. With "precomputed", `X` holds them. A callable gives them
        for two sets of samples. They are made symmetric, as ``(W + W.T) / 2``.
    gamma : float, default=20
        The coefficient of the RBF kernel.
    n_neighbors : int, default=7
        The neighbours of each point for "knn", itself included.
    max_iter : int, default=1000
        The most sweeps.
    tol : float, default=1e-8
        The relative residual of each class's system at which to stop. Every
        probability must also be shown to lie within ``sqrt(tol)`` of the solution.
    n_jobs : int, default=None
        The jobs of the search for neighbours.
    {warm_start}
    {strategies}
    {n_anchors}
    {running}

    Attributes
    ----------
    X_ : array or sparse matrix of shape (n_samples, n_features)
        The training data.
    classes_ : ndarray of shape (n_classes,)
        The labels.
    label_distributions_ : ndarray of shape (n_samples, n_classes)
        Each training point's probabilities.
    transduction_ : ndarray of shape (n_samples,)
        Each one's likeliest label.
    n_iter_ : int
        The number of sweeps. A direct solve counts as one, as does having none to do.
    {diagnostics}

    Examples
    --------
    >>> from greedybcd import BCDLabelPropagation
    >>> X, y = [[0.0], [0.1], [0.2], [1.0], [1.1]], [0, -1, -1, -1, 1]
    >>> BCDLabelPropagation().fit(X, y).transduction_
    array([0, 0, 0, 1, 1])
    """

    def __init__(
        self,
        kernel: Any = "rbf",
        *,
        gamma: float = 20,
        n_neighbors: int = 7,
        max_iter: int = 1000,
        tol: float = 1e-8,
        n_jobs: int | None = None,
        n_anchors: int | str = "auto",
        blocks: Any = "auto",
        block_size: float | str = "auto",
        selection: Any = "auto",
        update: Any = "auto",
        acceleration: Any = "auto",
        mu: float | None = None,
        nu: float | None = None,
        n_threads: int | str = "auto",
        warm_start: bool = False,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.kernel = kernel
        self.gamma = gamma
        self.n_neighbors = n_neighbors
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.n_anchors = n_anchors
        self.blocks = blocks
        self.block_size = block_size
        self.selection = selection
        self.update = update
        self.acceleration = acceleration
        self.mu = mu
        self.nu = nu
        self.n_threads = n_threads
        self.warm_start = warm_start
        self.random_state = random_state
        self.verbose = verbose

    def _spread(
        self, shares: Array, options: Options, pool: ThreadPool
    ) -> list[Result]:
        start = getattr(self, "label_distributions_", None)
        if (
            not check_bool(self.warm_start, "warm_start")
            or getattr(start, "shape", None) != shares.shape
        ):
            start = None
        is_known = np.asarray(shares.any(axis=1))
        return extend(self._graph(is_known, pool), shares, start, options, pool)

    def _graph(self, is_known: Array, pool: ThreadPool) -> GroundedGraph:
        if self.kernel == "rbf":
            return DenseGraph(self._log_rbf(pool), is_known)
        weights = self._training_weights()
        # The scale does not matter. Halving could lose the faintest weights, so it is
        # done only if the sum would overflow.
        weights = weights / 2 if weights.max() > 2.0**1022 else weights
        weights = weights + weights.T
        if sp.issparse(weights):
            return SparseGraph(weights.tocsr(), is_known)
        with np.errstate(divide="ignore"):
            return DenseGraph(np.log(weights, out=weights), is_known)
