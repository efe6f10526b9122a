"""Holding BLAS to one thread while fits run."""

import threading
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _is_per_thread(library: Any) -> bool:
    layer = getattr(library, "threading_layer", None)
    return layer == "openmp" or library.internal_api == "mkl"


def _set_limit(library: Any, count: int) -> None:
    # From threadpoolctl 3.8, the public setter lets only one thread change OpenBLAS's
    # limit, and stays with it. But the fit that ends last may be in another thread.
    getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


class _BlasLimit:
    """The limit is one for the process: the first fit sets it, the last lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self.n_fits = 0
        self.before: list[int] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self.n_fits:
                self.before = [library.num_threads for library in _libraries()]
            self.n_fits += 1
            self.apply()

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self.n_fits -= 1
            for library, count in zip(_libraries(), self.before, strict=True):
                if not self.n_fits or _is_per_thread(library):
                    _set_limit(library, count)

    def apply(self, count: int = 1) -> None:
        """Set the limit. Each thread calls this, as some BLAS have one for each."""
        for library in _libraries():
            _set_limit(library, count)


blas_limit = _BlasLimit()
