"""Each compiled sweep against a plain statement of it, sweep by sweep."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from greedybcd import BCDRidge, GreedyElasticNet
from greedybcd.engine import _steps
from greedybcd.selection import _nearest
from tests.helpers import iterates, spd_system, unconverged
from tests.oracles import regression_data

N, P = 40, 18
OBLIVIOUS = ["cyclic", "symmetric", "permutation", "random", "lipschitz"]
GREEDY = ["gs", "gsl", "gs-s", "gs-r", "gs-q", "gsl-r", "gsl-q"]


@pytest.fixture(autouse=True)
def _no_python_steps(monkeypatch, request):
    if "nearest" not in request.node.name:
        monkeypatch.delattr(_steps, "BlockSteps")


def plain_sweeps(H, b, l1, lower, rule, n_sweeps):
    """Minimise x @ H @ x / 2 - b @ x + l1 * |x|_1, with x >= lower."""
    n, L, rng = len(b), H.diagonal(), np.random.default_rng(0)
    x = np.zeros(n)

    def steps(gradient, L):
        point = x - gradient / L
        return (
            np.maximum(np.sign(point) * np.maximum(np.abs(point) - l1 / L, 0), lower)
            - x
        )

    def greedy():
        g, constants = H @ x - b, L if rule.startswith("gsl") else L.max()
        d = steps(g, constants)
        if rule.endswith("-s"):
            return np.abs(steps(g, 1e9)).argmax()
        if rule.endswith("-r"):
            return np.abs(d).argmax()
        return (
            g * d + constants * d**2 / 2 + l1 * (np.abs(x + d) - np.abs(x))
        ).argmin()

    for _ in range(n_sweeps):
        order = {
            "cyclic": lambda: range(n),
            "symmetric": lambda: [*range(n), *range(n - 2, -1, -1)],
            "permutation": lambda: rng.permutation(n),
            "random": lambda: rng.integers(n, size=n),
            "lipschitz": lambda: rng.choice(n, n, p=L / L.sum()),
        }.get(rule, lambda: (greedy() for _ in range(n)))
        for j in order():
            x[j] += steps(H @ x - b, L)[j]
        yield x.copy()


@pytest.mark.usefixtures("_each_simd")
@pytest.mark.parametrize("rule", OBLIVIOUS + GREEDY)
@pytest.mark.parametrize(
    "form", [np.asarray, np.asfortranarray, sp.csc_array, sp.csr_array]
)
@pytest.mark.parametrize("positive", [False, True])
def test_elastic_net(rule, form, positive):
    X, y = regression_data(N, P, density=0.4)
    Z = X - X.mean(axis=0)
    H, lower = Z.T @ Z + N * 0.01 * np.eye(P), 0 if positive else -np.inf
    model = GreedyElasticNet(0.02, positive=positive, selection=rule)
    for done, x in enumerate(plain_sweeps(H, Z.T @ y, N * 0.01, lower, rule, 2), 1):
        with unconverged():
            model.set_params(tol=0, max_iter=done).fit(form(X), y)
        assert_allclose(model.coef_, x, atol=1e-10)


@pytest.mark.parametrize("rule", [*OBLIVIOUS, "gs", "gsl"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("index", [None, np.int32, np.int64])
def test_linear_system(rule, dtype, index):
    A, b = spd_system(P, 3)
    A = (A * (np.abs(A) > 0.08)).astype(dtype)
    matrix = sp.csr_array(A) if index else A
    if index:
        matrix.indices, matrix.indptr = (
            matrix.indices.astype(index),
            matrix.indptr.astype(index),
        )
    found = iterates(matrix, b, 3, block_size=1, selection=rule, acceleration=None)
    assert_allclose(found, list(plain_sweeps(A.astype(float), b, 0, -np.inf, rule, 3)))


@pytest.mark.parametrize("rule", GREEDY)
def test_a_greedy_rule_where_steps_touch_few_scores(rule):
    X, y = regression_data(300, 120, density=0.015)
    H = X.T @ X + 300 * 0.001 * np.eye(120)
    model = GreedyElasticNet(0.002, fit_intercept=False, selection=rule, max_iter=1)
    with unconverged():
        model.fit(sp.csc_array(X), y)
    expected = next(plain_sweeps(H, X.T @ y, 300 * 0.001, -np.inf, rule, 1))
    assert_allclose(model.coef_, expected, atol=1e-10)


@pytest.mark.parametrize("rule", GREEDY)
@pytest.mark.parametrize(("n", "p", "density"), [(N, P, 0.2), (600, 60, 0.015)])
def test_greedy_rules_converge_with_a_sparse_intercept(rule, n, p, density):
    X, y = regression_data(n, p, density=density)
    expected = np.linalg.lstsq(np.c_[X, np.ones(n)], y, rcond=None)[0][:-1]
    model = GreedyElasticNet(0, selection=rule, tol=1e-10).fit(sp.csc_array(X), y)
    assert_allclose(model.coef_, expected, atol=1e-7)


def test_gsl_nearest_is_the_gsl_rule(monkeypatch):
    monkeypatch.setattr(_nearest, "_STALL", 1e-200)
    X, y = regression_data(N, P)
    model = GreedyElasticNet(
        0, fit_intercept=False, selection="gsl-nearest", max_iter=1
    )
    with unconverged():
        model.fit(X, y)
    assert_allclose(
        model.coef_, next(plain_sweeps(X.T @ X, X.T @ y, 0, -np.inf, "gsl", 1))
    )


@pytest.mark.parametrize("rule", ["gs-nearest", "gsl-nearest"])
def test_nearest_gets_past_a_stall(rule):
    X, y = regression_data(N, 5)
    X *= [1, 1, 1, 30, 0.1]
    model = BCDRidge(10, selection=rule, tol=1e-9).fit(X, y)
    assert_allclose(model.coef_, BCDRidge(10).fit(X, y).coef_, atol=1e-7)
