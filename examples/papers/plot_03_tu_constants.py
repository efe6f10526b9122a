"""
Tu et al.: mu and nu
====================

The exact constants of random coordinate sampling on matrices of order 16 (section 5.6).
The dotted lines are Lemma 3.8's bound on ``nu``, which is close when the blocks are
well conditioned.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import circulant, toeplitz
from scipy.stats import ortho_group

from greedybcd.rates import mu_nu, nu_bounds


def matrices(n=16):
    rng, index = np.random.default_rng(0), np.arange(n)
    Q = ortho_group.rvs(n, random_state=rng)
    for top in 10, 100, 1000:
        yield f"eigenvalues 1 to {top}", Q * np.linspace(1, top, n) @ Q.T
    for m in 18, 20, 22:
        B = rng.standard_normal((m, n))
        yield f"Wishart, {m} rows", B.T @ B
    yield "Sobolev", np.minimum.outer(index, index) + 1.0
    spectrum = 1 / (1 + np.minimum(index, n - index))
    yield "circulant", circulant(np.fft.ifft(spectrum).real)
    beside = (0.1 - 1) / (2 * np.cos(np.pi * n / (n + 1)))
    yield "tridiagonal", toeplitz(np.r_[1, beside, np.zeros(n - 2)])


def experiment(sizes):
    """Return mu, nu and the bound on nu, for each matrix and block size."""
    return {
        name: np.array([(*mu_nu(A, p), nu_bounds(A, p).conditioning) for p in sizes]).T
        for name, A in matrices()
    }


if __name__ == "__main__":
    sizes = [1, 2, 3, 4]
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4.4), layout="constrained")
    for name, (mu, nu, bound) in experiment(sizes).items():
        (line,) = left.semilogy(sizes, mu, ".-", label=name)
        right.semilogy(sizes, nu, ".-", sizes, bound, ":", color=line.get_color())
    left.set(xlabel="Block size", ylabel="mu", xticks=sizes)
    right.set(xlabel="Block size", ylabel="nu", xticks=sizes)
    figure.legend(loc="outside lower center", ncols=3)
    plt.show()
