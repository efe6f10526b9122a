"""What the papers' experiments share: data, rival methods, and the figure.

An experiment returns *panels*: for each problem, a dict from a method's name to its
*curve*, which holds the ``time`` and the ``error`` after each sweep.
"""

import time
import warnings

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import spsolve
from sklearn.datasets import make_moons
from sklearn.neighbors import kneighbors_graph

from greedybcd import ConvergenceDisplay
from greedybcd.linalg import solve_spd


def sparse_design(m, n, rng):
    """Return Nutini's matrix: sparse, with dependent columns of uneven sizes."""
    A = (rng.standard_normal((m, n)) + 1) * 10 * rng.standard_normal(n)
    return sp.csc_array(A * (rng.random((m, n)) < 10 * np.log(m) / m))


def dataset_a(m, n, rng):
    """Return `sparse_design` and noisy targets from a tenth of its columns."""
    A = sparse_design(m, n, rng)
    x = rng.standard_normal(n) * (rng.random(n) < 0.1)
    return A, A @ x + rng.standard_normal(m)


def flipped_signs(values, rng):
    """Return labels from the signs, a tenth of them wrong."""
    return (values > 0) ^ (rng.random(len(values)) < 0.1)


def lattice(side):
    """Return a square lattice's adjacency matrix."""
    line = sp.eye_array(side, k=1) + sp.eye_array(side, k=-1)
    return sp.csr_array(sp.kronsum(line, line))


def _harmonic(graph, labels, known):
    # The slight ridge holds components that no label reaches.
    L = sp.csr_array(laplacian(graph) + 1e-9 * sp.eye_array(len(labels)))
    rest = np.setdiff1d(np.arange(len(labels)), known)
    return L[rest][:, rest], -L[rest][:, known] @ labels[known]


def lattice_labels(side, rng):
    """Return data set D: label propagation on a lattice, as a linear system."""
    known = rng.choice(side**2, side**2 // 25, replace=False)
    return _harmonic(1e4 * lattice(side), 10 * rng.standard_normal(side**2), known)


def moon_labels(n, n_known):
    """Return data set E: label propagation on two moons, as a linear system."""
    X, y = make_moons(n, noise=0.1, random_state=0)
    graph = kneighbors_graph(X, 5)
    return _harmonic(graph.maximum(graph.T), 2.0 * y - 1, np.arange(n_known))


def quietly(function, *args, **kwargs):
    """Call a solver that is cut short on purpose."""
    with warnings.catch_warnings(action="ignore"):
        return function(*args, **kwargs)


def excess(history, start, least=0.0):
    """Return the curve of the objective's excess, as a share of that at the start."""
    error = (history["objective"] - least) / (start - least)
    return {"time": history["time"], "error": error}


def least_value(A, b):
    """Return the minimum of ``x @ A @ x / 2 - b @ x``."""
    return -b @ (spsolve(A, b) if sp.issparse(A) else np.linalg.solve(A, b)) / 2


def system_curves(A, b, methods, least=None, **common):
    """Return each method's squared relative error in the A-norm."""
    least = least_value(A, b) if least is None else least
    common = {"tol": 1e-12, "acceleration": None} | common
    return {
        name: excess(quietly(solve_spd, A, b, **common | settings).history, 0, least)
        for name, settings in methods.items()
    }


def conjugate_gradients(multiply, b, least, n_iter, conjugate=True):
    """Return the curve of CG, or of steepest descent. A product counts as a sweep."""
    history, start = {"time": [], "objective": []}, time.perf_counter()
    x, residual, direction = 0 * b, b, b
    while (
        len(history["time"]) < n_iter and (size := residual @ residual) > 1e-24 * b @ b
    ):
        image = multiply(direction)
        length = size / (direction @ image)
        x, residual = x + length * direction, residual - length * image
        direction = residual + conjugate * (residual @ residual) / size * direction
        history["time"].append(time.perf_counter() - start)
        history["objective"].append(-x @ (b + residual) / 2)
    return excess({key: np.array(values) for key, values in history.items()}, 0, least)


def show(panels, ylabel="Relative excess objective"):
    """Plot each panel in a column: against sweeps, and below that against time."""
    methods = list(dict.fromkeys(name for curves in panels.values() for name in curves))
    titles = list(panels)
    for group in titles[:3], titles[3:]:
        if group:
            _draw({title: panels[title] for title in group}, methods, ylabel)
    plt.show()


def _draw(panels, methods, ylabel):
    figure = plt.figure(figsize=(9, 6.5), layout="constrained")
    axes, legend = figure.subplots(2, len(panels), squeeze=False, sharey="col"), {}
    for (title, curves), column in zip(panels.items(), axes.T, strict=True):
        for x, ax in zip(("sweeps", "time"), column, strict=True):
            for line in ConvergenceDisplay(curves).plot(ax, x=x).lines_:
                line.set_color(f"C{methods.index(line.get_label())}")
                legend[line.get_label()] = line
            ax.get_legend().remove()
            ax.set_ylabel(ylabel if ax in axes[:, 0] else "")
        column[0].set_title(title)
        ends = [curve["time"][-1] for curve in curves.values()]
        if max(ends) > 10 * min(ends):
            column[1].set_xscale("log")
        else:
            column[1].locator_params(axis="x", nbins=4)
    figure.legend(handles=legend.values(), loc="outside lower center", ncols=3)
