"""The kernel support vector machine, judged in plain NumPy from its attributes."""

from itertools import combinations

import numpy as np
import scipy.sparse as sp


def machines(model, y):
    """Yield each machine's samples, targets, coefficients and intercept.

    This reads LIBSVM's layout, so it works on scikit-learn's models too.
    """
    coef = model.dual_coef_
    table = np.zeros((coef.shape[0], len(y)))
    table[:, model.support_] = coef.toarray() if sp.issparse(coef) else coef
    if not hasattr(model, "classes_"):
        yield np.arange(len(y)), np.asarray(y, float), table[0], model.intercept_[0]
        return
    codes, n_classes = np.searchsorted(model.classes_, y), len(model.classes_)
    for k, (i, j) in enumerate(combinations(range(n_classes), 2)):
        rows = np.flatnonzero((codes == i) | (codes == j))
        is_first = codes[rows] == i
        signs = np.where(is_first != (n_classes == 2), 1.0, -1.0)
        yield (
            rows,
            signs,
            table[np.where(is_first, j - 1, i), rows],
            model.intercept_[k],
        )


def bounds(model, targets, costs):
    if hasattr(model, "classes_"):
        return np.where(targets < 0, -costs, 0), np.where(targets > 0, costs, 0)
    return -costs, costs


def dual_objective(model, K, y):
    """Return the sum of the machines' dual objectives, which is to be maximised."""
    epsilon = getattr(model, "epsilon", 0)
    return sum(
        (targets - targets.mean()) @ x
        - x @ K[np.ix_(rows, rows)] @ x / 2
        - epsilon * np.abs(x).sum()
        for rows, targets, x, _ in machines(model, y)
    )


def violation(model, K, y, weights=1.0):
    """Return LIBSVM's error at the model's intercepts, or infinity if infeasible."""
    epsilon, worst = getattr(model, "epsilon", 0), 0.0
    costs = np.broadcast_to(model.C * weights, len(y))
    for rows, targets, x, intercept in machines(model, y):
        lower, upper = bounds(model, targets, costs[rows])
        is_balanced = abs(x.sum()) <= 1e-10 * np.abs(x).sum()
        if not (is_balanced and ((lower <= x) & (x <= upper)).all()):
            return np.inf
        errors = targets - K[np.ix_(rows, rows)] @ x - intercept
        up = (errors + np.where(x < 0, epsilon, -epsilon))[x < upper]
        down = (errors + np.where(x > 0, -epsilon, epsilon))[x > lower]
        # Counting zero on both sides puts the intercept between the two.
        worst = max(worst, up.max(initial=0) - down.min(initial=0))
    return worst
