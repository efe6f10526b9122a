"""to_sklearn, and the tools that it is for."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone, is_classifier
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.ensemble import BaggingRegressor, StackingRegressor, VotingClassifier
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

import greedybcd as g
from greedybcd import to_sklearn
from greedybcd.linalg import DiskMatrix
from tests.oracles import classification_data, regression_data
from tests.twins import SAME_NAME, TWINS

METHODS = ("predict", "predict_proba", "decision_function")
LINEAR = {
    "lasso": g.GreedyLasso(0.05, selection="gs", tol=1e-10, max_iter=10**4),
    "elastic net": g.linear_model.ElasticNet(0.05, tol=1e-10),
    "lasso cv": g.GreedyLassoCV(alphas=4, cv=2, tol=1e-10),
    "elastic net cv": g.linear_model.ElasticNetCV(alphas=4, cv=2, tol=1e-10),
    "tasks": g.GreedyMultiTaskLasso(0.05, tol=1e-10),
    "ridge": g.BCDRidge(positive=True, solver="cholesky", tol=1e-8),
    "least squares": g.linear_model.LinearRegression(),
    "logistic": g.BCDLogisticRegression(C=0.1, tol=1e-10),
    "liblinear": g.BCDLogisticRegression(
        "l1", alpha=2, solver="liblinear", intercept_scaling=0.2, tol=1e-8
    ),
    "logistic 3": g.linear_model.LogisticRegression(
        "elasticnet", alpha=5, l1_ratio=0.5, tol=1e-8, max_iter=10**4
    ),
    "svm": g.BCDLinearSVC(loss="hinge", dual=False, C=0.1, tol=1e-8, max_iter=10**5),
    "svm 3": g.svm.LinearSVC(tol=1e-10),
}
MODELS = LINEAR | {
    "ridge classifier 3": g.linear_model.RidgeClassifier(class_weight="balanced"),
    "logistic cv": g.BCDLogisticRegressionCV(alphas=[9, 1], cv=2, tol=1e-8),
    "rbf": g.BlockGaussSeidelKRR(kernel="rbf"),
    "linear kernel": g.kernel_ridge.KernelRidge(),
    "polynomial": g.BlockGaussSeidelKRR(kernel="poly", degree=2),
    "chi2": g.BlockGaussSeidelKRR(kernel="chi2"),
    "labels 3": g.BCDLabelPropagation(gamma=0.5),
    "spreading 3": g.semi_supervised.LabelSpreading("knn", alpha=0.5),
    "knn 3": g.semi_supervised.LabelPropagation("knn"),
}
LASSO, LOGISTIC = g.GreedyLasso(0.05), g.linear_model.LogisticRegression()
NESTED = {
    "pipeline 3": make_pipeline(StandardScaler(), LOGISTIC),
    "columns": make_pipeline(
        ColumnTransformer([("some", SelectFromModel(LASSO), [0, 1, 2])]), g.BCDRidge()
    ),
    "search": GridSearchCV(
        Pipeline([("model", g.BCDRidge())]), {"model": [LASSO, g.BCDRidge()]}, cv=2
    ),
    "stack": StackingRegressor([("lasso", LASSO)], g.BCDRidge(), cv=2),
    "bag": BaggingRegressor(g.BCDRidge(), n_estimators=2),
    "target": TransformedTargetRegressor(LASSO, transformer=StandardScaler()),
    "vote": VotingClassifier([("one", LOGISTIC)], voting="soft"),
    "calibrated": CalibratedClassifierCV(g.BCDLinearSVC(), cv=2),
    "rest 3": OneVsRestClassifier(LOGISTIC),
}


def fit(name):
    """Fit a model, to three classes if its name ends in 3; return it and its data."""
    model = clone((MODELS | NESTED)[name])
    if is_classifier(model):
        X, y = classification_data(90, 5, 3 if name.endswith("3") else 2)
    else:
        X, y = regression_data(90, 5, 2)
        y = y if name == "tasks" else y[:, 0]
    X = np.abs(X) if name == "chi2" else X
    return model.fit(X, y), X, y


def assert_predicts_alike(twin, model, X, atol=1e-9):
    for method in METHODS:
        if hasattr(model, method):
            found, expected = (getattr(m, method)(X) for m in (twin, model))
            assert_allclose(found, expected, atol=atol, strict=True)


@pytest.mark.parametrize("name", MODELS | NESTED)
def test_the_copy_predicts_the_same_and_needs_only_scikit_learn(name):
    model, X, _ = fit(name)
    before = pickle.dumps(model)
    twin = to_sklearn(model)
    assert type(twin) is (TWINS | SAME_NAME).get(type(model), type(model))
    assert b"greedybcd" in before
    assert b"greedybcd" not in pickle.dumps(twin)
    assert pickle.dumps(model) == before
    assert_predicts_alike(twin, model, 1.1 * X)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("name", MODELS)
def test_the_copys_arguments_fit_the_same_model(name):
    model, X, y = fit(name)
    twin = to_sklearn(model)
    refitted = clone(twin).fit(X, y)
    assert_predicts_alike(refitted, model, X, atol=1e-3)
    assert {name for name in vars(twin) if name.endswith("_")} <= vars(refitted).keys()


def test_the_copy_shares_no_array_and_keeps_names_and_requests():
    X, y = regression_data(30, 2)
    X = pd.DataFrame(X, columns=["a", "b"])
    with config_context(enable_metadata_routing=True):
        model = g.BlockGaussSeidelKRR(kernel="rbf").set_fit_request(sample_weight="w")
    twin = to_sklearn(model.fit(X, y))
    assert not np.shares_memory(twin.dual_coef_, model.dual_coef_)
    assert_array_equal(twin.feature_names_in_, ["a", "b"])
    assert twin.get_metadata_routing().consumes("fit", ["w"]) == {"w"}


@pytest.mark.parametrize("form", [sp.csc_array, np.float32])
def test_other_forms_of_the_training_points(form):
    X, y = regression_data(40, 4)
    model = g.BlockGaussSeidelKRR(kernel="rbf").fit(form(X), y)
    assert_allclose(
        to_sklearn(model).predict(form(X)), model.predict(form(X)), atol=1e-4
    )


def test_least_squares_with_a_penalty_becomes_ridge():
    X, y = regression_data(40, 4)
    twin = to_sklearn(g.KaczmarzRegressor(alpha=9).fit(X, y))
    assert type(twin) is Ridge
    assert_allclose(twin.predict(X), clone(twin).fit(X, y).predict(X), atol=1e-4)


def test_penalty_weights_are_not_dropped_in_silence():
    X, y = regression_data(40, 2)
    model = g.GreedyLasso(0.1, penalty_weights=[0, 1]).fit(X, y)
    with pytest.warns(UserWarning, match="no penalty_weights"):
        assert_predicts_alike(to_sklearn(model), model, X)


class Clipped(g.BCDRidge):
    def predict(self, X):
        return super().predict(X).clip(0)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (g.kernel_ridge.KernelRidge(fit_intercept=True), "fit_intercept"),
        (g.BlockGaussSeidelKRRClassifier(), "no class"),
        (g.GreedyGroupLasso(), "no class"),
        (g.BCDLabelPropagation("precomputed"), "precomputed"),
        (Clipped(), "no class"),
    ],
)
def test_a_model_with_no_twin_form_is_refused_by_name(model, cause):
    pipeline = make_pipeline(clone(model)).fit(np.eye(4) + 1, [0, 1, 0, 1])
    with pytest.raises(ValueError, match=f"This {type(model).__name__} .*{cause}"):
        to_sklearn(pipeline)


def scaled_products(A, B, scale=1):
    return scale * A @ B.T


@pytest.mark.parametrize(
    "model",
    [
        *(
            g.BlockGaussSeidelKRR(kernel="matern", kernel_params={"nu": nu}, tol=1e-10)
            for nu in (0.5, 0.8, 1.5, 2.5, np.inf)
        ),
        g.kernel_ridge.KernelRidge(kernel="matern", gamma=0.5),
        g.BlockGaussSeidelKRRCV(kernel="matern", gammas=[0.1, 1], cv=2),
        g.GreedySVC(kernel="matern", kernel_params={"nu": 2.5}, tol=1e-8),
        g.GreedySVC(kernel="laplacian", gamma=0.3, tol=1e-8),
        g.GreedySVR(kernel="matern", gamma="auto", tol=1e-8),
        g.GreedySVR(kernel=scaled_products, kernel_params={"scale": 0.1}, tol=1e-8),
    ],
)
def test_a_kernel_with_no_name_there_becomes_a_callable(model):
    X, y = classification_data(60, 4, 3)
    twin = pickle.loads(pickle.dumps(to_sklearn(model.fit(X, y))))
    assert_predicts_alike(twin, model, X + 0.1)
    assert_allclose(clone(twin).fit(X, y).predict(X), model.predict(X), atol=1e-4)


def test_such_kernels_on_sparse_data():
    X, y = classification_data(60, 4, 3)
    X = sp.csr_array(X)
    model = g.GreedySVC(kernel="laplacian").fit(X, y)
    assert_predicts_alike(to_sklearn(model), model, X)
    for make in g.GreedySVC, g.BlockGaussSeidelKRR:
        with pytest.raises(ValueError, match="Matern kernel does not take sparse"):
            to_sklearn(make(kernel="matern").fit(X, y))


def test_a_length_scale_that_awaits_the_data_warns():
    X, y = regression_data(40, 2)
    bag = BaggingRegressor(g.BlockGaussSeidelKRR(kernel="matern"), 2).fit(X, y)
    with pytest.warns(UserWarning, match="no gamma=None for kernel='matern'"):
        assert_allclose(to_sklearn(bag).predict(X), bag.predict(X))


def test_a_kernel_that_scikit_learn_would_round_away_is_refused():
    X, y = regression_data(40, 2)
    model = g.BlockGaussSeidelKRR(kernel="rbf").fit(X + 1.7e9, y)
    with pytest.raises(ValueError, match="lose digits"):
        to_sklearn(model)


def test_a_precomputed_kernel_must_be_in_memory(tmp_path):
    X, y = regression_data(20, 3)
    np.save(tmp_path / "K.npy", K := X @ X.T)
    model = g.BlockGaussSeidelKRR(kernel="precomputed")
    assert_predicts_alike(to_sklearn(model.fit(K, y)), model, K)
    with pytest.raises(ValueError, match="on disk"):
        to_sklearn(model.fit(DiskMatrix(tmp_path / "K.npy"), y))


def test_only_a_fitted_estimator_is_taken():
    with pytest.raises(NotFittedError):
        to_sklearn(g.GreedyLasso())
    with pytest.raises(TypeError, match="not an estimator"):
        to_sklearn("model")


@pytest.mark.parametrize("name", [*LINEAR, "pipeline 3", "search", "stack"])
def test_through_onnx_runtime(name):
    # skl2onnx 1.20 imports a class that scikit-learn 1.10 has dropped.
    skl2onnx = pytest.importorskip("skl2onnx", exc_type=ImportError)
    runtime = pytest.importorskip("onnxruntime")
    model, X, _ = fit(name)
    X, twin = X.astype(np.float32), to_sklearn(model)
    options = {"zipmap": False} if hasattr(model, "predict_proba") else None
    graph = skl2onnx.to_onnx(twin, X[:1], options=options)
    settings = runtime.SessionOptions()
    settings.intra_op_num_threads = 1
    session = runtime.InferenceSession(
        graph.SerializeToString(), settings, providers=["CPUExecutionProvider"]
    )
    found, expected = session.run(None, {"X": X}), model.predict(X)
    assert_allclose(found[0].reshape(expected.shape), expected, atol=1e-4)
    if hasattr(model, "predict_proba"):
        assert_allclose(found[1], model.predict_proba(X), atol=1e-5)


@pytest.mark.parametrize("name", [*LINEAR, "rbf", "labels 3", "pipeline 3", "bag"])
def test_through_skops_with_no_trust_list(name):
    io = pytest.importorskip("skops.io")
    model, X, _ = fit(name)
    assert_predicts_alike(io.loads(io.dumps(to_sklearn(model))), model, X)


def test_a_kernel_model_that_predicts_from_features_is_refused():
    X, y = regression_data(60, 3)
    X[:, 0] = 1.7e9 + 1e7 * X[:, 0]
    model = g.BlockGaussSeidelKRR().fit(X, y)
    with pytest.raises(ValueError, match="explicit features"):
        to_sklearn(model)
