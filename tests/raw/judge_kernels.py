"""Kernel ridge regression, judged by what `predict` returns.

The objective is half of the weighted squared error of the predictions plus alpha times
the squared norm of the fitted function. Where the kernel has explicit features,
predictions between the training rows must also be those of that function.
"""

import math
import warnings
from collections import Counter
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist
from sklearn.kernel_ridge import KernelRidge

import greedybcd
from tests.raw.judge import Judge
from tests.raw.judge_linear import UNFINISHED, at_each_noise, with_exact_fit
from tests.raw.losses import squared
from tests.raw.newton import minimise
from tests.raw.objective import Objective, sum_rounding
from tests.raw.tables import make_table
from tests.raw.verdict import Criterion

#: Rows on both sides of the limits of the direct solve and the eigendecomposition.
LARGE_ROWS = (2499, 2501, 3999, 4100)
#: The oracle takes polynomial features up to this many entries.
MOST_ENTRIES = 1_500_000


def monomials(base, degree):
    """Expand ``(x @ z) ** degree`` into features, by the multinomial theorem."""
    terms = list(combinations_with_replacement(range(base.shape[1]), degree))
    repeats = [math.prod(map(math.factorial, Counter(t).values())) for t in terms]
    roots = np.sqrt(math.factorial(degree) / np.array(repeats, np.longdouble))
    return roots * math.prod(base[:, factors] for factors in np.transpose(terms))


def polynomial_degree(table):
    """Return the default degree, or a lower one that the oracle can afford, or None."""
    n, p = table.values.shape
    return next((d for d in (3, 2) if n * math.comb(p + d, d) <= MOST_ENTRIES), None)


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
        return super().takes(table) and bool(is_affordable)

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

    def criteria(self, table, model):
        y = table.y[:, None].astype(float)
        if self.classifies:
            y = np.equal.outer(table.labels, np.unique(table.labels)) * 1.0
        weights = np.ones(len(y)) if table.weights is None else table.weights

        def misfit(model):
            return weights @ ((y - scores(model, table.values)) ** 2).sum(axis=1) / 2

        oracle = self._by_kernel if self.kernel == "rbf" else self._by_features
        return oracle(table, y, weights, misfit)

    def _by_kernel(self, table, y, weights, misfit):
        """Solve in float64, as the condition number is at most n / alpha."""
        X, alpha, root = table.values, table.strength, np.sqrt(weights)[:, None]
        K = np.exp(-cdist(X, X, "sqeuclidean") / X.shape[1])
        factor = cho_factor(root * K * root.T + alpha * np.eye(len(K)))
        rhs, intercept = root * y, 0
        if self.fit_intercept:
            ones = cho_solve(factor, root)
            intercept = (ones.T @ rhs) / (ones.T @ root)
            rhs = rhs - root * intercept
        solution = cho_solve(factor, rhs)

        def objective(model):
            coef = model.dual_coef_.reshape(y.shape).astype(float)
            return float(misfit(model) + alpha * np.sum(coef * (K @ coef)) / 2)

        sizes = K @ np.abs(root * solution) + np.abs(intercept)
        errors = sum_rounding(len(K)) * root * sizes
        return [
            Criterion(
                "the objective",
                objective,
                at_zero=np.sum((root * y) ** 2) / 2,
                allowance=_added_by(errors, alpha * solution),
                least=alpha * np.sum(rhs * solution) / 2,
            )
        ]

    def _by_features(self, table, y, weights, misfit):
        (n, p), alpha, degree = table.values.shape, table.strength, 1
        between = (table.values[:20] + table.values[-20:]) / 2
        features = np.vstack([table.values, between]).astype(np.longdouble)
        if self.kernel == "poly":
            degree = polynomial_degree(table)
            scaled = features / np.sqrt(np.longdouble(p))
            features = monomials(np.c_[scaled, np.ones(len(scaled))], degree)
        features, new = features[:n], features[n:]
        X = np.c_[features, np.full(n, self.fit_intercept)]
        l2 = np.r_[np.full(features.shape[1], alpha), not self.fit_intercept]
        problem = Objective(squared, X, y, weights, l2)
        # Each factor of a monomial is scaled, and then multiplied in.
        rounding = sum_rounding(X.shape[1], 2 * degree + 1)

        def objective(model):
            coef = getattr(model, "_feature_weights", None)
            if coef is None:
                coef = features.T @ model.dual_coef_.reshape(y.shape)
            expected = new @ coef + getattr(model, "intercept_", 0)
            strays = np.abs(scores(model, between) - expected)
            strays = (strays - rounding * (np.abs(new) @ np.abs(coef))).clip(0)
            excess = alpha * np.sum(coef**2) + weights.mean() * np.sum(strays**2)
            return float(misfit(model) + excess / 2)

        def predictions(model):
            return scores(model, table.values)[weights > 0]

        def criteria_at(noise):
            start, root = np.zeros((X.shape[1], 1)), np.sqrt(problem.weights)[:, None]
            parts = (Objective(squared, X, t[:, None], weights, l2) for t in y.T)
            found = [minimise(part, start, noise=noise) for part in parts]
            best = np.hstack([minimum.coef for minimum in found])
            errors = root * problem.prediction_rounding(best, rounding)
            criterion = Criterion(
                "the objective",
                objective,
                at_zero=problem(0 * best),
                allowance=_added_by(errors, root * (problem.y - problem.X @ best)),
                least=problem(best),
                leeway=sum(minimum.noise_gain for minimum in found),
                doubt="" if all(minimum.is_found for minimum in found) else UNFINISHED,
            )
            return with_exact_fit(criterion, problem, best, predictions, tol=0)

        return at_each_noise(criteria_at, problem, np.float64)


def _added_by(errors, residuals):
    """Bound what errors in `predict` add to half the sum of the squared residuals.

    The errors' signs are independent, so their products with the residuals add up as a
    root of squares.
    """
    return float(np.sum(errors**2) / 2 + np.linalg.norm(errors * residuals))


class LargeKernelJudge(KernelJudge):
    """Judges the table of the same seed with thousands of rows and a few columns."""

    def __init__(self, kernel, **settings):
        super().__init__(kernel, every=100, **settings)
        self.name += "-large"

    def takes(self, table):
        return table.seed % self.every == self.every - 1

    def adapt(self, table):
        turn = table.seed // self.every
        shape = LARGE_ROWS[turn % len(LARGE_ROWS)], 2 + turn % 7
        return make_table(table.seed, shape)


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
