"""Dual coordinate ascent for logistic regression."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import normalize

from greedybcd import BCDLogisticRegression
from greedybcd._base.thread_pool import ThreadPool
from greedybcd.operators.design._design import store
from greedybcd.problems.glm._dual_ascent_fast import ascend
from tests.oracles import classification_data


def documents(n_classes, n=400, p=3000):
    """Return rows of length 1, with a few columns far commoner than the rest."""
    rng = np.random.default_rng(0)
    words = np.c_[rng.zipf(1.2, (n, 50)) % p, rng.integers(p, size=(n, 40))]
    X = sp.coo_array((np.ones(words.size), (np.arange(n).repeat(90), words.ravel())))
    X = normalize(X.tocsr())
    X.indices, X.indptr = X.indices.astype(np.int32), X.indptr.astype(np.int32)
    scores = X @ rng.normal(size=(X.shape[1], n_classes))
    return X, (3 * scores + rng.gumbel(size=scores.shape)).argmax(axis=1)


@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_a_compiled_pass_is_the_plain_one(k, form):
    X, labels = classification_data(30, 5, max(k, 2))
    weights, rate, extra = 1 + np.arange(30) % 3.0, 0.7, 0.2
    sensitivities = weights * (rate * (X**2).sum(axis=1) + extra)
    order = np.random.default_rng(0).permutation(np.tile(np.arange(30), 2))
    found = np.zeros((30, k)), np.zeros((6, k))
    rows = store(form(X), ThreadPool()).stored_slices()
    ascend(
        rows, order, labels.astype(np.intp), weights, sensitivities, *found, rate, extra
    )

    truth = np.eye(max(k, 2))[labels]
    probabilities, table = truth.copy(), np.zeros((6, k))
    for position, i in enumerate(order):
        scores = np.append(X[i], 1) @ table
        new, old = softmax(np.append(0, scores) if k == 1 else scores), probabilities[i]
        change = old - new
        curvature = np.sum(change**2 / np.maximum(new, old))
        length = curvature / (curvature + sensitivities[i] * np.sum(change[-k:] ** 2))
        change *= length * min((60 - position) / 7, 1)
        probabilities[i] -= change
        table += np.outer(np.append(rate * X[i], extra), weights[i] * change[-k:])
    assert_allclose(found[0], (truth - probabilities)[:, -k:], atol=1e-12)
    assert_allclose(found[1], table, atol=1e-12)


@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize(
    "settings", [{}, {"fit_intercept": False}, {"C": 3, "class_weight": {0: 0.3}}]
)
@pytest.mark.parametrize("weighted", [False, True])
def test_text_gets_the_twins_model(n_classes, settings, weighted):
    X, y = documents(n_classes)
    weights = np.arange(len(y)) % 3 if weighted else None
    ours = BCDLogisticRegression(tol=1e-13, n_threads=1, **settings).fit(X, y, weights)
    twin = LogisticRegression(solver="newton-cg", tol=1e-11, **settings)
    twin.fit(X, y, weights)
    assert ours.converged_
    assert ours.strategy_.update == "dual"
    assert_allclose(ours.coef_, twin.coef_, atol=1e-5)
    assert_allclose(ours.intercept_, twin.intercept_, atol=1e-5)


def test_a_penalised_intercept():
    X, y = documents(2)
    settings = {"solver": "liblinear", "intercept_scaling": 2, "tol": 1e-12}
    ours = BCDLogisticRegression(update="dual", **settings).fit(X, y)
    twin = LogisticRegression(**settings).fit(X, y)
    assert_allclose(ours.decision_function(X), twin.decision_function(X), atol=1e-5)


@pytest.mark.parametrize("n_classes", [2, 4])
def test_a_warm_start_is_kept(n_classes):
    X, y = documents(n_classes)
    model = BCDLogisticRegression(update="dual", warm_start=True, tol=1e-10)
    n_cold = model.fit(X, y).n_iter_[0]
    assert 0 < model.set_params(C=1.001).fit(X, y).n_iter_[0] < 0.7 * n_cold


def test_a_rare_class():
    X, y = documents(2)
    y = np.arange(len(y)) < 2
    ours = BCDLogisticRegression(update="dual").fit(X, y)
    assert ours.converged_
    assert ours.predict_proba(X)[:, 1].sum() == pytest.approx(2, abs=0.05)


def test_short_rows_get_newtons_method():
    X, y = documents(2)
    X = sp.vstack([X, sp.csr_array(X.shape)], format="csr")
    assert BCDLogisticRegression().fit(X, np.r_[y, y]).strategy_.update == "newton"


@pytest.mark.parametrize(
    "settings",
    [{"C": 1000}, {"C": 0.01}, {"n_threads": 32}, {"class_weight": {0: 1e-6}}],
)
def test_newtons_method_is_the_default_elsewhere(settings):
    model = BCDLogisticRegression(**settings).fit(*documents(2))
    assert model.strategy_.update == "newton"


@pytest.mark.parametrize(
    "settings",
    [
        {"l1_ratio": 0.5},
        {"C": np.inf},
        {"penalty_weights": [1, 2, 1]},
        {"penalty_weights": [1, 1, 0], "fit_intercept": False},
        {"block_size": 2},
        {"blocks": [[0, 1], [2, 3]]},
        {"acceleration": "nesterov"},
    ],
)
@pytest.mark.parametrize("n_classes", [2, 3])
def test_refusals(settings, n_classes):
    with pytest.raises(ValueError, match="update='dual' cannot work with"):
        BCDLogisticRegression(update="dual", **settings).fit(
            *classification_data(30, 3, n_classes)
        )
