import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression, Ridge

from greedybcd import KaczmarzRegressor
from tests.oracles import regression_data


@pytest.mark.parametrize("shape", [(80, 10), (15, 50)])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("n_targets", [None, 1, 2])
@pytest.mark.parametrize("selection", ["auto", "random", "hybrid"])
@pytest.mark.parametrize("alpha", [0, 30])
def test_matches_scikit_learn_on_noisy_data(shape, form, n_targets, selection, alpha):
    X, y = regression_data(*shape, n_targets, density=0.7)
    weights = np.arange(len(y)) % 3
    ours = KaczmarzRegressor(alpha=alpha, selection=selection, tol=1e-10)
    ours.fit(form(X), y, weights)
    theirs = (Ridge(alpha) if alpha else LinearRegression()).fit(X, y, weights)
    assert_allclose(ours.coef_.ravel(), theirs.coef_.ravel(), atol=1e-7)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-6, strict=not alpha)
    assert alpha or ours.coef_.shape == theirs.coef_.shape


def test_positive():
    X, y = regression_data(60, 12, 2)
    ours, theirs = (
        m(positive=True).fit(X, y) for m in (KaczmarzRegressor, LinearRegression)
    )
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-8)


@pytest.mark.parametrize("noise", [0, 1e5])
def test_a_polynomial_keeps_its_digits(noise):
    X = np.vander(np.arange(21.0), 6, increasing=True)
    # Sixth differences are orthogonal to every quintic, exactly.
    y = X.sum(axis=1) + noise * np.tile([1, -6, 15, -20, 15, -6, 1], 3)
    model = KaczmarzRegressor(tol=1e-12).fit(X[:, 1:], y)
    assert_allclose(np.r_[model.intercept_, model.coef_], 1, rtol=1e-6)


def test_a_raw_polynomial_basis_is_solved():
    """Its scaled condition number is 1e9, as in NIST's Filip."""
    x = np.linspace(-9, -3, 80)
    X, y = np.vander(x, 11)[:, :-1], np.tanh(x + 6)
    expected = np.polynomial.Chebyshev.fit(x, y, 10)(x)
    assert_allclose(KaczmarzRegressor().fit(X, y).predict(X), expected, atol=1e-6)


@pytest.mark.parametrize("mean", [0, 10, 30, 1e3, 1e6])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("seed", range(4))
def test_a_total_of_columns_leaves_the_shortest_answer(mean, form, seed):
    X, y = regression_data(500, 3, seed=seed)
    # For the columns a, b, c, a + b, moving along (1, 1, 0, -1) changes nothing.
    expected = np.append(LinearRegression().fit(X, y).coef_, 0)
    null = np.array([1, 1, 0, -1])
    expected -= null * (null @ expected) / 3
    X += mean
    model = KaczmarzRegressor().fit(form(np.c_[X, X[:, 0] + X[:, 1]]), y)
    assert_allclose(model.coef_, expected, atol=1e-7)


def test_rows_that_fall_short_leave_the_first_stages_answer():
    X, y = regression_data(300, 6)
    X *= 10.0 ** np.arange(6)
    with pytest.warns(ConvergenceWarning, match="earlier stage's answer"):
        model = KaczmarzRegressor(selection="cyclic", max_iter=20).fit(X, y)
    assert_allclose(model.coef_, np.linalg.lstsq(X - X.mean(axis=0), y)[0])
    stages = [(s.is_direct, s.converged, s.n_iter) for s in model.stages_]
    assert stages == [(True, True, 1), (False, False, 19)]
    assert not model.converged_


@pytest.mark.parametrize("selection", ["auto", "permutation"])
def test_a_memory_map_is_read_in_place(tmp_path, selection):
    X, y = regression_data(20_000, 300)
    np.save(tmp_path / "X.npy", X)
    tracemalloc.start()
    model = KaczmarzRegressor(selection=selection).fit(
        np.load(tmp_path / "X.npy", "r"), y
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 2
    assert model.score(X, y) > 0.99


@pytest.mark.parametrize(
    "params", [{}, {"alpha": 5, "positive": True}, {"block_size": 4}]
)
def test_partial_fit_converges_on_a_consistent_stream(params):
    rng, coef = np.random.default_rng(0), np.arange(6.0)
    model = KaczmarzRegressor(**params)
    for _ in range(60):
        X = rng.standard_normal((10, 6))
        model.partial_fit(X, X @ coef + 2, rng.integers(1, 3, 10))
    assert_allclose(np.r_[model.coef_, model.intercept_], np.r_[coef, 2], atol=1e-4)
    with pytest.raises(ValueError, match="as many targets"):
        model.partial_fit(X, X[:, :2])
