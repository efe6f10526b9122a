"""A small case of each kind of fault that raw tables bring."""

import signal

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

import greedybcd
from greedybcd.linalg import solve_least_squares, solve_spd
from greedybcd.penalties import _active_set
from greedybcd.updates import Update
from tests.helpers import spd_system, unconverged
from tests.oracles import classification_data
from tests.raw.judge import all_judges
from tests.raw.judge_linear import coefficients
from tests.raw.objective import EPS
from tests.raw.report import findings
from tests.raw.tables import make_table
from tests.raw.verdict import Outcome


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("shape", [(500, 2), (30, 60), (30, 400), (900, 400)])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_ridge_keeps_small_columns_beside_a_total(rng, shape, form):
    big, small = rng.lognormal(17, 1, (shape[0], 2)), rng.standard_normal(shape)
    y = small[:, :2] @ [1, 2]
    model = greedybcd.BCDRidge(fit_intercept=False).fit(
        form(np.c_[big, big.sum(axis=1), small]), y
    )
    # Beside their size, the large columns have no penalty: project them out.
    basis = np.linalg.qr(big)[0]
    rest = small - basis @ (basis.T @ small)
    expected = np.linalg.solve(rest.T @ rest + np.eye(shape[1]), rest.T @ y)
    assert_allclose(model.coef_[3:], expected, atol=2e-3)


@pytest.mark.parametrize("selection", ["auto", "cyclic"])
@pytest.mark.parametrize(
    "model",
    [
        greedybcd.GreedyLasso(0.01),
        greedybcd.GreedyElasticNet(0.01),
        greedybcd.GreedyGroupLasso(2, 0.01),
    ],
    ids=repr,
)
def test_one_dominant_coefficient(rng, model, selection):
    X = rng.standard_normal((400, 100))
    y = X @ np.r_[1e4, rng.standard_normal(99)]
    value = (
        model.set_params(selection=selection, tol=1e-4).fit(X, y).history_["objective"]
    )
    least = (
        model.set_params(selection="auto", tol=1e-14).fit(X, y).history_["objective"]
    )
    assert value[-1] <= 1.001 * least[-1]


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_saturated_warm_start(n_classes):
    X, y = classification_data(200, 8, n_classes)
    cold = greedybcd.BCDLogisticRegression().fit(X, y)
    warm = greedybcd.BCDLogisticRegression(warm_start=True).fit(X, y).fit(X + 100, y)
    assert_allclose(warm.predict_proba(X + 100), cold.predict_proba(X), atol=1e-2)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_huge_C_is_no_penalty(dtype, n_classes):
    X, y = classification_data(500, 10, n_classes)
    huge, none = (
        greedybcd.BCDLogisticRegression(C=C).fit(X.astype(dtype), y)
        for C in (1e14, np.inf)
    )
    assert_allclose(huge.predict_proba(X), none.predict_proba(X), atol=1e-3)


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.parametrize("scale", [1e3, 1e9])
def test_large_separable_features_give_the_widest_margin(loss, scale):
    X, y = scale * np.array([[1.0, 0], [0, 2], [-3, -3], [5, 5]]), [1, 1, 0, 1]
    model = greedybcd.BCDLinearSVC(loss=loss, fit_intercept=False).fit(X, y)
    assert_allclose(model.coef_[0] * scale, [1, 0.5], rtol=2e-3)


def test_an_unfinished_svm_is_no_worse_than_zero(rng):
    X, y = 1e3 * (rng.standard_normal((200, 5)) + 10), rng.integers(2, size=200)
    with pytest.warns(ConvergenceWarning):
        model = greedybcd.BCDLinearSVC(
            loss="hinge", selection="cyclic", max_iter=3
        ).fit(X, y)
    slacks = np.maximum(1 - (2 * y - 1) * model.decision_function(X), 0)
    assert slacks.sum() + np.sum(model.coef_**2) / 2 <= 200


def test_an_unfinished_solve_is_no_worse_than_zero():
    A, b = spd_system(30, 1e4)
    settings = {"x0": np.full(30, 1e6), "max_iter": 1, "block_size": 1}
    with unconverged():
        x = solve_spd(A, b, **settings).x
        coef = solve_least_squares(A, b, alpha=1, **settings).x
    assert x @ A @ x / 2 - b @ x <= 0
    assert np.sum((A @ coef - b) ** 2) + coef @ coef <= b @ b


def test_a_path_keeps_a_direction_that_the_gram_matrix_loses(rng):
    a, small = 1e9 * rng.standard_normal(3000), rng.standard_normal(3000)
    coefs = greedybcd.lasso_path(
        np.c_[a, a + small], small, alphas=np.geomspace(1, 1e-3, 30)
    )[1]
    assert_allclose(coefs[:, -1], [-1, 1], atol=3e-3)


def test_ctrl_c_reaches_a_long_active_set_solve(rng):
    """A signal that is pending is handled before the first round is over."""
    factor = rng.standard_normal((1500, 5))
    gram, x = factor @ factor.T, np.full(1500, 0.5)
    bounds = np.zeros(1500), np.zeros(1500), np.ones(1500)

    def interrupt(*arguments):
        raise KeyboardInterrupt

    before = signal.signal(signal.SIGVTALRM, interrupt)
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.01)
        with pytest.raises(KeyboardInterrupt):
            _active_set.minimise(gram, np.full(1500, -1e-9), x, *bounds, 0, np.inf)
    finally:
        signal.signal(signal.SIGVTALRM, before)
    # The round would have taken all but a few coordinates to their bounds.
    assert np.count_nonzero((x > 0) & (x < 1)) > 100


@pytest.mark.parametrize(
    ("judge", "seed"),
    [("kernel-poly-intercept", 795), ("kernel-poly", 3938), ("kernel-poly", 3247)],
)
def test_a_kernel_on_few_rows_allows_for_its_rounding(judge, seed):
    """Few rounding errors do not average out, and here they rival the objective."""
    verdict = all_judges()[judge].verdict(make_table(seed))
    assert not findings(verdict)


@pytest.mark.parametrize("l1_ratio", [0, 0.5])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("n_classes", [3, 5])
def test_a_class_of_no_weight(n_classes, form, l1_ratio):
    """Its intercept has no finite optimum, yet the objective has a least value."""
    X, y = classification_data(150, 6, n_classes)
    model = greedybcd.BCDLogisticRegression(l1_ratio=l1_ratio, class_weight={1: 0})
    assert model.fit(form(X), y).converged_
    assert model.predict_proba(X)[:, 1].max() < 0.01
    if n_classes > 3:
        without = greedybcd.BCDLogisticRegression(l1_ratio=l1_ratio, tol=1e-10)
        least = without.fit(X[y != 1], y[y != 1]).history_["objective"][-1]
        assert least <= model.history_["objective"][-1] <= 1.001 * least


@pytest.mark.parametrize(
    ("judge", "seed"), [("elastic-net", 3664), ("logistic", 218), ("logistic", 923)]
)
def test_thousands_of_raw_features_on_few_rows(judge, seed):
    judge, table = all_judges()[judge], make_table(seed)
    model = judge.models(table)[0].fit(*judge.arguments(table))
    objective = judge.criteria(table, model)[0]
    assert model.converged_
    assert not objective.doubt
    assert objective.measure(model) <= 1.001 * objective.least


@pytest.mark.parametrize("seed", [3850, 4621], ids=["wide and sparse", "one column"])
def test_an_exact_fit_is_found_to_the_last_digits(seed):
    judge, table = all_judges()["least-squares"], make_table(seed)
    model = judge.models(table)[0].fit(*judge.arguments(table))
    ((objective, _),) = judge.parts(table, model)
    coef = coefficients(model)
    assert model.converged_
    assert objective(coef) <= objective.allowance(coef, 4 * EPS)


@pytest.mark.parametrize(("judge", "seed"), [("tasks", 1976), ("groups", 2036)])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_run_that_only_creeps_ends_long_before_max_iter(judge, seed):
    judge, table = all_judges()[judge], make_table(seed)
    assert judge.models(table)[0].fit(*judge.arguments(table)).n_iter_ < 200


@pytest.mark.parametrize("seed", range(6))
def test_an_svm_whose_least_objective_is_below_the_rounding_of_its_first(seed):
    rng = np.random.default_rng(seed)
    X = rng.lognormal(0, 1, (30, 300)) * 10 ** rng.uniform(-2, 6, 300)
    X, y = np.c_[X, 1.7e12 + rng.uniform(0, 3e10, 30)], rng.choice([-1, 1], 30)
    weights = rng.integers(0, 5, 30) * rng.lognormal(2, 2, 30)
    model = greedybcd.BCDLinearSVC().fit(X, y, weights)
    margins = (y * model.decision_function(X))[weights > 0]
    # The margin is all but hard, so coefficients that overshoot it could be shrunk.
    assert model.converged_
    assert abs(margins.min() - 1) < 5e-4


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_stalled_fit_says_what_to_change(rng, dtype):
    class Still(Update):
        """Never moves, and so stalls wherever it starts."""

        def start(self, problem, layout):
            return lambda block: lambda: np.zeros_like(problem.x[block])

    X = rng.standard_normal((60, 4)).astype(dtype)
    y = X @ np.array([1e3, 1, 0, 0], dtype)
    # The start misses the small coefficient: within tol, but far above the least.
    model = greedybcd.GreedyLasso(1e-4, update=Still(), warm_start=True)
    model.coef_ = np.array([1e3, 0, 0, 0], dtype)
    with pytest.warns(
        ConvergenceWarning, match="stalled.*meets tol.*Scaling"
    ) as caught:
        model.fit(X, y)
    assert ("float64" in str(caught[0].message)) == (dtype is np.float32)


def dated_table(seed):
    """Powers of a year, then a start, an end and their exact difference, in ms."""
    rng = np.random.default_rng(seed)
    start, duration = rng.integers(17e11, 17.3e11, 15), rng.integers(1, 1e6, 15)
    years = np.vander(rng.integers(1990, 2025, 15), 4, increasing=True)[:, 1:]
    X = np.c_[years, start, start + duration, duration].astype(float)
    return X, 1e5 + rng.normal(0, 0.1, 15)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("is_warm", [False, True])
def test_groups_do_not_rest_far_along_a_null_direction(seed, is_warm):
    (X, y), alpha = dated_table(seed), 1e-4

    def objective(coef):
        residual = y - X.astype(np.longdouble) @ coef
        return np.mean(residual**2) / 2 + alpha * np.abs(coef).sum()

    norms = np.linalg.norm(X[:, :5], axis=0)
    unpenalised = np.append(np.linalg.lstsq(X[:, :5] / norms, y)[0] / norms, 0)
    model = greedybcd.GreedyGroupLasso(
        groups=1, alpha=alpha, fit_intercept=False, warm_start=is_warm
    )
    model.coef_ = unpenalised + 100 * np.array([0, 0, 0, 1, -1, 1])
    model.fit(X, y)
    assert model.converged_
    assert objective(model.coef_) <= 1.001 * objective(unpenalised)


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        pytest.param("elastic-net", 20686, id="a real gradient within its rounding"),
        pytest.param("lasso", 24515, id="a Gram matrix that rounding made indefinite"),
    ],
)
def test_columns_of_timestamps_reach_the_least_objective(name, seed):
    verdict = all_judges()[name].verdict(make_table(seed))
    assert (verdict.outcome, verdict.unconverged) == (Outcome.PASSED, "")


@pytest.mark.parametrize("seed", [31, 201, 1299])
def test_undoing_drift_does_not_spoil_a_ridge_fit_in_float32(seed):
    verdict = all_judges()["ridge"].verdict(make_table(seed))
    assert verdict.outcome is not Outcome.FAULT
    assert not verdict.unconverged


AT_THE_LIMIT = pytest.mark.xfail(
    reason="With some versions of NumPy, rounding still spoils this fit.", strict=False
)


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        ("poisson", 76),
        ("poisson", 124),
        pytest.param("poisson", 517, marks=AT_THE_LIMIT),
        ("poisson-unpenalised", 602),
        ("logistic-unpenalised", 134),
        pytest.param("logistic-unpenalised", 1126, marks=AT_THE_LIMIT),
    ],
)
def test_huge_coefficients_that_cancel_buy_no_allowance(name, seed):
    assert all_judges()[name].verdict(make_table(seed)).outcome is not Outcome.FAULT


def test_the_active_set_method_gives_up_on_an_indefinite_matrix():
    gram, start = np.array([[1.0, -1.001], [-1.001, 1.0]]), np.ones(2)
    x, bound = start.copy(), np.full(2, np.inf)
    _active_set.minimise(
        gram, -np.ones(2), x, np.full(2, 0.1), -bound, bound, 0, np.inf
    )
    assert_allclose(x, start)
