"""
Nutini: rules for single coordinates
====================================

The problems of section 2.8. Greedy rules need far fewer steps. Whether they need less
time depends on how cheaply the scores can be kept up.
"""

# sphinx_gallery_multi_image = "single"
import numpy as np
from recipes import (
    excess,
    flipped_signs,
    moon_labels,
    quietly,
    show,
    sparse_design,
    system_curves,
)
from sklearn.base import clone

from greedybcd import BCDLogisticRegression, GreedyElasticNet, GreedyLasso

RULES = ["cyclic", "random", "lipschitz", "gs", "gsl"]


def curves(model, X, y, at_zero, rules, sweeps):
    model.set_params(fit_intercept=False, tol=1e-13)
    best = quietly(clone(model).set_params(update="auto").fit, X, y)
    least = best.history_["objective"][-1]
    model.set_params(block_size=1, max_iter=sweeps)
    return {
        rule: excess(
            quietly(model.set_params(selection=rule).fit, X, y).history_, at_zero, least
        )
        for rule in rules
    }


def experiment(n=150, sweeps=15):
    rng = np.random.default_rng(0)
    A, wide = sparse_design(n, n, rng), sparse_design(n, 10 * n, rng)
    tall = (rng.standard_normal((n, n // 10)) + 1) * 10 * rng.standard_normal(n // 10)

    def squares(model, X, rules, sweeps=sweeps):
        y = X @ rng.standard_normal(X.shape[1]) + rng.standard_normal(n)
        return curves(model, X, y, np.mean(y**2) / 2, rules, sweeps)

    labels = flipped_signs(A @ rng.standard_normal(n), rng)
    logistic = BCDLogisticRegression(C=1 / n, update="gradient")
    moons = {rule: {"selection": rule} for rule in RULES}
    return {
        "Sparse ridge": squares(GreedyElasticNet(1, l1_ratio=0), A, RULES),
        "Logistic": curves(logistic, A, labels, n * np.log(2), RULES, sweeps),
        "Dense least squares": squares(
            GreedyLasso(0), tall, [*RULES, "gs-nearest", "gsl-nearest"]
        ),
        "Lasso": squares(
            GreedyLasso(1), wide, [*RULES, "gs-s", "gs-r", "gsl-r"], sweeps // 5
        ),
        "Two moons": system_curves(
            *moon_labels(500, 5), moons, block_size=1, max_iter=10 * sweeps
        ),
    }


if __name__ == "__main__":
    show(experiment())
