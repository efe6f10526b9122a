"""Fits that meet `tol` while they are still 0.1% to 0.5% above the least.

The default strategies end with Newton steps, which overshoot the promise by far. So
they would pass even if the rule that keeps it were wrong. Here plain sweeps come to
rest just outside the promise, where that rule alone stops them from claiming it.
"""

import numpy as np
import pytest

from tests.raw.judge import all_judges, try_fit
from tests.raw.tables import Table
from tests.raw.verdict import deciding


def table_of(seed, X, scores, strength):
    targets = np.outer(scores, [1.0, 2.0, -1.0])
    return Table(seed, X, X, targets, 1 * (scores > 0), None, strength, "C")


def with_multiples(seed, scale=1, strength=1e-4):
    """Sweeps give all to the first columns, though their multiples would cost less."""
    a = np.random.default_rng(seed).standard_normal((20, 2))
    a += np.sign(a) / 2
    return table_of(seed, scale * np.c_[a, 1.003 * a], a[:, 0], strength)


def with_near_copy(seed):
    """Sweeps miss the difference of two columns, which fits about 1/n of the noise."""
    a, b, noise = np.random.default_rng(seed).standard_normal((3, 300))
    return table_of(seed, np.c_[a, a + 1e-5 * b], a + noise, 1e-16)


#: For each judge, a table on which a promise of 1% would end the fit too early.
TABLES = {
    "ridge": with_near_copy(0),
    "ridge-classifier": with_near_copy(1),
    "lasso": with_multiples(0),
    "elastic-net": with_multiples(0, scale=1e3),
    "tasks": with_multiples(0),
    "groups": with_multiples(0),
    "logistic": with_multiples(0),
    "logistic-l1": with_multiples(0),
    "logistic-unpenalised": with_near_copy(1),
    "svm": with_multiples(0, strength=1e-7),
    "svm-hinge": with_multiples(1),
    "poisson-l1": with_multiples(34, strength=100),
    "gamma-l1": with_multiples(21, scale=100, strength=1),
    "poisson-unpenalised": with_near_copy(2),
    "tweedie-unpenalised": with_near_copy(0),
    "kernel-poly": with_multiples(1),
}


@pytest.mark.parametrize("name", TABLES)
def test_plain_sweeps_claim_no_more_than_they_reach(name):
    judge = all_judges()[name]
    table = judge.adapt(TABLES[name])
    model = judge.models(table)[0].set_params(
        selection="cyclic", block_size=1, acceleration=None, max_iter=60
    )
    fit = try_fit(model, judge.arguments(table))
    assert not fit.error
    criterion = deciding(judge.criteria(table, model))
    assert criterion.is_sharp
    assert fit.unconverged or criterion.measure(model) <= criterion.limit
