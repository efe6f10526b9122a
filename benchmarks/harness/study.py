"""Running a study in a process of its own."""

import importlib
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from benchmarks.datasets import Datasets, MissingDataError
from benchmarks.harness.results import Results
from benchmarks.harness.table import cell
from benchmarks.studies import Row


def _rows(name: str, data: Datasets) -> list[Row]:
    rows = []
    for row in importlib.import_module(f"benchmarks.studies.{name}").run(data):
        print(
            " ", *(f"{key}: {cell(value)};" for key, value in row.items()), flush=True
        )
        rows.append(row)
    return rows


def run_study(name: str, data: Datasets, results: Results) -> None:
    """Print a study's rows as they come, and file them."""
    print(f"\n{name}", flush=True)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        try:
            results.studies[name] = pool.submit(_rows, name, data).result()
            results.skipped.pop(name, None)
        except MissingDataError as error:
            print(f"  skipped, no data set {error}")
            results.skipped[name] = str(error)
    results.save()
