import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning
from sklearn.kernel_ridge import KernelRidge
from sklearn.metrics import get_scorer, r2_score
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    LeaveOneOut,
    ShuffleSplit,
    TimeSeriesSplit,
)

from greedybcd import (
    BlockGaussSeidelKRR,
    BlockGaussSeidelKRRClassifier,
    BlockGaussSeidelKRRCV,
    to_sklearn,
)
from greedybcd.solvers import _kernel_path
from tests.helpers import smooth_data

X, Y = smooth_data(90, n_targets=3)
y, ALPHAS = Y[:, 0], [0.1, 10, 0.003, 1, 0.03]
WEIGHTS = np.arange(90) % 4 / 2
BOOTSTRAP = [(np.random.default_rng(0).integers(60, size=70), np.arange(60, 90))]


def searched(model, grid, X, y, cv, scoring=None, **fit):
    """Return a plain search, and its scores by gamma, alpha and fold."""
    # scikit-learn 1.6 weights the scores only by request.
    with config_context(enable_metadata_routing=bool(fit)):
        if fit:
            model.set_fit_request(sample_weight=True)
            scoring = get_scorer(scoring or "r2").set_score_request(sample_weight=True)
        search = GridSearchCV(model, grid, cv=cv, scoring=scoring).fit(X, y, **fit)
    results = search.cv_results_
    scores = np.array(
        [results[f"split{i}_test_score"] for i in range(search.n_splits_)]
    )
    return search, scores.reshape(len(scores), len(grid["alpha"]), -1).T


@pytest.mark.parametrize(
    ("settings", "targets", "cv", "scoring", "weights"),
    [
        ({}, y, 3, None, None),
        ({"block_size": 16}, Y, ShuffleSplit(2, random_state=0), None, WEIGHTS),
        ({"block_size": 16, "cache_size": 0.02}, y, TimeSeriesSplit(2), None, None),
        ({"mu": 0.02}, Y[:, :1], 2, "neg_mean_absolute_error", WEIGHTS),
        ({}, y, BOOTSTRAP, lambda m, X, y: -abs(m.predict(X[1:]) - y[1:]).max(), None),
    ],
)
def test_the_search_is_that_over_kernel_ridge(settings, targets, cv, scoring, weights):
    grid = {"alpha": ALPHAS, "gamma": [0.5, 0.1]}
    fit = {} if weights is None else {"sample_weight": weights}
    twin = KernelRidge(kernel="rbf")
    search, scores = searched(twin, grid, X, targets, cv, scoring, **fit)
    model = BlockGaussSeidelKRRCV(
        ALPHAS, kernel="rbf", gammas=grid["gamma"], cv=cv, scoring=scoring, tol=1e-7
    )
    model.set_params(**settings).fit(X, targets, **fit)
    assert_allclose(model.cv_scores_, scores, atol=1e-5)
    assert {"alpha": model.alpha_, "gamma": model.gamma_} == search.best_params_
    assert model.best_score_ == pytest.approx(search.best_score_, abs=1e-5)
    assert_allclose(model.predict(X), search.predict(X), atol=1e-5)
    assert_allclose(to_sklearn(model).predict(X), model.predict(X))


@pytest.mark.parametrize(
    ("kernel", "data"),
    [
        ("precomputed", rbf_kernel(X)),
        ("linear", sp.csc_array(X)),
        ("poly", 1e4 * X),
        ("matern", X.astype(np.float32)),
    ],
)
def test_other_kernels_with_an_intercept(kernel, data):
    settings = {"kernel": kernel, "fit_intercept": True, "tol": 1e-6}
    plain, grid = BlockGaussSeidelKRR(**settings), {"alpha": ALPHAS}
    _, scores = searched(plain, grid, data, Y, 3, sample_weight=WEIGHTS)
    model = BlockGaussSeidelKRRCV(ALPHAS, cv=3, **settings).fit(data, Y, WEIGHTS)
    assert_allclose(model.cv_scores_, scores, atol=1e-4)


@pytest.mark.parametrize(("n_kept", "share"), [(40, 0.5), (3, 0.9)])
def test_earlier_solutions_save_sweeps(monkeypatch, n_kept, share):
    monkeypatch.setattr(_kernel_path, "_MOST_SOLUTIONS", n_kept)
    alphas, split = np.geomspace(0.1, 10, 10), [(np.arange(80), np.arange(80, 90))]
    settings = {"kernel": "rbf", "selection": "permutation", "fit_intercept": True}
    warm = BlockGaussSeidelKRRCV(
        alphas, cv=split, scoring=lambda m, X, y: m.n_iter_, **settings
    )
    cold = [BlockGaussSeidelKRR(a, **settings).fit(X[:80], y[:80]) for a in alphas]
    assert warm.fit(X, y).cv_scores_.sum() < share * sum(m.n_iter_ for m in cold)


@pytest.mark.parametrize("n_anchors", [0, 9])
def test_nearby_alphas_share_a_run_that_certifies_each(n_anchors):
    fits, train = [], np.arange(1, 80)
    model = BlockGaussSeidelKRRCV(
        np.geomspace(0.02, 0.1, 4),
        kernel="rbf",
        cv=[(train, np.arange(80, 90))],
        scoring=lambda fit, X, y, sample_weight: fits.append(fit) or 0,
        fit_intercept=True,
        block_size=16,
        n_anchors=n_anchors,
    ).fit(X, Y, 1 + WEIGHTS)
    K, w, targets = rbf_kernel(X[train]), 1 + WEIGHTS[train, None], Y[train]
    sizes = np.linalg.norm(w**0.5 * (targets - w.T @ targets / w.sum()), axis=0)
    for fit in fits:
        c = fit.dual_coef_
        residual = w**0.5 * (targets - K @ c - fit.intercept_ - fit.alpha * c / w)
        assert (np.linalg.norm(residual, axis=0) <= model.tol * sizes).all()
        assert fit.history_ is fits[0].history_


def test_a_shared_run_that_falls_short_is_not_accepted():
    model = BlockGaussSeidelKRRCV([1e-3, 2e-3], kernel="rbf", block_size=8, max_iter=1)
    with pytest.warns(ConvergenceWarning) as caught:
        assert not model.set_params(cv=2).fit(X, y).converged_
    assert len(caught) == 5


def test_groups_and_routed_weights():
    groups, cv = np.arange(90) % 7, GroupKFold(3)
    model = BlockGaussSeidelKRRCV(kernel="rbf", cv=list(cv.split(X, y, groups)))
    expected = model.fit(X, y, WEIGHTS).cv_scores_
    model.set_params(cv=cv)
    assert_allclose(model.fit(X, y, WEIGHTS, groups=groups).cv_scores_, expected)
    with config_context(enable_metadata_routing=True):
        scorer = get_scorer("r2").set_score_request(sample_weight=True)
        model.set_params(scoring=scorer).fit(X, y, WEIGHTS, groups=groups)
        assert_allclose(model.cv_scores_, expected)


def test_a_scorer_that_takes_no_weights_says_so():
    model = BlockGaussSeidelKRRCV(scoring=lambda m, X, y: r2_score(y, m.predict(X)))
    with pytest.warns(UserWarning, match="takes no sample_weight"):
        model.fit(X, y, WEIGHTS)


def test_progress(capsys):
    BlockGaussSeidelKRRCV(kernel="rbf", cv=KFold(2), verbose=2).fit(X, y)
    assert "fit 6 of 6: alpha 0.1" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore:R.2 score is not well-defined")
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"alphas": []}, "alphas must be a list"),
        ({"alphas": [1, -1]}, "not negative"),
        ({"alphas": [np.nan]}, "alphas"),
        ({"gammas": [1]}, "'linear' has no gamma"),
        ({"kernel": "rbf", "gammas": [[1]]}, "gammas must be a list"),
        ({"scoring": ["r2"]}, "one scorer"),
        ({"cv": []}, "no folds"),
        ({"cv": [([], [0])]}, "no sample"),
        ({"cv": LeaveOneOut()}, "score is NaN"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(ValueError, match=message):
        BlockGaussSeidelKRRCV(**settings).fit(X[:6], y[:6])


@pytest.mark.filterwarnings("ignore:mu and nu have no effect")
@pytest.mark.parametrize(
    "make", [BlockGaussSeidelKRR, BlockGaussSeidelKRRClassifier, BlockGaussSeidelKRRCV]
)
def test_nu_alone_beside_a_matern_kernel_warns(make):
    points, labels = np.linspace(0, 1, 20)[:, None], np.arange(20) % 2
    with pytest.warns(UserWarning, match="kernel_params={'nu': 2.5}"):
        make(kernel="matern", nu=2.5).fit(points, labels)
    make(kernel="matern", nu=2.5, kernel_params={"nu": 0.5}).fit(points, labels)
    make(kernel="matern", nu=2.5, mu=0.1).fit(points, labels)


@pytest.mark.filterwarnings("ignore:(Scoring failed|One or more)")
def test_a_candidate_that_the_scorer_refuses_is_passed_over():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(90, 2))
    y, alphas = rng.poisson(np.exp(X[:, 0])), [1e-6, 10, 100]
    scoring = {"scoring": "neg_mean_poisson_deviance", "cv": 3}
    model = BlockGaussSeidelKRRCV(alphas, kernel="rbf", **scoring)
    with pytest.warns(UserWarning, match="Scoring failed.*strictly positive"):
        model.fit(X, y)
    twin = GridSearchCV(KernelRidge(kernel="rbf"), {"alpha": alphas}, **scoring)
    expected = twin.fit(X, y).cv_results_["mean_test_score"]
    assert_allclose(model.cv_scores_[0].mean(axis=1), expected, rtol=1e-4)
    assert model.alpha_ == twin.best_params_["alpha"]
