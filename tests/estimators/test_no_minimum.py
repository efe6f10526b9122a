"""Where the objective has no minimum, a fit stops early, and says why."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from scipy.special import expit, xlogy
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import cross_val_score
from sklearn.preprocessing import SplineTransformer

from greedybcd import GeneralizedLinearModel, losses, penalties
from greedybcd.linear_model import (
    LogisticRegression,
    PoissonRegressor,
    TweedieRegressor,
)

POISSON, LOGISTIC = PoissonRegressor(alpha=0), LogisticRegression(C=np.inf)
N_LEVELS = 12


def fit(model, *data):
    """Return a fitted clone, and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = clone(model).fit(*data)
    return model, [(w.category, str(w.message)) for w in caught]


def warns_of_no_minimum(caught):
    return any(kind is UserWarning and "no minimum" in text for kind, text in caught)


def loss(model, X, y):
    """Return the summed log loss, or half the Poisson deviance."""
    if hasattr(model, "classes_"):
        return -model.predict_log_proba(X)[np.arange(len(y)), 1 * y].sum()
    mean = model.predict(X)
    return np.sum(xlogy(y, y) - xlogy(y, mean) - y + mean)


def newton(model, X, y):
    """Return the least loss and its means, of data that have a minimum."""
    X, z = np.c_[X, np.ones(len(X))], np.zeros(len(X))
    is_logistic = hasattr(model, "C")
    for _ in range(25):
        mean = expit(z) if is_logistic else np.exp(z)
        roots = np.sqrt(mean * (1 - mean) if is_logistic else mean) + 1e-150
        z += X @ np.linalg.lstsq(roots[:, None] * X, (y - mean) / roots, 1e-10)[0]
    if is_logistic:
        return np.logaddexp(0, np.where(y, -z, z)).sum(), mean
    return np.sum(xlogy(y, y) - y * z - y + mean), mean


def least(model, X, y):
    return newton(model, X, y)[0]


def levels():
    """Return counts with no events in levels 3 and 7, and the rows of the others."""
    rng = np.random.default_rng(0)
    level, slopes = rng.integers(N_LEVELS, size=1500), rng.normal(size=(1500, 2))
    is_other = ~np.isin(level, [3, 7])
    y = rng.poisson(np.exp(0.4 * slopes[:, 0] - 0.5)) * is_other
    return np.c_[np.eye(N_LEVELS)[level], slopes], y, is_other


def tail(seed):
    """Return splines of an age, and counts with no events above 38."""
    rng = np.random.default_rng(seed)
    age = np.r_[rng.gamma(3, 2.5, 20000).round().clip(0, 30), rng.integers(30, 49, 60)]
    y = rng.poisson(0.12, len(age)) * (age < 38)
    y[age == 38] = 1
    splines = SplineTransformer(n_knots=6, include_bias=False)
    return splines.fit_transform(age[:, None]), y, age <= 38


@pytest.mark.parametrize("form", [np.asarray, np.float32, sp.csr_array])
@pytest.mark.parametrize("model", [POISSON, LOGISTIC])
def test_levels_with_no_events_are_named(model, form):
    X, y, is_other = levels()
    y = y > 0 if model is LOGISTIC else y
    fitted, caught = fit(model, form(X), y)
    assert [kind for kind, _ in caught] == [UserWarning]
    assert "in columns 3, 7." in caught[0][1]
    assert f"{np.count_nonzero(~is_other)} of the samples" in caught[0][1]
    assert fitted.converged_
    assert fitted.error_ <= fitted.tol
    assert loss(fitted, X, y) <= 1.001 * least(model, X[is_other], y[is_other])
    assert np.abs(fitted.coef_).max() < 25


def test_a_frame_has_its_columns_named():
    X, y, _ = levels()
    frame = pd.DataFrame(X).add_prefix("x")
    assert "in columns 'x3', 'x7'." in fit(POISSON, frame, y)[1][0][1]


@pytest.mark.parametrize(
    "model",
    [
        TweedieRegressor(alpha=0, power=1.5),
        TweedieRegressor(alpha=0, power=0, link="log"),
        PoissonRegressor(alpha=0, fit_intercept=False),
        PoissonRegressor(alpha=0.01, penalty_weights=np.arange(14) >= N_LEVELS),
        PoissonRegressor(
            alpha=0.01, l1_ratio=1, penalty_weights=np.arange(14) >= N_LEVELS
        ),
        GeneralizedLinearModel(losses.Poisson()),
    ],
)
def test_other_losses_and_partial_penalties(model):
    X, y, is_other = levels()
    fitted, caught = fit(model, X, y)
    assert fitted.converged_
    assert len(caught) == 1
    assert "columns 3, 7." in caught[0][1]
    assert 0 < fitted.predict(X[~is_other]).min() < 0.02


def test_a_tight_tol_gives_the_model_of_the_other_samples():
    X, y, is_other = levels()
    fitted, _ = fit(PoissonRegressor(alpha=0, tol=1e-10), X, y)
    expected = newton(POISSON, X[is_other], y[is_other])[1]
    assert fitted.converged_
    assert_allclose(fitted.predict(X[is_other]), expected, rtol=1e-6)


def test_a_bound_or_a_penalty_gives_a_minimum():
    X, y, _ = levels()
    positive = penalties.L1(alpha=0, positive=True)
    bounded = GeneralizedLinearModel(losses.Poisson(), positive, fit_intercept=False)
    for model in bounded, PoissonRegressor(alpha=1e-8):
        fitted, caught = fit(model, X, y)
        assert fitted.converged_
        assert not caught


def test_a_level_that_lacks_one_of_three_classes():
    rng = np.random.default_rng(0)
    level, y = rng.integers(6, size=900), rng.integers(3, size=900)
    y[level == 4] %= 2
    X = np.eye(6)[level]
    fitted, caught = fit(LOGISTIC, X, y)
    counts = X.T @ np.eye(3)[y]
    infimum = -xlogy(counts, counts / counts.sum(axis=1, keepdims=True)).sum()
    assert fitted.converged_
    assert loss(fitted, X, y) <= 1.001 * infimum
    assert len(caught) == 1
    assert "in column 4." in caught[0][1]


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize("model", [POISSON, LOGISTIC])
def test_a_spline_tail_stops_before_it_underflows(model, seed):
    X, y, is_other = tail(seed)
    y = y > 0 if model is LOGISTIC else y
    fitted, caught = fit(model, X, y)
    assert fitted.converged_
    assert len(caught) == 1
    assert warns_of_no_minimum(caught)
    assert getattr(fitted, "predict_proba", fitted.predict)(X).min() > 0
    assert loss(fitted, X, y) <= 1.001 * least(model, X[is_other], y[is_other])


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("tol", [1e-4, 1e-12])
def test_no_tol_or_precision_lets_a_mean_underflow(tol, dtype):
    X, y, _ = tail(1)
    fitted, caught = fit(PoissonRegressor(alpha=0, tol=tol), X.astype(dtype), y)
    assert fitted.predict(X.astype(dtype)).min() > 0
    assert warns_of_no_minimum(caught)


@pytest.mark.filterwarnings("ignore:The objective has no minimum")
def test_cross_validation_has_scores():
    X, y, _ = tail(2)
    order = np.random.default_rng(0).permutation(len(y))
    scoring = "neg_mean_poisson_deviance"
    scores = cross_val_score(POISSON, X[order], y[order], cv=3, scoring=scoring)
    assert np.isfinite(scores).all()


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("model", [POISSON, LOGISTIC])
def test_a_long_tail_beside_a_spline_that_has_a_minimum(model, dtype):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        x = rng.uniform(0, 10, 1000)
        y = rng.poisson(1, 1000) * (x < 7)
        X = SplineTransformer(n_knots=10).fit_transform(x[:, None]).astype(dtype)
        fitted, caught = fit(model, X, y > 0 if model is LOGISTIC else y)
        assert warns_of_no_minimum(caught), seed
        assert "10, 11." in caught[-1][1], seed
        assert getattr(fitted, "predict_proba", fitted.predict)(X).min() > 0, seed


def test_a_dropped_level_with_no_events_is_pointed_out():
    level = np.arange(600) % 6
    y = np.random.default_rng(0).poisson(1, 600) * (level != 0) * (level != 4)
    ((_, text),) = fit(POISSON, np.eye(6)[level][:, 1:], y)[1]
    assert "in the intercept and in column 3." in text


def test_a_fit_that_would_have_to_underflow_has_not_converged():
    """Lowering the many means at 1 takes the one at a million out of range."""
    x = np.r_[np.zeros(50), np.ones(50), 1e6][:, None]
    y = np.r_[np.arange(50) % 3, np.zeros(51)]
    fitted, caught = fit(POISSON, x, y)
    assert not fitted.converged_
    assert fitted.predict(x).min() > 0
    assert [kind for kind, _ in caught] == [ConvergenceWarning, UserWarning]
    assert "underflow" in caught[0][1]


def test_an_outlier_beside_a_minimum_may_underflow():
    rng = np.random.default_rng(0)
    x = np.r_[rng.normal(size=200), -1e4][:, None]
    y = rng.poisson(np.exp(x[:, 0]))
    fitted, caught = fit(POISSON, x, y)
    assert fitted.converged_
    assert not caught
    assert loss(fitted, x, y) <= 1.001 * least(POISSON, x[:-1], y[:-1])


def has_minimum(X, signs):
    """Ask a linear program for a direction that moves only outward, by the signs."""
    X = np.c_[X, np.ones(len(X))]
    moves, still = (signs[:, None] * X)[signs != 0], X[signs == 0]
    most = linprog(
        -moves.sum(axis=0),
        np.r_[-moves, moves],
        np.r_[np.zeros(len(moves)), np.ones(len(moves))],
        still,
        np.zeros(len(still)),
        bounds=(None, None),
    )
    return -most.fun < 0.5


@pytest.mark.parametrize("model", [POISSON, LOGISTIC])
def test_the_warning_comes_exactly_where_there_is_no_minimum(model):
    verdicts = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        n = rng.integers(60, 130)
        X = np.hstack([np.eye(k)[rng.integers(k, size=n)][:, 1:] for k in (8, 4)])
        X = np.c_[X, rng.normal(size=n)] * 10.0 ** rng.integers(-3, 4, 11)
        y = rng.poisson(0.25, n)
        y, signs = (
            (y > 0, np.sign(y - 0.5)) if model is LOGISTIC else (y, -1 * (y == 0))
        )
        fitted, caught = fit(model, X, y)
        verdicts.append(has_minimum(X / np.abs(X).max(axis=0), signs))
        assert fitted.converged_, seed
        assert warns_of_no_minimum(caught) != verdicts[-1], seed
    assert 10 <= sum(verdicts) <= 30


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("width", [60, 600])
def test_wide_counts_are_fitted_exactly(width, form):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(30, width)), rng.poisson(1, 30)
    fitted, caught = fit(POISSON, form(X), y)
    assert fitted.converged_
    assert len(caught) == 1
    assert warns_of_no_minimum(caught)
    assert_allclose(fitted.predict(X), y, atol=1e-3)
    assert fitted.predict(X).min() > 0
