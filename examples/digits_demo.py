"""
Kernel ridge on digits, beside scikit-learn
===========================================

The training images are shifted by one pixel in each direction, which gives about
12,000 of them. Both estimators solve the same system.
"""

import time

import numpy as np
from scipy.ndimage import shift
from sklearn.datasets import load_digits
from sklearn.kernel_ridge import KernelRidge
from sklearn.model_selection import train_test_split

from greedybcd import BlockGaussSeidelKRRClassifier

X, y = load_digits(return_X_y=True)
X, X_test, y, y_test = train_test_split(X / 16, y, test_size=0.25, random_state=0)
moves = [(0, down, right) for down in (-1, 0, 1) for right in (-1, 0, 1)]
X = np.vstack([shift(X.reshape(-1, 8, 8), m, order=0).reshape(-1, 64) for m in moves])
y = np.tile(y, len(moves))
one_hot = np.eye(10)[y]
settings = {"alpha": 0.1, "kernel": "rbf", "gamma": 0.2}

print(f"Fitting greedybcd on {len(X):,} images")
start = time.perf_counter()
ours = BlockGaussSeidelKRRClassifier(**settings, verbose=1).fit(X, y)
our_time = time.perf_counter() - start

print("Fitting scikit-learn's KernelRidge")
start = time.perf_counter()
theirs = KernelRidge(**settings).fit(X, one_hot)
their_time = time.perf_counter() - start

fitted = np.vstack([theirs.predict(part) for part in np.array_split(X, 20)])
residual = one_hot - fitted - settings["alpha"] * theirs.dual_coef_
their_error = max(np.linalg.norm(residual, axis=0) / np.linalg.norm(one_hot, axis=0))
their_accuracy = np.mean(theirs.predict(X_test).argmax(axis=1) == y_test)

print(f"\n{'':12}{'seconds':>9}{'accuracy':>10}{'certificate':>13}")
for name, seconds, accuracy, error in [
    ("greedybcd", our_time, ours.score(X_test, y_test), ours.error_),
    ("KernelRidge", their_time, their_accuracy, their_error),
]:
    print(f"{name:12}{seconds:9.2f}{accuracy:10.2%}{error:13.1e}")
print(f"\nThe certificate is the relative residual; greedybcd stops at {ours.tol:.0e}.")
