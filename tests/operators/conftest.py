import pytest

from greedybcd._base.team import Team
from greedybcd.operators import _radial_fast, _rows_fast


@pytest.fixture(params=[8, 4, 2], ids=["avx512", "avx2", "portable"])
def _each_simd(request):
    """Run with each instruction set, as far as the processor has it."""
    for module in (_rows_fast, _radial_fast):
        module.limit_simd(request.param)
    yield
    for module in (_rows_fast, _radial_fast):
        module.limit_simd(8)


@pytest.fixture
def team():
    team = Team(2)
    yield team
    team.close()
