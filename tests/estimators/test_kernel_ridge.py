import _thread
import os
import pickle
import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process.kernels import Matern
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge
from sklearn.metrics.pairwise import kernel_metrics, pairwise_kernels, rbf_kernel
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from greedybcd import BlockGaussSeidelKRR, BlockGaussSeidelKRRClassifier
from greedybcd._base import memory
from greedybcd.operators.kernels._kernel_features import FeatureMap
from greedybcd.operators.kernels._kernel_matrix import KernelMatrix
from greedybcd.selection import Lipschitz
from tests.helpers import relative_residual, smooth_data
from tests.raw.judge_kernels import KernelJudge
from tests.raw.tables import Table

X, Y = smooth_data(90, n_targets=3)
X, y = np.abs(X), Y[:, 0]
NEW = np.abs(smooth_data(20, seed=1)[0])
WEIGHTS = np.random.default_rng(0).integers(4, size=90)
PATHS = {
    "direct": {},
    "iterative": {"block_size": 25, "tol": 1e-10},
    "uncached": {"block_size": 25, "tol": 1e-10, "cache_size": 0},
}
paths = pytest.mark.parametrize("path", PATHS.values(), ids=PATHS)


def assert_same_model(path, X=X, y=Y, new=NEW, weights=None, **params):
    ours = BlockGaussSeidelKRR(**params, **path).fit(X, y, weights)
    theirs = KernelRidge(**params).fit(X, y, weights)
    assert ours.converged_
    assert_allclose(ours.dual_coef_, theirs.dual_coef_, atol=1e-6)
    assert_allclose(ours.predict(new), theirs.predict(new), atol=1e-6)
    return ours


@paths
@pytest.mark.parametrize("kernel", sorted(set(kernel_metrics()) - {"additive_chi2"}))
def test_named_kernels(path, kernel):
    params = {"alpha": 2, "gamma": 0.1, "degree": 2, "coef0": 0.5}
    model = assert_same_model(path, kernel=kernel, **params)
    assert (model.n_iter_ > 1) == bool(path) or kernel in ("linear", "cosine")


@paths
@pytest.mark.parametrize("kernel", ["linear", "rbf", "laplacian", "poly"])
@pytest.mark.parametrize("form", [sp.csr_matrix, sp.csc_array])
def test_sparse(path, kernel, form):
    model = assert_same_model(path, X=form(X * (X > 0.5)), new=form(NEW), kernel=kernel)
    assert_allclose(model.predict(NEW), model.predict(form(NEW)))


@paths
@pytest.mark.parametrize("kernel", ["linear", "rbf"])
@pytest.mark.parametrize("weights", [2.5, WEIGHTS], ids=["scalar", "zeros"])
def test_weights_and_an_alpha_for_each_target(path, kernel, weights):
    assert_same_model(path, weights=weights, kernel=kernel, alpha=[1.0, 0.1, 1.0])


@paths
def test_callable_and_precomputed_kernels(path):
    def kernel(a, b, width):
        return 1 / (1 + np.sum((a - b) ** 2) / width)

    assert_same_model(path, X[:40], y[:40], kernel=kernel, kernel_params={"width": 2})
    assert_same_model(path, kernel=Matern(nu=0.7))
    K = rbf_kernel(X)
    assert_same_model(path, K, y, rbf_kernel(NEW, X), WEIGHTS, kernel="precomputed")
    assert_allclose(
        cross_val_score(BlockGaussSeidelKRR(kernel="precomputed", **path), K, y),
        cross_val_score(KernelRidge(kernel="rbf"), X, y),
    )


@pytest.mark.parametrize("nu", [0.5, 1.5, 0.8])
def test_matern(nu):
    ours = BlockGaussSeidelKRR(kernel="matern", gamma=0.5, kernel_params={"nu": nu})
    theirs = KernelRidge(kernel=Matern(2.0, nu=nu))
    assert_allclose(ours.fit(X, y).predict(NEW), theirs.fit(X, y).predict(NEW))


@paths
@pytest.mark.parametrize("kernel", ["linear", "rbf"])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("weighted", [False, True])
def test_intercept_solves_the_bordered_system(path, kernel, form, weighted):
    weights = WEIGHTS if weighted else np.ones(90)
    K, W = pairwise_kernels(X, metric=kernel), np.diag(weights)
    bordered = np.block(
        [[W @ K + 0.3 * np.eye(90), weights[:, None]], [np.ones(90), 0]]
    )
    expected = np.linalg.solve(bordered, np.vstack([W @ (Y + 100), np.zeros(3)]))
    model = BlockGaussSeidelKRR(0.3, kernel=kernel, fit_intercept=True, **path)
    model.fit(form(X), Y + 100, weights if weighted else None)
    assert_allclose(model.dual_coef_, expected[:-1], atol=1e-7)
    assert_allclose(model.predict(X), K @ expected[:-1] + expected[-1], atol=1e-7)


@pytest.mark.parametrize(
    ("n_features", "settings"),
    [
        (4, {}),
        (4, {"tol": 1e-10}),
        (4, {"cache_size": 9}),
        (60, {}),
        (60, {"cache_size": 9}),
    ],
)
def test_the_tuned_path_is_certified(n_features, settings):
    X, y = smooth_data(2800, n_features, n_targets=2)
    model = BlockGaussSeidelKRR(0.01, kernel="rbf", n_anchors=200, **settings).fit(X, y)
    error = relative_residual(rbf_kernel(X) + 0.01 * np.eye(2800), model.dual_coef_, y)
    assert error <= model.error_ + 1e-12 <= model.tol + 1e-12
    assert 1 < model.n_iter_ < 50


@pytest.mark.parametrize("kernel", ["rbf", "matern", "laplacian", "poly"])
@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sp.csc_array])
def test_one_row_is_predicted_as_among_many(kernel, form):
    X, y = smooth_data(600, 30, n_targets=2)
    model = BlockGaussSeidelKRR(kernel=kernel).fit(form(X[:550]), y[:550])
    together = model.predict(X[540:])
    for rows in (X[540:541], sp.csr_array(X[540:543])):
        assert_allclose(model.predict(rows), together[: rows.shape[0]], atol=1e-12)


@pytest.mark.parametrize("n_rows", [1, 10])
def test_predict_makes_no_copy_of_the_training_samples(n_rows):
    X, y = smooth_data(100, 200)
    model = BlockGaussSeidelKRR(kernel="rbf").fit(X, y)
    expected = 200 * model.predict(X[:n_rows])
    model.X_fit_ = np.tile(X, (200, 1))
    model.dual_coef_ = np.tile(model.dual_coef_, 200)
    tracemalloc.start()
    assert_allclose(model.predict(X[:n_rows]), expected)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < model.X_fit_.nbytes / 3


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("n_days", [2, 120])
def test_near_points_far_from_the_centre(form, n_days):
    X, y = smooth_data(120, 30)
    X[:, 0] += 1e8 * np.random.default_rng(0).integers(n_days, size=120)
    K = np.exp(-cdist(X, X, "sqeuclidean") / 30)
    expected = K[:, :90] @ np.linalg.solve(K[:90, :90] + np.eye(90), y[:90])
    model = BlockGaussSeidelKRR(kernel="rbf").fit(form(X[:90]), y[:90])
    assert_allclose(model.predict(form(X)), expected, atol=1e-6)


def test_a_tall_linear_problem_is_ordinary_ridge():
    X, y = smooth_data(200_000)
    model = BlockGaussSeidelKRR().fit(X, y)
    assert model.n_iter_ == 1
    assert_allclose(
        model.predict(np.eye(4)), np.linalg.solve(X.T @ X + np.eye(4), X.T @ y)
    )


def test_memory_is_bounded_by_the_cache():
    X, y = smooth_data(6000)
    tracemalloc.start()
    model = BlockGaussSeidelKRR(kernel="rbf", cache_size=20, n_threads=2).fit(X, y)
    model.predict(X)
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    assert 20 < peak < 100  # The whole matrix takes 275 MB.


@pytest.mark.parametrize(("n_features", "free"), [(30, 150), (30, 60)])
def test_the_defaults_shrink_to_the_free_memory(monkeypatch, n_features, free):
    monkeypatch.setattr(memory, "free_memory", lambda: free * 2**20)
    monkeypatch.setattr(memory, "SMALL", 0)
    X, y = smooth_data(7000, n_features)
    tracemalloc.start()
    model = BlockGaussSeidelKRR(100, kernel="rbf").fit(X, y)
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    assert model.converged_
    assert peak < 0.7 * free  # The whole cache takes 187 MB.
    assert (model.strategy_.n_anchors < 100) == (free == 60)


@pytest.mark.skipif(
    sys.platform != "linux" or "asan" in os.environ.get("LD_PRELOAD", ""),
    reason="Needs an address-space limit, which a sanitiser would upset.",
)
def test_the_defaults_fit_under_an_address_space_limit():
    code = """if True:
        import resource, numpy as np, greedybcd
        X = np.random.default_rng(0).normal(size=(12000, 3))
        model = greedybcd.BlockGaussSeidelKRR(10, kernel="rbf")
        pages = int(open("/proc/self/statm").read().split()[0])
        mapped = pages * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (mapped + 450 * 2**20,) * 2)
        assert model.fit(X, np.sin(X).sum(axis=1)).converged_
    """
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)


@pytest.mark.parametrize(
    "setting",
    [{"cache_size": 1e6}, {"block_size": 1.0}, {"n_anchors": 50_000}],
    ids=str,
)
def test_what_cannot_fit_is_refused_before_any_work(monkeypatch, setting):
    monkeypatch.setattr(memory, "free_memory", lambda: 2**31)
    monkeypatch.delattr(KernelMatrix, "product")
    monkeypatch.delattr(KernelMatrix, "multiply")
    monkeypatch.delattr(KernelMatrix, "rows")
    for fit_intercept in (False, True):
        model = BlockGaussSeidelKRR(
            kernel="rbf", fit_intercept=fit_intercept, **setting
        )
        with pytest.raises(ValueError, match=f"Lower {next(iter(setting))}"):
            model.fit(*smooth_data(60_000))


@pytest.mark.filterwarnings("ignore:Singular matrix")
@pytest.mark.parametrize("kernel", ["sigmoid", "additive_chi2"])
def test_an_indefinite_kernel(kernel):
    params = {"kernel": kernel, "alpha": 0.01, "gamma": 1, "coef0": -1}
    assert_same_model({}, **params)
    with pytest.raises(ValueError, match="kernel is indefinite"):
        BlockGaussSeidelKRR(block_size=20, **params).fit(X, y)


def test_a_singular_kernel_without_alpha():
    twice = np.vstack([X[:20], X[:20]])
    model = BlockGaussSeidelKRR(0, kernel="laplacian")
    assert_allclose(model.fit(twice, np.tile(y[:20], 2)).predict(X[:20]), y[:20])
    with pytest.warns(ConvergenceWarning, match="singular"):
        model.fit(twice, y[:40])
    assert_allclose(model.predict(X[:20]), (y[:20] + y[20:40]) / 2)
    model.fit(twice, y[:40], np.arange(40) < 20)
    assert_allclose(model.predict(X[:20]), y[:20])
    with pytest.raises(ValueError, match="singular and alpha is too small"):
        model.set_params(blocks="neighbors", block_size=10).fit(twice, y[:40])


@pytest.mark.parametrize(("tol", "dtype"), [(1e-4, np.float32), (1e-10, np.float64)])
def test_float32_is_kept_while_the_certificate_holds(tol, dtype):
    X32, y32 = X.astype(np.float32), y.astype(np.float32)
    model = BlockGaussSeidelKRR(kernel="rbf", tol=tol).fit(X32, y32)
    assert (model.dual_coef_.dtype, model.predict(X32).dtype) == (dtype, np.float32)
    A = rbf_kernel(X32.astype(float)) + np.eye(90)
    assert relative_residual(A, model.dual_coef_, y32) <= tol


def prices(n_samples, n_features=3):
    """Return a table with one column in raw units, and targets from the others."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n_samples, n_features))
    X[:, 0] = 1.7e9 + rng.uniform(0, 3e7, n_samples)
    return X, X[:, 1:3] @ [[1, -1], [2, 3]]


def bodies(n_samples):
    """Return ages, weights and heights, and the body mass index."""
    X = np.random.default_rng(0).uniform([18, 50, 150], [90, 120, 200], (n_samples, 3))
    return X, X[:, 1] / (X[:, 2] / 100) ** 2


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
@pytest.mark.parametrize("coef0", [0, 0.7])
@pytest.mark.parametrize("form", [np.asarray, sp.csc_array])
def test_explicit_features_give_the_kernel(degree, coef0, form):
    features, K = FeatureMap(degree, 0.3, coef0), (0.3 * X @ X.T + coef0) ** degree
    assert_allclose(features.dot(form(X), features.tdot(form(X), Y)), K @ Y)
    assert_allclose(features.squared_norms(form(X)), K.diagonal())


@pytest.mark.parametrize("shape", [(300, 3), (20, 45)], ids=["tall", "wide"])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, np.float32])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_the_linear_kernel_on_epoch_seconds(shape, form, fit_intercept):
    (X, y), n = prices(2 * shape[0], shape[1]), shape[0]
    X, y = X.astype(np.float32).astype(float), y.astype(np.float32)
    weights, alphas = np.arange(n) % 3, [0.01, 1e12]
    model = BlockGaussSeidelKRR(alphas, fit_intercept=fit_intercept)
    model.fit(form(X[:n]), y[:n], weights)
    assert model.converged_
    assert model.dual_coef_.shape == (n, 2)
    assert model.predict(form(X)).dtype == form(X).dtype

    design = np.c_[X - fit_intercept * X[0], np.full(2 * n, fit_intercept)]
    root, found = np.sqrt(weights), pickle.loads(pickle.dumps(model)).predict(X)
    for k, alpha in enumerate(alphas):
        penalty = np.sqrt(alpha) * np.eye(shape[1], shape[1] + 1)
        stacked = np.vstack([root[:, None] * design[:n], penalty])
        norms = np.maximum(np.linalg.norm(stacked, axis=0), 1)
        rhs = np.r_[root * y[:n, k], np.zeros(shape[1])]
        coef = np.linalg.lstsq(stacked / norms, rhs, rcond=None)[0] / norms
        assert_allclose(found[:, k], design @ coef, atol=1e-3)


@pytest.mark.parametrize(
    ("n_samples", "settings"), [(300, {}), (300, {"block_size": 50}), (4100, {})]
)
def test_a_cubic_kernel_on_raw_units(n_samples, settings):
    X, y = bodies(n_samples + 100)
    model = BlockGaussSeidelKRR(0.01, kernel="poly", **settings).fit(X[100:], y[100:])
    assert model.converged_
    assert model.score(X[:100], y[:100]) > 0.9999
    assert sum(stage.n_iter for stage in model.stages_) == model.n_iter_
    with pytest.raises(ValueError, match="kernel has changed"):
        model.set_params(degree=2).predict(X)


@pytest.mark.parametrize("shape", [(300, 5), (40, 12)], ids=["tall", "wide"])
def test_huge_dependent_monomials_do_not_cancel(shape):
    X, y = prices(*shape)
    X[:, 3], X[:, 4] = 1000 * X[:, 0], X[:, 1] > 0
    model = BlockGaussSeidelKRR(0.01, kernel="poly").fit(X, y[:, 0])
    assert model.converged_
    table = Table(0, X, X, y, None, None, model.alpha, "C")
    objective = KernelJudge("poly").criteria(table, model)[0]
    assert objective.measure(model) <= min(objective.limit, 1e-3 * objective.at_zero)


def test_features_are_kept_only_where_dual_coefficients_fail():
    model = BlockGaussSeidelKRR(warm_start=True)
    assert model.fit(*prices(90))._feature_weights is not None
    assert model.fit(X, Y[:, :2])._feature_weights is None
    assert_allclose(model.predict(NEW), KernelRidge().fit(X, Y[:, :2]).predict(NEW))


def test_a_tall_linear_kernel_without_alpha_is_least_squares():
    model = BlockGaussSeidelKRR(0).fit(X, y)
    assert model.converged_
    assert_allclose(model.predict(NEW), NEW @ np.linalg.lstsq(X, y, rcond=None)[0])
    assert_allclose(model.dual_coef_, np.linalg.pinv(X @ X.T, 1e-10) @ y, atol=1e-10)


@pytest.mark.parametrize("settings", [{}, {"block_size": 50}])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_a_swamped_alpha_without_features_warns(settings, fit_intercept):
    X, y = bodies(400)
    K = (X @ X[100:].T / 3 + 1) ** 3
    model = BlockGaussSeidelKRR(
        1e-4, kernel="precomputed", fit_intercept=fit_intercept, **settings
    )
    with pytest.warns(ConvergenceWarning, match="fitted with alpha=.* swamp alpha="):
        model.fit(K[100:], y[100:])
    assert not model.converged_
    assert model.score(K[:100], y[:100]) > 0.999


def objective(K, y, alpha, coef):
    return np.sum((y - K @ coef) ** 2) + alpha * coef @ K @ coef


@pytest.mark.parametrize("settings", [{"n_anchors": 10}, {"acceleration": "subspace"}])
def test_an_offset_in_y_does_not_end_the_fit_early(settings):
    X, y = smooth_data(300)
    K, y = rbf_kernel(X, gamma=1e-3), y + 1e4
    model = BlockGaussSeidelKRR(1e-6, kernel="rbf", gamma=1e-3, block_size=30)
    model.set_params(**settings).fit(X, y)
    least = objective(K, y, 1e-6, np.linalg.solve(K + 1e-6 * np.eye(300), y))
    assert model.converged_
    assert objective(K, y, 1e-6, model.dual_coef_) < 1.001 * least


def test_a_fit_that_is_cut_short_is_no_worse_than_zero():
    settings = {"block_size": 30, "acceleration": None, "max_iter": 1}
    model = BlockGaussSeidelKRR(1e-4, kernel="rbf", blocks="shuffled", **settings)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model.fit(X, y)
    assert objective(rbf_kernel(X), y, 1e-4, model.dual_coef_) < y @ y


def test_float32_coefficients_keep_the_intercept_right():
    X32, y32 = (X + 300).astype(np.float32), y.astype(np.float32)
    model = BlockGaussSeidelKRR(fit_intercept=True).fit(X32, y32)
    expected = Ridge().fit(X32.astype(float), y32.astype(float)).predict(X32)
    assert_allclose(model.predict(X32), expected, atol=1e-4)


def test_warm_start():
    model = BlockGaussSeidelKRR(0.1, kernel="rbf", block_size=10, warm_start=True)
    cold = model.fit(X, y, WEIGHTS).n_iter_
    assert model.fit(X, y, WEIGHTS).n_iter_ == 0
    assert 0 < model.set_params(alpha=0.101).fit(X, y, WEIGHTS).n_iter_ < cold
    assert_allclose(model.fit(X, Y).dual_coef_, clone(model).fit(X, Y).dual_coef_)


@pytest.mark.usefixtures("_ctrl_c")
def test_an_interrupt_stops_the_fit_and_keeps_the_old_model():
    model = BlockGaussSeidelKRR(kernel="rbf", cache_size=0).fit(X, y)
    before = model.predict(NEW)
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        model.fit(*smooth_data(60_000, 9))
    assert_array_equal(model.predict(NEW), before)


@pytest.mark.filterwarnings("ignore:The objective rose")
def test_grid_search_in_a_pipeline():
    model = BlockGaussSeidelKRR(kernel="rbf", selection=Lipschitz(), tol=1e-7)
    grid = {
        "block_size": [10, 0.5],
        "mu": [0.01, 0.1],
        "nu": [8, 20],
        "selection__power": [0.5],
    }
    search = GridSearchCV(
        make_pipeline(StandardScaler(), model),
        {f"blockgaussseidelkrr__{name}": values for name, values in grid.items()},
        cv=2,
        error_score="raise",
    ).fit(X, y)
    twin = make_pipeline(StandardScaler(), KernelRidge(kernel="rbf"))
    expected = cross_val_score(twin, X, y, cv=2).mean()
    assert_allclose(search.cv_results_["mean_test_score"], expected, atol=1e-5)
    assert "mu" in search.best_estimator_[-1].strategy_


@pytest.mark.parametrize("n_classes", [2, 4])
def test_the_classifier_regresses_on_one_hot_targets(n_classes):
    X, codes = load_digits(n_class=n_classes, return_X_y=True)
    labels, params = np.array(list("abcd"))[codes], {"kernel": "rbf", "gamma": 1e-3}
    model = BlockGaussSeidelKRRClassifier(**params).fit(X[:200], labels[:200])
    scores = (
        KernelRidge(**params).fit(X[:200], np.eye(n_classes)[codes[:200]]).predict(X)
    )
    expected = scores @ [-1, 1] if n_classes == 2 else scores
    assert_allclose(model.decision_function(X), expected, atol=1e-9)
    assert_array_equal(model.predict(X), model.classes_[scores.argmax(axis=1)])


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"alpha": -1}, "alpha must not be negative"),
        ({"alpha": [1, 2]}, "one for each target"),
        ({"kernel": "gauss"}, "kernel must be one of"),
        ({"gamma": -1}, "gamma"),
        ({"cache_size": -1}, "cache_size"),
        ({"fit_intercept": "yes"}, "fit_intercept"),
        ({"kernel": "precomputed"}, "must be a square"),
        ({"kernel": "matern", "kernel_params": {"length_scale": 2}}, "only 'nu'"),
        ({"kernel": lambda a, b: np.nan}, "gave NaN"),
    ],
)
def test_bad_arguments_are_named(params, message):
    with pytest.raises(ValueError, match=message):
        BlockGaussSeidelKRR(**params).fit(X, y)
