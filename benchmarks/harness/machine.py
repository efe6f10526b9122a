"""What the operating system and the loaded libraries say about themselves."""

import contextlib
import os
import platform
import sys
from pathlib import Path
from typing import Any


def _field(file: str, name: str) -> str | None:
    """Return the value on a ``name: value`` line of a Linux status file."""
    with contextlib.suppress(OSError):
        for line in Path(file).read_text().splitlines():
            key, _, value = line.partition(":")
            if key.strip() == name:
                return value.strip()
    return None


def _megabytes(file: str, name: str) -> float | None:
    value = _field(file, name)
    return None if value is None else int(value.split()[0]) * 1024 / 1e6


def resident_mb() -> float | None:
    """Return this process's resident memory, where the system tells."""
    return _megabytes("/proc/self/status", "VmRSS")


def reset_peak() -> None:
    """Make the peak forget the past, where the system allows."""
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def peak_mb() -> float | None:
    """Return this process's peak resident memory, where the system tells."""
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # On Linux, ru_maxrss starts from the parent's peak. VmHWM does not.
    return _megabytes("/proc/self/status", "VmHWM")


def cores() -> int:
    """Return the number of logical cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def describe() -> dict[str, Any]:
    """Describe the hardware and the system."""
    memory = _megabytes("/proc/meminfo", "MemTotal")
    return {
        "cpu": _field("/proc/cpuinfo", "model name") or platform.processor(),
        "cores": cores(),
        "memory_gb": memory and round(memory / 1000),
        "system": f"{platform.system()} {platform.machine()}",
    }


def instruction_sets() -> set[str]:
    """Return the processor's extensions, where the system tells."""
    flags = _field("/proc/cpuinfo", "flags") or _field("/proc/cpuinfo", "Features")
    return set((flags or "").split())


def blas_pools() -> list[dict[str, Any]]:
    """Return threadpoolctl's description of each BLAS that is loaded."""
    try:
        from threadpoolctl import threadpool_info
    except ImportError:
        return []
    return [pool for pool in threadpool_info() if pool["user_api"] == "blas"]


def libraries(contender: str) -> dict[str, str]:
    """Return the versions of Python, a contender, what it builds on and the BLAS."""
    found = {"python": platform.python_version()}
    for name in "numpy", "scipy", "sklearn", "numba", contender:
        if version := getattr(sys.modules.get(name), "__version__", None):
            found[name] = str(version)
    form = "{internal_api} {version}, {architecture} kernel, {num_threads} threads"
    pools = {form.format_map({"architecture": "default", **p}) for p in blas_pools()}
    return found | {"blas": "; ".join(sorted(pools))}
