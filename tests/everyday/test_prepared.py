"""What a model keeps between predictions never shows."""

import gc
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.metrics.pairwise import pairwise_kernels

from greedybcd.estimators import _prepared
from greedybcd.kernel_ridge import KernelRidge
from greedybcd.semi_supervised import LabelSpreading
from greedybcd.svm import SVC, SVR
from tests.stored.write import outputs

MODELS = [
    KernelRidge(),
    KernelRidge(kernel="rbf"),
    SVR(),
    SVC(),
    SVC(kernel="linear"),
    LabelSpreading(gamma=0.5),
    LabelSpreading(kernel="knn"),
]
each = pytest.mark.parametrize("model", MODELS)


def data(seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(60, 4)), rng.integers(3, size=60)


@each
def test_one_row_at_a_time_and_in_threads(model):
    X, y = data()
    model = clone(model).fit(X, y)
    stored = pickle.dumps(model)
    with ThreadPoolExecutor(4) as pool:
        rows = list(pool.map(lambda x: outputs(model, x[None]), X))
    assert pickle.dumps(model) == stored
    assert_allclose(np.concatenate(rows), outputs(pickle.loads(stored), X), atol=1e-10)


@each
def test_a_refit_on_the_same_array_is_seen(model):
    X, y = data()
    model = clone(model).fit(X, y)
    outputs(model, X[:1])
    X[:], y = data(1)
    expected = outputs(clone(model).fit(X, y), X[:1])
    assert_allclose(outputs(model.fit(X, y), X[:1]), expected)


def test_a_changed_setting_is_seen():
    X, y = data()
    model = KernelRidge(kernel="rbf").fit(X, y)
    model.predict(X[:1])
    expected = pairwise_kernels(X[:1], X, "rbf", gamma=2.0) @ model.dual_coef_
    assert_allclose(model.set_params(gamma=2.0).predict(X[:1]), expected)


@each
def test_it_is_freed_with_the_model(model):
    X, y = data()
    model = clone(model).fit(X, y)
    outputs(model, X[:1])
    assert (key := id(model)) in _prepared._KEPT
    del model
    gc.collect()
    assert key not in _prepared._KEPT


@pytest.mark.parametrize("n_new", [1, 40])
@pytest.mark.parametrize("kernel", ["rbf", "laplacian", "poly", "cosine"])
def test_columns_that_only_new_samples_use(kernel, n_new):
    X = sp.random_array((70, 400), density=0.01, format="csr", rng=0) * 10
    X, new = X[:30], X[30:][:n_new]
    model = KernelRidge(kernel=kernel).fit(X, np.arange(30.0))
    expected = pairwise_kernels(new.toarray(), X.toarray(), kernel) @ model.dual_coef_
    assert_allclose(model.predict(new), expected, atol=1e-9)
    assert_allclose(model.predict(new.toarray()), expected, atol=1e-9)
