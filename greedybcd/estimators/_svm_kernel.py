"""From a support vector machine's kernel arguments to its kernel and its matrix."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from greedybcd._base.checks import check_choice, check_int, check_real
from greedybcd._base.memory import MB, memory_share
from greedybcd._base.thread_pool import ThreadPool, slices
from greedybcd._base.typing import Array, Indices, Matrix
from greedybcd.operators._explicit import symmetric_kernel
from greedybcd.operators.kernels._kernel_rows import (
    ComputedRows,
    KernelRows,
    StoredRows,
    has_single_rows,
)
from greedybcd.operators.kernels._kernels import Kernel, PolynomialKernel
from greedybcd.operators.kernels._named_kernels import make_kernel
from greedybcd.operators.kernels._narrow import NarrowColumns
from greedybcd.operators.kernels._split_kernel import split_if_faster
from greedybcd.operators.kernels._svm_kernels import (
    LARGEST_VALUE,
    CallableKernel,
    LinearKernel,
    SigmoidKernel,
)
from greedybcd.problems.kernel_svm._dual import SMALL_MACHINE
from greedybcd.solvers._kernel_svm import is_stiff

KERNELS = ("linear", "poly", "rbf", "sigmoid", "laplacian", "matern", "precomputed")
# Dense arithmetic is faster, if a sparse matrix stores more than this share of entries.
_DENSE_ENOUGH = 0.05


def check_kernel_arguments(model: Any) -> None:
    if not callable(model.kernel):
        check_choice(model.kernel, "kernel", KERNELS)
    if isinstance(model.gamma, str):
        check_choice(model.gamma, "gamma, unless a number,", ("scale", "auto"))
    else:
        check_real(model.gamma, "gamma, unless 'scale' or 'auto',", 0)
    check_int(model.degree, "degree", 0)
    check_real(model.coef0, "coef0")
    if not (model.kernel_params is None or isinstance(model.kernel_params, dict)):
        raise ValueError(f"kernel_params must be a dict; got {model.kernel_params!r}.")
    if model.kernel_params and not (callable(model.kernel) or model.kernel == "matern"):
        raise ValueError(
            "kernel_params is for a callable kernel or 'matern', not for "
            f"kernel={model.kernel!r}."
        )


def resolve_gamma(model: Any, X: Matrix) -> float:
    """Return the number that `gamma` stands for."""
    if callable(model.kernel) or model.kernel in ("linear", "precomputed"):
        return 0.0
    if not isinstance(model.gamma, str):
        return float(model.gamma)
    n_features = X.shape[1]
    if model.gamma == "auto":
        return 1 / n_features
    if not (variance := _variance(X)):
        return 1.0
    if not 1e-300 < variance < 1e300:
        raise ValueError(
            "The variance of X is out of range, so gamma='scale' is not finite and "
            "positive. Rescale X."
        )
    # Each kernel gets the power that makes it independent of the units of X.
    if model.kernel == "laplacian":
        return 1 / (n_features * math.sqrt(variance))
    if model.kernel == "matern":
        return 1 / math.sqrt(n_features * variance)
    return 1 / (n_features * variance)


def _variance(X: Matrix) -> float:
    """Return the variance of all the entries, without a copy of them."""
    values, size = X.data[:, None] if sp.issparse(X) else X, math.prod(X.shape)
    with np.errstate(over="ignore", invalid="ignore"):
        mean = values.sum() / size
        total = (size - values.size) * mean**2
        for part in slices(len(values), max(2**16 // values.shape[1], 1)):
            deviations = values[part] - mean
            # BLAS would wake its own threads, which would then spin beside the fit's.
            total += np.einsum("ij,ij->", deviations, deviations)
    return float(total / size)


def is_better_dense(X: Matrix) -> bool:
    return sp.issparse(X) and X.nnz >= _DENSE_ENOUGH * math.prod(X.shape)


def svm_kernel(model: Any, gamma: float, X: Matrix) -> Kernel:
    """Return the kernel for the samples `X`. It must not be precomputed."""
    if callable(model.kernel):
        return CallableKernel(model.kernel, model.kernel_params or {})
    if model.kernel == "linear":
        return LinearKernel(X)
    degree, coef0 = int(model.degree), float(model.coef0)
    if model.kernel == "poly":
        if not degree:
            return PolynomialKernel(0, 1, 1, X)
        return split_if_faster(PolynomialKernel(gamma, degree, coef0, X), X)
    if model.kernel == "sigmoid":
        return SigmoidKernel(gamma, coef0, X)
    kernel = make_kernel(X, model.kernel, gamma, 0, 0, model.kernel_params)
    assert kernel is not None
    return split_if_faster(kernel, X)


def _check_size(diagonal: Array) -> Array:
    if not np.abs(diagonal).max() < LARGEST_VALUE:
        raise ValueError(
            "The kernel's values are so large that the dual coefficients would not be "
            "finite. Rescale X."
        )
    return diagonal


class TrainingKernel:
    """The kernel on the rows `order` of `X`, which all the machines of a fit share.

    It is stored whole if it fits in `cache_size`, its rows cannot be made one by one,
    and it is small or `is_shared` by several machines. Otherwise each machine in turn
    has the cache for its own rows.
    """

    def __init__(
        self,
        model: Any,
        gamma: float,
        X: Matrix,
        order: Indices,
        is_shared: bool,
        pool: ThreadPool,
    ) -> None:
        self.pool, self._matrix, n = pool, None, len(order)
        self.X, self.order, self._places = X, order, np.arange(n)
        self.is_linear = model.kernel == "linear"
        if model.kernel == "precomputed":
            matrix = np.require(X, requirements=["C", "A"])
            self._matrix, self._places = symmetric_kernel(matrix, True, pool), order
            _check_size(self._matrix.diagonal())
            return
        if callable(model.kernel):
            # As in scikit-learn, the function gets the samples as they are.
            self._places = order
        else:
            X = X if np.array_equal(order, np.arange(X.shape[0])) else X[order]
            X = narrow(X) if (narrow := NarrowColumns.of(X, model.kernel)) else X
            X = X.toarray() if is_better_dense(X) else X
        self._kernel = svm_kernel(model, gamma, X)
        self._points = points = self._kernel.points(X)
        wanted = min(model.cache_size * MB, 8 * len(points) ** 2)
        self._cache_entries = int(memory_share(wanted) / 8)
        is_worth_storing = callable(model.kernel) or (
            not self.makes_single_rows and (is_shared or n <= SMALL_MACHINE)
        )
        if is_worth_storing and len(points) ** 2 <= self._cache_entries:
            self._matrix = self._kernel.matrix(points, points, pool)
            _check_size(self._matrix.diagonal())
            if callable(model.kernel):
                self._matrix = symmetric_kernel(self._matrix, False, pool)
        else:
            self._diagonal = _check_size(self._kernel.diagonal(points))

    @property
    def makes_single_rows(self) -> bool:
        """Whether compiled code can read or compute the rows one by one."""
        return self._matrix is not None or has_single_rows(self._kernel, self._points)

    @property
    def centre(self) -> Array:
        """What a linear kernel has subtracted from the samples."""
        assert isinstance(self._kernel, LinearKernel)
        return self._kernel.centre

    def features(self, samples: Indices) -> Callable[[], Matrix] | None:
        """For a linear kernel, return what gives these samples less the centre."""
        return (lambda: self._points.values[samples]) if self.is_linear else None

    def needs_primal(self, costs: Array) -> bool:
        """Tell whether the machines are likely to need a run each, in the primal."""
        return self.is_linear and is_stiff(costs, self._kernel.diagonal(self._points))

    def rows(self, samples: Indices) -> KernelRows:
        """Return the matrix of these positions in `order`. It takes over the cache."""
        samples = self._places[samples]
        if self._matrix is not None:
            return StoredRows(self._matrix, samples, self.pool)
        return ComputedRows(
            self._kernel, self._points, self._diagonal, samples, self._cache, self.pool
        )

    @cached_property
    def _cache(self) -> Array:
        return np.empty(self._cache_entries)
