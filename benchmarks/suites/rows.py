"""Kaczmarz's method and least squares."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from benchmarks.contenders import graphs, rows
from benchmarks.datasets import Datasets
from benchmarks.harness.spec import SUBJECT, Answer, Case, Contender, Problem, Score

TARGET = 1e-8
CONSISTENT = "Consistent systems (Kaczmarz)"


def _gaussian(data: Datasets, m: int, n: int) -> Problem:
    rng = np.random.default_rng(0)
    A = rng.standard_normal((data.scaled(m), n))
    return Problem(A, A @ rng.standard_normal(n))


def _real(data: Datasets, name: str) -> Problem:
    X, y = data.fashion(20_000) if name == "fashion" else data.load(name)
    return Problem(X, y.astype(np.float64))


def _harwell_boeing(data: Datasets, name: str) -> Problem:
    return rows.SparseLeastSquares(*data.load(f"lsq_{name}"))


def parallel_beam(side: int, n_angles: int) -> tuple[Any, NDArray[Any]]:
    """Return a projector by linear interpolation, and an image of some ellipses."""
    y, x = (axis.ravel() - (side - 1) / 2 for axis in np.indices((side, side)))
    n_rays, views = int(1.5 * side), []
    for angle in np.linspace(0, np.pi, n_angles, endpoint=False):
        ray, share = np.divmod(x * np.cos(angle) + y * np.sin(angle) + n_rays / 2, 1)
        where = (
            np.r_[ray, ray + 1].astype(np.int32),
            np.tile(np.arange(side**2, dtype=np.int32), 2),
        )
        views.append(sp.csr_array((np.r_[1 - share, share], where), (n_rays, side**2)))
    shapes = [
        (0, 0, 0.45, 0.35, 1),
        (0.1, 0, 0.1, 0.2, -0.6),
        (-0.2, 0.1, 0.08, 0.05, 0.5),
    ]
    image = sum(
        value * (((x / side - a) / w) ** 2 + ((y / side - b) / h) ** 2 < 1)
        for a, b, w, h, value in shapes
    )
    return sp.vstack(views, format="csr"), np.asarray(image)


def _tomography(data: Datasets) -> Problem:
    A, image = parallel_beam(128, 180)
    return Problem(A, A @ image, held_out=(image, image))


def residual(problem: Problem, answer: Answer) -> Score:
    """Return the relative residual."""
    misfit = problem.X @ answer["coef"] - problem.y
    return {"error": float(np.linalg.norm(misfit) / np.linalg.norm(problem.y))}


def gradient(problem: Problem, answer: Answer, centre: bool = False) -> Score:
    """Return the gradient over its value at zero, with the columns scaled."""
    X, y = problem.X.toarray() if sp.issparse(problem.X) else problem.X, problem.y
    X, y = X - centre * X.mean(axis=0), y - centre * y.mean()
    scale = np.maximum(np.linalg.norm(X, axis=0), 1e-300)
    pulls = [X.T @ r / scale for r in (y - X @ answer["coef"], y)]
    return {"error": float(np.linalg.norm(pulls[0]) / np.linalg.norm(pulls[1]))}


def image_error(problem: Problem, answer: Answer) -> Score:
    """Return the relative error of the image."""
    assert problem.held_out is not None
    image = problem.held_out[0]
    return {
        "error": float(np.linalg.norm(answer["coef"] - image) / np.linalg.norm(image))
    }


KRYLOV = [
    Contender(fit.__name__, fit, TARGET, search=True)
    for fit in (rows.lsqr, rows.lsmr, rows.cg)
]
DIRECT = [
    Contender("normal-equations", rows.normal_equations),
    Contender("lstsq", rows.lstsq),
]
SPARSE_DIRECT = [
    Contender(f"normal-{name}", partial(rows.sparse_normal_equations, solver=solver))
    for name, solver in (
        ("cholmod", graphs.cholmod),
        ("splu", partial(graphs.splu, symmetric=True)),
    )
]

_regression = partial(rows.regressor, name="LinearRegression")
_ridge = partial(rows.regressor, package="sklearn", name="Ridge", alpha=0)
REGRESSORS = [
    Contender(SUBJECT, partial(_regression, package=SUBJECT), TARGET),
    Contender("normal-equations", rows.centred_normal_equations),
    Contender("Ridge(alpha=0)", _ridge),
    Contender("scikit-learn-intelex", partial(_regression, package="sklearnex")),
    *(
        Contender(
            solver,
            partial(_ridge, solver=solver, max_iter=rows.MAX_ITER),
            TARGET,
            search=True,
        )
        for solver in ("lsqr", "sparse_cg")
    ),
    # Its `tol` drops small singular values, and the default one misses the target.
    Contender(
        "LinearRegression",
        partial(_regression, package="sklearn"),
        1e-12,
        baseline=True,
    ),
]

CASES = [
    Case(
        "gaussian",
        partial(_gaussian, m=200_000, n=200),
        [Contender(SUBJECT, rows.kaczmarz, TARGET), *KRYLOV, *DIRECT],
        residual,
        TARGET,
        group=CONSISTENT,
    ),
    *(
        Case(
            f"rule-{ours}",
            # kaczmarz-algorithms takes one sweep, which is just enough for the target.
            partial(_gaussian, m=8000, n=200),
            [
                Contender(SUBJECT, partial(rows.kaczmarz, selection=ours), TARGET),
                *KRYLOV,
                *DIRECT,
                Contender(
                    "kaczmarz-algorithms",
                    partial(rows.package, rule=theirs),
                    baseline=True,
                ),
            ],
            residual,
            TARGET,
            group=CONSISTENT,
        )
        for ours, theirs in (
            ("cyclic", "Cyclic"),
            ("random", "UniformRandom"),
            ("lipschitz", "SVRandom"),
        )
    ),
    *(
        Case(
            f"noisy-{name}",
            partial(_real, name=name),
            REGRESSORS,
            partial(gradient, centre=True),
            TARGET,
            group="Least squares, dense",
        )
        for name in ("protein", "fashion")
    ),
    *(
        Case(
            name,
            partial(_harwell_boeing, name=name),
            [
                Contender(SUBJECT, rows.least_squares, TARGET),
                *KRYLOV,
                *DIRECT,
                *SPARSE_DIRECT,
            ],
            gradient,
            TARGET,
            group="Least squares, sparse",
        )
        for name in ("well1033", "illc1033", "well1850", "illc1850")
    ),
    Case(
        "tomography",
        _tomography,
        [
            Contender(SUBJECT, rows.kaczmarz, 1e-4, search=True),
            *(replace(peer, tol=3e-6) for peer in KRYLOV),
        ],
        image_error,
        0.02,
        group=CONSISTENT,
    ),
]
