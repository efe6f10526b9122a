"""The benchmark harness records what happens, and goes on."""

import numpy as np
import pytest
import toy_contenders as toys

from benchmarks.datasets import Datasets, sparse_signal
from benchmarks.harness import measure
from benchmarks.harness.results import Results
from benchmarks.harness.runner import Runner
from benchmarks.harness.spec import SUBJECT, Case, Contender, Problem
from benchmarks.suites import kernel_ridge, lasso


def toy_case(**fits):
    X = np.random.default_rng(0).standard_normal((200, 3))
    return Case(
        "toy",
        lambda data: Problem(X, X.sum(axis=1)),
        [Contender(name, fit) for name, fit in fits.items()],
        lambda problem, answer: {"error": np.abs(answer["coef"] - 1).max()},
        target=1e-6,
        group="Toys",
    )


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run some cases, and return the results as read back from their file."""
    monkeypatch.setattr(measure, "REPEAT_FOR", 0)
    path = tmp_path / "results.json"

    def run(*cases, **options):
        Runner(Datasets(tmp_path, tmp_path), Results(path), **options).run("s", cases)
        return Results(path)

    return run


def test_failures_are_recorded_and_the_run_goes_on(run):
    case = toy_case(a=toys.dies, b=toys.raises, c=toys.absent, d=toys.right)
    found = run(case).suites["s"]["toy"].contenders
    assert [(m.status, m.note) for m in found.values()] == [
        ("crashed", "exit code 3"),
        ("crashed", "ValueError: cannot read <path>"),
        ("absent", "no module no_such_peer"),
        ("ok", ""),
    ]


def test_a_timeout_is_recorded(run, capsys):
    found = run(toy_case(slow=toys.hangs), timeout=0.2).suites["s"]["toy"]
    assert found.contenders["slow"].status == "timeout"
    assert "> 0.2" in capsys.readouterr().out


def test_a_long_fit_is_timed_twice(run, monkeypatch):
    monkeypatch.setattr(measure, "LONG_FIT", 0)
    assert run(toy_case(a=toys.right)).suites["s"]["toy"].contenders["a"].runs == 2


def test_a_missing_data_set_is_skipped_by_name(run, capsys):
    results = run(*(c for c in kernel_ridge.CASES if c.name in ("protein", "fashion")))
    assert results.skipped == {"s/protein": "protein", "s/fashion": "Fashion-MNIST"}
    assert "no data set protein" in capsys.readouterr().out


def test_a_wrong_answer_gets_no_ratio_and_runs_merge(run):
    case = toy_case(**{SUBJECT: toys.right}, good=toys.right, bad=toys.wrong)
    run(case, contenders="good,bad")
    found = run(case, contenders=SUBJECT).suites["s"]["toy"]
    assert found.contenders["bad"].status == "missed"
    assert list(found.ratios()) == ["good"]


@pytest.mark.parametrize("loosest", [-3, 0, 1, 6])
def test_the_search_finds_the_loosest_tolerance(loosest):
    def attempt(rung):
        status, error = ("ok", 0) if rung >= loosest else ("missed", 100)
        return measure.Measurement(status, 1.0, tol=rung, score={"error": error})

    assert measure.search(attempt, target=1, patience=np.inf).tol == loosest
    hasty = measure.search(attempt, target=1, patience=0.5)
    assert hasty.status == ("cut off" if loosest > 0 else "ok")


def test_the_kernel_score_tells_right_from_wrong():
    X, y = sparse_signal(700, 4)
    problem = Problem(X, np.c_[y, y**2], {"gamma": 0.3, "alpha": 0.1})
    coef = kernel_ridge.DIRECT.fit(problem, 0)["coef"]
    assert kernel_ridge.score(problem, {"coef": coef})["error"] < 1e-10
    off = kernel_ridge.score(problem, {"coef": coef * [1, 1.01]})
    assert off["error"] == pytest.approx(0.01)


def test_the_lasso_score_tells_right_from_wrong():
    problem = lasso.with_alpha(*sparse_signal(50, 20), divisor=10)
    coef = lasso.SCIKIT_LEARN.fit(problem, 1e-12)["coef"]
    assert abs(lasso.score(problem, {"coef": coef})["error"]) < 1e-10
    assert lasso.score(problem, {"coef": 0 * coef})["error"] == pytest.approx(0.81)
