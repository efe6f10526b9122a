"""Along directions that the data leave free, a fit is where its penalty is least."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from greedybcd import GeneralizedLinearModel, losses
from greedybcd.linear_model import (
    ElasticNet,
    GammaRegressor,
    LogisticRegression,
    MultiTaskLasso,
    PoissonRegressor,
    Ridge,
)
from greedybcd.problems.glm import _flat_directions

LEVELS = (5, 11, 31)
FORMS = {
    "float64": np.asarray,
    "float32": lambda X: X.astype(np.float32),
    "sparse": sp.csr_array,
}


def factors(n=3000):
    """Return one-hot groups with levels of uneven sizes, and targets of each kind."""
    rng = np.random.default_rng(0)
    odds = [1 / np.arange(4, 4 + k) for k in LEVELS]
    X = np.hstack([np.eye(len(p))[rng.choice(len(p), n, p=p / p.sum())] for p in odds])
    z = X @ rng.normal(scale=0.3, size=X.shape[1])
    noisy = z + rng.logistic(size=n)
    return X, {
        "counts": rng.poisson(2 * np.exp(z)),
        "amounts": rng.gamma(2, np.exp(z)),
        "two": 1 * (noisy > 0),
        "three": np.digitize(noisy, [-0.6, 0.6]),
        "real": noisy,
        "tasks": np.c_[noisy, rng.normal(size=n) - z],
    }


def groups(coef):
    return np.split(np.atleast_2d(coef), np.cumsum(LEVELS)[:-1], axis=1)


def smooth_models(alpha):
    C = 1 / (3000 * alpha) if alpha else np.inf
    return {
        "counts": PoissonRegressor(alpha=alpha),
        "amounts": GammaRegressor(alpha=alpha),
        "two": LogisticRegression(C=C),
        "three": LogisticRegression(C=C),
        "real": Ridge(alpha=alpha),
    }


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("alpha", [0, 1e-16, 1e-12, 1e-9])
@pytest.mark.parametrize("kind", smooth_models(0))
def test_each_group_adds_up_to_zero(kind, alpha, form):
    """A constant can move from a group to the intercept, which has no penalty."""
    X, targets = factors()
    model = smooth_models(alpha)[kind].fit(FORMS[form](X), targets[kind])
    assert model.converged_
    for group in groups(model.coef_):
        assert_allclose(group.mean(axis=1), 0, atol=2e-3)


@pytest.mark.parametrize("form", ["float64", "sparse"])
@pytest.mark.parametrize("kind", ["counts", "two", "three"])
def test_rows_of_no_weight_hold_no_direction(kind, form):
    X, targets = factors()
    X[:50], weights = 0.5, 1.0 * (np.arange(len(X)) >= 50)
    model = smooth_models(0)[kind].fit(FORMS[form](X), targets[kind], weights)
    for group in groups(model.coef_):
        assert_allclose(group.mean(axis=1), 0, atol=1e-5)


@pytest.mark.parametrize("form", ["float64", "sparse"])
@pytest.mark.parametrize("kind", ["counts", "three"])
def test_without_a_factorisation(kind, form, monkeypatch):
    monkeypatch.setattr(_flat_directions, "is_factor_cheap", lambda *_: False)
    X, targets = factors()
    model = smooth_models(0)[kind].fit(FORMS[form](X), targets[kind])
    for group in groups(model.coef_):
        assert_allclose(group.mean(axis=1), 0, atol=1e-4)


def test_uneven_penalties_pick_the_weighted_mean():
    X, targets = factors()
    weights = np.random.default_rng(1).uniform(0.1, 10, X.shape[1])
    model = PoissonRegressor(alpha=1e-14, penalty_weights=weights)
    for group in groups(weights * model.fit(X, targets["counts"]).coef_):
        assert abs(group.sum()) < 1e-8


@pytest.mark.parametrize("alpha", [1e-14, 1e-10])
@pytest.mark.parametrize("kind", ["counts", "two", "three"])
def test_an_l1_penalty_picks_the_median(kind, alpha):
    X, targets = factors()
    model = smooth_models(alpha)[kind].set_params(l1_ratio=1).fit(X, targets[kind])
    for group in groups(model.coef_):
        assert_allclose(np.median(group, axis=1), 0, atol=2e-3)


def test_a_group_penalty_picks_the_geometric_median():
    X, targets = factors()
    for group in groups(MultiTaskLasso(alpha=1e-14).fit(X, targets["tasks"]).coef_):
        norms = np.linalg.norm(group, axis=0)
        pull = (group[:, norms > 0] / norms[norms > 0]).sum(axis=1)
        assert np.linalg.norm(pull) <= np.count_nonzero(norms == 0) + 1e-3


@pytest.mark.parametrize(
    "model",
    [
        PoissonRegressor(alpha=1e-14),
        ElasticNet(alpha=1e-14, l1_ratio=0),
        GeneralizedLinearModel(losses.Poisson()),
    ],
)
def test_a_warm_start_gives_up_its_drift(model):
    X, targets = factors(500)
    expected = model.fit(X, targets["counts"]).coef_.copy()
    model.coef_[: LEVELS[0]] += 3
    model.intercept_ -= 3
    model.set_params(warm_start=True).fit(X, targets["counts"])
    assert_allclose(model.coef_, expected, atol=1e-3)


def test_shares_that_went_through_float32_count_as_dependent():
    """Their sum differs from 1 by rounding, and fitting that takes a slope of 1e5."""
    rng = np.random.default_rng(0)
    shares = rng.dirichlet(np.ones(4), 20000)
    y = rng.poisson(np.exp(shares @ [1, -1, 0.5, 0]))
    exact = PoissonRegressor(alpha=0).fit(shares, y)
    rounded = PoissonRegressor(alpha=0).fit(shares.astype("f4").astype("f8"), y)
    assert abs(exact.coef_.sum()) < 1e-10
    assert_allclose(rounded.coef_, exact.coef_, atol=1e-3)


def test_a_small_difference_that_matters_is_kept():
    rng = np.random.default_rng(0)
    x, signal = rng.normal(size=(2, 1000))
    X, y = np.c_[x, x + 1e-7 * signal], rng.poisson(np.exp(signal))
    expected = PoissonRegressor(alpha=0).fit(np.c_[x, signal], y)
    model = PoissonRegressor(alpha=0).fit(X, y)
    assert_allclose(model.predict(X), expected.predict(np.c_[x, signal]), rtol=0.02)


@pytest.mark.parametrize("shape", [(30, 100), (30, 400), (30, 1000)])
def test_wide_data_gets_the_shortest_coefficients(shape):
    rng = np.random.default_rng(0)
    X = rng.normal(size=shape) * rng.lognormal(size=shape[1])
    y = rng.gamma(2, size=len(X))
    expected = np.linalg.pinv(X - X.mean(axis=0), rcond=1e-10) @ np.log(y)
    assert_allclose(GammaRegressor(alpha=0).fit(X, y).coef_, expected, atol=1e-5)


@pytest.mark.parametrize("alpha", [1e-8, 1e-3])
def test_ridge_sweeps_do_not_drift(alpha):
    X, targets = factors()
    y, centred = targets["real"], X - X.mean(axis=0)
    model = Ridge(alpha=alpha, block_size=8).fit(sp.csr_array(X), y)
    assert model.converged_
    assert_allclose(model.coef_, np.linalg.lstsq(centred, y)[0], atol=0.01)
