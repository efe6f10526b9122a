"""Label propagation and spreading, judged by their largest error in a probability."""

from functools import partial

import numpy as np
import scipy.sparse as sp
from sklearn.neighbors import kneighbors_graph
from sklearn.preprocessing import StandardScaler
from sklearn.semi_supervised import LabelPropagation

from greedybcd import BCDLabelPropagation, BCDLabelSpreading
from tests.raw.harmonic import harmonic, log_rbf, spread
from tests.raw.judge import Judge
from tests.raw.objective import EPS
from tests.raw.verdict import Criterion

#: The oracle's time grows with the cube of the unlabelled points.
MOST_UNLABELLED, MOST_SPREAD = 220, 100


def some_labels(table):
    rng, n = np.random.default_rng(table.seed), len(table.labels)
    count = min(int(n * rng.choice([0.5, 0.9, 0.98])), n - 2, MOST_UNLABELLED)
    y = table.labels.copy()
    # The first two are of different classes.
    y[2 + rng.choice(n - 2, count, replace=False)] = -1
    return y


def standardised(table):
    return StandardScaler().fit_transform(table.values)


def rounding(oracle, logs, exact, promised):
    """Return how far float64's rounding in the log weights moves the answer.

    A probability is a ratio of sums of products of n weights, which bounds the move. If
    that bound is of no use, the weights are disturbed to see. They move the answer only
    if huge distances are equal in nearly all their digits.
    """
    largest = np.abs(logs[np.isfinite(logs)]).max(initial=0)
    if (bound := float(2 * len(logs) * 4 * EPS * largest)) <= promised / 100:
        return bound
    noise = np.random.default_rng(0).uniform(-1, 1, logs.shape).astype(np.longdouble)
    if logs.shape[0] == logs.shape[1]:
        noise = np.triu(noise) + np.triu(noise, 1).T
    moved = (oracle(logs * (1 + sign * 4 * EPS * noise)) for sign in (1, -1))
    return float(max(np.abs(other - exact).max() for other in moved))


def largest_error(oracle, logs, rows, promised):
    """Return the criterion that these rows' probabilities are near the oracle's."""
    exact = oracle(logs)

    def error(model):
        return np.abs(np.nan_to_num(model.label_distributions_[rows]) - exact).max()

    return Criterion(
        "the error of a probability",
        error,
        at_zero=exact.max(),
        allowance=rounding(oracle, logs, exact, promised),
        promised=promised,
    )


def has_unreached(weights, y):
    """Tell whether a point has no path to a label. Row i holds the links from i."""
    links, is_reached = sp.csr_array(weights > 0), y >= 0
    while (grown := is_reached | (links @ is_reached)).sum() > is_reached.sum():
        is_reached = grown
    return not is_reached.all()


class GraphJudge(Judge):
    """The default RBF graph, on the table as it is."""

    #: Whether the twin solves the same system.
    is_comparable = True

    def __init__(self, name, every=1):
        self.name, self.every = name, every

    def kernel(self, table):
        return "rbf"

    def samples(self, table):
        return table.X

    def weights(self, model):
        """Return the weights of a sparse graph, as the model's system has them."""
        weights = model._weights(model.X_)
        return weights + weights.T

    def log_weights(self, model, rows):
        if model.kernel != "rbf":
            with np.errstate(divide="ignore"):
                return np.log(self.weights(model)[rows].toarray())
        X = model.X_.toarray() if sp.issparse(model.X_) else model.X_
        return log_rbf(X, rows, model.gamma)

    def models(self, table):
        kernel = self.kernel(table)
        twin = LabelPropagation(kernel) if self.is_comparable else None
        return BCDLabelPropagation(kernel), twin

    def arguments(self, table):
        return self.samples(table), some_labels(table)

    def criteria(self, table, model):
        y = some_labels(table)
        logs = self.log_weights(model, y < 0)
        oracle = partial(harmonic, y=y)
        return [largest_error(oracle, logs, y < 0, np.sqrt(model.tol))]

    def facts(self, table, model):
        is_cut_off = False  # An RBF graph is complete, however small its weights.
        if model.kernel != "rbf":
            is_cut_off = has_unreached(self.weights(model), self.arguments(table)[1])
        return {"No label reaches": is_cut_off}


class StandardisedJudge(GraphJudge):
    def samples(self, table):
        return standardised(table)


class NeighborsJudge(GraphJudge):
    """The twin leaves this graph unsymmetric. Ties are broken as in our own search."""

    is_comparable = False

    def kernel(self, table):
        return "knn"


class SparseRBFJudge(NeighborsJudge):
    """RBF weights between near neighbours, from a callable."""

    is_comparable = True

    def kernel(self, table):
        weights = kneighbors_graph(standardised(table), 7, mode="distance")
        weights.data = np.exp(-table.strength * weights.data**2)
        weights = weights + weights.T + sp.eye_array(weights.shape[0])
        return lambda a, b: sp.csr_matrix(weights, copy=True)


class SpreadingJudge(GraphJudge):
    """The oracle eliminates labelled points too, so only the first rows are used."""

    def __init__(self, name, kernel, every):
        super().__init__(name, every)
        self._kernel = kernel

    def models(self, table):
        return BCDLabelSpreading(self._kernel), None

    def arguments(self, table):
        y = table.labels[:MOST_SPREAD].copy()
        y[2:][np.random.default_rng(table.seed).random(len(y) - 2) < 0.8] = -1
        return table.X[:MOST_SPREAD], y

    def weights(self, model):
        return model._weights(model.X_)

    def criteria(self, table, model):
        logs = self.log_weights(model, slice(None))
        oracle = partial(spread, y=self.arguments(table)[1], alpha=model.alpha)
        return [largest_error(oracle, logs, slice(None), model.tol)]


JUDGES = [
    GraphJudge("labels"),
    StandardisedJudge("labels-standardised", every=2),
    NeighborsJudge("labels-knn", every=2),
    SparseRBFJudge("labels-sparse-rbf", every=2),
    SpreadingJudge("spreading", "rbf", every=2),
    SpreadingJudge("spreading-knn", "knn", every=2),
]
