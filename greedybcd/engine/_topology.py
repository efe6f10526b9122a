"""The cores that this process may use."""

import math
import os
from collections import Counter
from collections.abc import Collection
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import joblib

from greedybcd._base.system import ROOT, cgroup_folders, read


class Cores(NamedTuple):
    """Physical cores, in all and on the socket that has most of them."""

    total: int
    one_socket: int


def usable_cores() -> Cores:
    affinity = getattr(os, "sched_getaffinity", None)
    return describe(frozenset(affinity(0) if affinity else ()))


@lru_cache(maxsize=8)
def describe(cpus: Collection[int], root: Path = ROOT) -> Cores:
    """Count the physical cores among logical `cpus`, within the cgroup's quota."""
    folders = [root / f"sys/devices/system/cpu/cpu{cpu}/topology" for cpu in cpus]
    cores = {
        (read(folder / "physical_package_id"), read(folder / "thread_siblings_list"))
        for folder in folders
    }
    if cores and all(siblings for _, siblings in cores):
        total = len(cores)
        one_socket = max(Counter(socket for socket, _ in cores).values())
    else:
        total = one_socket = len(cpus) or joblib.cpu_count(only_physical_cores=True)
    total = min([total, *_quotas(root)])
    return Cores(total, min(total, one_socket))


def _quotas(root: Path) -> list[int]:
    quotas = []
    for folder in cgroup_folders("cpu", root):
        quota, period = read(folder / "cpu.max").split() or (
            read(folder / "cpu.cfs_quota_us"),
            read(folder / "cpu.cfs_period_us"),
        )
        if quota.isdigit() and period.isdigit():
            quotas.append(math.ceil(int(quota) / int(period)))
    return quotas
