import gc
import tracemalloc
import weakref

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNet, Lasso

from greedybcd import GreedyElasticNet, GreedyLasso
from greedybcd.penalties import _block_solvers
from tests.helpers import unconverged
from tests.oracles import elastic_net_gap, elastic_net_violation, regression_data

FORMS = [np.ascontiguousarray, np.asfortranarray, sp.csc_matrix, sp.csr_array]
forms = pytest.mark.parametrize("form", FORMS)
shapes = pytest.mark.parametrize("shape", [(80, 20), (30, 150)], ids=["tall", "wide"])


@forms
@shapes
@pytest.mark.parametrize("l1_ratio", [1, 0.5, 1e-9, 0])
@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_optimality(form, shape, l1_ratio, positive, weighted):
    X, y = regression_data(*shape, density=0.6)
    weights = np.arange(len(y)) % 4 if weighted else None
    factors = np.arange(shape[1]) % 13 / 6 if weighted else None
    model = GreedyElasticNet(
        0.05, l1_ratio=l1_ratio, positive=positive, penalty_weights=factors, tol=1e-12
    )
    assert elastic_net_violation(model.fit(form(X), y, weights), X, y, weights) < 2e-5


@forms
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("n_targets", [None, 1, 3])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_the_same_model_as_scikit_learn(form, dtype, n_targets, fit_intercept):
    X, y = regression_data(60, 12, n_targets, density=0.7)
    X, y = form(X.astype(dtype)), y.astype(dtype)
    params = {"alpha": 0.1, "fit_intercept": fit_intercept, "tol": 1e-6}
    for ours, theirs in ((GreedyLasso, Lasso), (GreedyElasticNet, ElasticNet)):
        ours = ours(**params).fit(X, y)
        with unconverged():
            theirs = theirs(**params).fit(X, y)
        for name in ("coef_", "intercept_", "dual_gap_"):
            a, b = getattr(ours, name), getattr(theirs, name)
            assert_allclose(np.asarray(a), np.asarray(b), atol=1e-3, strict=True)
        assert_allclose(ours.predict(X), theirs.predict(X), atol=2e-3, strict=True)
        assert np.shape(ours.n_iter_) == np.shape(theirs.n_iter_)
        assert type(ours.sparse_coef_) is type(theirs.sparse_coef_)


@settings(max_examples=80, deadline=None, derandomize=True, database=None)
@given(
    n=st.integers(2, 40),
    p=st.integers(1, 90),
    share=st.sampled_from([1.5, 0.3, 1e-2, 1e-4]),
    l1_ratio=st.sampled_from([1, 0.7]),
    scale=st.sampled_from([1e-20, 1, 1e12]),
    selection=st.sampled_from(["auto", "auto", "cyclic", "gs"]),
    form=st.sampled_from(FORMS),
)
def test_the_certificate_is_true(n, p, share, l1_ratio, scale, selection, form):
    X, y = regression_data(n, p, seed=n)
    alpha = share * np.abs(X.T @ y).max() / n
    model = GreedyElasticNet(alpha * scale**2, l1_ratio=l1_ratio, fit_intercept=False)
    with unconverged():
        model.set_params(selection=selection, max_iter=30).fit(
            form(X * scale), y * scale
        )
    gap = elastic_net_gap(X, y, model.coef_, alpha, l1_ratio)
    assert_allclose(model.dual_gap_ * n / (y @ y) / scale**2, gap, atol=1e-11)
    assert gap <= 1e-4 or not model.converged_
    # Convergence also takes a gap that is small beside the objective itself.
    objective = model.history_["objective"].min(initial=np.inf) * n / (y @ y) / scale**2
    assert model.converged_ or gap > min(1e-4, 5e-4 * objective)
    assert model.converged_ or selection != "auto"


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("l1_ratio", [1, 0])
def test_the_gap_bounds_the_excess_with_unpenalised_features(positive, l1_ratio):
    X, y = regression_data(50, 30)
    factors = np.arange(30) % 3
    params = {"l1_ratio": l1_ratio, "positive": positive, "penalty_weights": factors}
    best = (
        GreedyElasticNet(0.1, tol=1e-14, **params).fit(X, y).history_["objective"][-1]
    )
    for max_iter in (1, 2, 5):
        model = GreedyElasticNet(
            0.1, selection="cyclic", max_iter=max_iter, tol=0, **params
        )
        with unconverged():
            excess = model.fit(X, y).history_["objective"][-1] - best
        assert 0 < excess <= model.dual_gap_ * (1 + 1e-9)


@forms
@shapes
@pytest.mark.parametrize("alpha", [0, 1e-3, 0.3])
def test_repeated_and_constant_columns(form, shape, alpha):
    X, y = regression_data(*shape)
    X[:, 1], X[:, 2], X[:, 3], X[:, 5] = X[:, 0], 0.1, 0, -2 * X[:, 4]
    model = GreedyLasso(alpha, tol=1e-11).fit(form(X), y)
    assert elastic_net_violation(model, X, y) < 1e-8
    assert_array_equal(model.coef_[2:4], 0)


@forms
@pytest.mark.parametrize("alpha", [0, 0.1])
def test_a_constant_target(form, alpha):
    X, y = regression_data(30, 5)
    model = (
        GreedyLasso(alpha, warm_start=True).fit(form(X), y).fit(form(X), 0 * y + 0.1)
    )
    assert (model.coef_.any(), model.intercept_, model.converged_) == (False, 0.1, True)


@forms
def test_large_means(form):
    X, y = regression_data(50, 8)
    expected = GreedyLasso(0.05, tol=1e-12).fit(X, y).coef_
    X[:, ::2] += 1e8
    assert_allclose(
        GreedyLasso(0.05, tol=1e-12).fit(form(X), y).coef_, expected, atol=1e-6
    )


@forms
def test_past_the_gram_limit_it_works_on_columns(monkeypatch, form):
    monkeypatch.setattr(_block_solvers, "GRAM_LIMIT", 5)
    monkeypatch.delattr(_block_solvers.active_set, "minimise")
    X, y = regression_data(200, 100, density=0.3)
    model = GreedyLasso(0.02, tol=1e-12).fit(form(X), y)
    assert elastic_net_violation(model, X, y) < 1e-9


@forms
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_x_is_neither_copied_nor_changed(form, dtype):
    X, y = regression_data(1500, 3000, density=0.3)
    X = form(X.astype(dtype))
    values = X.data if sp.issparse(X) else X
    values.flags.writeable = False
    tracemalloc.start()
    model = GreedyLasso(3.0, copy_X=False).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.coef_.any()
    assert peak < values.nbytes * (4 if form is sp.csr_array else 0.7)


def test_a_fit_frees_its_work_without_the_cycle_collector():
    X, y = regression_data(40, 30)
    gc.disable()
    try:
        GreedyLasso(0.1).fit(X, y)
        alive = weakref.ref(X)
        del X
        assert alive() is None
    finally:
        gc.enable()


def test_warm_start():
    X, y = regression_data(40, 200)
    model = GreedyLasso(0.1, warm_start=True, tol=1e-10)
    cold = model.fit(X, y).n_iter_
    assert model.fit(X, y).n_iter_ == 0
    assert model.set_params(alpha=0.099).fit(X, y).n_iter_ < cold
    model.set_params(positive=True)
    for data in (X, X[:, :50]):
        assert_allclose(
            model.fit(data, y).coef_, clone(model).fit(data, y).coef_, atol=1e-6
        )


def test_history_counts_the_non_zeros():
    X, y = regression_data(40, 200)
    model = GreedyLasso(0.1).fit(X, y)
    assert model.strategy_.blocks == "growing"
    assert model.history_["n_nonzero"][-1] == np.count_nonzero(model.coef_)
    objective = (
        np.mean((y - model.predict(X)) ** 2) / 2 + 0.1 * np.abs(model.coef_).sum()
    )
    assert_allclose(model.history_["objective"][-1], objective)


def test_float32_cannot_be_certified_past_its_precision():
    X, y = regression_data(40, 10)
    with pytest.warns(ConvergenceWarning, match="float32"):
        model = GreedyLasso(0.01, tol=1e-13).fit(X.astype(np.float32), y)
    assert model.n_iter_ < 100


@pytest.mark.parametrize(
    ("params", "x_scale", "y_scale", "message"),
    [
        ({"alpha": -1}, 1, 1, "alpha"),
        ({"l1_ratio": 2}, 1, 1, "l1_ratio"),
        ({"penalty_weights": [1, 2]}, 1, 1, "one for each feature"),
        ({"penalty_weights": -np.ones(5)}, 1, 1, "must not be negative"),
        ({"precompute": np.eye(2)}, 1, 1, "precompute"),
        ({"mu": 0.1, "blocks": "growing"}, 1, 1, "None, and no mu or nu"),
        (
            {"selection": "gs-nearest"},
            1,
            1,
            "no L1 penalty.*would work with selection=",
        ),
        ({"blocks": "growing", "selection": "cyclic"}, 1, 1, "selection='cyclic'"),
        ({}, np.nan, 1, "X contains NaN"),
        ({}, 1, np.inf, "y contains inf"),
        ({}, 1e200, 1, "overflow. Rescale X"),
        ({}, 1e-200, 1, "underflow. Rescale X"),
        ({}, 1, 1e200, "Rescale y"),
    ],
)
def test_bad_input_is_named(params, x_scale, y_scale, message):
    X, y = regression_data(20, 5)
    with pytest.raises(ValueError, match=message):
        GreedyElasticNet(**params).fit(X * x_scale, y * y_scale)


@pytest.mark.parametrize("noise", [1, 3e-4])
def test_a_float32_gram_matrix_costs_no_accuracy(noise):
    X, y = regression_data(2500, 30)
    X[:, 1] = X[:, 0] + noise * X[:, 1]
    factors = np.arange(30) > 1
    model = GreedyLasso(0.01, penalty_weights=factors, tol=1e-8).fit(
        X, y + X[:, 1] / noise - X[:, 0] / noise
    )
    assert elastic_net_violation(model, X, y + X[:, 1] / noise - X[:, 0] / noise) < 1e-6


def test_a_fit_with_no_sweeps_has_every_column_of_the_history():
    model = GreedyLasso(alpha=1e9).fit(np.eye(4), np.arange(4))
    assert model.n_iter_ == 0
    assert model.history_["n_nonzero"].shape == (0,)
