"""
Robust regression by bisection
==============================

Least absolute deviations minimises ``sum(abs(X @ w - y))``. With a bound ``t`` on each
deviation, "the loss is at most ``level``" is a system of linear inequalities. So a
bisection over warm-started Kaczmarz solves finds the least level (Nutini, 3.1).

A level that is feasible, but not reached within ``max_iter``, counts as infeasible. The
answer is therefore a little above the true minimum.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from sklearn.exceptions import ConvergenceWarning

from greedybcd import KaczmarzRegressor
from greedybcd.linalg import solve_kaczmarz

rng, n = np.random.default_rng(0), 60
x = np.linspace(-1, 1, n)
y = 1 + 2 * x + 0.15 * rng.standard_normal(n)
y[-16::2] -= 6
X = np.c_[np.ones(n), x]

# The unknowns are w and t:  X w - t <= y,  -X w - t <= -y,  sum(t) <= level.
A = np.block([[X, -np.eye(n)], [-X, -np.eye(n)], [np.zeros(2), np.ones(n)]])
settings = {"inequalities": np.ones(len(A), bool), "tol": 1e-6, "max_iter": 2000}
low, high, best = 0, np.abs(y).sum(), np.zeros(2 + n)
while high - low > 1e-3 * high:
    level = (low + high) / 2
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        result = solve_kaczmarz(A, np.r_[y, -y, level], x0=best, **settings)
    if result.converged:
        high, best = level, result.x
    else:
        low = level

_, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
ax.scatter(x, y, s=12, color="gray")
ax.plot(x, X @ best[:2], label=f"least absolute deviations, loss {high:.1f}")
ax.plot(x, KaczmarzRegressor().fit(X, y).predict(X), label="least squares")
ax.legend()
plt.show()
