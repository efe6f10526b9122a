"""
A Lasso path
============

Each alpha starts from the last and keeps its Gram matrix, so it takes a pass or two
over the data. Every point of the path comes with its duality gap.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import make_regression

from greedybcd import GreedyLassoCV, lasso_path

X, y = make_regression(200, 5000, n_informative=12, noise=20, random_state=0)
alphas, coefs, gaps = lasso_path(X, y, eps=0.02)
chosen = GreedyLassoCV(alphas=alphas, fit_intercept=False).fit(X, y).alpha_
print(
    f"The largest gap, over the objective at zero: {2 * gaps.max() / (y**2).mean():.0e}"
)

_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
ax.semilogx(alphas, coefs[coefs.any(axis=1)].T, linewidth=1)
ax.axvline(chosen, color="black", linestyle=":", label="chosen by cross-validation")
ax.set(xlabel="alpha", ylabel="Coefficient")
ax.legend()
plt.show()
