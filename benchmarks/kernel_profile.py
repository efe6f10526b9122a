"""Where a kernel fit's time goes, beside what this machine can do.

Run ``python -m benchmarks.kernel_profile --data FOLDER``.
"""

import argparse
import time
import timeit
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.datasets import Datasets, MissingDataError
from benchmarks.suites.kernel_ridge import SETTINGS, load
from greedybcd import BlockGaussSeidelKRR
from greedybcd.operators._kernel_cache import KernelCache


def machine_speeds() -> tuple[float, float]:
    """Return the GFLOP/s of `gemm` and the GB/s of `gemv`, on all cores."""
    square, large = np.ones((3000, 3000)), np.ones((20_000, 10_000))
    other = square.copy()
    gemm = min(timeit.repeat(lambda: square @ other, number=1, repeat=3))
    gemv = min(timeit.repeat(lambda: large @ large[0], number=1, repeat=5))
    return 2 * 3000**3 / gemm / 1e9, large.nbytes / gemv / 1e9


def profile(data: Datasets, name: str) -> str:
    """Fit one problem, and describe its products."""
    problem, totals = load(data, name), Counter[str]()
    add_rows: Callable[..., None] = KernelCache.add_rows

    def timed(cache: KernelCache, block: Any, step: Any, out: Any) -> None:
        nbytes = len(block) * cache.values[0].nbytes
        start = time.perf_counter()
        add_rows(cache, block, step, out)
        totals.update(seconds=time.perf_counter() - start, bytes=nbytes)  # type: ignore[call-overload]
        totals.update(flops=2 * step.size * cache.size)

    start = time.perf_counter()
    with patch.object(KernelCache, "add_rows", timed):
        BlockGaussSeidelKRR(kernel="rbf", **problem.params).fit(problem.X, problem.y)
    elapsed, seconds = time.perf_counter() - start, totals["seconds"]
    return (
        f"{name:12}{elapsed:6.1f} s, {seconds / elapsed:4.0%} in products at "
        f"{totals['bytes'] / seconds / 1e9:5.1f} GB/s and "
        f"{totals['flops'] / seconds / 1e9:5.1f} GFLOP/s"
    )


def main() -> None:
    """Print the profile of each problem."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of .npz files")
    data = Datasets(parser.parse_args().data)
    for name in SETTINGS:
        try:
            print(profile(data, name), flush=True)
        except MissingDataError as missing:
            print(f"{name:12}skipped: no {missing}")
    print(
        "This machine: gemm {:.0f} GFLOP/s, memory {:.0f} GB/s".format(
            *machine_speeds()
        )
    )


if __name__ == "__main__":
    main()
