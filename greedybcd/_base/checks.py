"""Checks on scalar and vector arguments, with messages that name the argument.

Matrices are checked in `forms.py`.
"""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from greedybcd._base.forms import check_structure
from greedybcd._base.lazy import gathered
from greedybcd._base.typing import Array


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
    values = gathered(values)
    if sp.issparse(values):
        values = check_structure(values, name).toarray()
    elif isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.float64), np.nan)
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
    """Return `length` non-negative numbers, given that many or a single one.

    `each` names what they belong to, such as "sample", for the message.
    """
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


def check_penalty_weights(weights: Any, n_features: int) -> Array:
    if weights is None:
        return np.ones(n_features)
    return check_non_negative(weights, "penalty_weights", n_features, "feature")
