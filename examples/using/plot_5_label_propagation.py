"""
Label propagation
=================

Twenty labels spread over a graph of 20,000 points, by one sparse linear solve.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import make_moons

from greedybcd import BCDLabelPropagation, ConvergenceDisplay

X, truth = make_moons(20_000, noise=0.1, random_state=0)
known = np.r_[np.flatnonzero(truth == 0)[:10], np.flatnonzero(truth == 1)[:10]]
y = np.full(len(X), -1)
y[known] = truth[known]
model = BCDLabelPropagation("knn", n_neighbors=12).fit(X, y)
print(f"Accuracy: {np.mean(model.transduction_ == truth):.1%}")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
dots = left.scatter(*X.T, c=model.label_distributions_[:, 1], s=1, cmap="coolwarm")
left.scatter(*X[known].T, c="black", marker="*", label="labelled")
left.legend()
figure.colorbar(dots, label="Probability of class 1")
ConvergenceDisplay.from_estimator(model, x="sweeps", ax=right)
plt.show()
