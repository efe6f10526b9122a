from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.linear_model import LogisticRegressionCV
from sklearn.metrics import (
    average_precision_score,
    get_scorer,
    make_scorer,
    recall_score,
)
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline

from greedybcd import BCDLogisticRegression, BCDLogisticRegressionCV, linear_model
from tests.oracles import classification_data
from tests.twins import SKLEARN

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
X, CODES = classification_data(90, 4, 3)
WEIGHTS = 1.0 + np.arange(90) % 3
ATTRIBUTES = "coef_", "intercept_", "C_", "Cs_", "l1_ratio_", "scores_", "coefs_paths_"
COMMON = {"Cs": [1.0, 0.05, 0.3], "cv": 2, "scoring": "neg_log_loss"}


def assert_same(found, expected, name):
    if isinstance(expected, dict):
        assert found.keys() == expected.keys()
        found, expected = list(found.values()), list(expected.values())
    assert np.shape(found) == np.shape(expected), name
    if np.asarray(expected).dtype == object:
        assert list(found) == list(expected), name
    else:
        assert_allclose(found, expected, atol=2e-4, err_msg=name)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"class_weight": "balanced", "scoring": "accuracy", "refit": False},
        {"l1_ratios": [0.2, 0.6], "solver": "saga", "use_legacy_attributes": True},
        {"l1_ratios": [0, 0.5], "solver": "saga", "use_legacy_attributes": False},
        {"fit_intercept": False, "Cs": 2, "n_jobs": 1},
    ],
    ids=str,
)
def test_the_search_is_scikit_learns(n_classes, settings):
    y = np.array(["a", "b", "c"])[CODES % n_classes]
    settings = COMMON | {"solver": "newton-cg", "max_iter": 10**4} | settings
    if SKLEARN < (1, 8) and "l1_ratios" in settings:
        if not settings.pop("use_legacy_attributes"):
            pytest.skip("scikit-learn has only the older layout")
        settings["penalty"] = "elasticnet"
    twin = LogisticRegressionCV(tol=1e-8, random_state=0, **settings).fit(X, y, WEIGHTS)
    model = linear_model.LogisticRegressionCV(tol=1e-10, **settings).fit(X, y, WEIGHTS)
    assert model.converged_
    for name in ATTRIBUTES:
        assert_same(getattr(model, name), getattr(twin, name), name)
    assert model.n_iter_.shape == twin.n_iter_.shape
    assert model.score(X, y) == pytest.approx(twin.score(X, y), abs=1e-4)


def test_a_path_takes_fewer_sweeps_than_cold_starts():
    alphas, train = np.geomspace(30, 0.1, 12), np.arange(60)
    search = BCDLogisticRegressionCV(alphas=alphas, cv=[(train, np.arange(60, 90))])
    cold = [BCDLogisticRegression(alpha=a).fit(X[train], CODES[train]) for a in alphas]
    warm = search.fit(sp.csc_array(X), CODES).n_iter_.sum()
    assert warm < sum(model.n_iter_[0] for model in cold) / 2


def test_routed_groups_and_weights_and_threads():
    groups, cv = np.arange(90) // 10, GroupKFold(3)
    model = BCDLogisticRegressionCV(**COMMON, use_legacy_attributes=False)
    model.set_params(cv=list(cv.split(X, CODES, groups)))
    expected = model.fit(X, CODES, WEIGHTS).scores_, model.score(X, CODES, WEIGHTS)
    with config_context(enable_metadata_routing=True):
        scorer = get_scorer("neg_log_loss").set_score_request(sample_weight=True)
        model.set_params(cv=cv, scoring=scorer, n_jobs=2)
        assert_allclose(
            model.fit(X, CODES, WEIGHTS, groups=groups).scores_, expected[0]
        )
        assert model.score(X, CODES, WEIGHTS) == pytest.approx(expected[1])


def test_a_test_fold_may_lack_a_class():
    split = [(np.arange(90), np.flatnonzero(CODES < 2))]
    model = BCDLogisticRegressionCV(**COMMON | {"cv": split}).fit(X, CODES)
    assert np.all(model.C_ == 1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"Cs": [1, 0]}, "Cs must be a count or a list of positive"),
        ({"Cs": 0}, "Cs"),
        ({"alphas": [-1]}, "alphas must be"),
        ({"alphas": [1], "Cs": [1]}, "not both"),
        ({"l1_ratios": [2]}, "between 0 and 1"),
        ({"penalty": "elasticnet", "l1_ratios": None}, "l1_ratios must be given"),
        ({"solver": "liblinear"}, "binary"),
        (
            {"cv": [(np.flatnonzero(CODES == 0), [0])], "class_weight": {0: 0}},
            "cv made a fold",
        ),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(ValueError, match=message):
        BCDLogisticRegressionCV(**settings).fit(X, CODES)


def test_routed_weights_reach_the_default_score():
    with config_context(enable_metadata_routing=True):
        model = BCDLogisticRegressionCV(Cs=[1.0], cv=2)
        model.set_fit_request(sample_weight=True)
        pipeline = make_pipeline(model).fit(X, CODES, sample_weight=WEIGHTS)
        found = pipeline.score(X, CODES, sample_weight=WEIGHTS)
    is_right = model.predict(X) == CODES
    assert found == np.average(is_right, weights=WEIGHTS) != is_right.mean()


@pytest.mark.parametrize("refit", [True, False])
def test_a_candidate_that_the_scorer_refuses_is_passed_over(refit):
    def strongest(model, X, y):
        if model.alpha > 50:
            raise RuntimeError("too strong")
        return model.alpha

    model = BCDLogisticRegressionCV(alphas=[100, 1, 10], scoring=strongest, cv=2)
    model.set_params(refit=refit, use_legacy_attributes=False)
    with pytest.warns(UserWarning, match="2 of 6 fits.*too strong"):
        assert model.fit(X, CODES).alpha_ == 10
    assert_allclose(model.scores_[:, 0], [[np.nan, 1, 10]] * 2)
    with pytest.raises(RuntimeError, match="too strong"):
        model.set_params(alphas=[100]).fit(X, CODES)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.UndefinedMetricWarning")
@pytest.mark.parametrize("refit", [True, False])
def test_a_fold_that_has_no_score_is_left_out(refit):
    y, rows = CODES > 0, np.arange(90)
    good, bad = (rows, rows), (rows, rows[y][:9])
    settings = {"Cs": [1e-3, 1], "penalty": "l1", "scoring": "roc_auc", "refit": refit}
    found, expected = (
        BCDLogisticRegressionCV(**settings, cv=cv).fit(X, y).C_
        for cv in ([bad, good], [good])
    )
    assert found == expected == 1
    with pytest.warns(UserWarning, match="first candidate"):
        assert BCDLogisticRegressionCV(**settings, cv=[bad]).fit(X, y).C_ == 1e-3


def partial_scorer(label):
    metric = partial(recall_score, pos_label=label)
    metric.__name__ = "recall"
    return make_scorer(metric)


@pytest.mark.parametrize("labels", [[1, 2], [-1, 0], ["ham", "spam"]], ids=str)
@pytest.mark.parametrize("positive", [0, 1])
@pytest.mark.parametrize(
    "make",
    [
        lambda label: make_scorer(recall_score, pos_label=label),
        partial_scorer,
        lambda label: make_scorer(
            recall_score, labels=[label], average="macro", pos_label=None
        ),
        lambda label: make_scorer(
            average_precision_score, response_method="predict_proba", pos_label=label
        ),
    ],
    ids=["pos_label", "partial", "labels", "ranking"],
)
def test_a_scorer_names_a_class_by_its_label(labels, positive, make):
    y, scorer = np.array(labels)[1 * (CODES > 0)], make(labels[positive])
    common = {"scoring": scorer, "cv": 2}
    model = BCDLogisticRegressionCV(Cs=[1.0], use_legacy_attributes=False, **common)
    expected = cross_val_score(BCDLogisticRegression(tol=1e-8), X, y, **common)
    assert_allclose(model.set_params(tol=1e-8).fit(X, y).scores_.ravel(), expected)


def test_a_scorer_that_refuses_numbers_is_shown_the_labels():
    def scorer(model, X, y):
        return recall_score(y, model.predict(X), pos_label="ham")

    y, common = np.where(CODES > 0, "spam", "ham"), {"scoring": scorer, "cv": 2}
    model = BCDLogisticRegressionCV(Cs=[1.0], use_legacy_attributes=False, **common)
    expected = cross_val_score(BCDLogisticRegression(), X, y, **common)
    assert_allclose(model.fit(X, y).scores_.ravel(), expected)


@pytest.mark.parametrize("scoring", ["neg_brier_score", "f1", "roc_auc"])
def test_string_labels_are_scored_as_in_scikit_learn(scoring):
    y = np.where(CODES > 0, "spam", "ham")
    found, expected = (
        cls(**COMMON | {"scoring": scoring}, tol=1e-9).fit(X, y).scores_
        for cls in (BCDLogisticRegressionCV, LogisticRegressionCV)
    )
    assert_same(found, expected, scoring)
