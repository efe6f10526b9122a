"""
A grid search over block size, mu and nu
========================================

Strategies are hyperparameters. Here the score is the certificate after eight sweeps of
accelerated block Gauss-Seidel, so the search finds the fastest setting. Larger blocks
gain more in each sweep, and a small ``mu`` with a small ``nu`` gives too much momentum.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import make_friedman1
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, ShuffleSplit

from greedybcd import BlockGaussSeidelKRR

X, y = make_friedman1(n_samples=1300, n_features=5, random_state=0)
model = BlockGaussSeidelKRR(0.01, kernel="rbf", gamma=4, tol=0, max_iter=8)
model.set_params(blocks="variable", selection="random")
grid = {
    "block_size": [50, 150, 450],
    "mu": [1e-4, 1e-3, 1e-2, 1e-1],
    "nu": [3, 10, 30, 100],
}


def digits(model, X, y):
    return -np.log10(model.error_)


split = ShuffleSplit(1, test_size=100, random_state=0)
search = GridSearchCV(model, grid, scoring=digits, cv=split, refit=False)
with warnings.catch_warnings():
    # Every fit is cut short, and some settings make the momentum restart.
    warnings.simplefilter("ignore", ConvergenceWarning)
    warnings.simplefilter("ignore", UserWarning)
    search.fit(X, y)
print(search.best_params_)

scores = search.cv_results_["mean_test_score"].reshape(3, 4, 4)
figure, axes = plt.subplots(1, 3, figsize=(9, 3), sharey=True, layout="constrained")
for ax, size, table in zip(axes, grid["block_size"], scores, strict=True):
    image = ax.imshow(table, vmin=scores.min(), vmax=scores.max())
    ax.set_xticks(range(4), grid["nu"])
    ax.set(title=f"block_size={size}", xlabel="nu")
axes[0].set_yticks(range(4), grid["mu"])
axes[0].set(ylabel="mu")
figure.colorbar(image, ax=axes, label="Digits of the residual")
plt.show()
