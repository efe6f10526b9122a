"""Each judge is shown models that are wrong, and must not pass them."""

from copy import copy
from types import SimpleNamespace

import numpy as np
import pytest

from tests.raw.judge import Fit, all_judges, try_fit
from tests.raw.judge_linear import LinearJudge
from tests.raw.report import Tally
from tests.raw.tables import Table, make_table
from tests.raw.verdict import Criterion, Outcome, Verdict, decide, deciding

# A judge of large tables differs from the plain one in its tables alone.
JUDGES = {n: judge for n, judge in all_judges().items() if not n.endswith("-large")}
FITTED = "coef_", "intercept_", "dual_coef_", "_feature_weights", "label_distributions_"
FITTED += ("_coef",)


def shrunk(model, share):
    """Return a copy that is this share of the way to zero, and claims convergence."""
    model = copy(model)
    for name in FITTED:
        if (value := vars(model).get(name)) is not None:
            setattr(model, name, (1 - share) * value)
    model.converged_ = True
    return model


def shifted(model, amount):
    model = shrunk(model, 0)
    # Softmax would not feel the same shift in every class.
    unequal = (
        np.ones_like(model.intercept_).cumsum().reshape(np.shape(model.intercept_))
    )
    model.intercept_ = model.intercept_ + amount * unequal
    return model


def moderately_wrong(model, criterion):
    """Return a copy that is 1% above the least, or has ten times the promised error."""
    # Coefficients that leave their bounds at all would violate optimality by far more.
    is_bounded = "optimality" in criterion.name
    spoil = shifted if is_bounded or criterion.at_zero < criterion.planted else shrunk
    low, high = 1e-16, 1e12
    for _ in range(16):
        middle = float(np.sqrt(low * high))
        is_wrong = criterion.measure(spoil(model, middle)) >= criterion.planted
        low, high = (low, middle) if is_wrong else (middle, high)
    assert high < 1e12, "The criterion does not see the fault."
    return spoil(model, high)


def planted_outcomes(judge, table):
    """Return the outcomes of the faults that can be planted in a fit that passes."""
    table = judge.adapt(table)
    model = try_fit(judge.models(table)[0], judge.arguments(table)).model
    criteria = judge.criteria(table, model)
    if not model.converged_ or decide(criteria, model)[0] is not Outcome.PASSED:
        return {}
    criterion, zero = deciding(criteria), shrunk(model, 1)
    planted = {"moderate": moderately_wrong(model, criterion)}
    if criterion.measure(zero) >= criterion.planted:  # Otherwise zero is about optimal.
        planted["zero"] = zero
    # The judge starts afresh, so it learns nothing from the right model.
    return {
        kind: decide(judge.criteria(table, wrong), wrong)[0]
        for kind, wrong in planted.items()
    }


@pytest.mark.parametrize("name", JUDGES)
def test_planted_faults_are_rejected(name):
    judge = JUDGES[name]
    # The oracle of a linear model starts from the fit if there are many coefficients.
    wide = (24, 104) if isinstance(judge, LinearJudge) else (16, 8)
    tables = make_table(1, (40, 4)), make_table(3, (30, 2)), make_table(11, wide)
    outcomes = [planted_outcomes(judge, table) for table in tables]
    for kind in "moderate", "zero":
        found = [outcome[kind] for outcome in outcomes if kind in outcome]
        assert Outcome.FAULT in found, kind
        assert Outcome.PASSED not in found, kind


@pytest.mark.parametrize("seed", [4, 17, 40])
def test_huge_monomials_buy_no_allowance(seed):
    outcomes = planted_outcomes(JUDGES["kernel-poly"], make_table(seed, (12, 13)))
    assert outcomes == {"moderate": Outcome.FAULT, "zero": Outcome.FAULT}


@pytest.mark.parametrize("seed", [4, 5, 6])
def test_an_exact_fit_is_judged_by_its_predictions(seed):
    outcomes = planted_outcomes(JUDGES["least-squares"], make_table(seed))
    assert outcomes == {"moderate": Outcome.FAULT, "zero": Outcome.FAULT}


@pytest.mark.parametrize(("name", "seed"), [("lasso", 101), ("tasks", 1976)])
def test_float32_buys_no_allowance_for_predicting_the_mean(name, seed):
    judge, table = JUDGES[name], make_table(seed)
    X, y, weights = judge.arguments(table)
    model = judge.models(table)[0]
    model.coef_ = np.zeros((*y.shape[1:], X.shape[1]), np.float32)
    model.intercept_, model.converged_ = np.average(y, 0, weights), True
    assert decide(judge.criteria(table, model), model)[0] is Outcome.FAULT


@pytest.mark.parametrize(
    ("value", "converged", "terms", "outcome"),
    [
        (100.09, True, {}, Outcome.PASSED),
        (100.11, True, {}, Outcome.FAULT),
        (np.nan, True, {}, Outcome.FAULT),
        (100.5, True, {"allowance": 0.5}, Outcome.PASSED),
        (100.0, True, {"allowance": 1.0}, Outcome.NOT_JUDGED),
        (102.0, True, {"allowance": 1.0}, Outcome.FAULT),
        (100.5, True, {"leeway": 1.0}, Outcome.NOT_JUDGED),
        (99.9, True, {}, Outcome.NOT_JUDGED),
        (100.0, True, {"doubt": "the oracle failed"}, Outcome.NOT_JUDGED),
        (150.0, False, {}, Outcome.PASSED),
        (153.0, False, {}, Outcome.FAULT),
        (150.0, False, {"at_zero": 140.0}, Outcome.FAULT),
    ],
)
def test_the_verdict(value, converged, terms, outcome):
    terms = {"at_zero": 200.0, "allowance": 0.0, "least": 100.0} | terms
    criterion = Criterion("the objective", lambda model: model.value, **terms)
    model = SimpleNamespace(value=value, converged_=converged)
    assert (
        decide([criterion], model, lambda: SimpleNamespace(value=150.0))[0] is outcome
    )


def test_a_fit_that_raises_is_not_excused_by_its_twin():
    table = make_table(0, (20, 2))
    table.targets[0] = np.nan
    assert JUDGES["ridge"].verdict(table).outcome is Outcome.FAULT


@pytest.mark.parametrize("has_minimum", [False, True])
@pytest.mark.parametrize("warns", [False, True])
@pytest.mark.parametrize("name", ["poisson-unpenalised", "logistic-unpenalised"])
def test_no_minimum_must_be_said_where_it_is_true(name, warns, has_minimum):
    rng, judge = np.random.default_rng(0), copy(JUDGES[name])
    y = rng.integers(3, size=90)
    # A flag that only samples of target zero have leaves no minimum.
    flag = (np.arange(90) % 3 == 0) & ((y == 0) | has_minimum)
    X = np.c_[1.7e9 + 1e7 * rng.random(90), flag]
    table = Table(0, X, X, None, y, None, 1.0, "C")
    judge.arguments = lambda table: (X, y, None)
    model = try_fit(judge.models(table)[0], (X, y)).model
    verdict = judge.review(table, Fit(model, other_warnings=["no minimum"] * warns))
    is_right = warns != has_minimum
    assert verdict.outcome is (Outcome.PASSED if is_right else Outcome.FAULT)
    assert bool(verdict.true_warning) == (warns and is_right)


@pytest.mark.parametrize(
    ("name", "text"), [("poisson", "no minimum"), ("labels", "No label reaches 3")]
)
def test_a_false_warning_is_a_fault(name, text):
    judge, table = JUDGES[name], make_table(1, (40, 4))
    fit = try_fit(judge.models(table)[0], judge.arguments(table))
    assert judge.review(table, fit).outcome is Outcome.PASSED
    fit.other_warnings.append(text)
    assert judge.review(table, fit).outcome is Outcome.FAULT


def test_a_tally_names_the_budgets_that_are_overrun():
    tally = Tally()
    for _ in range(99):
        tally.add(Verdict(Outcome.PASSED))
    tally.add(Verdict(Outcome.NOT_JUDGED, "why", "stalled", "overflow"))
    assert tally.overruns() == ["other warning"]
