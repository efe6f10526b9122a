"""The kernel support vector machines, judged by their dual objective.

The kernel matrix is computed here in extended precision. The best value is that of any
feasible point known: the twin's, or an interior point method's. A judge minimises a
positive objective, so each dual value is reflected about the best.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cho_factor, cho_solve
from sklearn.svm import SVC, SVR

import greedybcd
from tests.raw.judge import ABOVE_LEAST, ABOVE_TWIN, Judge
from tests.raw.objective import EPS
from tests.svm_oracle import bounds, dual_objective, machines

#: The oracle takes the first so many rows of a table.
MOST_ROWS = 300
#: LIBSVM can take hours on raw tables. After this many steps it stops, and warns.
TWIN_STEPS = 100_000


def interior_point(K, y, lower, upper, epsilon):
    """Return a feasible point near the optimum, by a primal-dual barrier method."""
    index, signs = np.nonzero([upper > 0, lower < 0])[::-1]
    signs = 1.0 - 2 * signs
    caps = np.where(signs > 0, upper[index], -lower[index])
    Q = signs * K[np.ix_(index, index)].astype(float) * signs[:, None]
    linear = epsilon - signs * (y - y.mean())[index]
    sides = np.where(signs > 0, caps[signs > 0].sum(), caps[signs < 0].sum())
    a = caps * sides.min() / sides / 2
    low = high = np.full(len(a), np.abs(Q @ a + linear).max() + 1e-300)
    for _ in range(80):
        room = caps - a
        mu = 0.2 * (a @ low + room @ high) / (2 * len(a))
        if mu * len(a) < 1e-7 * abs(linear @ a) or not room.all():
            break
        ridge = len(a) * EPS * Q.diagonal().max()
        factor = cho_factor(Q + np.diag(low / a + high / room + ridge))
        u, v = cho_solve(factor, np.c_[mu / a - mu / room - Q @ a - linear, signs]).T
        step = u - v * (signs @ u + signs @ a) / (signs @ v)
        steps = (
            step,
            -step,
            (mu - low * step) / a - low,
            (mu + high * step) / room - high,
        )
        pairs = zip(steps, (a, room, low, high), strict=True)
        length = 0.99 / max(0.99, *(np.max(-s / value) for s, value in pairs))
        a, low, high = (
            a + length * step,
            low + length * steps[2],
            high + length * steps[3],
        )
    totals = np.where(signs > 0, a[signs > 0].sum(), a[signs < 0].sum())
    return np.bincount(index, signs * a * totals.min() / totals, len(y))


def rounding(model, K, y):
    """Return how far rounding the predictions can move the dual objective."""
    return EPS * sum(
        float(abs(x) @ (abs(K[np.ix_(rows, rows)]) @ abs(x) + abs(targets)))
        for rows, targets, x, _ in machines(model, y)
    )


def hardened(table):
    """Cut a table down, and on some seeds make it one of the hard cases."""
    rows, labels = (
        np.arange(len(table.labels))[:MOST_ROWS],
        table.labels[:MOST_ROWS].copy(),
    )
    samples, strength = rows.copy(), table.strength
    match table.seed % 9:
        case 1:  # Duplicate rows, whose labels and targets differ.
            samples[1::4] = samples[::4][: len(samples[1::4])]
        case 2:  # A class of one sample.
            labels[-1] = labels.max() + 1
        case 3:  # A huge C.
            strength = 1e-7
        case 4:  # No free support vector.
            strength = 1e6
    X = table.X.iloc[samples] if table.form == "frame" else table.X[samples]
    # The twin's support_ counts only the samples of positive weight.
    weights = None if table.weights is None else np.maximum(table.weights[rows], 0.01)
    return replace(
        table,
        X=X.tocsr() if sp.issparse(X) else X,
        values=table.values[samples],
        targets=table.targets[rows],
        labels=labels,
        weights=weights,
        strength=strength,
    )


class KernelSVMJudge(Judge):
    def __init__(self, kernel, classifies, every):
        self.kernel, self.classifies, self.every = kernel, classifies, every
        self.name = f"{'svc' if classifies else 'svr'}-{kernel}"

    def takes(self, table):
        return table.seed % self.every == 0 and table.values.shape[1] <= 400

    def verdict(self, table):
        self.twin_is_right = True
        verdict = super().verdict(hardened(table))
        # LIBSVM keeps its kernel in float32, and says nothing when that misleads it.
        return verdict if self.twin_is_right else replace(verdict, warns="")

    def models(self, table):
        settings = {"kernel": self.kernel, "C": 1 / table.strength}
        # The twin's gamma="scale" loses its digits on sparse columns with an offset.
        gamma = 1 / (table.values.shape[1] * table.values.var() or 1)
        ours = greedybcd.GreedySVC if self.classifies else greedybcd.GreedySVR
        twin = SVC if self.classifies else SVR
        return ours(**settings), twin(gamma=gamma, max_iter=TWIN_STEPS, **settings)

    def arguments(self, table):
        return table.X, table.labels if self.classifies else table.y, table.weights

    def kernel_matrix(self, values):
        X = values.astype(np.longdouble)
        gamma = 1 / (X.shape[1] * X.var() or 1)
        if self.kernel == "rbf":
            return np.exp(-gamma * np.array([((X - x) ** 2).sum(axis=1) for x in X]))
        if self.kernel == "linear":
            X -= X.mean(axis=0)
            return X @ X.T
        return (
            (gamma * X @ X.T) ** 3
            if self.kernel == "poly"
            else np.tanh(gamma * X @ X.T)
        )

    def objectives(self, table, ours, twin):
        K, (_, y, weights) = self.kernel_matrix(table.values), self.arguments(table)
        costs = ours.C * (np.ones(len(y)) if weights is None else weights)
        value, epsilon = dual_objective(ours, K, y), getattr(ours, "epsilon", 0)
        if self.kernel == "sigmoid":
            # It is indefinite, so nothing but zero is known to be no better.
            return abs(value) - min(value, 0), None, abs(value), 0.0
        best = 0.0
        for rows, targets, _, _ in machines(ours, y):
            block = K[np.ix_(rows, rows)]
            box = bounds(ours, targets, costs[rows])
            z = interior_point(block, targets, *box, epsilon)
            linear = (targets - targets.mean()) @ z - epsilon * np.abs(z).sum()
            # Even in extended precision, rounding can make the square negative.
            best += max(linear - max(z @ block @ z, 0) / 2, 0)
        twins = None if twin is None else dual_objective(twin, K, y)
        best = max(best, value, twins or 0)
        self.twin_is_right = twins is not None and twins >= (1 - ABOVE_LEAST) * best
        if twins is not None and rounding(twin, K, y) > ABOVE_TWIN * best:
            # Its predictions in float64 are not those of its coefficients.
            twins = None
        if twin is not None and twin.fit_status_ and not ours.converged_:
            # Both gave up and warned, so `best` may be any small share of the optimum.
            twins = None
        reflected = None if twins is None else float(2 * best - twins)
        return float(2 * best - value), reflected, float(best), rounding(ours, K, y)


JUDGES = [
    KernelSVMJudge(kernel, classifies, every)
    for kernel, every in (("rbf", 4), ("linear", 7), ("poly", 11), ("sigmoid", 13))
    for classifies in (True, False)
]
