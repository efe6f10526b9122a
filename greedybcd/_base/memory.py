"""How much memory a fit may take.

A default asks `memory_share`, and makes do with what it is given. A size that the user
chose goes to `require_memory`, which refuses it if it cannot fit. Both respect the
limits of containers, and the first leaves memory for other fits that run at once.
"""

import math
import multiprocessing
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from greedybcd._base.system import ROOT, cgroup_folders, read, read_fields
from greedybcd._base.typing import Array

MB = 2**20
#: Requests up to this many bytes are granted without asking the system.
SMALL = 128 * MB
# A cgroup's limit, its usage, and the prefix of its statistics, in versions 2 and 1.
# Past memory.high a process is not killed, but it is slowed to a crawl.
_CGROUP_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.high", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


class _Grant(NamedTuple):
    """The most bytes that a fit was offered, and how many were free at the time."""

    size: float = 0.0
    free: float = 0.0


# What each running fit was offered, by the identifier of its thread.
_grants: dict[int, _Grant] = {}
_granting = threading.RLock()


def _forget_fits() -> None:
    """Reset a forked child, in which none of the parent's fits are running."""
    _grants.clear()
    _granting.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_granting.acquire,
        after_in_parent=_granting.release,
        after_in_child=_forget_fits,
    )


@contextmanager
def running_fit() -> Iterator[None]:
    """Count this thread as one fit, however many calls it nests."""
    thread = threading.get_ident()
    is_outermost = thread not in _grants
    try:
        _grants.setdefault(thread, _Grant())
        yield
    finally:
        if is_outermost:
            _grants.pop(thread, None)


def n_running_fits() -> int:
    """Count the fits in this process. The caller is one, even outside `running_fit`."""
    return len(_grants) + (threading.get_ident() not in _grants)


def free_memory(root: Path = ROOT) -> float:
    """Return the bytes to be had without swapping, within cgroups and ``ulimit``."""
    available = read_fields(root / "proc/meminfo").get("MemAvailable")
    limits = [_half_of_memory() if available is None else 1024.0 * available]
    for folder in cgroup_folders("memory", root):
        for cap, used, prefix in _CGROUP_FILES:
            if (limit := read(folder / cap)).isdigit():
                # The page cache counts as used, but the kernel gives it up on demand.
                fields = read_fields(folder / "memory.stat")
                cached = (f"{prefix}active_file", f"{prefix}inactive_file")
                reclaimable = sum(fields.get(name, 0) for name in cached)
                limits.append(int(limit) - int(read(folder / used) or 0) + reclaimable)
    for line in read(root / "proc/self/limits").splitlines():
        if line.startswith("Max address space") and line.split()[3].isdigit():
            mapped = read_fields(root / "proc/self/status").get("VmSize", 0)
            limits.append(int(line.split()[3]) - 1024 * mapped)
    return max(min(limits), 0)


def _half_of_memory() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2
    except (AttributeError, ValueError, OSError):
        return 4096.0 * MB


def n_siblings(root: Path = ROOT) -> int:
    """Count the workers, this one included, that may be claiming memory at once."""
    count = n_running_fits()
    if (worker := _dask_worker()) is not None:
        count = worker.state.nthreads
    if multiprocessing.parent_process() is not None:
        count *= _n_worker_processes(root) or os.cpu_count() or 1
    return max(count, 1)


def _n_worker_processes(root: Path) -> int:
    parent = os.getppid()
    return sum(
        read_fields(status).get("PPid") == parent
        and "resource_tracker" not in read(status.with_name("cmdline"))
        for status in (root / "proc").glob("[0-9]*/status")
    )


def _dask_worker() -> Any:
    """Return the Dask worker whose task this is, if any."""
    module = sys.modules.get("distributed.worker")
    state = module and getattr(module.thread_state, "execution_state", None)
    return state["worker"] if state else None


def _free_on_worker(worker: Any) -> float:
    """Return the bytes that a Dask worker can take before it would spill to disk."""
    if not (limit := worker.memory_manager.memory_limit):
        return float("inf")
    target = worker.memory_manager.memory_target_fraction or 0.6
    return max(0.95 * target * limit - worker.monitor.get_process_memory(), 0)


def memory_share(wanted: float) -> float:
    """Return how many of the `wanted` bytes a default may take for this fit."""
    if (worker := _dask_worker()) is not None:
        wanted = min(wanted, _free_on_worker(worker) / worker.state.nthreads)
    if wanted <= SMALL:
        return wanted
    thread = threading.get_ident()
    with _granting:
        free, others = free_memory(), _grants.copy()
        own = others.pop(thread, None)
        # Memory reads as free until it is written to, so what other fits were offered
        # is taken from what was free before they began.
        before = max([free, *(grant.free for grant in others.values())])
        unclaimed = 0.9 * before - sum(grant.size for grant in others.values())
        share = min(wanted, 0.7 * free / n_siblings(), max(unclaimed, SMALL))
        if own is not None and share > own.size:
            _grants[thread] = _Grant(share, before)
    return share


def fits_in_memory(nbytes: float) -> bool:
    """Tell whether this fit's share of the memory covers all of `nbytes`."""
    return memory_share(nbytes) >= nbytes


def require_memory(
    needed: float, argument: str, value: object, advice: str = ""
) -> None:
    """Refuse an argument that calls for more bytes than are free."""
    if needed > SMALL and needed > (free := free_memory()):
        raise ValueError(
            f"{argument}={value} needs {needed / MB:,.0f} MB of memory, but only "
            f"{free / MB:,.0f} MB are free. {advice or f'Lower {argument}.'}"
        )


def aligned_zeros(size: int) -> Array:
    """Return zeros that start on a cache line, so that no vector load spans two."""
    padded = np.zeros(size + 8)
    skip = -padded.ctypes.data % 64 // 8
    return padded[skip : skip + size]


class Workspace:
    """Memory for arrays that are made and dropped again at every step.

    The system would clear the pages of each new array, which can take longer than
    filling it. An array that does not fit in `n_bytes` gets memory of its own.
    """

    def __init__(self, n_bytes: int) -> None:
        self._bytes = aligned_zeros(-(-n_bytes // 8)).view(np.uint8)
        self._used = 0

    def take(self, shape: tuple[int, ...], dtype: np.dtype) -> Array:
        """Return an unset array that starts on a cache line and lasts until `clear`."""
        start, n_bytes = self._used, math.prod(shape) * dtype.itemsize
        if start + n_bytes > len(self._bytes):
            return Workspace(n_bytes).take(shape, dtype)
        self._used += -(-n_bytes // 64) * 64
        return self._bytes[start : start + n_bytes].view(dtype).reshape(shape)

    def clear(self) -> None:
        self._used = 0
