"""
Kernel ridge past memory
========================

``cache_size`` bounds how much of the kernel matrix is stored. The rest is computed
again in each sweep, which costs time and gives the same model. In float64 this matrix
would take 760 MB.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import make_friedman1

from greedybcd import BlockGaussSeidelKRR, ConvergenceDisplay

X, y = make_friedman1(n_samples=10_000, n_features=5, noise=1, random_state=0)
model = {"alpha": 0.05, "kernel": "matern", "gamma": 1}
fits = {
    f"cache_size={size}": BlockGaussSeidelKRR(**model, cache_size=size).fit(X, y)
    for size in (400, 200, 0)
}

_, axes = plt.subplots(1, 2, figsize=(8, 3.2), sharey=True, layout="constrained")
for x, ax in zip(("sweeps", "time"), axes, strict=True):
    ConvergenceDisplay.from_estimator(fits, x=x, ax=ax)
plt.show()
