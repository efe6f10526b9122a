"""A quick slice of ``make tables``, with each judge held to its own budgets."""

from functools import cache

import pytest

from tests.raw.judge import all_judges
from tests.raw.judge_glm import GLMJudge
from tests.raw.judge_graphs import GraphJudge
from tests.raw.judge_kernel_svm import KernelSVMJudge
from tests.raw.judge_linear import LinearJudge
from tests.raw.report import BUDGETS, Tally, findings
from tests.raw.tables import make_table
from tests.raw.verdict import Outcome

JUDGES = {n: judge for n, judge in all_judges().items() if not n.endswith("-large")}

CUBIC = "On one table the fit stalls, among monomials that differ by their rounding."
NEARLY_EXACT = (
    "On one nearly exact table, some versions leave the oracle above the fit."
)
UNDERFLOW = "On one table with no minimum, underflow comes before the 0.1% is shown."
#: Budgets that are known to be overrun. A test does not require that they stay so.
SHORTFALLS = {
    ("kernel-poly-classifier", "unconverged"): CUBIC,
    ("kernel-poly-classifier", "not judged"): CUBIC,
    ("kernel-poly", "not judged"): NEARLY_EXACT,
    ("kernel-poly-cv", "not judged"): NEARLY_EXACT,
    ("kernel-poly-intercept", "not judged"): NEARLY_EXACT,
    ("logistic-unpenalised", "unconverged"): UNDERFLOW,
}


def tables(judge):
    if isinstance(judge, GLMJudge):
        drawn = (make_table(seed, (60, 9)) for seed in range(12))
    elif isinstance(judge, LinearJudge):
        drawn = map(make_table, range(10, 26))
    elif isinstance(judge, GraphJudge):
        drawn = (make_table(seed, (60, 5)) for seed in range(12))
    else:
        # A kernel SVM's first five seeds have each of its hard cases.
        count = 5 if isinstance(judge, KernelSVMJudge) else 8
        return [make_table(seed, (40, 4)) for seed in range(count)]
    return [table for table in drawn if judge.takes(table)]


@cache
def verdicts(name):
    return {str(table): JUDGES[name].verdict(table) for table in tables(JUDGES[name])}


def faults(name):
    found = verdicts(name).items()
    return [f"{t}: {v.reason}" for t, v in found if v.outcome is Outcome.FAULT]


@pytest.mark.parametrize("name", JUDGES)
def test_no_fit_is_wrong(name):
    assert any(v.outcome is Outcome.PASSED for v in verdicts(name).values())
    assert not faults(name)


@pytest.mark.parametrize("kind", BUDGETS)
@pytest.mark.parametrize("name", JUDGES)
def test_each_judge_keeps_its_budget(name, kind):
    tally = Tally()
    for verdict in verdicts(name).values():
        tally.add(verdict)
    if kind in tally.overruns() and (name, kind) in SHORTFALLS:
        pytest.xfail(SHORTFALLS[name, kind])
    found = {table: findings(v).get(kind) for table, v in verdicts(name).items()}
    assert kind not in tally.overruns(), {t: text for t, text in found.items() if text}


@pytest.mark.parametrize("name", ["lasso", "groups", "logistic", "svm", "poisson"])
def test_a_table_that_is_large_both_ways(name):
    assert not findings(JUDGES[name].verdict(make_table(2, (640, 510))))


@pytest.mark.parametrize("name", ["svc-rbf-large", "svr-rbf-large"])
def test_a_kernel_svm_on_many_rows(name):
    assert not findings(all_judges()[name].verdict(make_table(0)))
