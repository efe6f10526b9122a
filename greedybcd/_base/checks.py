"""Checks on arguments, with messages that name them."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from greedybcd._base.typing import Array, Matrix


def is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def check_real(
    value: Any,
    name: str,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    strict: bool = False,
) -> float:
    """Return a finite number in [low, high], or in (low, high] if `strict`."""
    number = float(value) if isinstance(value, (float, int, Real)) else math.nan
    if not (math.isfinite(number) and low <= number <= high) or (
        strict and number == low
    ):
        left = "(" if strict or low == -math.inf else "["
        right = ")" if high == math.inf else "]"
        raise ValueError(
            f"{name} must be a number in {left}{low:g}, {high:g}{right}; got {value!r}."
        )
    return number


def check_int(value: Any, name: str, low: int) -> int:
    if isinstance(value, (int, Integral)) and int(value) >= low:
        return int(value)
    raise ValueError(f"{name} must be an integer of at least {low}; got {value!r}.")


def check_bool(value: Any, name: str) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_choice(value: Any, name: str, choices: Collection[str]) -> str:
    if not (isinstance(value, str) and value in choices):
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")
    return value


def check_callback(callback: object) -> None:
    if not (callback is None or callable(callback)):
        raise ValueError(f"callback must be callable or None; got {callback!r}.")


def check_floats(values: Any, name: str) -> Array:
    """Return a finite float64 array, which may be the caller's own."""
    if sp.issparse(values):
        values = values.toarray()
    try:
        if (array := np.asarray(values)).dtype.kind == "c":
            raise TypeError("complex numbers are not supported")
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}.") from error
    if not np.isfinite(array).all():
        raise ValueError(f"{name} contains NaN or infinity.")
    return array


def check_non_negative(values: Any, name: str, length: int, each: str) -> Array:
    """Return `length` non-negative numbers, given as many or a single one."""
    array = check_floats(values, name)
    if array.shape not in ((), (length,)):
        raise ValueError(
            f"{name} must be a number or hold one for each {each} ({length}); "
            f"got shape {array.shape}."
        )
    if (array < 0).any():
        raise ValueError(f"{name} must not be negative; got {array.min():g}.")
    return np.full(length, array)


def check_sample_weight(sample_weight: Any, n_samples: int) -> Array | None:
    if sample_weight is None:
        return None
    weights = check_non_negative(sample_weight, "sample_weight", n_samples, "sample")
    if not weights.any():
        raise ValueError("sample_weight is all zero: one weight must be non-zero.")
    return weights


def check_sparse_structure(matrix: Matrix, name: str) -> None:
    """Refuse index arrays that would send compiled code out of bounds."""
    if not sp.issparse(matrix) or matrix.ndim != 2:
        return
    if matrix.format in ("csr", "csc"):
        outer, inner = matrix.shape[:: 1 if matrix.format == "csr" else -1]
        indptr, indices = matrix.indptr, matrix.indices
        sound = (
            len(indptr) == outer + 1
            and indptr[0] == 0
            and indptr[-1] <= len(indices) == len(matrix.data)
            and (indptr[1:] >= indptr[:-1]).all()
            and _all_below(indices[: indptr[-1]], inner)
        )
    elif matrix.format == "coo":
        sound = all(map(_all_below, (matrix.row, matrix.col), matrix.shape))
    else:
        return
    if not sound:
        raise ValueError(
            f"{name} is a malformed sparse matrix: its index arrays do not fit its "
            f"shape {matrix.shape}."
        )


def _all_below(indices: Array, limit: int) -> bool:
    # Seen as unsigned, a negative index is a huge one.
    return not len(indices) or indices.view(f"u{indices.itemsize}").max() < limit


def canonical(matrix: Matrix) -> Matrix:
    """Return CSR or CSC with sorted, single entries, leaving the caller's alone."""
    arrays = (matrix.data, matrix.indices, matrix.indptr)
    if (
        matrix.has_canonical_format
        and matrix.indices.dtype == matrix.indptr.dtype
        and all(array.flags.c_contiguous for array in arrays)
    ):
        return matrix
    matrix = matrix.copy()
    matrix.sum_duplicates()
    return matrix
