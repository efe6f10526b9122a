import signal

import pytest

from greedybcd._base.team import Team
from greedybcd.operators import _lines, _radial_fast, _rows_fast
from greedybcd.updates import _active_set

MODULES = (_rows_fast, _radial_fast, _lines, _active_set)


@pytest.fixture
def machine(tmp_path):
    """Describe a machine by the files that Linux would show; returns their root."""

    def describe(files):
        for name, text in files.items():
            path = tmp_path / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{text}\n")
        return tmp_path

    return describe


@pytest.fixture(params=[8, 4, 2], ids=["avx512", "avx2", "portable"])
def _each_simd(request):
    """Run with each instruction set, as far as the processor has it."""
    for module in MODULES:
        module.limit_simd(request.param)
    yield
    for module in MODULES:
        module.limit_simd(8)


@pytest.fixture
def team():
    team = Team(2)
    yield team
    team.close()


@pytest.fixture
def _ctrl_c():
    """A process that a shell started in the background would ignore the signal."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
