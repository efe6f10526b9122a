"""The constants of the cost model, beside what they measure on this machine.

The unit is the time of a multiply-add in a large matrix product, on one thread. Each
row times the library's own code for that work, on made-up data. Constants that are
thresholds, guesses, or parts of a cost that cannot be timed apart have no row.
"""

import logging
import tempfile
import timeit
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from distributed import Client
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from benchmarks.datasets import Datasets
from benchmarks.studies import Row
from greedybcd._base import costs
from greedybcd._base.conjugate_gradients import conjugate_gradients
from greedybcd._base.factor import cholesky, eigen
from greedybcd._base.thread_pool import ThreadPool
from greedybcd.linalg import DiskMatrix, solve_spd
from greedybcd.operators._dense import DenseOperator
from greedybcd.operators.dask.cluster import Cluster, Task
from greedybcd.operators.design._design import Design, store
from greedybcd.operators.design._prepare import prepare
from greedybcd.operators.disk._disk import DiskOperator
from greedybcd.operators.graphs._sparse import SparseOperator
from greedybcd.operators.kernels._kernels import GenericKernel, RadialKernel

#: A constant's name, its assumed value, and the seconds that it stands for.
Timing = tuple[str, float, float]

POOL = ThreadPool()


def _seconds(call: Callable[..., object], *arguments: Any) -> float:
    """Return the least time of several calls, which leaves out most interference."""
    return min(timeit.repeat(partial(call, *arguments), number=1, repeat=5))


def _constant(name: str, seconds: float) -> Timing:
    return name, getattr(costs, name), seconds


def _function(name: str, arguments: tuple[int, ...], seconds: float) -> Timing:
    label = f"{name}({', '.join(map(str, arguments))})"
    return label, getattr(costs, name)(*arguments), seconds


def _sparse(n_rows: int, n_columns: int, per_row: int) -> Any:
    shape, rng = (n_rows, n_columns), np.random.default_rng(0)
    return sp.random_array(shape, density=per_row / n_columns, format="csr", rng=rng)


def _dense_products() -> Iterator[Timing]:
    n = 6000  # The matrix must be far larger than the processor's cache.
    matrix, everything, vector = np.ones((n, n)), np.arange(n), np.ones((n, 1))
    times = DenseOperator(matrix, POOL).times
    yield _constant("BYTE", _seconds(times, everything, vector) / matrix.nbytes)
    seconds = _seconds(times, everything, np.ones((n, 20)))
    yield _constant("ENTRY_PER_VECTOR", seconds / (20 * matrix.size))
    storage = store(matrix, POOL)
    yield _constant("DENSE_ENTRY", _seconds(storage.dot, vector) / matrix.size)

    # With so few columns, weighting and copying them is most of a Gram matrix.
    tall, few = store(matrix.reshape(200, -1).T, POOL), np.arange(0, 16, 2)
    seconds = _seconds(tall.gram, few, few, np.ones(tall.shape[0]))
    yield _constant("GRAM_COPY_ENTRY", seconds / tall.count(few))

    column = np.ones((100_000, 1))
    centred = Design(store(column, POOL), column[:, 0], np.ones(1))
    yield _constant("PRODUCT_ROW", _seconds(centred.dot, column[:1]) / len(column))

    with tempfile.TemporaryDirectory() as folder:
        path = DiskMatrix.write(f"{folder}/matrix.npy", [matrix[:3000, :3000]]).path
        on_disk = DiskOperator(DiskMatrix(path, page_cache=False), POOL)
        seconds = _seconds(on_disk.read, everything[:3000])
        yield _constant("DISK_BYTE", seconds / path.stat().st_size)


def _sparse_products() -> Iterator[Timing]:
    n = 50_000
    matrix, vector, everything = _sparse(n, n, 40), np.ones((n, 1)), np.arange(n)
    storage = store(matrix.tocsc(), POOL)
    yield _constant("SPARSE_ENTRY", _seconds(storage.tdot, vector) / matrix.nnz)
    symmetric = SparseOperator(matrix + matrix.T, POOL)
    seconds = _seconds(symmetric.times, everything, vector)
    yield _constant("SPARSE_SYMMETRIC_ENTRY", seconds / symmetric.matrix.nnz)
    seconds = _seconds(storage.tdot, np.ones((n, 16)))
    yield _constant("PANEL_PRODUCT_ENTRY", seconds / matrix.nnz)
    seconds = _seconds(Design(storage).local.column_slices(everything).transposed)
    yield _constant("SPARSE_TRANSPOSE_ENTRY", seconds / matrix.nnz)


def _steps() -> Iterator[Timing]:
    def sweep_seconds(n: int, block_size: int) -> float:
        """Time a sweep over a tridiagonal matrix, which is almost all overhead."""
        matrix = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
        settings: dict[str, Any] = {"selection": "permutation", "acceleration": None}
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            result = solve_spd(
                matrix, np.ones(n), block_size=block_size, max_iter=9, **settings
            )
        return float(np.median(np.diff(result.history["time"])))

    yield _constant("COORDINATE_STEP", sweep_seconds(100_000, 1) / 100_000)
    yield _constant("PYTHON_STEP_PER_COORDINATE", sweep_seconds(6400, 64) / 6400)

    X = np.random.default_rng(0).standard_normal((40, 30))
    design = prepare(X, POOL, centre=True).design
    multiply = partial(design.gram_times, weights=None, columns=None)
    solve = partial(conjugate_gradients, multiply, np.copy, np.ones((30, 1)), 0, 20)
    yield _constant("PYTHON_PRODUCT", _seconds(solve) / solve()[1])


def _factorizations() -> Iterator[Timing]:
    tall = np.random.default_rng(0).standard_normal((4000, 1500))
    gram = tall.T @ tall
    yield _function("cholesky", (1500,), _seconds(lambda: cholesky(gram.copy(), POOL)))
    yield _function("eigendecomposition", (700,), _seconds(eigen, gram[:700, :700]))
    qr = partial(scipy.linalg.qr, mode="economic", pivoting=True)
    yield _function("pivoted_qr", (4000, 300), _seconds(qr, tall[:, :300]))


def _kernels() -> Iterator[Timing]:
    def entry_seconds(kernel: Any, X: Any) -> float:
        points = kernel.points(X)
        a, b = points[: kernel.tile_size], points[kernel.tile_size :]
        return _seconds(kernel.tile, a, b) / (len(a) * len(b))

    X = np.random.default_rng(0).standard_normal((1024, 100))
    for name, size, samples in (
        ("fused_kernel_entry", 10, X[:, :10]),
        ("dense_kernel_entry", 100, X),
        ("sparse_kernel_entry", 20, _sparse(1024, 200, 20)),
    ):
        seconds = entry_seconds(RadialKernel("rbf", 0.1, samples), samples)
        yield _function(name, (size,), seconds)
    seconds = entry_seconds(GenericKernel("sigmoid", {}, 100), X)
    yield _function("generic_kernel_entry", (100,), seconds)
    in_python = GenericKernel(lambda a, b: np.exp(-np.sum((a - b) ** 2)), {}, 100)
    yield _constant("PYTHON_KERNEL_ENTRY", entry_seconds(in_python, X[:256]))


def _dask() -> Iterator[Timing]:
    with Client(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        silence_logs=logging.ERROR,
    ):
        cluster = Cluster(POOL)

        def round_trip(n_tasks: int, n_entries: int) -> None:
            task = Task(np.ones, n_entries)
            cluster.gather([cluster.submit(task) for _ in range(n_tasks)])

        one, many = _seconds(round_trip, 1, 1), _seconds(round_trip, 41, 1)
        large = _seconds(round_trip, 1, 2**22)
    per_task = (many - one) / 40
    yield _constant("ROUND_TRIP", one - per_task)
    yield _constant("DASK_TASK", per_task)
    yield _constant("TRANSFERRED_ENTRY", (large - one) / 2**22)


PARTS = _dense_products, _sparse_products, _steps, _factorizations, _kernels, _dask


def run(data: Datasets) -> Iterator[Row]:
    """Yield each constant's assumed and measured values."""
    with threadpool_limits(1):
        left, right = np.ones((2, 1500, 1500))
        unit = _seconds(np.matmul, left, right) / 1500**3
        for part in PARTS:
            for name, assumed, seconds in part():
                measured = seconds / unit
                yield {
                    "Constant": name,
                    "Assumed": float(assumed),
                    "Measured": measured,
                    "Ratio": measured / assumed,
                }
