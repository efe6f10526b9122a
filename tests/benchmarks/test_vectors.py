"""Peers and greedybcd get vectors of the same width, and the results say which."""

import os
import sys

import pytest
import toy_contenders as toys

from benchmarks.datasets import Datasets, sparse_signal
from benchmarks.harness import machine, vectors
from benchmarks.harness.process import WorkerProcess
from benchmarks.harness.results import Results
from benchmarks.harness.spec import SUBJECT, Contender, Problem
from benchmarks.harness.study import run_study
from tests.conftest import MODULES

pytestmark = pytest.mark.skipif(
    "avx2" not in machine.instruction_sets() or vectors.blas_bits() is None,
    reason="needs OpenBLAS and AVX2",
)


@pytest.fixture
def _narrow_shell(monkeypatch):
    monkeypatch.setenv("OPENBLAS_CORETYPE", "Prescott")
    monkeypatch.setenv("OPENBLAS_L2_SIZE", "1024")


@pytest.mark.usefixtures("_narrow_shell")
@pytest.mark.parametrize("kernel", [None, "Nehalem"])
def test_only_a_case_can_narrow_the_vectors(kernel):
    wanted = {"OPENBLAS_CORETYPE": kernel} if kernel else {}
    worker = WorkerProcess(sys.executable, wanted)
    try:
        contender = Contender(SUBJECT, toys.environment)
        at_rest = worker.call(
            "warm_up", contender, Problem(*sparse_signal(5, 2)), limit=60
        )
        seen = worker.call("answer", limit=60)
    finally:
        worker.close()
    assert {name: seen[name] for name in vectors.OVERRIDES if name in seen} == wanted
    widths = at_rest["blas_bits"], at_rest["loop_bits"]
    assert widths == (128, 128) if kernel else min(widths) >= 256


@pytest.mark.usefixtures("_narrow_shell")
def test_a_study_does_not_inherit_an_override(tmp_path):
    (tmp_path / "nist_strd.json").write_text("{}")
    run_study("nist", Datasets(tmp_path), Results(tmp_path / "results.json"))
    assert min(Results(tmp_path / "results.json").study_widths["nist"].values()) >= 256
    assert os.environ["OPENBLAS_CORETYPE"] == "Prescott"


def test_every_compiled_loop_is_held_with_blas(monkeypatch):
    limits = []
    for module in MODULES:
        monkeypatch.setattr(module, "limit_simd", limits.append)
    monkeypatch.setenv("OPENBLAS_CORETYPE", "Haswell")
    assert vectors.limit_loops() == 256
    assert limits == [4] * len(MODULES)
