"""The threads of one fit.

The engine decides how many there are, and the operators divide their products among
them: as Python tasks, or as the parts of a compiled loop, which needs no GIL (see
`team.pyx`). `blas.py` holds BLAS to one thread meanwhile.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

from greedybcd._base.costs import LONGEST_TASK, WORTH_SHARING, WORTH_SHARING_COMPILED
from greedybcd._base.team import Team

Item = TypeVar("Item")
Value = TypeVar("Value")

# How often an idle thread looks for work before it sleeps: for about 0.1 ms.
_SPINS = 3000
_CALLER_ALONE = Team([0])


def slices(stop: int, size: int, start: int = 0) -> list[slice]:
    """Cut a range into pieces of `size`, the last one shorter."""
    return [slice(i, min(i + size, stop)) for i in range(start, stop, size)]


class Place(NamedTuple):
    """The socket of a thread, and the logical processors that it is pinned to."""

    socket: int
    cpus: frozenset[int]


class _Task:
    """A call that some thread makes, and whose outcome another waits for."""

    def __init__(self, call: Callable[[Any], Any], item: Any) -> None:
        self._call, self._item = call, item
        self._failure: BaseException | None = None
        self._pending = threading.Lock()
        self._pending.acquire()

    def run(self) -> None:
        try:
            self._value = self._call(self._item)
        except BaseException as failure:
            self._failure = failure
            raise
        finally:
            self._pending.release()

    def done(self) -> bool:
        return not self._pending.locked()

    def result(self) -> Any:
        with self._pending:
            if self._failure:
                raise self._failure
            return self._value


class ThreadPool:
    """Threads that share short tasks and compiled loops with the caller.

    Tasks release the GIL and call single-threaded BLAS. The caller works too, and
    never waits for a thread that has not begun. It returns to the interpreter between
    tasks, which is what lets Ctrl-C through. A task that uses the pool itself runs
    its subtasks serially.

    Parameters
    ----------
    size : int
        Threads, the caller included. It may be lowered until the pool is first used.
    socket_size : int, optional
        The most threads that may work on one factorisation, which is slower when it
        spans processor sockets.
    allowance : callable, optional
        Returns how many threads may work right now, when other fits share the cores.
    on_start : callable, optional
        Run by each new thread before its first task.
    placement : callable, optional
        Returns a place for each of a number of threads, socket by socket, or none if
        they should not be pinned. The first is left free for the caller.
    n_cores : int, optional
        With no more threads than this, an idle one spins briefly before it sleeps.
    """

    def __init__(
        self,
        size: int = 1,
        socket_size: int | None = None,
        allowance: Callable[[], int] | None = None,
        on_start: Callable[[], None] | None = None,
        placement: Callable[[int], list[Place]] | None = None,
        n_cores: int = 0,
    ) -> None:
        self.size = size
        self.socket_size = socket_size or size
        self._allowance = allowance or (lambda: size)
        self._on_start, self._placement, self._n_cores = on_start, placement, n_cores
        self._urgent: deque[_Task] = deque()
        self._background: deque[_Task] = deque()
        self._threads: list[threading.Thread] = []
        self._owner = threading.get_ident()
        self._in_task = False
        #: The fit's other resources, such as data on a cluster, which `close` releases.
        self.resources = ExitStack()

    @cached_property
    def places(self) -> list[Place]:
        """Where each thread runs, or nothing if they are not pinned."""
        return self._placement(self.size) if self._placement else []

    def split(self, stop: int, longest: int, start: int = 0) -> list[slice]:
        """Cut a range into even pieces, the same number for each thread."""
        length = stop - start
        count = self.size * -(-length // (max(longest, 1) * self.size))
        cuts = [start + length * i // max(count, 1) for i in range(count + 1)]
        return [slice(a, b) for a, b in pairwise(cuts) if b > a]

    def share(self, length: int, cost: float) -> list[slice]:
        """Cut a range for `map`. Its items take as long as `cost` dense entries each.

        There is one piece if sharing would not pay. A few threads get two each, so that
        one which starts late does not hold up the rest. Many get one each, since every
        task takes a turn at the GIL.
        """
        work = length * cost
        most = 2 * self.size if 1 < self.size <= 8 else self.size
        count = max(min(most, int(work / WORTH_SHARING)), int(work / LONGEST_TASK), 1)
        # Pieces are whole cache lines long, so that no two threads write to one line.
        return slices(length, 16 * max(-(-length // (16 * count)), 1))

    def stretches(self, length: int, cost: float) -> list[slice]:
        """Cut such a range into compiled loops that are short enough for Ctrl-C."""
        if length * cost <= (longest := self.size * LONGEST_TASK):
            return [slice(0, length)] if length else []
        return slices(length, max(int(longest / cost), 64))

    def team(self, work: float, least: float = WORTH_SHARING_COMPILED) -> Team:
        """Return the threads for the next compiled loop, of `work` dense entries.

        Each of them gets at least `least` of that work.
        """
        wanted = int(work / least)
        if wanted < 2 or self._is_serial():
            return _CALLER_ALONE
        team = self._team
        team.width = width = min(wanted, self.size, self._allowance())
        self._start_threads(width)
        return team

    def map(
        self,
        call: Callable[[Item], Value],
        items: Sequence[Item],
        *,
        one_socket: bool = False,
    ) -> list[Value]:
        """Return ``[call(item) for item in items]``."""
        if len(items) < 2 or self._is_serial():
            return [call(item) for item in items]
        tasks = [_Task(call, item) for item in items]
        # The first is the caller's, before any other thread can take it.
        self._urgent.extend(tasks[1:])
        try:
            self._offer(len(tasks) - 1, one_socket)
            self._run(tasks[0])
            while task := _pop(self._urgent):
                self._run(task)
            return [task.result() for task in tasks]
        finally:
            self._urgent.clear()
            self._offer(0)

    def ahead(
        self, call: Callable[[Item], Value], items: Sequence[Item], depth: int
    ) -> Iterator[Value]:
        """Yield ``call(item)`` for each item, working up to `depth` items ahead.

        This is for the factorisations of blocks, each on one thread. Threads turn to
        them when nothing else is asked of them.
        """
        if len(items) < 2 or not depth or self._is_serial():
            yield from map(call, items)
            return
        window: deque[_Task] = deque()
        for i in range(len(items)):
            new = [_Task(call, item) for item in items[i + len(window) : i + depth + 1]]
            window.extend(new)
            self._background.extend(new)
            self._offer(len(new))
            while not window[0].done() and (task := _pop(self._background)):
                self._run(task)
            yield window.popleft().result()

    def at_each_place(self, call: Callable[[int], object]) -> None:
        """Call ``call(i)`` where thread `i` runs, if the threads are pinned.

        Linux puts a page of memory on the socket that first writes to it.
        """

        def visit(index: int) -> None:
            self._pin(index)
            call(index)

        visits = [partial(visit, index) for index in range(len(self.places))]
        visitors = [threading.Thread(target=visit, daemon=True) for visit in visits]
        for visitor in visitors:
            visitor.start()
        for visitor in visitors:
            visitor.join()

    def close(self) -> None:
        """Drop the tasks that have not begun, and wait for the threads to end."""
        with self.resources:
            self._background.clear()
            if team := vars(self).pop("_team", None):
                team.close()
            while self._threads:
                self._threads.pop().join()

    @cached_property
    def _team(self) -> Team:
        sockets = [place.socket for place in self.places] or [0] * self.size
        return Team(sockets, _SPINS if self.size <= self._n_cores else 0)

    def _is_serial(self) -> bool:
        """Tell whether work must stay in the calling thread."""
        return self.size == 1 or self._in_task or threading.get_ident() != self._owner

    def _run(self, task: _Task) -> None:
        self._in_task = True
        try:
            task.run()
        finally:
            self._in_task = False

    def _offer(self, n_new: int, one_socket: bool = False) -> None:
        """Tell the threads how many tasks wait, and wake one for each new task."""
        limit = min(self.size, self._allowance())
        if one_socket:
            on_first = sum(
                place.socket == self.places[0].socket for place in self.places
            )
            limit = min(limit, on_first or self.socket_size)
        n_waiting = len(self._urgent) + len(self._background)
        if n_new:
            self._start_threads(min(n_waiting + 1, limit))
        self._team.offer(n_waiting, n_new, limit)

    def _start_threads(self, count: int) -> None:
        """See that there are `count` threads, the caller included."""
        for index in range(len(self._threads) + 1, count):
            serve = partial(self._serve, self._team, index)
            thread = threading.Thread(target=serve, name="greedybcd", daemon=True)
            thread.start()
            self._threads.append(thread)

    def _pin(self, index: int) -> None:
        if self.places:
            # The system may have taken the processors away since they were counted.
            with suppress(OSError):
                os.sched_setaffinity(0, self.places[index].cpus)

    def _serve(self, team: Team, index: int) -> None:
        self._pin(index)
        if self._on_start:
            self._on_start()
        while team.serve(index):
            # A task that fails says so through its result.
            with suppress(BaseException):
                if task := _pop(self._urgent) or _pop(self._background):
                    task.run()
            task = None


def _pop(queue: deque[_Task]) -> _Task | None:
    """Take the oldest task, unless another thread has emptied the queue."""
    try:
        return queue.popleft()
    except IndexError:
        return None
