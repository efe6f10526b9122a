"""Poisson, Gamma and Tweedie regression."""

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import TweedieRegressor
from sklearn.metrics import d2_tweedie_score
from threadpoolctl import threadpool_limits

from greedybcd import BCDGammaRegressor, BCDPoissonRegressor, BCDTweedieRegressor
from tests import glm_oracle
from tests.helpers import unconverged
from tests.oracles import regression_data, violation
from tests.twins import SKLEARN

MODELS = {
    1: BCDPoissonRegressor(),
    1.5: BCDTweedieRegressor(power=1.5),
    2: BCDGammaRegressor(),
}
POWERS = pytest.mark.parametrize("power", MODELS)


def model_for(power, **settings):
    return clone(MODELS[power]).set_params(**settings)


def data(power, n=120, p=8, density=1.0):
    """Return samples, targets with zeros if the power allows them, and weights."""
    X, scores = regression_data(n, p, density=density)
    rng = np.random.default_rng(1)
    y = rng.gamma(4, np.exp((scores - scores.mean()) / scores.std()) / 2)
    y = rng.poisson(y) * 1.0 if 1 <= power < 2 else y
    return X, y, rng.integers(4, size=n) / 2


def excess(model, X, y, weights, power):
    """Return the objective, and how far it is above the oracle's."""
    problem = X, y, weights, power, model.alpha, model.l1_ratio
    found = glm_oracle.objective(*problem, model.coef_, model.intercept_)
    return found, found - glm_oracle.objective(*problem, *glm_oracle.newton(*problem))


@POWERS
@pytest.mark.parametrize("l1_ratio", [0, 0.5, 1])
@pytest.mark.parametrize(
    ("form", "shape"),
    [(np.asarray, (120, 8)), (sp.csr_array, (120, 30)), (sp.csc_array, (25, 40))],
)
def test_a_default_fit_is_the_oracles(power, l1_ratio, form, shape):
    X, y, weights = data(power, *shape, density=0.6)
    model = model_for(power, alpha=0.05, l1_ratio=l1_ratio).fit(form(X), y, weights)
    objective, above = excess(model, X, y, weights, power)
    assert model.converged_
    assert abs(above) < 1e-5 * objective
    assert_allclose(model.history_["objective"][-1], objective)
    assert model.strategy_.blocks == ("growing" if l1_ratio else "fixed")


@POWERS
@pytest.mark.parametrize("l1_ratio", [0, 1])
@pytest.mark.parametrize("n_sweeps", [1, 2, 3])
def test_the_error_bounds_the_excess(power, l1_ratio, n_sweeps):
    X, y, weights = data(power)
    model = model_for(power, alpha=0.1, l1_ratio=l1_ratio, tol=0, max_iter=n_sweeps)
    with unconverged():
        model.fit(X, y, weights)
    constant = np.zeros(8), np.log(np.average(y, weights=weights))
    unit = glm_oracle.objective(X, y, weights, power, 0, 0, *constant)
    assert excess(model, X, y, weights, power)[1] <= model.error_ * unit + 1e-14


@POWERS
@pytest.mark.parametrize("l1_ratio", [0, 0.7])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_penalty_weights(power, l1_ratio, fit_intercept):
    X, y, weights = data(power)
    factors = np.array([0, 0, 1, 1, 0.1, 3, 50, 1])
    model = model_for(power, alpha=0.1, l1_ratio=l1_ratio, penalty_weights=factors)
    model.set_params(tol=1e-10, fit_intercept=fit_intercept).fit(X, y, weights)
    mean = model.predict(X)
    slopes = weights * (mean - y) * mean ** (1 - power) / weights.sum()
    gradient = X.T @ slopes + 0.1 * (1 - l1_ratio) * factors * model.coef_
    assert violation(model.coef_, gradient, 0.1 * l1_ratio * factors) < 1e-8
    assert abs(slopes.sum() if fit_intercept else model.intercept_) < 1e-8


@pytest.mark.parametrize(
    ("power", "link"),
    [
        *((power, "auto") for power in (0, 1, 1.2, 2, 3)),
        *((power, "log") for power in (-1, 0, 0.5)),
        *((power, "identity") for power in (-0.5, 1, 2)),
    ],
)
def test_the_twin(power, link):
    X, y, weights = data(power)
    y = y + 8 * (link == "identity")  # No mean is then near the edge of the domain.
    settings = {"power": power, "link": link, "alpha": 0.1, "tol": 1e-10}
    ours = BCDTweedieRegressor(**settings).fit(X, y, weights)
    with threadpool_limits(1, "openmp"):  # Its threads would only wait for each other.
        twin = TweedieRegressor(**settings, max_iter=1000).fit(X, y, weights)
    assert_allclose(ours.coef_, twin.coef_, atol=1e-5)
    assert_allclose(ours.predict(X), twin.predict(X), rtol=1e-4, atol=1e-5)
    assert_allclose(ours.score(X, y, weights), twin.score(X, y, weights), atol=1e-6)


@pytest.mark.skipif(SKLEARN < (1, 10), reason="the twin has no l1_ratio")
@POWERS
def test_the_twins_elastic_net(power):
    X, y, weights = data(power)
    settings = {"alpha": 0.2, "l1_ratio": 0.8, "tol": 1e-10}
    ours = model_for(power, **settings).fit(X, y, weights)
    twin = TweedieRegressor(power=power, **settings).fit(X, y, weights)
    assert_allclose(ours.coef_, twin.coef_, atol=1e-7)
    assert_array_equal(ours.coef_ == 0, twin.coef_ == 0)
    assert ours.solver_ == twin.solver_


@pytest.mark.parametrize(("power", "l1_ratio"), [(1, 0), (1.5, 1), (2, 0.5)])
def test_dask(power, l1_ratio):
    X, y, weights = data(power)
    lazy = da.from_array(X, chunks=((70, 0, 50), -1))
    model = model_for(power, alpha=0.1, l1_ratio=l1_ratio)
    model.fit(lazy, da.from_array(y, chunks=77), weights)
    objective, above = excess(model, X, y, weights, power)
    assert abs(above) < 1e-5 * objective
    assert_allclose(model.predict(lazy).compute(), model.predict(X))
    expected = d2_tweedie_score(y, model.predict(X), power=power)
    assert_allclose(model.score(lazy, y), expected)


@pytest.mark.parametrize(
    ("model", "bad", "message"),
    [
        (MODELS[1], -1, "Poisson: it needs non-negative targets, and the least is -1"),
        (MODELS[2], 0, "Gamma: it needs positive targets, and the least is 0"),
        (MODELS[1.5], -0.5, r"Tweedie\(power=1.5\): it needs non-negative"),
        (BCDTweedieRegressor(power=3), 0, r"Tweedie\(power=3\): it needs positive"),
        (MODELS[1], np.nan, "NaN"),
        (MODELS[2], np.inf, "infinity"),
    ],
)
def test_bad_targets_are_refused_by_name(model, bad, message):
    X, y, _ = data(2)
    model, spoilt = clone(model).fit(X, y), np.r_[bad, y[1:]]
    for method in model.fit, model.score:
        with pytest.raises(ValueError, match=message):
            method(X, spoilt)


@pytest.mark.parametrize("power", [1, 1.5])
def test_a_bag_with_no_events_predicts_next_to_nothing(power):
    X, y, _ = data(power)
    model = model_for(power).fit(X, y, y == 0)
    assert model.converged_
    assert not model.coef_.any()
    assert_allclose(model.predict(X), np.finfo(float).eps)
    assert_allclose(model.fit(X, 0 * y).predict(X), np.finfo(float).eps)


def test_a_log_link_refuses_a_negative_mean():
    X, y, _ = data(1)
    with pytest.raises(ValueError, match="needs a positive mean"):
        model_for(1.5).set_params(power=0, link="log").fit(X, -y)


@pytest.mark.parametrize(
    "setting",
    [
        *({"alpha": -1}, {"l1_ratio": 2}, {"power": "1"}, {"power": np.nan}),
        *({"link": "logit"}, {"solver": "saga"}, {"penalty_weights": [1, 2]}),
    ],
    ids=str,
)
def test_bad_settings(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        BCDTweedieRegressor(**setting).fit(*data(2))


@POWERS
@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_a_far_row_does_not_overflow(power, l1_ratio):
    """A full Newton step would take its linear predictor to many thousands."""
    X, y, _ = data(power, 40, 2)
    X[0] *= 1e5
    y[:2] = 1, 1e9
    model = model_for(power, alpha=1e-3, l1_ratio=l1_ratio).fit(X, y)
    objective, above = excess(model, X, y, None, power)
    assert model.converged_
    assert above < 1e-3 * objective


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_predictions_do_not_overflow(dtype):
    X, y, _ = data(1)
    X = X.astype(dtype)
    predictions = BCDPoissonRegressor().fit(X, y).predict(np.r_[1e6 * X, -1e6 * X])
    assert predictions.dtype == dtype
    assert predictions.min() == 0
    assert np.finfo(dtype).max / 2 < predictions.max() < np.inf


@POWERS
@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_warm_starts(power, l1_ratio):
    X, y, _ = data(power)
    model = model_for(power, alpha=0.1, l1_ratio=l1_ratio, warm_start=True)
    n_cold, coef = model.fit(X, y).n_iter_, model.coef_
    assert model.fit(X, y).n_iter_ == 0
    assert 0 < model.set_params(alpha=0.09).fit(X, y).n_iter_ < n_cold
    # A start at which the loss overflows is dropped.
    model.coef_ = 1e5 * coef
    assert model.set_params(alpha=0.1).fit(X, y).n_iter_ == n_cold
    assert_allclose(model.coef_, coef)


def test_with_no_penalty_and_a_tight_tol_equal_columns_share_their_coefficient():
    X, y, _ = data(1)
    model = BCDPoissonRegressor(alpha=0, tol=1e-8)
    coef = model.fit(X, y).coef_
    assert_allclose(model.fit(np.c_[X, X], y).coef_, np.r_[coef, coef] / 2, atol=1e-9)


def test_a_minimum_on_the_edge_of_the_domain_is_not_certified():
    X, y, _ = data(2)
    model = BCDTweedieRegressor(power=-1, alpha=0.01)
    with pytest.warns(ConvergenceWarning):
        model.fit(X, y**3)
    assert not model.converged_
    assert -1e-9 < model.predict(X).min() < 1e-6


def test_the_identity_link_asks_for_an_intercept():
    model = BCDTweedieRegressor(power=1, link="identity", fit_intercept=False)
    with pytest.raises(ValueError, match="needs fit_intercept=True"):
        model.fit([[1.0], [2.0]], [1.0, 2.0])
