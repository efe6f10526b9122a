"""Kaczmarz's method and least squares."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from benchmarks.contenders import rows
from benchmarks.datasets import Datasets
from benchmarks.harness.spec import SUBJECT, Answer, Case, Contender, Problem, Score

TARGET = 1e-8


def _gaussian(data: Datasets, m: int, n: int) -> Problem:
    rng = np.random.default_rng(0)
    A = rng.standard_normal((data.scaled(m), n))
    return Problem(A, A @ rng.standard_normal(n))


def _real(data: Datasets, name: str) -> Problem:
    X, y = data.fashion(20_000) if name == "fashion" else data.load(name)
    return Problem(X, y.astype(np.float64))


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

CASES = [
    Case(
        "gaussian",
        partial(_gaussian, m=200_000, n=200),
        [Contender(SUBJECT, rows.kaczmarz, TARGET), *KRYLOV, *DIRECT],
        residual,
        TARGET,
        group="consistent",
    ),
    *(
        Case(
            f"steps-{ours}",
            partial(_gaussian, m=7000, n=200),
            [
                Contender(SUBJECT, partial(rows.kaczmarz, selection=ours, max_iter=1)),
                Contender("kaczmarz-algorithms", partial(rows.package, rule=theirs)),
            ],
            residual,
            None,
            group="7,000 steps of one rule",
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
            [
                Contender(SUBJECT, partial(rows.regressor, ours=True)),
                Contender("LinearRegression", partial(rows.regressor, ours=False)),
            ],
            partial(gradient, centre=True),
            None,
            group="noisy, with defaults",
        )
        for name in ("protein", "fashion")
    ),
    *(
        Case(
            name,
            lambda data, name=name: Problem(*data.load(f"lsq_{name}")),  # type: ignore[misc]
            [Contender(SUBJECT, rows.least_squares, TARGET), *KRYLOV, *DIRECT],
            gradient,
            TARGET,
            group="Harwell-Boeing",
        )
        for name in ("well1033", "illc1033", "well1850", "illc1850")
    ),
    Case(
        "tomography",
        _tomography,
        [
            Contender(SUBJECT, rows.kaczmarz, 1e-4, search=True),
            Contender("lsqr", rows.lsqr, 1e-5, search=True),
        ],
        image_error,
        0.02,
        group="tomography",
    ),
]
