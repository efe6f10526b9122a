"""GreedySVC and GreedySVR, against LIBSVM and the conditions of optimality."""

import tracemalloc

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer, make_classification
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.gaussian_process.kernels import Matern
from sklearn.metrics import log_loss
from sklearn.metrics.pairwise import pairwise_kernels, rbf_kernel
from sklearn.svm import SVC, SVR

from greedybcd import GreedySVC, GreedySVR, to_sklearn
from greedybcd.estimators import _platt, _svc
from greedybcd.problems.kernel_svm import _dual
from greedybcd.updates import Update
from tests.helpers import smooth_data, unconverged
from tests.svm_oracle import dual_objective, violation

pytestmark = pytest.mark.filterwarnings("ignore:.*deprecated:FutureWarning")
#: Zero classes stand for regression.
each_task = pytest.mark.parametrize("n_classes", [0, 2, 4])


def task(n_classes, n=90, p=5, seed=0):
    """Return our class, its twin, and data."""
    X, y = smooth_data(n, p, seed=seed)
    if not n_classes:
        return GreedySVR, SVR, X, y
    return GreedySVC, SVC, X, y.argsort().argsort() * n_classes // n


def scores(model, X):
    return getattr(model, "decision_function", model.predict)(X)


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else matrix


@each_task
@pytest.mark.parametrize("form", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize(
    "settings",
    [
        {"C": 5},
        {"kernel": "linear"},
        {"kernel": "poly", "coef0": 1, "gamma": "auto"},
        {"kernel": "sigmoid", "gamma": 0.02, "coef0": -0.5},
    ],
    ids=str,
)
def test_the_attributes_and_predictions_are_libsvms(n_classes, form, settings):
    ours, theirs, X, y = task(n_classes)
    weights, new = np.linspace(0.5, 2, len(y)), form(1.1 * X)
    if n_classes:
        settings = settings | {"class_weight": "balanced"}
    model, twin = (
        cls(tol=1e-8, **settings).fit(form(X), y, weights) for cls in (ours, theirs)
    )
    names = ["support_", "n_support_", "support_vectors_", "dual_coef_", "intercept_"]
    for name in names + ["coef_"] * (model.kernel == "linear"):
        found, expected = getattr(model, name), getattr(twin, name)
        assert type(found) is type(expected)
        assert_allclose(dense(found), dense(expected), atol=2e-3, strict=True)
    assert hasattr(model, "coef_") == hasattr(twin, "coef_")
    copy = to_sklearn(model)
    for shape in ("ovo", "ovr"):
        for each in (model, twin, copy):
            each.decision_function_shape = shape
        assert_allclose(scores(model, new), scores(twin, new), atol=1e-4, strict=True)
        assert_allclose(scores(model, new), scores(copy, new), atol=1e-10, strict=True)
    assert_allclose(model.predict(new), twin.predict(new), atol=1e-4)


@each_task
@pytest.mark.parametrize(("p", "density"), [(5, 1), (30, 1), (300, 0.03)])
@pytest.mark.parametrize("kernel", ["rbf", "laplacian", "matern"])
def test_kernels_by_name_by_function_and_precomputed(n_classes, kernel, p, density):
    ours, _, X, y = task(n_classes, 60, p)
    X *= np.random.default_rng(0).random(X.shape) < density
    given = X if density == 1 else sp.csr_array(X)

    def function(A, B):
        if kernel == "matern":
            return Matern(np.sqrt(p * X.var()), nu=1.5)(A, B)
        spread = X.var() if kernel == "rbf" else X.std()
        return pairwise_kernels(A, B, kernel, gamma=1 / (p * spread))

    model, K = ours(kernel=kernel, tol=1e-8).fit(given, y), function(X, X)
    assert violation(model, K, y) <= 1e-7
    for other, data in ((function, X), ("precomputed", K)):
        same = ours(kernel=other, tol=1e-8).fit(data, y)
        assert_allclose(scores(same, data[:9]), scores(model, given[:9]), atol=1e-6)
        assert_allclose(scores(to_sklearn(same), data), scores(same, data), atol=1e-10)


@pytest.mark.parametrize(
    ("kernel", "gamma"), [("rbf", 0.1), ("rbf", 500), ("poly", 0.1), ("sigmoid", 0.01)]
)
def test_sparse_samples_with_some_frequent_columns(kernel, gamma):
    _, _, X, y = task(3, 200, 600)
    X[:, 10:] *= np.random.default_rng(0).random((200, 590)) < 0.01
    model = GreedySVC(kernel=kernel, gamma=gamma, tol=1e-8, cache_size=0.1)
    found = clone(model).fit(sp.csr_array(X), y)
    assert_allclose(scores(found, X), scores(model.fit(X, y), X), atol=1e-6)


def test_a_callable_kernel_takes_any_objects():
    def shared_letters(A, B, power):
        return np.array([[len(set(a) & set(b)) ** power for b in B] for a in A])

    words, y = ["ab", "abc", "bca", "xy", "xyz", "zx"], [0, 0, 0, 1, 1, 1]
    for cache_size in (200, 0):
        model = GreedySVC(kernel=shared_letters, kernel_params={"power": 2})
        model.set_params(cache_size=cache_size).fit(words, y)
        assert_array_equal(model.predict(["ca", "yz"]), [0, 1])


@pytest.mark.parametrize("n_classes", [0, 3])
@pytest.mark.parametrize(
    ("p", "settings"),
    [
        (4, {}),
        (4, {"shrinking": False}),
        (4, {"kernel": "linear"}),
        (4, {"kernel": "precomputed"}),
        (30, {}),
        (30, {"cache_size": 0.1}),
        (30, {"cache_size": 0.5}),
        (30, {"cache_size": 0, "kernel": "poly"}),
        (4, {"block_size": 2, "C": 0.05}),
    ],
    ids=str,
)
def test_the_certificate_of_greedy_blocks_is_true(n_classes, p, settings):
    ours, _, X, y = task(n_classes, 420, p)
    model = ours(C=3, gamma=1 / p, block_size=48).set_params(**settings)
    metric = "rbf" if model.kernel == "precomputed" else model.kernel
    K = pairwise_kernels(X, metric=metric, filter_params=True, coef0=0)
    model.fit(K if model.kernel == "precomputed" else X, y)
    assert model.converged_
    assert model.error_ == pytest.approx(violation(model, K, y), abs=1e-10)
    assert model.error_ <= 1e-3
    if not n_classes:
        objective = -model.history_["objective"][-1]
        assert objective == pytest.approx(dual_objective(model, K, y), rel=1e-5)


@pytest.mark.parametrize("p", [3, 30])
def test_samples_that_were_set_aside_by_mistake_come_back(monkeypatch, p):
    def hasty(problem):
        if len(problem._active) == problem.n_coordinates and not problem._n_recalls:
            problem._active = problem._active[::2].copy()
            problem.rows.restrict(problem._active)
        return violators(problem)

    violators = _dual.KernelSVMDual.violators
    monkeypatch.setattr(_dual.KernelSVMDual, "violators", hasty)
    _, _, X, y = task(2, 200, p)
    model = GreedySVC(gamma=1 / p, block_size=32).fit(X, y)
    assert violation(model, rbf_kernel(X), y) <= 1e-3


def test_blocks_of_two_take_the_steps_of_smo():
    _, _, X, y = task(0, 30)
    K, x = rbf_kernel(X), np.zeros(30)
    for _ in range(2 * 15):
        up = np.where(x < 1, y - K @ x - np.where(x < 0, -0.1, 0.1), -np.inf)
        down = np.where(x > -1, y - K @ x - np.where(x > 0, 0.1, -0.1), np.inf)
        i, j = up.argmax(), down.argmin()
        # Along the pair's line, the minimum is at a kink, a bound or a flat point.
        slopes = (y - K @ x)[i] - (y - K @ x)[j] + np.array([-0.2, 0, 0.2])
        steps = np.r_[slopes / (2 - 2 * K[i, j]), -x[i], x[j]]
        steps = steps.clip(0, min(1 - x[i], 1 + x[j]))
        points = x + np.outer(steps, np.eye(30)[i] - np.eye(30)[j])
        values = ((points @ K / 2 - y) * points + 0.1 * abs(points)).sum(axis=1)
        x = points[values.argmin()]
    with unconverged():
        model = GreedySVR(gamma=0.2, block_size=2, max_iter=2, tol=1e-9).fit(X, y)
    assert_allclose(model.dual_coef_[0], x[x != 0], atol=1e-10)


def test_large_and_small_pairs_in_several_runs_and_threads(monkeypatch):
    _, _, X, y = task(7, 210)
    y = np.minimum(y, 4)
    expected = GreedySVC(tol=1e-8, decision_function_shape="ovo").fit(X, y)
    monkeypatch.setattr(_svc, "SMALL_MACHINE", 100)
    monkeypatch.setattr(_dual, "SMALL_MACHINE", 100)
    monkeypatch.setattr(_svc, "_COEFFICIENTS_AT_ONCE", 200)
    model = clone(expected).set_params(n_threads=3).fit(X, y)
    assert (len(expected.stages_), len(model.stages_)) == (1, 6)
    assert_allclose(scores(model, X), scores(expected, X), atol=1e-6)


def test_a_large_fit_keeps_to_its_cache():
    X, y = make_classification(3000, 30, class_sep=2, random_state=0)
    tracemalloc.start()
    model = GreedySVC(cache_size=1, n_threads=2).fit(X, y)
    predictions, peak = model.predict(X), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.converged_
    assert np.mean(predictions == y) > 0.95
    assert peak < 8 * len(X) ** 2 / 2


@pytest.mark.usefixtures("_each_simd")
@pytest.mark.parametrize("n_classes", [0, 2])
@pytest.mark.parametrize("kernel", ["rbf", "laplacian", "linear"])
def test_each_instruction_set(n_classes, kernel):
    ours, _, X, y = task(n_classes, 131)
    model = ours(kernel=kernel, gamma="auto", C=30, tol=1e-9).fit(X, y)
    assert violation(model, pairwise_kernels(X, metric=kernel), y) <= 1.01e-9


@each_task
@pytest.mark.parametrize("tol", [1e-3, 0.1])
@pytest.mark.parametrize(("C", "scale"), [(1e-4, 1), (1e4, 1), (1, 1e-5)])
def test_convergence_holds_the_objective_near_its_best(n_classes, tol, C, scale):
    ours, theirs, X, y = task(n_classes)
    settings = {"C": C, "gamma": 0.2} | ({} if n_classes else {"epsilon": 0.1 * scale})
    y, K = y if n_classes else scale * y, rbf_kernel(X)
    model = ours(tol=tol, **settings).fit(X, y)
    best = dual_objective(theirs(tol=1e-6 * scale, **settings).fit(X, y), K, y)
    assert dual_objective(model, K, y) >= (1 - tol / 2) * best


@each_task
def test_weights_of_zero_drop_rows_and_others_repeat_them(n_classes):
    ours, _, X, y = task(n_classes)
    counts = np.random.default_rng(0).integers(3, size=len(y))
    rows, model = np.arange(len(y)).repeat(counts), ours(gamma=0.2, tol=1e-9)
    weighted, repeated = clone(model).fit(X, y, counts), model.fit(X[rows], y[rows])
    assert counts[weighted.support_].all()
    assert_array_equal(weighted.support_vectors_, X[weighted.support_])
    assert_allclose(scores(weighted, X), scores(repeated, X), atol=1e-6)


@pytest.mark.parametrize("absent", [[0], [3], [1, 2]])
def test_a_class_of_no_weight_is_never_predicted(absent):
    _, _, X, y = task(4)
    model, kept = GreedySVC(gamma=0.2, probability=True), ~np.isin(y, absent)
    dropped = clone(model).fit(X[kept], y[kept])
    model.set_params(class_weight=dict.fromkeys(absent, 0)).fit(X, y)
    assert_array_equal(model.predict(X), dropped.predict(X))
    found = np.delete(model.predict_proba(X), absent, axis=1)
    assert_allclose(found, dropped.predict_proba(X), atol=1e-9)


def test_ties_go_to_the_first_class_unless_they_are_broken():
    rng = np.random.default_rng(0)
    X, y, new = rng.normal(size=(40, 2)), np.arange(40) % 5, rng.normal(size=(300, 2))
    found = []
    for break_ties in (False, True):
        settings = {"kernel": "linear", "break_ties": break_ties, "tol": 1e-9}
        found.append(GreedySVC(**settings).fit(X, y).predict(new))
        assert_array_equal(found[-1], SVC(**settings).fit(X, y).predict(new))
    assert (found[0] != found[1]).any()


@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize("settings", [{}, {"block_size": 64}])
def test_probabilities(n_classes, settings):
    _, _, X, y = task(n_classes, 500)
    model = GreedySVC(probability=True, **settings).fit(X[:200], y[:200])
    twin = SVC(probability=True, random_state=0).fit(X[:200], y[:200])
    found, expected = (m.predict_proba(X[200:]) for m in (model, twin))
    # The folds differ, and LIBSVM stops coupling early.
    assert np.abs(found - expected).mean() < 0.02
    assert log_loss(y[200:], found) < 1.05 * log_loss(y[200:], expected)
    assert_allclose(found, to_sklearn(model).predict_proba(X[200:]), atol=0.01)
    assert_allclose(found.sum(axis=1), 1)
    assert_allclose(model.predict_log_proba(X[200:]), np.log(found))
    plain = GreedySVC().fit(X, y)
    assert not hasattr(plain, "predict_proba")
    with pytest.raises(NotFittedError, match="probability=False"):
        plain.set_params(probability=True).predict_proba(X)


def test_sigmoids_maximise_platts_likelihood():
    rng = np.random.default_rng(0)
    signs = rng.choice([-1.0, 1], 90)
    decisions = signs + np.r_[rng.normal(size=40), 0.01 * rng.normal(size=50)]
    found = np.transpose(_platt.fit_sigmoids(decisions, signs, np.array([0, 40, 90])))
    for part, constants in zip((slice(40), slice(40, 90)), found, strict=True):
        plus, minus = np.sum(signs[part] > 0), np.sum(signs[part] < 0)
        t = np.where(signs[part] > 0, (plus + 1) / (plus + 2), 1 / (minus + 2))

        def loss(ab, t=t, f=decisions[part]):
            p = 1 / (1 + np.exp(ab[0] * f + ab[1]))
            return -(t @ np.log(p) + (1 - t) @ np.log1p(-p))

        assert_allclose(constants, minimize(loss, [0, 0]).x, atol=1e-4)


@pytest.mark.parametrize("offset", [-1, 0, 30])
@pytest.mark.parametrize("unit", [1e-4, 1e-9, 1e6])
def test_sigmoids_do_not_depend_on_the_units_of_the_decisions(offset, unit):
    rng = np.random.default_rng(0)
    signs, starts = rng.choice([-1.0, 1], 90), np.array([0, 90])
    decisions = signs + rng.normal(size=90)
    a, b = _platt.fit_sigmoids(decisions, signs, starts)
    moved = offset + unit * decisions
    found_a, found_b = _platt.fit_sigmoids(moved, signs, starts)
    assert_allclose(found_a * moved + found_b, a * decisions + b, atol=1e-4)


def test_decisions_that_differ_by_rounding_give_the_prior():
    signs = np.repeat([1.0, -1], [30, 10])
    a, b = _platt.fit_sigmoids(1 + 2e-16 * signs, signs, np.array([0, 40]))
    assert a == 0
    assert_allclose(1 / (1 + np.exp(b)), (30 * 31 / 32 + 10 / 12) / 40, rtol=1e-5)


@pytest.mark.parametrize("settings", [{"C": 1e-9}, {"gamma": 1e-10}])
def test_nearly_constant_decisions_give_sharp_probabilities(settings):
    y = np.arange(100) < 30
    X = np.random.default_rng(0).normal(size=(100, 3)) + 3 * y[:, None]
    model = GreedySVC(probability=True, **settings).fit(X, y)
    assert np.ptp(model.decision_function(X)) < 1e-6
    assert model.predict_proba(X)[np.arange(100), 1 * y].mean() > 0.9


def test_coupling_recovers_probabilities_that_agree():
    p = np.random.default_rng(0).dirichlet(np.ones(5), 7)
    first, second = np.triu_indices(5, 1)
    odds = np.log(p[:, first] / p[:, second]).T
    assert_allclose(_platt.couple(odds, -np.ones(10), np.zeros(10), p[0] > 0), p)


@each_task
@pytest.mark.parametrize("settings", [{}, {"block_size": 32}])
def test_warm_start(n_classes, settings):
    ours, _, X, y = task(n_classes)
    model = ours(gamma=0.2, warm_start=True, tol=1e-6, **settings).fit(X, y)
    assert np.max(model.fit(X, y).n_iter_) == 0
    for C, data in (
        (10, (X, y)),
        (0.1, (X, y)),
        (1, (X, y[::-1])),
        (1, (X[9:], y[9:])),
    ):
        model.set_params(C=C).fit(*data)
        assert violation(model, rbf_kernel(data[0]), data[1]) <= 1e-6


# Hard cases.


@pytest.mark.parametrize("settings", [{}, {"block_size": 64}])
@pytest.mark.parametrize("n_classes", [0, 2])
def test_a_huge_C_on_a_kernel_of_low_rank(n_classes, settings):
    ours, _, X, y = task(n_classes, 200, 3)
    y = np.where(np.arange(200) % 5, y, y[::-1])
    model = ours(kernel="linear", C=1e7, **settings).fit(X, y)
    assert violation(model, X @ X.T, y) <= 1e-3


@pytest.mark.parametrize("C", [1e12, np.inf])
@pytest.mark.parametrize("n_classes", [0, 2])
def test_a_hard_margin(n_classes, C):
    ours, _, X, y = task(n_classes, 40)
    model = ours(C=C, gamma=0.2).fit(X, y)
    assert violation(model, rbf_kernel(X), y) <= 1e-3


def test_a_run_that_only_creeps_ends_with_its_cause():
    X, y = np.random.default_rng(0).standard_normal((200, 4)), np.arange(200) % 2
    with pytest.warns(ConvergenceWarning, match="Lower the degree"):
        model = GreedySVC(kernel="poly", degree=50).fit(X, y)
    assert model.n_iter_.max() < 300


def test_duplicate_rows_with_opposite_labels():
    _, _, X, y = task(2, 40)
    X, y = np.r_[X, X[:10]], np.r_[y, 1 - y[:10]]
    model = GreedySVC(C=1e6, gamma=0.2).fit(X, y)
    assert violation(model, rbf_kernel(X), y) <= 1e-3
    with pytest.warns(ConvergenceWarning, match="Rounding alone.*lower C"):
        model.set_params(C=np.inf).fit(X, y)
    assert (model.converged_, model.fit_status_) == (False, 1)
    assert np.isfinite(scores(model, X)).all()


def test_unscaled_features():
    X, y = load_breast_cancer(return_X_y=True)
    model = GreedySVC(kernel="linear").fit(X, y)
    far = GreedySVC(kernel="linear").fit(X + 1e6, y)
    assert_allclose(scores(far, X + 1e6), scores(model, X), atol=0.02)
    assert violation(model, X @ X.T, y) <= 1e-3
    X, y = X[::5] * np.r_[1e12, np.ones(29)], y[::5]
    assert model.fit(X, y).converged_
    # A named method has no primal to turn to.
    with pytest.warns(ConvergenceWarning, match="Scale the features"):
        model.set_params(block_size=len(y)).fit(X, y)


@each_task
@pytest.mark.parametrize("settings", [{}, {"block_size": 16}])
def test_an_indefinite_kernel_ends_at_a_stationary_point(n_classes, settings):
    ours, _, X, y = task(n_classes)
    K = np.cos(cdist(X, X) ** 2) - np.eye(len(X))
    model = ours(kernel="precomputed", C=10, **settings).fit(K, y)
    assert violation(model, K, y) <= 1e-3


@pytest.mark.parametrize(
    ("n_classes", "settings"), [(2, {"C": 1e-3}), (0, {"epsilon": 9})]
)
def test_no_free_support_vector(n_classes, settings):
    ours, theirs, X, y = task(n_classes)
    model, twin = (cls(tol=1e-9, **settings).fit(X, y) for cls in (ours, theirs))
    assert (np.abs(model.dual_coef_) == model.C).all()
    assert_allclose(scores(model, X), scores(twin, X), atol=1e-7)
    assert_allclose(scores(to_sklearn(model), X), scores(twin, X), atol=1e-7)


def test_a_class_of_one_sample():
    _, _, X, y = task(2, 30)
    X[0], y[0] = 5, 2
    model = GreedySVC(C=10, probability=True).fit(X, y)
    assert_array_equal(model.predict(X), SVC(C=10).fit(X, y).predict(X))
    assert_allclose(model.predict_proba(X).sum(axis=1), 1)


def test_max_iter_gives_one_warning_and_a_feasible_model():
    _, _, X, y = task(4)
    with pytest.warns(ConvergenceWarning, match="max_iter") as caught:
        model = GreedySVC(C=100, gamma=0.2, block_size=2, max_iter=1).fit(X, y)
    assert len(caught) == 1
    assert model.error_ == pytest.approx(violation(model, rbf_kernel(X), y))
    with unconverged():
        assert not GreedySVC(max_iter=0).fit(X, y).support_.size


# Refusals.


class Careless(Update):
    def start(self, problem, layout):
        return lambda block: lambda: -0.01 * problem.gradient(block) ** 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"C": 0}, "C must"),
        ({"gamma": "large"}, "gamma"),
        ({"gamma": -1}, "gamma"),
        ({"degree": 1.5}, "degree"),
        ({"kernel": "chi2"}, "kernel must"),
        ({"kernel": "precomputed"}, "square"),
        ({"kernel": lambda A, B: A}, "shape"),
        ({"kernel": lambda A, B: np.nan * A @ B.T}, "NaN"),
        ({"kernel_params": {"nu": 1}}, "kernel_params"),
        ({"max_iter": -2}, "max_iter"),
        ({"cache_size": -1}, "cache_size"),
        ({"probability": "yes"}, "probability"),
        ({"decision_function_shape": "all"}, "decision_function_shape"),
        ({"class_weight": {0: 0}}, "one class"),
        ({"mu": 0.1}, "mu and nu"),
        ({"nu": 2}, "mu and nu"),
        ({"acceleration": "nesterov"}, "cannot work"),
        ({"blocks": "fixed"}, "equality constraint"),
        ({"block_size": 1}, "block_size=2"),
        ({"update": Careless()}, "add up to zero"),
        ({"kernel": "matern", "nu": 2.5}, "pass kernel_params"),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        GreedySVC(**settings).fit(*task(2, 20)[2:])


def test_bad_kernel_matrices_and_altered_models():
    _, _, X, y = task(2, 20)
    with pytest.raises(ValueError, match="not symmetric"):
        GreedySVC(kernel="precomputed").fit(np.triu(X @ X.T), y)
    with pytest.raises(TypeError, match="Sparse precomputed"):
        GreedySVC(kernel="precomputed").fit(sp.csr_array(X @ X.T), y)
    with pytest.raises(ValueError, match="Fit again"):
        GreedySVC().fit(X, y).set_params(kernel="linear").predict(X)


@each_task
def test_dask_is_refused_in_fit_and_lazy_in_predict(n_classes):
    ours, _, X, y = task(n_classes, 30)
    lazy = da.from_array(X, (10, -1))
    with pytest.raises(TypeError, match="Dask"):
        ours().fit(lazy, y)
    model = ours().fit(X, y)
    assert_allclose(model.predict(lazy).compute(), model.predict(X))
