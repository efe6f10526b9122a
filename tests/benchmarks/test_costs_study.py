"""The study calls private code, so a rename could break it unnoticed."""

import pytest

from benchmarks.studies import costs


@pytest.mark.parametrize("part", costs.PARTS[:-1], ids=lambda part: part.__name__)
def test_each_part_reaches_the_code_that_it_times(part, monkeypatch):
    def call_once(call, *arguments):
        call(*arguments)
        return 1.0

    monkeypatch.setattr(costs, "_seconds", call_once)
    assumed = [value for _, value, _ in part()]
    assert assumed
    assert min(assumed) > 0
