"""What the kernel support vector classifier and regressor share."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn import get_config
from sklearn.utils import Tags, assert_all_finite
from sklearn.utils.validation import check_is_fitted

from greedybcd._base.checks import check_bool, check_int, check_real, is_auto
from greedybcd._base.forms import as_dense, subtract_row
from greedybcd._base.lazy import refuse_dask
from greedybcd._base.thread_pool import slices
from greedybcd._base.typing import Array, Indices, Matrix
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.engine._threads import thread_pool
from greedybcd.estimators._base import BCDEstimator
from greedybcd.estimators._callbacks import Attributes
from greedybcd.estimators._svm_kernel import TrainingKernel, check_kernel_arguments
from greedybcd.estimators._svm_predict import Decisions
from greedybcd.estimators._validation import check_samples
from greedybcd.operators.kernels._named_kernels import misplaced_smoothness
from greedybcd.problems.kernel_svm._dual import KernelSVMDual
from greedybcd.solvers._kernel_svm import Solution, solve_machines

KERNEL_PARAMETERS = """
kernel : str or callable, default="rbf"
    "linear", "poly", "rbf", "sigmoid", "laplacian", "matern" or "precomputed", or a
    function from two collections of samples to their kernel matrix.
degree : int, default=3
    The degree of the polynomial kernel.
gamma : "scale", "auto" or float, default="scale"
    The kernel's coefficient; for "matern", the inverse of the length scale. "auto" is
    ``1 / n_features``. "scale" is ``1 / (n_features * X.var())``, except that it is the
    square root of that for "matern", and ``1 / (n_features * X.std())`` for
    "laplacian", so that no kernel depends on the units of `X`.
coef0 : float, default=0.0
    The constant of the polynomial and sigmoid kernels.
kernel_params : dict, default=None
    Arguments for a callable kernel. For "matern", its smoothness ``{"nu": 1.5}``.
"""
SOLVER_PARAMETERS = """
tol : float, default=1e-3
    As in LIBSVM, the most by which a pair of samples may violate the conditions of
    optimality. The dual objective must also be within 0.05% of its best value, or
    within ``tol / 2`` if that is more.
shrinking : bool, default=True
    Whether greedy blocks may set aside samples that look sure to stay at their bounds.
    The certificate covers all the samples either way.
cache_size : float, default=200
    The most MB of kernel values to keep.
max_iter : int, default=-1
    The most sweeps for each machine. With -1, a run goes on while it makes progress.
warm_start : bool, default=False
    Start from the last fit, if that had as many samples and classes.
{strategies}
{running}
"""
ATTRIBUTES = """
support_ : ndarray of shape (n_support_vectors,)
    The indices of the support vectors.
support_vectors_ : array or sparse matrix of shape (n_support_vectors, n_features)
    Those samples. It is empty if the kernel is precomputed or callable.
fit_status_ : int
    0 if the fit converged, and otherwise 1.
shape_fit_ : tuple of int
    The shape of the training samples.
{diagnostics}
"""

# What ``max_iter=-1`` stands for.
_MOST_SWEEPS = 100_000
# This stands in for an infinite cost, whose product with zero would be NaN.
_LARGEST_COST = 1e100
# New samples are taken so many at a time that their intermediate results hold this
# many numbers.
_ENTRIES_AT_ONCE = 2**21


class BaseKernelSVM(BCDEstimator):
    """Machines that share their support vectors: one, or one for each pair of classes.

    A *table* is ``dual_coef_`` with a column for every sample that takes part.
    """

    dual_coef_: Matrix
    intercept_: Array
    support_: Array
    #: The weights of a linear kernel's machines, or else None.
    _coef: Matrix | None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = self.kernel == "precomputed"
        tags.input_tags.sparse = self.kernel != "precomputed"
        return tags

    @property
    def coef_(self) -> Matrix:
        """A linear kernel's weights on the features, with a row for each machine."""
        if self.kernel != "linear":
            raise AttributeError("coef_ is only available when using a linear kernel")
        check_is_fitted(self)
        if self._coef is None:
            raise AttributeError("coef_ needs a fit with the linear kernel.")
        # Like scikit-learn's, it is derived from other attributes, and so is read-only.
        coef = self._coef.copy()
        (coef.data if sp.issparse(coef) else coef).flags.writeable = False
        return coef

    def _check_settings(self) -> Options:
        check_kernel_arguments(self)
        if np.inf != self.C:
            check_real(self.C, "C", 0, strict=True)
        check_real(self.cache_size, "cache_size", 0)
        check_bool(self.shrinking, "shrinking")
        check_bool(self.warm_start, "warm_start")
        if self.mu is not None or self.nu is not None:
            advice = misplaced_smoothness(self) or "Leave them at None."
            raise ValueError(
                f"mu and nu cannot work with {KernelSVMDual.description}: momentum "
                f"would break its equality constraint. {advice}"
            )
        max_iter = check_int(self.max_iter, "max_iter", -1)
        return self._options(
            min_iter=0, max_iter=_MOST_SWEEPS if max_iter == -1 else max_iter
        )

    def _validate(self, X: Any, check: Callable[[Matrix], tuple[Any, ...]]) -> Any:
        """Return what `check` does, with the samples first and in the twin's form."""
        refuse_dask(X, "X")
        if callable(self.kernel):
            # The samples may be anything that the function understands.
            self.shape_fit_ = getattr(X, "shape", None) or (len(X),)
            _, *rest = check(np.zeros((self.shape_fit_[0], 1)))
            del self.n_features_in_
            return X, *rest
        X, *rest = check(X)
        X, self.shape_fit_ = _as_float64(X), X.shape
        with np.errstate(all="ignore"):
            assert_all_finite(X, estimator_name=type(self).__name__, input_name="X")
        if self.kernel == "precomputed" and sp.issparse(X):
            raise TypeError("Sparse precomputed kernels are not supported.")
        if self.kernel == "precomputed" and X.shape[0] != X.shape[1]:
            raise ValueError(
                f"A precomputed kernel must be a square matrix; got shape {X.shape}."
            )
        return X, *rest

    def _costs(self, weights: Array) -> Array:
        return np.minimum(min(self.C, _LARGEST_COST) * weights, _LARGEST_COST)

    def _threads(self) -> Any:
        # A user's function holds the GIL, and need not be safe to call from threads.
        is_serial = callable(self.kernel) and is_auto(self.n_threads)
        return 1 if is_serial else self.n_threads

    def _last_table(self, n_rows: int, n_samples: int) -> Array | None:
        """Return the last fit's coefficients for every sample, for a warm start."""
        if not (self.warm_start and hasattr(self, "dual_coef_")):
            return None
        if (self.dual_coef_.shape[0], self._n_samples) != (n_rows, n_samples):
            return None
        table = np.zeros((n_rows, n_samples))
        table[:, self.support_] = as_dense(self.dual_coef_)
        return table

    def _run(
        self,
        problem: KernelSVMDual,
        features: Callable[[], Matrix] | None,
        options: Options,
        results: list[Result],
        attributes: Attributes | None = None,
    ) -> Solution:
        """Solve, add the result to `results`, and return the solution."""
        if attributes:
            options = self._watched(options, attributes)
        result = solve_machines(problem, features, options, results)
        results.append(replace(result, x=np.empty(0)))
        return result.x

    def _model(
        self,
        kernel: TrainingKernel,
        sizes: Indices,
        table: Array,
        intercept: Array,
        weights: dict[int, Array],
    ) -> dict[str, Any]:
        """Return the fitted attributes.

        `table` has a column for each of the kernel's samples, which come in classes
        of these `sizes`; a regression has one class. `weights` are those of the
        machines that were solved in the primal.
        """
        X, order, is_support = kernel.X, kernel.order, table.any(axis=0)
        support, dual_coef = order[is_support], table.compress(is_support, axis=1)
        has_vectors = not (callable(self.kernel) or self.kernel == "precomputed")
        vectors = X[support] if has_vectors else np.empty((0, 0))
        classes = np.arange(len(sizes)).repeat(sizes)
        counts, coef = np.bincount(classes[is_support], minlength=len(sizes)), None
        if self.kernel == "linear":
            # The fit saw centred samples. So must this sum, or it would lose digits.
            centred = subtract_row(vectors, kernel.centre)
            coef = self._by_machine(dual_coef, counts) @ centred
            coef = _with_rows(coef, weights)
            intercept = intercept - coef @ kernel.centre
        if sp.issparse(vectors):
            # LIBSVM's layout stores the zeros too.
            stored = _as_csr(np.ones_like(dual_coef))
            stored.data[:] = dual_coef.ravel()
            vectors, dual_coef = _as_csr(vectors), stored
            coef = None if coef is None else _as_csr(coef)
        return {
            "support_": support.astype(np.int32),
            "support_vectors_": vectors,
            "n_support_": counts.astype(np.int32),
            "dual_coef_": dual_coef,
            "intercept_": np.array(intercept),
            "_coef": coef,
            "_X_fit": X if callable(self.kernel) else None,
            "_n_samples": self.shape_fit_[0],
        }

    def _by_machine(self, dual_coef: Array, counts: Indices) -> Matrix:
        """Return a row for each machine, and a column for each support vector."""
        return sp.csr_array(dual_coef)

    def _store_results(self, results: list[Result]) -> None:
        self._store_diagnostics(results)
        self.fit_status_ = int(not self.converged_)

    def _from_decisions(self, X: Any, finish: Callable[[Array], Array]) -> Array:
        """Apply `finish` to the decision values of some samples at a time.

        It is given a row for each machine, and returns a row for each sample.
        """
        check_is_fitted(self)
        if callable(self.kernel):
            X = X.tocsr() if sp.issparse(X) else X
        else:
            X = _as_float64(check_samples(self, X))
        n_samples = X.shape[0] if hasattr(X, "shape") else len(X)
        with thread_pool(self._threads()) as pool:
            decisions = Decisions(self, X, pool)
            size = max(_ENTRIES_AT_ONCE // (len(self.intercept_) + 128), 16)
            parts = slices(n_samples, size)
            return np.concatenate([finish(decisions(part)) for part in parts])


def _with_rows(matrix: Matrix, rows: dict[int, Array]) -> Matrix:
    """Replace some rows of an array or a sparse matrix."""
    if not rows:
        return matrix
    if not sp.issparse(matrix):
        matrix[list(rows)] = list(rows.values())
        return matrix
    return sp.vstack(
        [
            sp.csr_array(rows[k][None]) if k in rows else matrix[[k]]
            for k in range(matrix.shape[0])
        ],
        format="csr",
    )


def _as_float64(X: Matrix) -> Matrix:
    return (X.tocsr() if sp.issparse(X) else X).astype(np.float64, copy=False)


def _as_csr(matrix: Matrix) -> Matrix:
    """Return the class of sparse matrix that scikit-learn is set to return."""
    is_array = get_config().get("sparse_interface") == "sparray"
    return (sp.csr_array if is_array else sp.csr_matrix)(matrix)
