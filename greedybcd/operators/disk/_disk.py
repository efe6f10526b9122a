"""The operator for a `DiskMatrix`, which reads rows from the file as it needs them."""

import os
import weakref
from functools import cached_property
from itertools import pairwise

import numpy as np

from greedybcd._base import costs
from greedybcd._base.forms import FLOATS
from greedybcd._base.thread_pool import ThreadPool, slices
from greedybcd._base.typing import Array, Indices
from greedybcd.operators._operator import EagerProduct, Operator, Product
from greedybcd.operators.compiled._row_products import add_rows, dot_rows
from greedybcd.operators.disk._disk_matrix import DiskMatrix

# A product reads at most this many bytes of rows at a time.
_BUFFER_BYTES = 2**25
#: The relative asymmetry that is allowed, enough for a matrix computed in float32.
ASYMMETRY = 1e-5


class DiskOperator(Operator):
    """A symmetric matrix in a file.

    Checking the whole file first would cost a pass, so each read checks what it can. A
    file in Fortran order holds the transpose, which is the same matrix.
    """

    has_slow_rows = True

    def __init__(
        self, matrix: DiskMatrix, pool: ThreadPool, allowed_asymmetry: float = ASYMMETRY
    ) -> None:
        super().__init__(matrix.shape[0], pool)
        self._allowed_asymmetry = allowed_asymmetry
        self.matrix, self._read_before = matrix, matrix.bytes_read
        self._file = matrix._open()
        weakref.finalize(self, os.close, self._file)
        self._modified = os.fstat(self._file).st_mtime_ns

    def statistics(self) -> dict[str, float]:
        return {"bytes_read": self.matrix.bytes_read - self._read_before}

    def diagonal(self) -> Array:
        return self._diagonal.copy()

    @cached_property
    def _diagonal(self) -> Array:
        out = np.empty(self.n, self.matrix.dtype)
        for i in range(self.n):
            self.matrix._read(self._file, i, i, out[i : i + 1])
        return self.check_finite(out.astype(np.float64))

    def block(self, block: Indices) -> Array:
        out = np.empty((len(block), len(block)))
        span = np.empty(block[-1] - block[0] + 1, self.matrix.dtype)
        for i, row in enumerate(block):
            self.matrix._read(self._file, row, block[0], span)
            out[i] = span[block - block[0]]
        scale = np.sqrt(np.abs(self.check_finite(out).diagonal()))
        self.check_symmetry(out - out.T, np.outer(scale, scale))
        return out

    def rows(self, block: Indices) -> Array:
        return self.check_finite(self.read(block).astype(np.float64, copy=False))

    def read(self, block: Indices, buffer: Array | None = None) -> Array:
        """Return rows in float32 or float64, reading each run of them in one piece."""
        shape = len(block), self.n
        out = np.empty(shape, self.matrix.dtype) if buffer is None else buffer
        self.pool.map(
            lambda run: self.matrix._read(self._file, block[run.start], 0, out[run]),
            _runs(block),
        )
        rows = out[: len(block)]
        return rows if rows.dtype in FLOATS else rows.astype(np.float64)

    def prefetch(self, block: Indices) -> None:
        if hasattr(os, "posix_fadvise"):
            for run in _runs(block):
                start = self.matrix._position(block[run.start])
                nbytes = self.matrix._position(block[run.stop - 1] + 1) - start
                os.posix_fadvise(self._file, start, nbytes, os.POSIX_FADV_WILLNEED)

    def product(self, n_targets: int) -> Product:
        return _DiskProduct(self, n_targets)

    def row_cost(self, n_targets: int) -> float:
        read = costs.DISK_BYTE * self.matrix.dtype.itemsize
        return self.n * (read + costs.DISK_ENTRY_PER_VECTOR * n_targets)

    def check_finite(self, values: Array) -> Array:
        """Return `values`, unless they are not finite or the file has been modified."""
        if os.fstat(self._file).st_mtime_ns != self._modified:
            raise ValueError(
                f"{self.matrix.path} was written to during the run. Run again once "
                "the file is complete."
            )
        if not np.isfinite(values).all():
            raise ValueError(f"{self.matrix.path} contains NaN or infinity.")
        return values

    def check_symmetry(self, difference: Array, scale: Array) -> None:
        if (np.abs(difference) > self._allowed_asymmetry * scale).any():
            raise ValueError(f"The matrix in {self.matrix.path} is not symmetric.")


def _runs(block: Indices) -> list[slice]:
    """Cut a block where its rows stop being consecutive."""
    cuts = [0, *(np.flatnonzero(np.diff(block) != 1) + 1), len(block)]
    return [slice(a, b) for a, b in pairwise(cuts)]


class _DiskProduct(EagerProduct):
    def __init__(self, operator: DiskOperator, n_targets: int) -> None:
        super().__init__(operator.n, n_targets)
        self.operator, self.x = operator, np.zeros((operator.n, n_targets), order="F")
        height = max(_BUFFER_BYTES // (8 * operator.n), 1)
        self.buffer = np.empty(
            (min(height, operator.n), operator.n), operator.matrix.dtype
        )
        self.sqrt_diagonal = np.sqrt(np.abs(operator._diagonal))[:, None]
        # The squared norm of the steps so far, scaled by the diagonal. Rounding errors
        # in the product are relative to it.
        self.squared_norms = np.zeros(n_targets)

    def add(self, block: Indices, step: Array) -> None:
        operator = self.operator
        for part in slices(len(block), len(self.buffer)):
            chosen = block[part]
            rows, positions = operator.read(chosen, self.buffer), np.arange(len(chosen))
            add_rows(operator.pool, rows, positions, step[part], self.out)
            self.x[chosen] += step[part]
            units = self.sqrt_diagonal[chosen]
            self.squared_norms += ((units * step[part]) ** 2).sum(axis=0)
            # These rows give their part of A @ x directly. The running product has
            # used rows as columns, so it is A.T @ x, and the two must agree.
            direct = dot_rows(operator.pool, rows, positions, self.x)
            operator.check_finite(direct)
            scale = units * np.sqrt(self.squared_norms) + np.abs(direct)
            operator.check_symmetry(direct - self.at(chosen), scale)
