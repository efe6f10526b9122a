"""A seeded generator of realistic tables, with nothing scaled or cleaned."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

#: Shapes on both sides of the sizes at which the library changes its method.
THRESHOLDS = [
    *[(300, p) for p in (23, 25, 32, 33, 63, 64, 65)],
    *[(n, 30) for n in (499, 501, 999, 1001, 1999, 2001, 2499, 2501, 3999, 4100)],
    *[(900, p) for p in (255, 257, 299, 301)],
    *[(n, 400) for n in (299, 301)],
    *[(40, p) for p in (999, 1001, 1199, 1201, 1999, 2001, 2499, 2501, 4095, 4100)],
]
#: Shapes whose smaller side crosses a threshold too. They take seconds to judge.
LARGE = [
    (1500, 767),
    (1500, 770),
    (1500, 1199),
    (1500, 1201),
    (2700, 2499),
    (2700, 2501),
]


@dataclass
class Table:
    """Samples, with targets of every kind."""

    seed: int
    #: What a user passes: an array, a sparse matrix or a data frame.
    X: Any
    #: The same numbers, dense and in float64.
    values: np.ndarray
    #: Three numeric targets, in the samples' precision.
    targets: np.ndarray
    #: Class numbers, of which at least two occur.
    labels: np.ndarray
    weights: np.ndarray | None
    #: The penalty's strength, to multiply an alpha or divide a C.
    strength: float
    form: str

    @property
    def y(self):
        return self.targets[:, 0]

    def samples(self, rows):
        """Return these rows of `X`, in the same form."""
        return self.X.iloc[rows] if self.form == "frame" else self.X[rows]

    def __str__(self):
        n, p = self.values.shape
        weighted = "" if self.weights is None else ", weighted"
        return (
            f"table {self.seed} ({n} x {p}, {self.form}{weighted}, "
            f"strength {self.strength:g})"
        )


def measurement(rng, n, earlier):
    spread = 10 ** rng.uniform(-3, 4)
    return spread * (rng.normal(size=n) + rng.choice([0, 3, 10, 30, 1000]))


def standardised(rng, n, earlier):
    return rng.normal(size=n)


def price(rng, n, earlier):
    return rng.lognormal(rng.uniform(2, 17), rng.uniform(0.3, 1.5), n).round(2)


def timestamp(rng, n, earlier):
    seconds = 1.7e9 + rng.uniform(0, rng.choice([9e4, 3e7]), n)
    return (seconds * rng.choice([1, 1, 1000])).round()


def year(rng, n, earlier):
    return rng.integers(1980, 2025, n)


def count(rng, n, earlier):
    return rng.poisson(10 ** rng.uniform(-1, 2), n)


def rare_flag(rng, n, earlier):
    return rng.random(n) < rng.choice([2 / n, 0.02])


def constant(rng, n, earlier):
    return np.full(n, rng.choice([0, 1, 2024]))


def dummies(rng, n, earlier):
    n_levels = rng.integers(2, 9)
    levels = rng.choice(n_levels, n, p=rng.dirichlet(np.ones(n_levels)))
    return levels[:, None] == np.arange(n_levels)


def powers(rng, n, earlier):
    base = rng.choice([measurement, year, count])(rng, n, earlier).astype(float)
    return base[:, None] ** np.arange(1, rng.integers(3, 5))


def lagged_series(rng, n, earlier):
    n_lags = rng.integers(2, 7)
    walk = 10 ** rng.uniform(0, 3) * (100 + rng.normal(size=n + n_lags).cumsum())
    return np.column_stack([walk[lag : lag + n] for lag in range(n_lags)])


def total(rng, n, earlier):
    if len(earlier) < 2:
        return measurement(rng, n, earlier)
    parts = rng.choice(len(earlier), min(rng.integers(2, 4), len(earlier)), False)
    return sum(earlier[j] for j in parts)


def duplicate(rng, n, earlier):
    """The same quantity again, perhaps in other units."""
    if not earlier:
        return measurement(rng, n, earlier)
    return earlier[rng.integers(len(earlier))] * rng.choice([1, 1, 2.54, 1e-3])


KINDS = [
    measurement,
    standardised,
    price,
    timestamp,
    year,
    count,
    rare_flag,
    constant,
    dummies,
    powers,
    lagged_series,
    total,
    duplicate,
]


def draw_shape(rng):
    kind = rng.choice(5, p=[0.63, 0.13, 0.2, 0.0388, 0.0012])
    if kind == 0:
        n = int(10 ** rng.uniform(1.3, 3.1))
        return n, int(rng.integers(1, min(n // 2, 30)))
    if kind > 2:
        shapes = THRESHOLDS if kind == 3 else LARGE
        return shapes[rng.integers(len(shapes))]
    n = int(rng.integers(12, 50))
    return n, int(n + rng.integers(-2, 3) if kind == 1 else n * rng.uniform(1.3, 4))


def draw_columns(rng, n, p):
    """Draw a few kinds often and the rest seldom, as in a table about one subject."""
    probabilities = rng.dirichlet(np.full(len(KINDS), 0.6))
    columns = [measurement(rng, n, [])]
    # The bulk of a very wide table is dummies or counts.
    n_varied = p if p <= 200 else 30
    bulk = rng.choice([dummies, count, standardised])
    while len(columns) < p:
        kind = rng.choice(KINDS, p=probabilities) if len(columns) < n_varied else bulk
        columns += list(np.asarray(kind(rng, n, columns), float).reshape(n, -1).T)
    return np.column_stack(columns[:p])[:, rng.permutation(p)]


def draw_scores(rng, values, n_scores):
    """Return linear functions of the columns, in which any column may matter."""
    centred = values - values.mean(axis=0)
    spreads = np.where(np.ptp(values, axis=0) > 0, centred.std(axis=0), np.inf)
    coef = rng.normal(size=(values.shape[1], n_scores))
    coef *= (rng.random(len(coef)) < rng.choice([0.2, 0.6, 1]))[:, None]
    return centred / spreads @ coef


def make_table(seed, shape=None):
    """Return the table of this seed, in the given shape or a drawn one."""
    rng = np.random.default_rng(seed)
    drawn = draw_shape(rng)
    n, p = shape or drawn
    form = rng.choice(
        ["C", "F", "float32", "frame", "csr", "csc"],
        p=[0.35, 0.1, 0.15, 0.15, 0.15, 0.1],
    )
    dtype = np.float32 if form == "float32" else np.float64
    values = draw_columns(rng, n, p).astype(dtype).astype(np.float64)

    targets = draw_scores(rng, values, 3)
    targets += rng.choice([0, 1e-3, 0.1, 1, 1, 3]) * rng.normal(size=(n, 3))
    if rng.random() < 0.25:
        dominant = draw_scores(rng, values[:, [rng.integers(p)]], 3)
        targets += 10 ** rng.uniform(2, 4) * dominant
    targets = rng.choice([1, 1, 1, 1e-2, 1e2, 1e5]) * (
        targets + rng.choice([0, 5, 1e3])
    )

    # The oracle's time goes as the cube of the number of classes.
    n_classes = rng.choice([2, 2, 2, 3, 5] if n * min(n, p) ** 2 < 2e6 else [2])
    scores = draw_scores(rng, values, n_classes)
    scores = rng.choice([0.5, 2, 10]) * scores / (scores.std() or 1)
    labels = (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)
    labels[:n_classes] = np.arange(n_classes)

    weights = None
    if rng.random() < 0.25:
        weights = rng.lognormal(0, 1, n) if rng.random() < 0.5 else rng.poisson(1.5, n)
        weights = np.where(np.arange(n) < n_classes, 1.0, weights)
    strength = 1.0 if rng.random() < 0.4 else 10.0 ** rng.integers(-4, 3)

    X = {
        "F": np.asfortranarray,
        "frame": lambda X: pd.DataFrame(X, columns=[f"x{j}" for j in range(p)]),
        "csr": sp.csr_array,
        "csc": sp.csc_array,
    }.get(form, np.ascontiguousarray)(values.astype(dtype))
    return Table(
        seed, X, values, targets.astype(dtype), labels, weights, strength, str(form)
    )
