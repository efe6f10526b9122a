"""Running a study in a process of its own."""

import importlib
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from benchmarks.datasets import Datasets, MissingDataError
from benchmarks.harness import vectors
from benchmarks.harness.results import Results, Widths
from benchmarks.harness.table import cell
from benchmarks.studies import Row


def _rows(name: str, data: Datasets) -> tuple[list[Row], Widths]:
    rows = []
    for row in importlib.import_module(f"benchmarks.studies.{name}").run(data):
        print(
            " ", *(f"{key}: {cell(value)};" for key, value in row.items()), flush=True
        )
        rows.append(row)
    widths = {"blas_bits": vectors.blas_bits(), "loop_bits": vectors.processor_bits()}
    return rows, widths


def run_study(name: str, data: Datasets, results: Results) -> None:
    """Print a study's rows as they come, and file them."""
    print(f"\n{name}", flush=True)
    spawn = get_context("spawn")
    with vectors.without_overrides(), ProcessPoolExecutor(1, spawn) as pool:
        try:
            found = pool.submit(_rows, name, data).result()
            results.studies[name], results.study_widths[name] = found
            results.skipped.pop(name, None)
        except MissingDataError as error:
            print(f"  skipped, no data set {error}")
            results.skipped[name] = str(error)
    results.save()
