"""Kernel ridge regression: time to a true relative residual of 1e-4."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.contenders import conjugate_gradients, kernel_ridge
from benchmarks.datasets import Datasets, standardise
from benchmarks.harness import vectors
from benchmarks.harness.spec import (
    SIZE_STUDY,
    SUBJECT,
    Answer,
    Case,
    Contender,
    Problem,
    Score,
)

TARGET = 1e-4
LARGE, SMALL = "Kernel ridge, 20,000 rows", "Kernel ridge, 200 to 8,000 rows"

SETTINGS = {
    "protein": {"gamma": 0.5, "alpha": 0.01},
    "california": {"gamma": 0.125, "alpha": 0.01},
    "kin40k": {"gamma": 0.2, "alpha": 0.001},
    "fashion": {"gamma": 0.0102, "alpha": 0.01},
}


def load(data: Datasets, name: str, rows: int = 20_000) -> Problem:
    """Return the problem on one of the data sets in `SETTINGS`."""
    if name == "fashion":
        X, labels = data.fashion(rows)
        return Problem(X, np.eye(10)[labels], dict(SETTINGS[name]))
    X, y = data.load(name, rows)
    return Problem(standardise(X), y, dict(SETTINGS[name]))


def _load_hard(data: Datasets, name: str) -> Problem:
    """Return 8,000 rows with settings that take many sweeps, or many targets."""
    X, y = data.load(name, 8000)
    if name == "letter":
        one_hot = np.eye(26)[y.astype(int)]
        return Problem(standardise(X), one_hot, {"gamma": 0.1, "alpha": 0.001})
    return Problem(standardise(X), y, SETTINGS[name] | {"alpha": 1e-6})


def _load_all_fashion(data: Datasets) -> Problem:
    problem = load(data, "fashion", 60_000)
    params = {**problem.params, "cache_size": 4000}
    return replace(problem, params=params, held_out=data.fashion(part="t10k"))


def _generate(data: Datasets, rows: int, **settings: Any) -> Problem:
    rng = np.random.default_rng(0)
    X = rng.standard_normal((data.scaled(rows), 8))
    y = np.sin(X).sum(axis=1) + 0.1 * rng.standard_normal(len(X))
    return Problem(X, y, {"gamma": 0.2, "alpha": 0.01, "cache_size": 0} | settings)


def _kernel(A: NDArray[Any], B: NDArray[Any], gamma: float) -> NDArray[Any]:
    squared = -2 * A @ B.T
    squared += np.einsum("ij,ij->i", A, A)[:, None]
    squared += np.einsum("ij,ij->i", B, B)
    squared *= -gamma
    return np.asarray(np.exp(squared, out=squared))


def score(problem: Problem, answer: Answer) -> Score:
    """Return the worst target's relative residual, and any test accuracy."""
    X, gamma, tile = problem.X, problem.params["gamma"], 500
    Y = problem.y.reshape(len(X), -1)
    coef = np.asarray(answer["coef"], np.float64).reshape(Y.shape)
    residual = Y - problem.params["alpha"] * coef
    for start in range(0, len(X), tile):
        stop = start + tile
        strip = _kernel(X[start:stop], X[start:], gamma)  # From the diagonal on.
        residual[start:stop] -= strip @ coef[start:]
        residual[stop:] -= strip[:, tile:].T @ coef[start:stop]
    errors = np.linalg.norm(residual, axis=0) / np.linalg.norm(Y, axis=0)
    found = {"error": errors.max()}
    if "n_iter" in answer:
        found["n_iter"] = np.max(answer["n_iter"])
    if problem.held_out is not None:
        images, labels = problem.held_out
        parts = np.split(images, range(tile, len(images), tile))
        outputs = np.vstack([_kernel(part, X, gamma) @ coef for part in parts])
        found["test_accuracy"] = np.mean(outputs.argmax(axis=1) == labels)
    return found


def _score_sweeps(problem: Problem, answer: Answer) -> Score:
    """Return the time of the last sweep: the first one includes the set-up."""
    return {"sweep_seconds": np.diff(answer["sweep_ends"], prepend=0)[-1]}


def _cg(name: str, rank_share: float) -> Contender:
    fit = partial(conjugate_gradients.fit, rank_share=rank_share)
    # The margin covers the drift between its own residual and the true one.
    return Contender(name, fit, tol=0.999 * TARGET)


OURS = Contender(SUBJECT, kernel_ridge.greedybcd)
DIRECT = Contender("KernelRidge", kernel_ridge.scikit_learn, baseline=True)
ITERATIVE = [
    _cg("nystrom-cg-15%", 0.15),
    _cg("nystrom-cg-5%", 0.05),
    _cg("cg", 0.0),
    Contender("himalaya", kernel_ridge.himalaya, tol=0.03, search=True),
]


def _by_promise(name: str) -> list[Contender]:
    """Put the likely winner first, so that the others are cut off early."""
    high, low, *others = ITERATIVE
    return [low, high, *others] if name in ("protein", "california") else ITERATIVE


_long_case = partial(Case, timeout=1800.0)

CASES = [
    *(
        _long_case(
            name,
            partial(load, name=name),
            [OURS, *_by_promise(name)],
            score,
            TARGET,
            group=LARGE,
        )
        for name in SETTINGS
    ),
    # OpenBLAS's AVX-512 kernels crash KernelRidge at this size, so here all do without.
    *(
        _long_case(
            f"avx2-{name}",
            partial(load, name=name),
            [OURS, _by_promise(name)[0], DIRECT],
            score,
            TARGET,
            group=LARGE,
            environment=vectors.at_most_avx2(),
        )
        for name in ("protein", "fashion")
    ),
    *(
        Case(
            f"small-{name}-{rows}",
            partial(load, name=name, rows=rows),
            [OURS, DIRECT, *ITERATIVE],
            score,
            TARGET,
            group=SMALL,
        )
        for name in ("protein", "fashion")
        for rows in (200, 500, 1000, 2000, 5000)
    ),
    *(
        Case(
            f"hard-{name}",
            partial(_load_hard, name=name),
            [OURS, DIRECT, *ITERATIVE],
            score,
            TARGET,
            group=SMALL,
        )
        for name in ("kin40k", "letter")
    ),
    _long_case(
        "no-cache",
        partial(_generate, rows=50_000),
        [OURS],
        score,
        TARGET,
        group=SIZE_STUDY,
    ),
    _long_case(
        "all-fashion", _load_all_fashion, [OURS], score, TARGET, group=SIZE_STUDY
    ),
    *(
        _long_case(
            f"uncached-{rows}",
            partial(_generate, rows=rows, max_iter=2),
            [OURS],
            _score_sweeps,
            target=None,
            group=SIZE_STUDY,
            grows_from=f"uncached-{rows // 2}" if rows > 50_000 else None,
        )
        for rows in (50_000, 100_000, 200_000)
    ),
]
