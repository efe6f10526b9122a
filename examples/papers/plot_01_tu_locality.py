"""
Tu et al.: breaking locality
============================

A fixed partition against random coordinates, each with and without Nesterov
acceleration (sections 5.1 to 5.4). On ``I + (beta / n) 11'`` the partition is far
slower, and acceleration adds little to random coordinates. On a kernel matrix both
help.
"""

import numpy as np
from recipes import conjugate_gradients, least_value, show, system_curves
from sklearn.datasets import load_digits
from sklearn.metrics.pairwise import rbf_kernel


def methods(mu_fixed=None, mu_random=None):
    fixed, random = {"blocks": "fixed"}, {"blocks": "variable"}
    nesterov = {"acceleration": "nesterov"}
    return {
        "fixed partition": fixed,
        "fixed, accelerated": fixed | nesterov | {"mu": mu_fixed},
        "random coordinates": random,
        "random, accelerated": random | nesterov | {"mu": mu_random},
    }


def experiment(X, y, gamma, n=1000, beta=1000, sweeps=30):
    p, run = n // 10, {"selection": "random", "max_iter": sweeps}
    A, b = np.eye(n) + beta / n, np.random.default_rng(0).standard_normal(n)
    mu = p / (n + beta * p)
    known = methods(mu, mu * (1 + beta * (p - 1) / (n - 1)))
    synthetic = system_curves(A, b, known, block_size=p, **run)

    K = rbf_kernel(X, gamma=gamma) + 0.01 * np.eye(len(X))
    least = least_value(K, y)
    kernel = system_curves(K, y, methods(), least, block_size=0.1, **run)
    kernel["conjugate gradients"] = conjugate_gradients(K.dot, y, least, sweeps)
    return {"I + (beta/n) 11'": synthetic, "RBF kernel": kernel}


if __name__ == "__main__":
    images, digits = load_digits(return_X_y=True)
    show(experiment(images / 16, 1.0 * (digits == 8), gamma=0.2))
