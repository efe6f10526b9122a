"""The threads of one fit."""

import threading
from collections.abc import Callable, Sequence
from itertools import pairwise
from queue import SimpleQueue
from typing import Any, TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")

#: Multiply-adds below which waking another thread costs more than it saves.
WORTH_SHARING = 2**19


def slices(stop: int, size: int, start: int = 0) -> list[slice]:
    """Cut a range into pieces of `size`, the last one shorter."""
    return [slice(i, min(i + size, stop)) for i in range(start, stop, size)]


class Team:
    """Threads that share short tasks with the caller.

    Tasks release the GIL and call single-threaded BLAS. The caller returns to the
    interpreter between tasks, which is what lets Ctrl-C through.

    Parameters
    ----------
    size : int
        Threads, the caller included.
    socket_size : int, optional
        The most that may work on factorisations.
    allowance : callable, optional
        Gives the most that may work right now, when other fits share the cores.
    on_start : callable, optional
        Run by each new thread before its first task.
    """

    def __init__(
        self,
        size: int = 1,
        socket_size: int | None = None,
        allowance: Callable[[], int] | None = None,
        on_start: Callable[[], None] | None = None,
    ) -> None:
        self.size = size
        self.socket_size = min(size, socket_size or size)
        self._allowance = allowance or (lambda: size)
        self._on_start = on_start
        self._jobs: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._threads: list[threading.Thread] = []
        self._busy = False

    def split(self, stop: int, longest: int, start: int = 0) -> list[slice]:
        """Cut a range into even pieces, the same number for each thread."""
        length = stop - start
        count = self.size * -(-length // (max(longest, 1) * self.size))
        cuts = [start + length * i // max(count, 1) for i in range(count + 1)]
        return [slice(a, b) for a, b in pairwise(cuts) if b > a]

    def share(self, length: int, cost: float) -> list[slice]:
        """Cut a range whose items take `cost` multiply-adds each, if that pays."""
        if length * cost < WORTH_SHARING:
            return [slice(0, length)]
        return self.split(length, int(2**28 / cost))

    def map(
        self,
        task: Callable[[Item], Value],
        items: Sequence[Item],
        *,
        one_socket: bool = False,
    ) -> list[Value]:
        """Return ``[task(item) for item in items]``. Nested calls run in line."""
        if self._busy or self.size == 1 or len(items) < 2:
            return [task(item) for item in items]
        width = self.socket_size if one_socket else self.size
        n_helpers = min(width, len(items), self._allowance()) - 1
        results: list[Any] = [None] * len(items)
        waiting = iter(range(len(items)))
        failures: list[BaseException] = []
        finished: SimpleQueue[None] = SimpleQueue()

        def work() -> None:
            try:
                for i in waiting:
                    if failures:
                        break
                    results[i] = task(items[i])
            except BaseException as failure:
                failures.append(failure)
            finished.put(None)

        self._hire(n_helpers)
        self._busy = True
        try:
            for _ in range(n_helpers):
                self._jobs.put(work)
            work()
            for _ in range(n_helpers + 1):
                finished.get()
        except BaseException as interrupt:
            failures.append(interrupt)
        finally:
            self._busy = False
        if failures:
            raise failures[0]
        return results

    def close(self) -> None:
        """Wait for the threads to end."""
        for _ in self._threads:
            self._jobs.put(None)
        while self._threads:
            self._threads.pop().join()

    def _hire(self, count: int) -> None:
        while len(self._threads) < count:
            thread = threading.Thread(target=self._serve, name="greedybcd", daemon=True)
            thread.start()
            self._threads.append(thread)

    def _serve(self) -> None:
        if self._on_start:
            self._on_start()
        while job := self._jobs.get():
            job()
