import sys

import pytest
from joblib import Parallel, delayed

from greedybcd._base import memory

GB = 2**30
MEMINFO = {"proc/meminfo": "MemTotal: 99999999 kB\nMemAvailable: 8388608 kB"}


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 8),
        (
            {
                "proc/self/cgroup": "0::/jobs/mine",
                "sys/fs/cgroup/jobs/mine/memory.max": "max",
                "sys/fs/cgroup/jobs/memory.max": 4 * GB,
                "sys/fs/cgroup/jobs/memory.current": 3 * GB,
                "sys/fs/cgroup/jobs/memory.stat": f"anon 5\ninactive_file {2 * GB}",
            },
            3,
        ),
        (
            {
                "proc/self/cgroup": "4:memory:/docker/abc\n3:cpu,cpuacct:/docker/abc",
                "sys/fs/cgroup/memory/memory.limit_in_bytes": 2 * GB,
                "sys/fs/cgroup/memory/memory.usage_in_bytes": GB,
            },
            1,
        ),
        (
            {
                "proc/self/limits": f"Max address space {6 * GB} unlimited bytes",
                "proc/self/status": "Name: python\nVmSize: 1048576 kB",
            },
            5,
        ),
    ],
)
def test_free_memory_is_the_tightest_limit(machine, files, expected):
    assert memory.free_memory(machine(MEMINFO | files)) == expected * GB


@pytest.mark.skipif(sys.platform != "linux", reason="workers are counted in /proc")
@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_workers_share_the_memory(backend):
    counts = Parallel(3, backend=backend)(
        delayed(memory.n_siblings)() for _ in range(3)
    )
    assert min(counts) >= 3
    assert memory.n_siblings() == 1
