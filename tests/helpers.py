"""Problems and oracles that several test modules use."""

import warnings
from contextlib import contextmanager

import numpy as np
import scipy.sparse as sp
from sklearn.exceptions import ConvergenceWarning

from greedybcd.linalg import solve_spd
from greedybcd.selection import Selection


def spd_matrix(n, condition=100.0, seed=0):
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.standard_normal((n, n)))[0]
    matrix = basis * np.geomspace(1, condition, n) @ basis.T
    return (matrix + matrix.T) / 2


def spd_system(n, condition=100.0, seed=0, n_targets=None):
    shape = (n,) if n_targets is None else (n, n_targets)
    rhs = np.random.default_rng(seed + 1).standard_normal(shape)
    return spd_matrix(n, condition, seed), rhs


def lattice(side):
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
    return sp.csr_array(sp.kronsum(line, line))


def random_graph(n, density, seed=0):
    upper = sp.triu(sp.random_array((n, n), density=density, random_state=seed), 1)
    return sp.csr_array(upper + upper.T)


def smooth_data(n, n_features=4, n_targets=None, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, n_features))
    y = np.sin(X @ rng.standard_normal((n_features, n_targets or 1)) / n_features**0.5)
    y += 0.1 * rng.standard_normal(y.shape) + 1
    return X, y if n_targets else y[:, 0]


def relative_residual(A, x, b):
    return np.max(np.linalg.norm(b - A @ x, axis=0) / np.linalg.norm(b, axis=0))


@contextmanager
def unconverged():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        yield


def iterates(A, b, n_sweeps, **settings):
    """Return the iterate after each sweep."""
    seen = []
    with unconverged():
        solve_spd(A, b, tol=0, max_iter=n_sweeps, callback=seen.append, **settings)
    return np.array(seen)


class Scripted(Selection):
    """Gives the listed blocks, so many to a sweep."""

    def __init__(self, script, per_sweep=1):
        self.script = script
        self.per_sweep = per_sweep

    def start(self, problem, layout, rng):
        blocks = iter(self.script)
        return lambda: [next(blocks) for _ in range(self.per_sweep)]


class Recorded(Selection):
    """Notes the blocks that another rule picks, and the gradient at the time."""

    def __init__(self, rule):
        self.rule = rule
        self.blocks, self.gradients = [], []

    def start(self, problem, layout, rng):
        sweep = self.rule.start(problem, layout, rng)

        def recording():
            for block in sweep():
                self.blocks.append(block)
                self.gradients.append(problem.gradient().copy())
                yield block

        return recording
