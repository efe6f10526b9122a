"""The changed import and nothing else: the same arguments on both sides.

Nothing is tuned, so the two answers can differ, and their objectives are compared.
Every fit counts, and beside the times stands how often each side's answer was worse.
"""

import importlib
import time
import warnings
from collections.abc import Iterator
from statistics import geometric_mean
from typing import Any, NamedTuple

from sklearn.base import clone

from benchmarks.datasets import Datasets
from benchmarks.studies import Row
from benchmarks.studies._objectives import objective
from benchmarks.studies._typed_fits import FITS, TABLES
from tests.raw.tables import Table, make_table

# An objective that is above the other's by more than this share is a worse answer.
_WORSE = 1e-3
_MODULES = {"LinearSVC": "svm", "KernelRidge": "kernel_ridge"}
_SMALL_ESTIMATORS = (
    "LinearRegression",
    "Ridge",
    "Lasso",
    "ElasticNet",
    "MultiTaskLasso",
    "LogisticRegression",
    "LinearSVC",
)
_N_SMALL_TABLES = 200


class Outcome(NamedTuple):
    """The best time of a fit, and the objective that it reached."""

    seconds: float
    objective: float


def estimator(package: str, name: str, **arguments: Any) -> Any:
    """Return the estimator of that name in a package, or None if it has none."""
    if package == "sklearnex" and name in ("Lasso", "ElasticNet"):
        package = "sklearnex.preview"
    try:
        module = f"{package}.{_MODULES.get(name, 'linear_model')}"
        cls = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError):
        return None
    return cls(**arguments) if cls.__module__.startswith(("daal4py", package)) else None


def measure(model: Any, X: Any, y: Any, patience: float) -> Outcome:
    """Fit at least twice, or once if that takes `patience` seconds."""
    times: list[float] = []
    with warnings.catch_warnings(action="ignore"):
        while sum(times) < patience and (len(times) < 2 or sum(times) < patience / 5):
            model, start = clone(model), time.perf_counter()
            model.fit(X, y)
            times.append(time.perf_counter() - start)
        return Outcome(min(times), objective(model, X, y))


def _is_worse(one: Outcome, other: Outcome) -> bool:
    return not one.objective <= (1 + _WORSE) * other.objective


def _summary(title: str, pairs: list[tuple[Outcome, Outcome]]) -> Row:
    ratios = [twin.seconds / ours.seconds for ours, twin in pairs]
    ours, twin = pairs[ratios.index(min(ratios))]
    return {
        "table": "summary",
        "Fits of": title,
        "Fits": len(pairs),
        "Geometric mean": geometric_mean(ratios),
        "Worst": min(ratios),
        "Seconds in the worst": ours.seconds,
        "Twin's seconds in it": twin.seconds,
        "3 times slower": sum(ratio < 1 / 3 for ratio in ratios),
        "Ours worse": sum(_is_worse(ours, twin) for ours, twin in pairs),
        "Twin worse": sum(_is_worse(twin, ours) for ours, twin in pairs),
    }


def _named_fits(data: Datasets) -> Iterator[Row]:
    pairs = []
    for fit in FITS:
        X, y = TABLES[fit.table](data)
        ours, twin = (
            measure(estimator(package, fit.estimator, **fit.arguments), X, y, 1.0)
            for package in ("greedybcd", "sklearn")
        )
        pairs.append((ours, twin))
        row = {
            "table": "fits",
            "Fit": str(fit),
            "Data": fit.table,
            "Seconds": ours.seconds,
            "Twin's seconds": twin.seconds,
            "Ratio": twin.seconds / ours.seconds,
            "Twin's objective over ours": f"{twin.objective / ours.objective:.4f}",
        }
        # On sparse data it only calls scikit-learn.
        intel = estimator("sklearnex", fit.estimator, **fit.arguments)
        if intel is not None and not hasattr(X, "nnz"):
            found = measure(intel, X, y, 1.0)
            row["intelex's seconds"] = found.seconds
            row["Its objective over ours"] = f"{found.objective / ours.objective:.4f}"
        yield row
    yield _summary("the data sets", pairs)


def small_tables() -> Iterator[Table]:
    """Yield the generator's first tables of up to 2,500 rows and 100 columns."""
    tables = map(make_table, range(10 * _N_SMALL_TABLES))
    small = (t for t in tables if len(t.y) <= 2500 and t.values.shape[1] <= 100)
    for _ in range(_N_SMALL_TABLES):
        yield next(small)


def target(name: str, table: Table) -> Any:
    """Return the table's targets of the kind that an estimator takes."""
    if name in ("LogisticRegression", "LinearSVC"):
        return table.labels
    return table.targets if name == "MultiTaskLasso" else table.y


def run(data: Datasets) -> Iterator[Row]:
    """Yield each fit on a data set, then the summaries."""
    yield from _named_fits(data)
    tables, pooled = list(small_tables()), []
    for name in _SMALL_ESTIMATORS:
        pairs = []
        for table in tables:
            X, y = table.values, target(name, table)
            ours = measure(estimator("greedybcd", name), X, y, 0.02)
            pairs.append((ours, measure(estimator("sklearn", name), X, y, 0.02)))
        pooled += pairs
        yield _summary(f"{name} on small tables", pairs)
    yield _summary("all those on small tables", pooled)
