"""Semi-supervised classification by labels that fade as they spread over a graph."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from greedybcd._base.checks import check_real
from greedybcd._base.docs import documented
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array
from greedybcd.engine._choices import named_choices
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.estimators._graph_classifier import GraphClassifier
from greedybcd.operators._explicit import KERNEL_ASYMMETRY
from greedybcd.operators.graphs._normalized_graph import (
    NormalizedGraph,
    normalize_dense,
    normalize_sparse,
)
from greedybcd.solvers._spreading import spread
from greedybcd.updates import Exact

# Weights below this lose their digits in float32, so they may differ from their mirror
# images by any share.
_SUBNORMAL = float(np.finfo(np.float32).tiny)


@documented()
class BCDLabelSpreading(GraphClassifier):
    """Spread labels over a graph, along which they fade, and may overrule given ones.

    A replacement for :class:`~sklearn.semi_supervised.LabelSpreading`, which iterates
    towards the same solution. Points labelled -1 are unlabelled. Those that no label
    reaches get equal probabilities, and a warning.

    The system is not symmetric, so it takes exact updates only, and no acceleration.

    Parameters
    ----------
    kernel : {"rbf", "knn", "precomputed"} or callable, default="rbf"
        The graph's weights. With "precomputed", `X` holds them. A callable gives them
        for two sets of samples. They need not be symmetric.
    gamma : float, default=20
        The coefficient of the RBF kernel.
    n_neighbors : int, default=7
        The neighbours of each point for "knn", itself included.
    alpha : float, default=0.2
        Between 0 and 1: how much a point takes from its neighbours, against
        ``1 - alpha`` from its own label.
    max_iter : int, default=30
        The most sweeps. An `alpha` near 1 needs more.
    tol : float, default=1e-3
        Stop when every probability is shown to lie within this of the solution.
    n_jobs : int, default=None
        The jobs of the search for neighbours.
    {strategies}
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
        The number of sweeps. A direct solve counts as one.
    {diagnostics}

    Examples
    --------
    >>> from greedybcd import BCDLabelSpreading
    >>> X, y = [[0.0], [0.1], [0.2], [1.0], [1.1]], [0, -1, -1, -1, 1]
    >>> BCDLabelSpreading().fit(X, y).transduction_
    array([0, 0, 0, 1, 1])
    """

    def __init__(
        self,
        kernel: Any = "rbf",
        *,
        gamma: float = 20,
        n_neighbors: int = 7,
        alpha: float = 0.2,
        max_iter: int = 30,
        tol: float = 1e-3,
        n_jobs: int | None = None,
        blocks: Any = "auto",
        block_size: float | str = "auto",
        selection: Any = "auto",
        update: Any = "auto",
        acceleration: Any = "auto",
        mu: float | None = None,
        nu: float | None = None,
        n_threads: int | str = "auto",
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.kernel = kernel
        self.gamma = gamma
        self.n_neighbors = n_neighbors
        self.alpha = alpha
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.blocks = blocks
        self.block_size = block_size
        self.selection = selection
        self.update = update
        self.acceleration = acceleration
        self.mu = mu
        self.nu = nu
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose

    def _check_settings(self, options: Options) -> None:
        super()._check_settings(options)
        if check_real(self.alpha, "alpha", 0, 1, strict=True) == 1:
            raise ValueError("alpha must be below 1, or no label would count.")
        named = named_choices(options)
        if named.get("acceleration") or not isinstance(
            named.get("update", Exact()), Exact
        ):
            raise ValueError(
                "An acceleration, mu, nu or an inexact update cannot work with label "
                "spreading, whose system is not symmetric. It would work with "
                "update='exact' and acceleration=None."
            )

    def _spread(
        self, shares: Array, options: Options, pool: ThreadPool
    ) -> list[Result]:
        make_graph = partial(self._graph, np.asarray(shares.any(axis=1)), pool)
        result = spread(make_graph, shares, float(self.alpha), options)
        shares[:] = result.x
        return [result]

    def _graph(
        self, is_known: Array, pool: ThreadPool, floors: Array | None = None
    ) -> NormalizedGraph:
        settings = is_known, float(self.alpha), pool, floors
        if self.kernel == "rbf":
            return normalize_dense(self._log_rbf(pool), *settings)
        weights = self._training_weights()
        if not sp.issparse(weights) and np.allclose(
            weights, weights.T, KERNEL_ASYMMETRY, _SUBNORMAL * min(weights.max(), 1)
        ):
            with np.errstate(divide="ignore"):
                return normalize_dense(np.log(weights.T, order="C"), *settings)
        return normalize_sparse(sp.csr_array(weights, copy=True), *settings)
