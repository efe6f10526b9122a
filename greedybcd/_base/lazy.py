"""Recognising Dask collections, without importing Dask."""

from typing import Any


def is_dask(value: object) -> bool:
    return hasattr(value, "__dask_graph__")


def gathered(value: Any) -> Any:
    """Return a Dask collection's value, and anything else as it is."""
    return value.compute() if is_dask(value) else value


def refuse_dask(value: object, name: str) -> None:
    if is_dask(value):
        raise TypeError(
            f"{name} is a Dask collection, and there is no Dask path here. Pass "
            f"{name}.compute() if it fits in memory. Dask is supported by the kernel "
            "ridge estimators, GreedyLasso, GreedyElasticNet, BCDRidge, "
            "BCDLogisticRegression and solve_spd."
        )
