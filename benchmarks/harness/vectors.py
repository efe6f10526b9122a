"""The width of the vectors that BLAS and greedybcd's own loops use.

Each picks its instructions at run time, but only OpenBLAS's choice can be overridden by
the environment. So an override that is left in the shell would slow down the peers
more than greedybcd, and the harness passes none on.
"""

import contextlib
import importlib
import os
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import machine

KERNEL = "OPENBLAS_CORETYPE"
OVERRIDES = (KERNEL, "OPENBLAS_L2_SIZE")

#: The bits in a vector, for the OpenBLAS kernels that are known here.
KERNEL_BITS = {
    **dict.fromkeys(["skylakex", "cooperlake", "sapphirerapids"], 512),
    **dict.fromkeys(["haswell", "zen", "sandybridge"], 256),
    **dict.fromkeys(["nehalem", "prescott", "katmai", "armv8", "neoversen1"], 128),
}


@contextlib.contextmanager
def without_overrides() -> Iterator[None]:
    """Hide the overrides from the processes that start meanwhile."""
    hidden = {name: os.environ.pop(name) for name in OVERRIDES if name in os.environ}
    try:
        yield
    finally:
        os.environ.update(hidden)


def processor_bits() -> int | None:
    """Return the width that greedybcd's ``simd.h`` picks, where the system tells."""
    if not (flags := machine.instruction_sets()):
        return None
    if {"avx512f", "avx512dq"} <= flags:
        return 512
    return 256 if {"avx2", "fma"} <= flags else 128


def at_most_avx2() -> dict[str, str]:
    """Return the environment of a case whose contenders must do without AVX-512."""
    return {KERNEL: "Haswell"} if processor_bits() == 512 else {}


def limit_loops() -> int | None:
    """Hold greedybcd's loops to the width that BLAS is held to; return their width."""
    if KERNEL not in os.environ:
        return processor_bits()
    bits = KERNEL_BITS[os.environ[KERNEL].lower()]
    package = Path(importlib.import_module("greedybcd").__path__[0])
    for source in package.rglob("*.pyx"):
        if "def limit_simd(" in source.read_text():
            parts = source.relative_to(package.parent).with_suffix("").parts
            importlib.import_module(".".join(parts)).limit_simd(bits // 64)
    return min(bits, processor_bits() or bits)


def blas_bits() -> int | None:
    """Return the width of the narrowest BLAS that is loaded, if that is known."""
    kernels = (str(pool.get("architecture")).lower() for pool in machine.blas_pools())
    return min((KERNEL_BITS[k] for k in kernels if k in KERNEL_BITS), default=None)
