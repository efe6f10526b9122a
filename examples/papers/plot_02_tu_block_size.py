"""
Tu et al.: the block size
=========================

Accelerated Gauss-Seidel on the normal equations of random Fourier features (section
5.5). A larger block gains more in a sweep, but its factorisation grows as its cube.
"""

import numpy as np
from recipes import show, system_curves
from sklearn.datasets import load_digits
from sklearn.kernel_approximation import RBFSampler


def experiment(X, y, gamma, n_features=1000, sizes=(10, 50, 200, 500), sweeps=40):
    F = RBFSampler(gamma=gamma, n_components=n_features, random_state=0).fit_transform(
        X
    )
    A, b = F.T @ F + 0.01 * np.eye(n_features), F.T @ y
    methods = {f"blocks of {size}": {"block_size": size} for size in sizes}
    run = {"blocks": "variable", "selection": "random", "acceleration": "nesterov"}
    return {"Random features": system_curves(A, b, methods, max_iter=sweeps, **run)}


if __name__ == "__main__":
    images, digits = load_digits(return_X_y=True)
    show(experiment(images / 16, 1.0 * (digits == 8), gamma=0.2))
