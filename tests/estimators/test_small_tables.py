"""Small tables are solved at once, unless they need care."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from greedybcd.engine import _loop
from greedybcd.linear_model import LinearRegression, Ridge


def table():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 5)) * 10.0 ** np.arange(5) + 1e3
    return X, rng.normal(size=(100, 2)) + X[:, :2], rng.uniform(0.5, 2, 100)


@pytest.fixture
def plans(monkeypatch):
    made, make_plan = [], _loop.make_plan
    monkeypatch.setattr(_loop, "make_plan", lambda *a: made.append(1) or make_plan(*a))
    return made


@pytest.mark.parametrize("model", [Ridge(alpha=3.0), LinearRegression()])
def test_a_sound_table_needs_no_plan(plans, model):
    X, y, weights = table()
    model.fit(X, y, weights)
    roots = np.sqrt(weights)[:, None]
    stacked = np.r_[roots * np.c_[X, np.ones(100)], model.alpha**0.5 * np.eye(5, 6)]
    expected = np.linalg.lstsq(stacked, np.r_[roots * y, np.zeros((5, 2))])[0]
    assert_allclose(np.c_[model.coef_, model.intercept_], expected.T, rtol=1e-7)
    assert not plans
    assert [(s.is_direct, s.n_iter, s.converged) for s in model.stages_] == [(1, 1, 1)]


def test_dependent_columns_go_on_to_the_careful_factorisation(plans):
    X, y, _ = table()
    X = np.c_[X, X[:, 0] + X[:, 1]]
    model = LinearRegression().fit(X, y)
    expected = np.linalg.lstsq(X - X.mean(axis=0), y, rcond=1e-10)[0]
    assert_allclose(model.coef_, expected.T, atol=1e-8)
    assert len(plans) == len(model.stages_) == 1
