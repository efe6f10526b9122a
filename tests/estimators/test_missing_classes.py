"""Bags and folds in which a class has no sample, or no weight."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from sklearn import linear_model as theirs
from sklearn.ensemble import BaggingClassifier

from greedybcd import BlockGaussSeidelKRRClassifier
from greedybcd.linear_model import (
    LogisticRegression,
    LogisticRegressionCV,
    RidgeClassifier,
)
from greedybcd.svm import SVC, LinearSVC
from tests.oracles import classification_data

pytestmark = pytest.mark.filterwarnings("error", "ignore::FutureWarning")
cases = pytest.mark.parametrize(
    ("n_classes", "missing"), [(2, [0]), (2, [1]), (3, [0]), (3, [0, 2]), (4, [2])]
)


@cases
@pytest.mark.parametrize(
    "model",
    [
        LogisticRegression(),
        LogisticRegression(class_weight="balanced"),
        LogisticRegression(alpha=0),
        LogisticRegression(penalty="l1"),
        LogisticRegressionCV(cv=2),
        LogisticRegressionCV(cv=2, refit=False),
        LinearSVC(),
        LinearSVC(loss="hinge"),
        LinearSVC(penalty="l1"),
        RidgeClassifier(),
        BlockGaussSeidelKRRClassifier(fit_intercept=True),
    ],
    ids=repr,
)
def test_a_class_of_no_weight_is_never_predicted(model, n_classes, missing):
    X, y = classification_data(120, 3, n_classes)
    is_kept = ~np.isin(y, missing)
    model.fit(X, y, 1.0 * is_kept)
    assert model.converged_
    assert_array_equal(model.classes_, np.arange(n_classes))
    assert not np.isin(model.predict(X[is_kept]), missing).any()
    if hasattr(model, "predict_proba"):
        probabilities = model.predict_proba(X[is_kept])[:, missing]
        assert 0 < probabilities.min() <= probabilities.max() < 3e-16


@cases
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_the_probabilities_are_scikit_learns(n_classes, missing, form, fit_intercept):
    X, y = classification_data(120, 3, n_classes)
    weights = ~np.isin(y, missing) * (1.0 + np.arange(120) % 3)
    found, expected = (
        cls(C=0.1, tol=1e-10, fit_intercept=fit_intercept, max_iter=1000)
        .fit(form(X + 1), y, weights)
        .predict_proba(X + 1)
        for cls in (LogisticRegression, theirs.LogisticRegression)
    )
    assert_allclose(found, expected, atol=1e-5)


def test_a_linear_svm_of_one_class_minimises_its_objective():
    X, y = classification_data(60, 3)
    rows = np.c_[X, np.ones(60)][y == 0]
    best = minimize(
        lambda w: w @ w / 2 + np.sum(np.maximum(1 + rows @ w, 0) ** 2), np.zeros(4)
    )
    model = LinearSVC(tol=1e-8).fit(X, y, 1.0 * (y == 0))
    assert_allclose(np.append(model.coef_, model.intercept_), best.x, atol=1e-5)


def test_a_warm_start_recovers_a_class_that_had_no_weight():
    X, y = classification_data(120, 3, 3)
    model = LogisticRegression(warm_start=True, tol=1e-8).fit(X, y, 1.0 * (y > 0))
    expected = LogisticRegression(tol=1e-8).fit(X, y).predict_proba(X)
    assert_allclose(model.fit(X, y).predict_proba(X), expected, atol=1e-4)


def test_bags_that_miss_the_rare_class():
    X, y = classification_data(200, 3)[0], np.arange(200) < 5
    found, expected = (
        BaggingClassifier(cls(), 10, max_samples=0.1, random_state=0).fit(X, y)
        for cls in (LogisticRegression, theirs.LogisticRegression)
    )
    assert not all(y[rows].any() for rows in found.estimators_samples_)
    assert_allclose(found.predict_proba(X), expected.predict_proba(X), atol=2e-3)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("rare", [0, 119], ids=["first fold", "last fold"])
def test_a_training_fold_that_lacks_a_class(n_classes, rare):
    X, y = classification_data(120, 3)[0], np.arange(120) % (n_classes - 1)
    y[rare] = n_classes - 1
    thirds = np.arange(120).reshape(3, -1)
    folds = [(np.setdiff1d(thirds, test), test) for test in thirds]
    model = LogisticRegressionCV(
        Cs=3, cv=folds, scoring="neg_log_loss", use_legacy_attributes=False
    ).fit(X, y)
    assert model.converged_
    assert np.isfinite(model.scores_).all()


def test_what_is_still_refused():
    X, y = classification_data(40, 3)
    with pytest.raises(ValueError, match="only one class"):
        SVC().fit(X, y, 1.0 * y)
    for cls in (LogisticRegression, LinearSVC):
        with pytest.raises(ValueError, match="only one class"):
            cls().fit(X, 0 * y)
        with pytest.raises(ValueError, match="no class with any weight"):
            cls(class_weight={1: 0}).fit(X, y, 1.0 * y)
