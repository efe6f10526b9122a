"""How much memory a fit may take, and how to take it."""

import multiprocessing
import os
import sys
import threading
from pathlib import Path
from typing import Any

import numpy as np

from greedybcd._base.system import ROOT, cgroup_folders, read, read_fields
from greedybcd._base.typing import Array

MB = 2**20
#: Requests up to this many bytes are granted without asking the system.
SMALL = 128 * MB


def free_memory(root: Path = ROOT) -> float:
    """Bytes that can be had without swapping, within cgroup and ``ulimit -v`` caps."""
    available = read_fields(root / "proc/meminfo").get("MemAvailable")
    limits = [_half_of_memory() if available is None else 1024.0 * available]
    for folder in cgroup_folders("memory", root):
        for cap, used, reclaimable in (
            ("memory.max", "memory.current", "inactive_file"),
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ):
            if (limit := read(folder / cap)).isdigit():
                spare = read_fields(folder / "memory.stat").get(reclaimable, 0)
                limits.append(int(limit) - int(read(folder / used) or 0) + spare)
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
    """How many workers, this one included, may be claiming memory at once."""
    count = 1
    if (worker := _dask_worker()) is not None:
        count = worker.state.nthreads
    elif threading.current_thread() is not threading.main_thread():
        count = sum(t.name != "greedybcd" for t in threading.enumerate()) - 1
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


def _room_on(worker: Any) -> float:
    """Return the bytes that a Dask worker can take before it would spill to disk."""
    if not (limit := worker.memory_manager.memory_limit):
        return float("inf")
    target = worker.memory_manager.memory_target_fraction or 0.6
    return max(0.95 * target * limit - worker.monitor.get_process_memory(), 0)


def memory_share(wanted: float) -> float:
    """Return as much of `wanted` bytes as this fit can take without being asked to."""
    if (worker := _dask_worker()) is not None:
        wanted = min(wanted, _room_on(worker) / worker.state.nthreads)
    if wanted <= SMALL:
        return wanted
    return min(wanted, 0.7 * free_memory() / n_siblings())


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
    """Return zeros that start on a cache line, which spares vector code split reads."""
    room = np.zeros(size + 8)
    skip = -room.ctypes.data % 64 // 8
    return room[skip : skip + size]
