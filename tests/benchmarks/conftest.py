"""Make the benchmarks and the toy contenders importable, here and in the workers."""

import os
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).resolve().parent
sys.path += [str(HERE), str(HERE.parents[1])]


@pytest.fixture(autouse=True)
def workers_find_toys(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(HERE), prepend=os.pathsep)
