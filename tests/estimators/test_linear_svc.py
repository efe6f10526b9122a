import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn.datasets import load_breast_cancer
from sklearn.svm import LinearSVC

from greedybcd import BCDLinearSVC
from tests.helpers import unconverged
from tests.oracles import classification_data

KINDS = [{"loss": "hinge"}, {"dual": True}, {"dual": False}, {"penalty": "l1"}]
kinds = pytest.mark.parametrize("kind", KINDS, ids=str)


@kinds
@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize(
    "form", [np.asarray, np.asfortranarray, sp.csr_array, sp.csc_array]
)
@pytest.mark.parametrize(
    "params",
    [{"fit_intercept": False}, {"intercept_scaling": 2, "class_weight": {1: 3}}],
)
def test_the_same_model_as_scikit_learn(kind, n_classes, form, params):
    X, y = classification_data(90, 8, n_classes, density=0.7)
    params, weights = kind | params | {"C": 0.1}, np.arange(90) % 3
    ours = BCDLinearSVC(tol=1e-12, **params).fit(form(X), y, weights)
    theirs = LinearSVC(tol=1e-9, max_iter=10**6, random_state=0, **params)
    with unconverged():
        theirs.fit(X.repeat(weights, axis=0), y.repeat(weights))
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-5, strict=True)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-5, strict=True)


def objective(model, X, y):
    slack = np.maximum(1 - (2 * y - 1) * model.decision_function(X), 0)
    w = np.r_[model.coef_[0], model.intercept_]
    penalty = w @ w / 2 if model.penalty == "l2" else np.abs(w).sum()
    return penalty + np.sum(slack ** (1 if model.loss == "hinge" else 2))


@kinds
def test_unscaled_features_and_the_gap(kind):
    X, y = load_breast_cancer(return_X_y=True)
    best = objective(BCDLinearSVC(tol=1e-7, **kind).fit(X, y), X, y)
    for max_iter in (1, 1000):
        with unconverged():
            model = BCDLinearSVC(max_iter=max_iter, **kind).fit(X, y)
        assert model.converged_ or max_iter == 1
        assert_allclose(model.history_["objective"][-1], objective(model, X, y))
        assert (
            objective(model, X, y) - best <= model.history_["error"][-1] * len(y) + 1e-9
        )


@kinds
def test_warm_start(kind):
    X, y = classification_data(90, 8, 3)
    model = BCDLinearSVC(warm_start=True, **kind)
    assert model.fit(X, y).n_iter_ > 0
    assert model.fit(X, y).n_iter_ == 0


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"multi_class": "crammer_singer"}, "crammer_singer"),
        ({"penalty": "l1", "loss": "hinge"}, "not supported"),
        ({"C": 0}, "C must"),
        ({"intercept_scaling": 0}, "intercept_scaling"),
    ],
)
def test_refusals(params, message):
    with pytest.raises(ValueError, match=message):
        BCDLinearSVC(**params).fit(*classification_data(20, 3))


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.parametrize("form", ["tall", "wide", "empty columns"])
def test_passing_the_strategy_back_gives_the_same_model(loss, form):
    X, y = load_breast_cancer(return_X_y=True)
    if form == "wide":
        X, y = np.tile(X[::20], 10) * np.linspace(1, 2, 300), y[::20]
    elif form == "empty columns":
        X = sp.csr_array(np.hstack([X, 0 * X]))
    model = BCDLinearSVC(loss=loss).fit(X, y)
    scores, strategy = model.decision_function(X), model.strategy_
    model.set_params(**strategy).fit(X, y)
    assert model.converged_
    assert model.strategy_ == strategy
    assert_allclose(model.decision_function(X), scores, rtol=1e-2, atol=1e-2)
