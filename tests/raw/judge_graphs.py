"""Label propagation and spreading, judged by their largest error in a probability."""

import warnings

import numpy as np
import scipy.sparse as sp
from sklearn.neighbors import kneighbors_graph
from sklearn.preprocessing import StandardScaler
from sklearn.semi_supervised import LabelPropagation, LabelSpreading

from greedybcd import BCDLabelPropagation, BCDLabelSpreading
from tests.raw.harmonic import harmonic, log_rbf, spread
from tests.raw.judge import Judge

#: The oracle's time grows with the cube of the unlabelled points.
MOST_UNLABELLED, MOST_SPREAD = 220, 100
#: What the default `tol` promises.
ALLOWANCE = 1e-4


def some_labels(table):
    rng, n = np.random.default_rng(table.seed), len(table.labels)
    count = min(int(n * rng.choice([0.5, 0.9, 0.98])), n - 2, MOST_UNLABELLED)
    y = table.labels.copy()
    # The first two are of different classes.
    y[2 + rng.choice(n - 2, count, replace=False)] = -1
    return y


def standardised(table):
    return StandardScaler().fit_transform(table.values)


def ties(oracle, logs):
    """Return how far float64's rounding in the log weights moves the answer.

    That is nothing unless huge distances are equal in all their digits.
    """
    exact, rng = oracle(logs), np.random.default_rng(0)
    signs = rng.choice([-1, 1], (4, *logs.shape))
    if logs.shape[0] == logs.shape[1]:
        signs = np.triu(signs) + np.triu(signs, 1).transpose(0, 2, 1)
    moved = logs * (1 + 4 * np.finfo(float).eps * signs)
    return float(max(np.abs(oracle(other) - exact).max() for other in moved))


class GraphJudge(Judge):
    """The default RBF graph, on the table as it is."""

    #: Whether the twin solves the same system.
    is_comparable = True

    def __init__(self, name, every=1):
        self.name, self.every = name, every

    def takes(self, table):
        return table.seed % self.every == 0

    def kernel(self, table):
        return "rbf"

    def samples(self, table):
        return table.X

    def log_weights(self, table, model, rows):
        X = model.X_.toarray() if sp.issparse(model.X_) else model.X_
        return log_rbf(X, rows, model.gamma)

    def models(self, table):
        kernel = self.kernel(table)
        return BCDLabelPropagation(kernel), LabelPropagation(kernel)

    def arguments(self, table):
        return self.samples(table), some_labels(table)

    def objectives(self, table, ours, twin):
        y = some_labels(table)
        logs = self.log_weights(table, ours, y < 0)
        exact = harmonic(logs, y)

        def error(model):
            found = np.nan_to_num(model.label_distributions_[y < 0])
            return np.abs(found - exact).max()

        twins = error(twin) if twin is not None and self.is_comparable else None
        allowance = ALLOWANCE
        if error(ours) > allowance:
            allowance += ties(lambda logs: harmonic(logs, y), logs)
        return error(ours), twins, 0.0, allowance

    def verdict(self, table):
        """Excuse a warning about unreached points if the twin leaves some blank too."""
        verdict = super().verdict(table)
        if verdict.warns.startswith("No label reaches"):
            with warnings.catch_warnings(action="ignore"):
                twin = self.models(table)[1].fit(*self.arguments(table))
            if not (twin.label_distributions_.sum(axis=1) > 0).all():
                verdict.warns = ""
        return verdict


class StandardisedJudge(GraphJudge):
    def samples(self, table):
        return standardised(table)


class NeighborsJudge(GraphJudge):
    """The twin leaves this graph unsymmetric. Ties are broken as in our own search."""

    is_comparable = False

    def kernel(self, table):
        return "knn"

    def log_weights(self, table, model, rows):
        weights = model._weights(model.X_)
        with np.errstate(divide="ignore"):
            return np.log((weights + weights.T)[rows].toarray())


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
        return BCDLabelSpreading(self._kernel), LabelSpreading(self._kernel)

    def arguments(self, table):
        y = table.labels[:MOST_SPREAD].copy()
        y[2:][np.random.default_rng(table.seed).random(len(y) - 2) < 0.8] = -1
        return table.X[:MOST_SPREAD], y

    def objectives(self, table, ours, twin):
        if self._kernel == "rbf":
            logs = self.log_weights(table, ours, slice(None))
        else:
            with np.errstate(divide="ignore"):
                logs = np.log(ours._weights(ours.X_).toarray())
        # The oracle adds logarithms, and the largest of those lose digits.
        nearest = np.sort(logs, axis=1)[:, -2]
        allowance = ours.tol - float(np.finfo(np.longdouble).eps * nearest.min())
        y = self.arguments(table)[1]
        error = np.abs(ours.label_distributions_ - spread(logs, y, ours.alpha)).max()
        if error > allowance:
            allowance += ties(lambda logs: spread(logs, y, ours.alpha), logs)
        return error, None, 0.0, allowance


JUDGES = [
    GraphJudge("labels"),
    StandardisedJudge("labels-standardised", every=2),
    NeighborsJudge("labels-knn", every=2),
    SparseRBFJudge("labels-sparse-rbf", every=2),
    SpreadingJudge("spreading", "rbf", every=2),
    SpreadingJudge("spreading-knn", "knn", every=2),
]
