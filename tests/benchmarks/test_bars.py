"""Every race is on the chart, whoever won it."""

import pytest

from benchmarks import chart, publish, suites
from benchmarks.__main__ import SUITES
from benchmarks.harness.bars import bars
from benchmarks.harness.measure import Measurement
from benchmarks.harness.results import PUBLISHED, CaseResult, Results
from benchmarks.harness.spec import SIZE_STUDY, SUBJECT
from benchmarks.studies import as_typed

CASES = {f"{s}/{case.name}": case for s in SUITES for case in suites.cases(s)}


def test_every_case_is_in_its_bar_or_marked_as_a_size_study():
    charted = [
        (name, bar.title) for bar in bars(Results(PUBLISHED)) for name in bar.standings
    ]
    wanted = [(name, c.group) for name, c in CASES.items() if c.group != SIZE_STUDY]
    assert sorted(charted) == sorted(wanted)


def test_a_race_is_a_size_study_only_in_a_series_of_sizes():
    in_series = set()
    for name, case in CASES.items():
        if case.grows_from:
            in_series |= {name, name.removesuffix(case.name) + case.grows_from}
    races = {name for name, case in CASES.items() if len(case.contenders) > 1}
    assert {name for name in races if CASES[name].group == SIZE_STUDY} <= in_series


def test_a_case_in_a_bar_has_a_target_and_a_peer():
    for name, case in CASES.items():
        if case.group != SIZE_STUDY:
            assert case.target is not None, name
            assert len(case.contenders) > 1, name
            assert sum(c.baseline for c in case.contenders) <= 1, name


def test_losses_misses_and_unfinished_peers_are_shown(tmp_path):
    races = {
        "lost": [("ok", 4.0), ("ok", 3.0), ("ok", 2.0), ("missed", 0.1)],
        "unfinished": [("ok", 2.0), ("timeout", 64.0), ("absent", None)],
        "missed": [("missed", 1.0), ("ok", 5.0)],
        "alone": [("ok", 1.0), ("crashed", None)],
    }
    results = Results(tmp_path / "results.json")
    results.suites["s"] = {}
    for name, race in races.items():
        found = {
            n: Measurement(*m) for n, m in zip([SUBJECT, *"abc"], race, strict=False)
        }
        results.suites["s"][name] = CaseResult([1], 1e-6, "Toys", None, None, found)
    (bar,) = bars(results)
    assert bar.ratios == [0.5, 32]
    assert chart.label(bar) == "> 4.0x, 1 missed, 1 no peer"
    tables = publish.tables(results)
    assert tables["summary.csv"].splitlines()[1].startswith("Toys,4,4,0.5,32,2,")
    assert tables["s.csv"].splitlines()[1:] == [
        "lost,4,,b,2,0.5",
        "unfinished,2,,none finished,> 64,> 32",
        "missed,missed,,a,5,",
        "alone,1,,none finished,,",
    ]


def test_a_fit_that_the_twin_wins_with_a_worse_answer_counts():
    outcome = as_typed.Outcome
    row = as_typed._summary(
        "toys", [(outcome(8, 1), outcome(1, 2)), (outcome(1, 1), outcome(2, 1))]
    )
    assert row["Geometric mean"] == pytest.approx(0.5)
    assert (row["Worst"], row["Twin worse"], row["Ours worse"]) == (1 / 8, 1, 0)
