"""The modules and classes that have scikit-learn's names."""

import importlib
import inspect
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model as theirs
from sklearn.base import clone
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from greedybcd import linear_model as ours
from greedybcd.estimators._same_name import stands_in_for
from tests.oracles import classification_data, regression_data
from tests.stored.write import fitted, outputs
from tests.twins import SAME_NAME, SKLEARN

ROOT = Path(__file__).parents[2]
MODULES = ["kernel_ridge", "linear_model", "semi_supervised", "svm"]
REPLACED = {cls.__name__ for cls in SAME_NAME} | {"enet_path", "lasso_path"}


@pytest.mark.parametrize("name", MODULES)
def test_a_name_is_replaced_or_is_scikit_learns_own(name):
    mine, twin = (
        importlib.import_module(f"{p}.{name}") for p in ("greedybcd", "sklearn")
    )
    names = getattr(twin, "__all__", ["KernelRidge"])
    assert set(mine.__all__) == set(names) <= set(dir(mine))
    for public in names:
        assert (getattr(mine, public) is getattr(twin, public)) != (public in REPLACED)
    assert not hasattr(mine, "NoSuchModel")


def test_the_manual_lists_what_is_replaced():
    table = (ROOT / "doc/migrating.rst").read_text().partition("Every other name")[0]
    assert set(re.findall(r"^ +- ``(\w+)``$", table, re.MULTILINE)) == REPLACED


@pytest.mark.parametrize("cls", SAME_NAME)
def test_the_installed_versions_defaults(cls):
    mine, twin = cls().get_params(), SAME_NAME[cls]().get_params()
    # The manual lists these two.
    twin.pop("tol" if cls.__name__ == "LabelPropagation" else "selection", None)
    assert {name: mine[name] for name in twin} == twin
    assert repr(cls()) == repr(SAME_NAME[cls]())
    assert all(
        name in cls.__doc__ for name in inspect.signature(cls.__bases__[-1]).parameters
    )


@pytest.mark.parametrize("cls", SAME_NAME)
def test_pickle_and_clone(cls):
    model = fitted(cls.__name__)
    X = np.random.default_rng(0).random((5, model.n_features_in_))
    copy = pickle.loads(pickle.dumps(model))
    assert type(copy) is type(clone(model)) is cls
    assert_array_equal(outputs(copy, X), outputs(model, X))
    assert repr(clone(model)) == repr(model)


def test_a_constructor_takes_another_versions_defaults():
    class Old:
        def __init__(self, *, alphas=None, n_alphas=100):
            pass

    @stands_in_for(Old, "alphas", "n_alphas", "absent")
    class LassoCV(ours.LassoCV):
        pass

    model = clone(LassoCV(n_alphas=3, cv=2))
    assert (model.alphas, model.n_alphas) == (None, 3)
    assert len(model.fit(*regression_data(30, 4)).alphas_) == 3
    with pytest.raises(
        TypeError, match=r"LassoCV.*unexpected keyword argument 'absent'"
    ):
        LassoCV(absent=1)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_search_over_a_pipeline_needs_only_the_import():
    X, y = classification_data(120, 6)
    found, expected = (
        GridSearchCV(
            make_pipeline(StandardScaler(), module.LogisticRegression(tol=1e-8)),
            {"logisticregression__C": [0.01, 1, 10]},
            scoring="neg_log_loss",
        )
        .fit(X, y)
        .cv_results_["mean_test_score"]
        for module in (ours, theirs)
    )
    assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        ours.LogisticRegression(
            C=0.2, **({"l1_ratio": 1} if SKLEARN >= (1, 8) else {"penalty": "l1"})
        ),
        ours.Lasso(0.05),
        ours.ElasticNet(0.05, l1_ratio=1),
        ours.ElasticNetCV(l1_ratio=1, alphas=[0.04, 0.05]),
    ],
    ids=lambda model: type(model).__name__,
)
def test_select_from_model_keeps_every_feature_that_an_l1_model_uses(model):
    selector = SelectFromModel(model).fit(*classification_data(150, 20))
    sizes = np.abs(selector.estimator_.coef_).ravel()
    assert_array_equal(selector.get_support(), sizes > 0)
    assert 0 < sizes[sizes > 0].min() < sizes.mean()


def test_ransac_needs_no_min_samples():
    X = regression_data(80, 3)[0]
    y, is_outlier = X @ [1, 2, 3], np.arange(80) % 8 == 0
    model = ours.RANSACRegressor(ours.LinearRegression(), random_state=0)
    model.fit(X, y + 100 * is_outlier)
    assert type(model.estimator_) is ours.LinearRegression
    assert_array_equal(model.inlier_mask_, ~is_outlier)
    assert_allclose(model.estimator_.coef_, [1, 2, 3])


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize(
    "cls", [cls for cls in SAME_NAME if "class_weight" in cls().get_params()]
)
def test_balanced_class_weights_are_the_installed_versions(cls, n_classes):
    X, y = classification_data(90, 3, n_classes)
    settings = {"class_weight": "balanced", "tol": 1e-7}
    if "cv" in cls().get_params():
        settings |= {"Cs": [1.0], "cv": 2}
    found, expected = (
        make(**settings).fit(X, y, 1.0 + 4 * (y == 0)).decision_function(X)
        for make in (cls, SAME_NAME[cls])
    )
    assert_allclose(found, expected, atol=1e-3)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("cls", SAME_NAME)
def test_a_subclass_that_hides_the_arguments_fits_the_same_model(cls):
    chosen = {"alpha": 0.03, "alphas": [0.03], "gamma": 0.7}
    # The logistic models have two names for their penalty, of which one may be set.
    for name, value in ("C", 0.03), ("Cs", [0.03]):
        chosen = {name: value} if name in cls().get_params() else chosen
    chosen |= {"fit_intercept": False}
    settings = {name: chosen[name] for name in chosen.keys() & cls().get_params()}

    class Fixed(cls):
        def __init__(self):
            super().__init__(**settings)

    X, y = classification_data(60, 3)
    y = np.c_[y, y] if cls is ours.MultiTaskLasso else y + 1
    found, expected, default = (
        outputs(model.fit(X, y), X)
        for model in (clone(Fixed()), cls(**settings), cls())
    )
    assert_array_equal(found, expected)
    assert not np.allclose(found, default)
