"""What a fitted model works out once, and uses in every later prediction.

It is kept beside the model, so that it is in no pickle and predicting changes no
attribute. Threads that predict at the same time may each work it out, and then share
one result, which nothing changes.
"""

import operator
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")

#: For each model's identity, the objects that something was made from, and that thing.
_KEPT: dict[int, tuple[list[Any], Any]] = {}


def prepared(model: Any, names: tuple[str, ...], build: Callable[[], T]) -> T:
    """Return what `build` gave, for as long as these attributes are the same objects.

    One of them must be an array that every fit makes anew. The result must not refer
    to the model, which would then never be freed.
    """
    sources = [getattr(model, name) for name in names]
    sources += (getattr(model, "kernel_params", None) or {}).values()
    kept = _KEPT.get(id(model))
    if (
        kept
        and len(kept[0]) == len(sources)
        and all(map(operator.is_, kept[0], sources))
    ):
        return kept[1]
    value = build()
    if kept is None:
        weakref.finalize(model, _KEPT.pop, id(model), None)
    _KEPT[id(model)] = sources, value
    return value
