"""Kernel ridge regression, judged by what `predict` returns.

The objective is the weighted squared error of the predictions, plus alpha times the
squared norm of the fitted function. Where the kernel has explicit features, predictions
between the training rows must also be those of that function.
"""

import math
import warnings
from collections import Counter
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import cho_factor, cho_solve, svd
from scipy.spatial.distance import cdist
from sklearn.kernel_ridge import KernelRidge

import greedybcd
from tests.raw.judge import Judge
from tests.raw.objective import EPS, Objective, squared
from tests.raw.tables import make_table

#: Rows on both sides of the limits of the direct solve and the eigendecomposition.
LARGE_ROWS = (2499, 2501, 3999, 4100)
#: The oracle takes polynomial features up to this many entries.
MOST_ENTRIES = 1_500_000


def polynomial_features(values, degree):
    """Expand ``(x @ z / n_features + 1) ** degree`` by the multinomial theorem."""
    n, p = values.shape
    base = np.c_[values / np.sqrt(np.longdouble(p)), np.ones(n)]
    terms = list(combinations_with_replacement(range(p + 1), degree))
    repeats = [math.prod(map(math.factorial, Counter(t).values())) for t in terms]
    roots = np.sqrt(math.factorial(degree) / np.array(repeats, np.longdouble))
    return roots * math.prod(base[:, factors] for factors in np.transpose(terms))


def polynomial_degree(table):
    """Return the default degree, or a lower one that the oracle can afford, or None."""
    n, p = table.values.shape
    return next((d for d in (3, 2) if n * math.comb(p + d, d) <= MOST_ENTRIES), None)


def resolvable_part(X, y, weights):
    """Drop from `y` the directions in which wide, scaled columns are only rounding."""
    root = np.sqrt(weights)[:, None]
    norms = np.linalg.norm(root * X, axis=0)
    left, values, _ = svd(root * X / np.where(norms > 0, norms, 1), False)
    lost = left[:, values < max(X.shape) * EPS * values[0]]
    return y - lost @ (lost.T @ (root * y)) / np.where(root > 0, root, np.inf)


class OneHotKernelRidge(KernelRidge):
    """The classifier's twin."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(X, np.equal.outer(y, np.unique(y)) * 1.0, sample_weight)


class KernelJudge(Judge):
    def __init__(self, kernel, every=1, classifies=False, fit_intercept=False):
        self.kernel, self.every = kernel, every
        self.classifies, self.fit_intercept = classifies, fit_intercept
        suffix = "-classifier" * classifies + "-intercept" * fit_intercept
        self.name = f"kernel-{kernel}{suffix}"

    def takes(self, table):
        is_affordable = self.kernel != "poly" or polynomial_degree(table)
        return table.seed % self.every == 0 and bool(is_affordable)

    def models(self, table):
        settings = {"alpha": table.strength, "kernel": self.kernel}
        if self.kernel == "poly":
            settings["degree"] = polynomial_degree(table)
        ours, twin = greedybcd.BlockGaussSeidelKRR, KernelRidge
        if self.classifies:
            ours, twin = greedybcd.BlockGaussSeidelKRRClassifier, OneHotKernelRidge
        # The twin has no intercept, so a model with one can only do better.
        return ours(fit_intercept=self.fit_intercept, **settings), twin(**settings)

    def arguments(self, table):
        return table.X, table.labels if self.classifies else table.y, table.weights

    def objectives(self, table, ours, twin):
        y = table.y[:, None].astype(float)
        if self.classifies:
            y = np.equal.outer(table.labels, np.unique(table.labels)) * 1.0
        weights = np.ones(len(y)) if table.weights is None else table.weights
        oracle = self._by_kernel if self.kernel == "rbf" else self._by_features
        excess, least, allowance = oracle(table, y, weights)

        def objective(model):
            errors = ((y - scores(model, table.values)) ** 2).sum(axis=1)
            return float(weights @ errors + excess(model))

        # A twin can only seem to beat the least by predicting with another kernel, as
        # when its distances cancel.
        twins = np.nan if twin is None else np.maximum(objective(twin), least)
        return objective(ours), twins if np.isfinite(twins) else None, least, allowance

    def _by_kernel(self, table, y, weights):
        """Return a model's penalty as a function, the least value and an allowance."""
        X, alpha, root = table.values, table.strength, np.sqrt(weights)[:, None]
        K = np.exp(-cdist(X, X, "sqeuclidean") / X.shape[1])
        factor = cho_factor(root * K * root.T + alpha * np.eye(len(K)))
        rhs = root * y
        if self.fit_intercept:
            ones = cho_solve(factor, root)
            rhs = rhs - root * (ones.T @ rhs) / (ones.T @ root)
        least = alpha * np.sum(rhs * cho_solve(factor, rhs))

        def penalty(model):
            coef = model.dual_coef_.reshape(y.shape).astype(float)
            return alpha * np.sum(coef * (K @ coef))

        return penalty, least, np.sum((4 * EPS * root * y) ** 2)

    def _by_features(self, table, y, weights):
        n, alpha = len(y), table.strength
        between = (table.values[:20] + table.values[-20:]) / 2
        features = np.vstack([table.values, between]).astype(np.longdouble)
        if self.kernel == "poly":
            features = polynomial_features(features, polynomial_degree(table))
        features, new = features[:n], features[n:]

        def excess(model):
            coef = getattr(model, "_feature_weights", None)
            if coef is None:
                coef = features.T @ model.dual_coef_.reshape(y.shape)
            expected = new @ coef + getattr(model, "intercept_", 0)
            strays = np.abs(scores(model, between) - expected)
            strays -= 8 * EPS * (np.abs(new) @ np.abs(coef))
            return alpha * np.sum(coef**2) + weights.mean() * np.sum(
                strays.clip(0) ** 2
            )

        X = np.c_[features.astype(float), np.full(n, self.fit_intercept)]
        l2 = np.r_[np.full(features.shape[1], alpha), not self.fit_intercept]
        reachable = resolvable_part(X, y, weights) if n < X.shape[1] else y
        least = weights @ ((y - reachable) ** 2).sum(axis=1)
        problem, allowance = Objective(squared, X, y, weights, l2), 0.0
        attained = 0.0
        for target, whole in zip(reachable.T, y.T, strict=True):
            single = replace(problem, y=target[:, None])
            value, coef = single.minimise(np.zeros((X.shape[1], 1)))
            least += 2 * value
            attained += 2 * replace(problem, y=whole[:, None])(coef)
            allowance += 2 * single.allowance(coef, np.float64)
        # A prediction is a long sum, whose squared error grows with its length.
        # The fit of the reachable part may stray into the directions that were dropped.
        return excess, max(least, attained), allowance * max(X.shape[1] / 400, 1)


class LargeKernelJudge(KernelJudge):
    """Judges the table of the same seed with thousands of rows and a few columns."""

    def __init__(self, kernel, **settings):
        super().__init__(kernel, every=100, **settings)
        self.name += "-large"

    def takes(self, table):
        return table.seed % self.every == self.every - 1

    def verdict(self, table):
        turn = table.seed // self.every
        shape = LARGE_ROWS[turn % len(LARGE_ROWS)], 2 + turn % 7
        return super().verdict(make_table(table.seed, shape))


class KernelSearchJudge(KernelJudge):
    """Goes down a path to the table's alpha, and is made to choose that one."""

    def __init__(self, kernel):
        super().__init__(kernel, every=5)
        self.name += "-cv"

    def models(self, table):
        plain, twin = super().models(table)
        rows = np.arange(len(table.y))
        search = greedybcd.BlockGaussSeidelKRRCV(
            table.strength * np.array([100, 10, 1]),
            kernel=plain.kernel,
            degree=plain.degree,
            cv=[(rows, rows)],
            scoring=lambda model, X, y, sample_weight=None: -model.alpha,
        )
        return search, twin


def scores(model, values):
    """Return a column of predictions for each target or class."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "X does not have valid feature names")
        # The classifier's public scores keep only the difference of two classes.
        predict = getattr(model, "_predict", model.predict)
        return predict(values).reshape(len(values), -1)


JUDGES = [
    judge
    for kernel in ("linear", "poly", "rbf")
    for judge in (
        KernelJudge(kernel),
        KernelJudge(kernel, every=5, classifies=True),
        KernelJudge(kernel, every=3, fit_intercept=True),
        LargeKernelJudge(kernel),
        KernelSearchJudge(kernel),
    )
]
