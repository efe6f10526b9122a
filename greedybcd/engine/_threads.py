"""Thread control: a fit runs threads of its own, over single-threaded BLAS."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from greedybcd._base.checks import is_auto
from greedybcd._base.team import Team
from greedybcd.engine._topology import usable_cores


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

    def apply(self) -> None:
        """Set the limit. Each thread calls this, as some BLAS have one for each."""
        for library in _libraries():
            _set_limit(library, 1)


_limit = _BlasLimit()


@contextmanager
def thread_team(n_threads: Any) -> Iterator[Team]:
    """Give a fit its threads, and restore BLAS's limits however it ends."""
    with _limit:
        cores = usable_cores()
        if is_auto(n_threads):
            # The caller, or joblib in its workers, may have lowered BLAS's limit.
            size = min([cores.total, *filter(None, _limit.before)])
            team = Team(
                size,
                cores.one_socket,
                lambda: max(size // _limit.n_fits, 1),
                _limit.apply,
            )
        else:
            team = Team(int(n_threads), cores.one_socket, on_start=_limit.apply)
        try:
            yield team
        finally:
            team.close()


@contextmanager
def blas_team(n_threads: Any) -> Iterator[int]:
    """Give a fit's threads to BLAS, for a user's function to make use of."""
    with thread_team(n_threads) as team:
        if _limit.n_fits == 1:
            for library in _libraries():
                _set_limit(library, team.size)
        yield team.size
