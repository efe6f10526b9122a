"""Passes over a design that threads share, against NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from greedybcd._base import costs
from greedybcd._base.thread_pool import ThreadPool
from greedybcd.operators.design._design import store

FORMS = [np.ascontiguousarray, np.asfortranarray, sp.csr_array, sp.csc_array]


@pytest.fixture(params=[1, 2, 5])
def threads(request, monkeypatch):
    monkeypatch.setattr(costs, "WORTH_SHARING_PASS", 1)
    pool = ThreadPool(request.param)
    yield pool
    pool.close()


@pytest.mark.parametrize("shape", [(3, 40), (203, 37), (40, 9000)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("form", FORMS)
def test_passes(threads, form, dtype, shape):
    rng, (n, p) = np.random.default_rng(0), shape
    X = (rng.normal(size=shape) * (rng.random(shape) < 0.7)).astype(dtype)
    storage, X, some = store(form(X), threads), X.astype(float), np.arange(1, p, 3)
    for k in (1, 2, 3):
        u, v = rng.normal(size=(n, k)), rng.normal(size=(p, k))
        assert_allclose(storage.dot(v), X @ v, atol=1e-11)
        assert_allclose(storage.tdot(u), X.T @ u, atol=1e-11)
        assert_allclose(storage.dot(v[some], some), X[:, some] @ v[some], atol=1e-11)
        assert_allclose(storage.tdot(u, some), X[:, some].T @ u, atol=1e-11)
        assert_array_equal(storage.tdot(u), storage.tdot(u))
    a, b, vector = *rng.random((2, n)), rng.normal(size=p)
    assert_allclose(storage.moments(a, b), [a @ X, b @ X**2], atol=1e-11)
    statistics = a @ X, (X**2).sum(axis=0), b @ X
    assert_allclose(storage.column_statistics(a, b), statistics, atol=1e-11)
    if not storage.by_columns:
        scaled, expected = a.copy(), b * (a + X @ vector)
        assert_allclose(storage.gram_times(vector, b, scaled), expected @ X, atol=1e-9)
        assert_allclose(scaled, expected, atol=1e-11)


@pytest.mark.parametrize("form", FORMS)
def test_passes_make_no_python_tasks(pool, monkeypatch, form):
    X = np.random.default_rng(0).normal(size=(2000, 400))
    storage = store(form(X), pool)
    monkeypatch.setattr(pool, "map", None)
    storage.column_statistics(None, X[:, 0])
    assert_allclose(storage.tdot(storage.dot(X[:1].T)), X.T @ (X @ X[:1].T))
    assert len(pool._threads) == 1
