"""Turning settings that are NumPy scalars into Python's own values.

A search over an array hands out NumPy scalars. Arithmetic stays in their type, so a
``float32`` would round a product of settings, and an ``int8`` would overflow. They are
converted where they enter: at `fit`, and at each public function.
"""

import functools
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from typing import Any, TypeVar, cast

import numpy as np

from greedybcd._base.settings import Settings

Function = TypeVar("Function", bound=Callable[..., Any])


def python_value(value: Any) -> Any:
    """Convert a NumPy scalar, or copy a strategy, loss or penalty that holds any."""
    if isinstance(value, np.generic):
        # The item of a long double is still a NumPy scalar.
        return float(value) if isinstance(value, np.floating) else value.item()
    if isinstance(value, Settings) and (converted := _converted(vars(value))):
        value = copy(value)
        vars(value).update(converted)
    return value


def _converted(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that `python_value` changes, among all attributes."""
    return {
        name: new
        for name, old in attributes.items()
        if isinstance(old, (np.generic, Settings))
        and "_" not in (name[0], name[-1])
        and (new := python_value(old)) is not old
    }


@contextmanager
def python_settings(estimator: object) -> Iterator[None]:
    """Convert an estimator's settings for a time; `get_params` must not change."""
    attributes = vars(estimator)
    converted = _converted(attributes)
    given = {name: attributes[name] for name in converted}
    attributes.update(converted)
    try:
        yield
    finally:
        attributes.update(given)


def python_arguments(function: Function) -> Function:
    """Make a function convert its arguments."""

    @functools.wraps(function)
    def converting(*args: Any, **kwargs: Any) -> Any:
        named = {name: python_value(value) for name, value in kwargs.items()}
        return function(*map(python_value, args), **named)

    return cast(Function, converting)
