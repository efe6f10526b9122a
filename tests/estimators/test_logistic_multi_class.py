"""The models that ``multi_class`` and "liblinear" gave before scikit-learn 1.8."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn import linear_model as theirs
from sklearn.multiclass import OneVsRestClassifier

from greedybcd import linear_model as ours
from greedybcd import to_sklearn
from tests.estimators.test_logistic_cv import ATTRIBUTES, assert_same
from tests.oracles import classification_data
from tests.twins import SKLEARN

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
before_1_8 = pytest.mark.skipif(SKLEARN >= (1, 8), reason="needs multi_class")


@before_1_8
@pytest.mark.parametrize("name", ["LogisticRegression", "LogisticRegressionCV"])
@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("class_weight", [None, "balanced", {"a": 3}], ids=str)
@pytest.mark.parametrize(
    "settings",
    [
        {"multi_class": "ovr"},
        {"multi_class": "multinomial"},
        {"multi_class": "multinomial", "fit_intercept": False},
        {"solver": "liblinear"},
        {"solver": "liblinear", "penalty": "l1"},
    ],
    ids=str,
)
def test_the_model_is_scikit_learns(name, n_classes, class_weight, settings):
    X, codes = classification_data(90, 4, n_classes)
    y, weights = np.array(["a", "b", "c"])[codes], 1.0 + np.arange(90) % 4
    settings = settings | {"class_weight": class_weight, "tol": 1e-9, "max_iter": 10**4}
    if name.endswith("CV"):
        settings |= {"Cs": [0.05, 1.0], "cv": 2, "scoring": "neg_log_loss"}
    model, twin = (
        getattr(module, name)(**settings, random_state=0).fit(X, y, weights)
        for module in (ours, theirs)
    )
    assert model.converged_
    assert model.n_iter_.shape == twin.n_iter_.shape
    for attribute in ATTRIBUTES if name.endswith("CV") else ["coef_"]:
        assert_same(getattr(model, attribute), getattr(twin, attribute), attribute)
    assert_allclose(model.predict_proba(X), twin.predict_proba(X), atol=2e-4)
    assert_allclose(to_sklearn(model).predict_proba(X), model.predict_proba(X))


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_each_class_against_the_rest(form):
    X, y = classification_data(90, 4, 3)
    # With a later scikit-learn, only a stored model has the argument.
    model = ours.LogisticRegression(tol=1e-8, warm_start=True)
    model.multi_class = "ovr"
    twin = OneVsRestClassifier(theirs.LogisticRegression(tol=1e-8)).fit(X, y)
    assert_allclose(model.fit(form(X), y).predict_proba(X), twin.predict_proba(X), 1e-4)
    assert len(model.stages_) == 3
    assert not model.fit(form(X), y).n_iter_.any()


@before_1_8
@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        ("LogisticRegression", {"multi_class": "pairs"}, "multi_class"),
        (
            "LogisticRegression",
            {"multi_class": "multinomial", "solver": "liblinear"},
            "does not support",
        ),
        (
            "LogisticRegressionCV",
            {"multi_class": "ovr", "use_legacy_attributes": False},
            "its own penalty",
        ),
    ],
)
def test_refusals(model, settings, message):
    with pytest.raises(ValueError, match=message):
        getattr(ours, model)(**settings).fit(*classification_data(60, 3, 3))
