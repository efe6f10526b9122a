"""The arguments that the solve functions share."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from greedybcd._base.checks import check_callback, check_floats
from greedybcd._base.typing import Array
from greedybcd.engine._result import Result


class Vectors:
    """The right-hand sides and the start as columns, and the way back."""

    def __init__(
        self,
        shape: tuple[int, ...],
        b: Any,
        x0: Any,
        callback: Callable[..., Any] | None,
    ) -> None:
        check_callback(callback)
        (m, n), rhs = shape, check_floats(b, "b")
        if rhs.ndim not in (1, 2) or len(rhs) != m or not rhs.size:
            raise ValueError(f"b must have shape ({m},) or ({m}, k); got {rhs.shape}.")
        self.rhs, self._shape = rhs.reshape(m, -1), (n, *rhs.shape[1:])
        self.start: Array | None = None
        if x0 is not None:
            if (start := check_floats(x0, "x0")).shape != self._shape:
                raise ValueError(
                    f"x0 must have shape {self._shape}; got {start.shape}."
                )
            self.start = start.reshape(n, -1)
        self.callback = callback and (
            lambda x, shape=self._shape: callback(x.reshape(shape))
        )

    def shaped(self, result: Result) -> Result:
        return replace(result, x=result.x.reshape(self._shape))
