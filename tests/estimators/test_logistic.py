import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer, load_iris, load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

from greedybcd import BCDLogisticRegression, linear_model
from greedybcd.operators.design import _curvature
from greedybcd.penalties import _block_solvers
from greedybcd.problems.glm import _softmax
from tests.helpers import unconverged
from tests.oracles import classification_data, logistic_violation
from tests.twins import SKLEARN

classes = pytest.mark.parametrize("n_classes", [2, 4])
forms = pytest.mark.parametrize(
    "form", [np.asarray, np.asfortranarray, sp.csr_array, sp.csc_matrix]
)


@classes
@forms
@pytest.mark.parametrize("l1_ratio", [0, 0.5, 1])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("with_matrices", [True, False])
def test_optimality(
    monkeypatch, n_classes, form, l1_ratio, fit_intercept, with_matrices
):
    for module in () if with_matrices else (_block_solvers, _curvature):
        monkeypatch.setattr(module, "GRAM_LIMIT", 0)
    X, y = classification_data(150, 14, n_classes, density=0.6)
    weights, params = np.arange(150) % 3, {"penalty_weights": np.arange(14) % 7 / 2}
    model = BCDLogisticRegression(
        C=0.3, l1_ratio=l1_ratio, fit_intercept=fit_intercept, tol=1e-10, **params
    ).fit(form(X), y, weights)
    assert logistic_violation(model, X, y, weights) < 1e-7
    assert (model.coef_ == 0).any() == (l1_ratio > 0)


@classes
@pytest.mark.parametrize("class_weight", [None, "balanced", {1: 3}])
@pytest.mark.parametrize("C", [0.5, np.inf])
@pytest.mark.filterwarnings("ignore:Setting penalty=None")
def test_the_same_model_as_scikit_learn(n_classes, class_weight, C):
    X, y = classification_data(200, 6, n_classes)
    params = {"C": C, "class_weight": class_weight, "tol": 1e-10, "solver": "newton-cg"}
    ours, theirs = (
        m(**params).fit(X, y) for m in (BCDLogisticRegression, LogisticRegression)
    )
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-5, strict=True)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-5, strict=True)
    for method in (
        "decision_function",
        "predict_proba",
        "predict_log_proba",
        "predict",
    ):
        assert_allclose(getattr(ours, method)(X), getattr(theirs, method)(X), atol=1e-4)
    assert (ours.n_iter_.shape, ours.n_iter_.dtype) == ((1,), np.int32)
    assert_allclose(ours.predict_proba(X), ours.sparsify().predict_proba(X))


def test_liblinear_penalises_the_intercept():
    X, y = classification_data(100, 5)
    params = {"solver": "liblinear", "intercept_scaling": 0.3, "C": 0.2, "tol": 1e-10}
    ours, theirs = (
        m(**params).fit(X, y) for m in (BCDLogisticRegression, LogisticRegression)
    )
    assert_allclose(ours.decision_function(X), theirs.decision_function(X), atol=1e-6)


@pytest.mark.parametrize(
    ("penalty", "l1_ratio"), [("l1", 1), ("l2", 0), ("elasticnet", 0.4)]
)
def test_the_older_penalty_argument(penalty, l1_ratio):
    X, y = classification_data(100, 5)
    old = BCDLogisticRegression(penalty, l1_ratio=l1_ratio % 1).fit(X, y)
    assert_allclose(old.coef_, BCDLogisticRegression(l1_ratio=l1_ratio).fit(X, y).coef_)


both_names = pytest.mark.parametrize(
    "cls", [BCDLogisticRegression, linear_model.LogisticRegression]
)


@both_names
@pytest.mark.parametrize(("alpha", "C"), [(4, 0.25), (1, 1), (0, np.inf)])
def test_alpha_is_the_inverse_of_c(cls, alpha, C):
    X, y = classification_data(200, 4)
    model = cls(alpha=alpha, tol=1e-10).fit(X, y)
    assert_allclose(model.coef_, cls(C=C, tol=1e-10).fit(X, y).coef_)
    assert logistic_violation(model.set_params(C=C, l1_ratio=0), X, y) < 1e-7


@both_names
@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"alpha": 2, "C": 0.5}, "not both"),
        ({"alpha": -1}, "alpha must"),
        ({"alpha": np.inf}, "alpha must"),
        ({"C": None}, "C must"),
        ({"intercept_scaling": "none"}, "intercept_scaling must"),
    ],
)
def test_bad_strengths(cls, params, message):
    with pytest.raises(ValueError, match=message):
        cls(**params).fit(*classification_data(30, 2))


def test_the_parameters_of_the_installed_twin_are_taken():
    X, y = classification_data(100, 4)
    params = LogisticRegression(tol=1e-10).get_params()
    params.pop("multi_class", None)
    ours, theirs = (
        m(**params).fit(X, y) for m in (BCDLogisticRegression, LogisticRegression)
    )
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-5)


@pytest.mark.parametrize(
    ("solver", "l1_ratio", "n_features", "name"),
    [
        ("auto", 0, 3, "lbfgs"),
        ("auto", 0.5, 20, "newton-cd-gram"),
        ("auto", 1, 21, "newton-cd"),
        ("newton-cd", 0, 3, "newton-cd"),
    ],
)
def test_the_solvers_name(solver, l1_ratio, n_features, name):
    X, y = classification_data(20, n_features)
    params = {"solver": solver, "l1_ratio": l1_ratio}
    assert BCDLogisticRegression(**params).fit(X, y).solver_ == name
    if SKLEARN >= (1, 10):
        assert LogisticRegression(**params).fit(X, y).solver_ == name


@pytest.mark.parametrize("is_routed", [False, True])
def test_metadata_that_nothing_takes_is_refused(is_routed):
    with (
        config_context(enable_metadata_routing=is_routed),
        pytest.raises(TypeError if is_routed else ValueError, match="groups"),
    ):
        BCDLogisticRegression().fit(*classification_data(20, 2), groups=np.ones(20))


@pytest.mark.parametrize("load", [load_breast_cancer, load_wine])
@pytest.mark.parametrize("l1_ratio", [0, 1])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_a_default_fit_is_right_on_unscaled_features(load, l1_ratio, form):
    X, y = load(return_X_y=True)
    model = BCDLogisticRegression(l1_ratio=l1_ratio).fit(form(X), y)
    assert logistic_violation(model, X, y) <= 1e-4


@classes
@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_the_gap_bounds_the_excess(n_classes, l1_ratio):
    X, y = classification_data(80, 10, n_classes)
    model = BCDLogisticRegression(l1_ratio=l1_ratio, tol=1e-13)
    best = model.fit(X, y).history_["objective"][-1]
    for max_iter in (1, 5, 20):
        with unconverged():
            model.set_params(max_iter=max_iter, update="gradient", block_size=3).fit(
                X, y
            )
        gap = model.history_["error"][-1] * 80 * np.log(n_classes)
        # The gap is tight here, and leaves out the objective's own rounding error.
        assert 0 < model.history_["objective"][-1] - best <= gap + 1e-14 * best


@pytest.mark.parametrize("n_rows", [100, 150], ids=["binary", "one class of three"])
def test_separable_classes(n_rows):
    X, y = (a[:n_rows] for a in load_iris(return_X_y=True))
    with pytest.warns(ConvergenceWarning, match="separable"):
        model = BCDLogisticRegression(C=np.inf).fit(X, y)
    assert not model.converged_
    assert np.abs(model.coef_).max() < 1e3
    assert model.score(X, y) > 0.97


@classes
def test_warm_start(n_classes):
    X, y = classification_data(100, 8, n_classes)
    model = BCDLogisticRegression(warm_start=True).fit(X + 5, y)
    assert model.fit(X + 5, y).n_iter_ == 0
    y = np.arange(100) % 3
    assert_allclose(model.fit(X, y).coef_, clone(model).fit(X, y).coef_)


def test_float32_is_kept():
    X, y = classification_data(100, 8)
    model = BCDLogisticRegression().fit(X.astype(np.float32), y)
    assert (
        model.coef_.dtype
        == model.predict_proba(X.astype(np.float32)).dtype
        == np.float32
    )
    assert logistic_violation(model, X, y) < 1e-4


@pytest.mark.parametrize("is_scattered", [False, True])
def test_both_products_of_a_sparse_multinomial_model(is_scattered, monkeypatch):
    monkeypatch.setattr(_softmax._Picked, "_is_scattered", is_scattered)
    X, y = classification_data(150, 60, 5, density=0.2)
    model = BCDLogisticRegression(C=0.5, l1_ratio=1, tol=1e-9).fit(sp.csr_array(X), y)
    assert 0 < np.count_nonzero(model.coef_) < model.coef_.size / 2
    assert logistic_violation(model, X, y) < 1e-6


@pytest.mark.parametrize(
    "base", [BCDLogisticRegression, linear_model.LogisticRegression]
)
@pytest.mark.parametrize("strength", [{"C": 0.02}, {"alpha": 50.0}])
def test_a_subclass_keeps_its_penalty(base, strength):
    class Fixed(base):
        def __init__(self):
            super().__init__(**strength)

    class Forwarding(base):
        def __init__(self, **settings):
            super().__init__(**settings)

    defaults = base().get_params() | strength

    class OwnDefaults(base):
        def __init__(self, C=defaults["C"], alpha=defaults["alpha"]):
            super().__init__(C=C, alpha=alpha)

    X, y = classification_data(60, 3)
    expected = BCDLogisticRegression(alpha=50.0).fit(X, y).coef_
    for model in Fixed(), Forwarding(**strength), OwnDefaults():
        assert_allclose(model.fit(X, y).coef_, expected)
