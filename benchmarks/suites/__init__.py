"""The suites. Each module here is one, and holds a list of cases named ``CASES``."""

from importlib import import_module

from benchmarks.harness.spec import Case


def cases(suite: str) -> list[Case]:
    """Return the cases of the suite of that name."""
    return list(import_module(f"{__name__}.{suite}").CASES)
