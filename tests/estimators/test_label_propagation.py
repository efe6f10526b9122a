import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits, make_moons
from sklearn.exceptions import ConvergenceWarning
from sklearn.neighbors import kneighbors_graph
from sklearn.preprocessing import scale
from sklearn.semi_supervised import LabelPropagation

from greedybcd import BCDLabelPropagation
from greedybcd.operators.graphs import _gth
from greedybcd.solvers import _harmonic
from tests.raw.harmonic import harmonic, log_rbf

X, truth = make_moons(400, noise=0.15, random_state=0)
y = np.where(np.arange(400) < 20, truth, -1)
paths = pytest.mark.parametrize(
    "path", [{}, {"update": "exact"}], ids=["direct", "iterative"]
)


@paths
def test_rbf_matches_scikit_learn(path):
    ours = BCDLabelPropagation(**path).fit(X, y)
    theirs = LabelPropagation(tol=1e-9, max_iter=10**5).fit(X, y)
    assert_allclose(ours.label_distributions_, theirs.label_distributions_, atol=1e-6)
    assert_array_equal(ours.transduction_, theirs.transduction_)
    assert_allclose(
        ours.predict_proba(X + 0.1), theirs.predict_proba(X + 0.1), atol=1e-6
    )


@paths
@pytest.mark.parametrize("kernel", ["knn", "precomputed", "callable"])
def test_each_point_is_the_mean_of_its_neighbours(path, kernel):
    W = kneighbors_graph(X, 7, include_self=True)
    model = BCDLabelPropagation(
        (lambda a, b: W) if kernel == "callable" else kernel, **path
    )
    shares = model.fit(W if kernel == "precomputed" else X, y).label_distributions_
    W = (W + W.T).toarray()
    assert_allclose(shares[20:], (W @ shares / W.sum(axis=1)[:, None])[20:], atol=1e-7)
    assert_array_equal(shares[:20], np.eye(2)[y[:20]])


@paths
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_a_faintly_linked_cluster_takes_its_links_labels(path, form):
    W = np.kron(np.eye(3), np.ones((4, 4)))
    W[8, 1], W[9, 5] = 3e-40, 1e-40
    labels = [0, -1, -1, -1, 1, *[-1] * 7]
    model = BCDLabelPropagation("precomputed", **path).fit(form(W), labels)
    assert_allclose(model.label_distributions_[8:], [[0.75, 0.25]] * 4, atol=1e-6)


def test_points_that_no_label_reaches():
    with pytest.warns(UserWarning, match="No label reaches 10 of"):
        model = BCDLabelPropagation("knn").fit(
            np.vstack([X, X[:10] + 100]), [*y, *[-1] * 10]
        )
    assert_array_equal(model.label_distributions_[400:], 0.5)


@pytest.mark.parametrize("kernel", ["rbf", "knn"])
def test_a_far_sample_takes_after_the_nearest(kernel):
    far = BCDLabelPropagation(kernel).fit(X, y).predict_proba([[-50, 0], [1e9, 1e9]])
    assert_allclose(far.sum(axis=1), 1)
    assert far[0, 0] > 0.9


@pytest.mark.parametrize("gap", [4.5, 100, 1e9])
def test_links_whose_weights_underflow(gap):
    """The pair in the middle is joined far more strongly than it is to either label."""
    points = gap * np.array([[0], [1], [1.25], [2.25], [5]])
    model = BCDLabelPropagation().fit(points, [0, -1, -1, 1, -1])
    assert_allclose(model.label_distributions_[:, 1], [0, 0.5, 0.5, 1, 1], atol=1e-14)
    assert model.converged_
    assert model.stages_[-1].is_direct


def test_standardised_digits():
    digits, truth = (part[:600] for part in load_digits(return_X_y=True))
    digits, known = scale(digits), np.where(np.arange(600) < 400, truth, -1)
    model = BCDLabelPropagation().fit(digits, known)
    exact = harmonic(log_rbf(digits, known < 0, 20), known)
    assert_allclose(model.label_distributions_[400:], exact, atol=1e-8)


def test_a_tenth_of_the_digits_labels_the_rest():
    """scikit-learn's estimator gets 91% of them right."""
    digits, truth = load_digits(return_X_y=True)
    known = np.where(np.random.default_rng(0).random(len(truth)) < 0.1, truth, -1)
    model = BCDLabelPropagation().fit(scale(digits), known)
    assert np.mean(model.transduction_ == truth) > 0.94


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_a_timestamp_does_not_drown_small_columns(form):
    rng = np.random.default_rng(0)
    table = np.c_[rng.choice([0, 1.6e12, 1.7e12], 90), rng.normal(size=(90, 3)) / 4]
    known = np.where(np.arange(90) < 30, table[:, 1] > 0, -1)
    model = BCDLabelPropagation().fit(form(table), known)
    exact = harmonic(log_rbf(table, known < 0, 20), known)
    assert_allclose(model.label_distributions_[30:], exact, atol=1e-7)
    weights = np.exp(log_rbf(table, slice(None), 20)).astype(float)
    means = weights @ model.label_distributions_ / weights.sum(axis=1)[:, None]
    assert_allclose(model.predict_proba(form(table)), means, atol=1e-7)


def uneven_graph(decades, n=150, seed=0):
    """Return a sparse, connected graph, its labels and its harmonic solution."""
    rng = np.random.default_rng(seed)
    W = np.triu((rng.random((n, n)) < 2 / n) + np.eye(n, k=1), 1)
    W = W * 10 ** rng.uniform(-decades / 2, decades / 2, (n, n))
    W, labels = W + W.T, np.where(np.arange(n) < 6, np.arange(n) % 3, -1)
    with np.errstate(divide="ignore"):
        return W, labels, harmonic(np.log(W[6:]), labels)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("decades", [0, 8, 30, 610])
def test_weights_of_any_range(form, decades):
    W, labels, exact = uneven_graph(decades)
    model = BCDLabelPropagation("precomputed").fit(form(W), labels)
    assert model.converged_
    assert_allclose(model.label_distributions_[6:], exact, atol=1e-10)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("decades", [2, 6, 12, 30, 610])
@pytest.mark.parametrize(
    "strategy",
    [{"selection": "gs"}, {"block_size": 1.0}, {"n_anchors": 9}, {"update": "exact"}],
    ids=str,
)
def test_a_named_strategy_is_right_or_warns(form, decades, strategy):
    W, labels, exact = uneven_graph(decades, n=50)
    model = BCDLabelPropagation("precomputed", tol=1e-6, max_iter=60, **strategy)
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.fit(form(W), labels)
    assert [w.category for w in caught] == [ConvergenceWarning] * (not model.converged_)
    assert model.converged_ == (model.error_ <= 1e-6)
    assert model.n_iter_ <= 60
    assert_allclose(model.label_distributions_.sum(axis=1), 1)
    if model.converged_:
        assert_allclose(model.label_distributions_[6:], exact, atol=1e-3)


@pytest.mark.parametrize("tol", [1e-2, 1e-8])
@pytest.mark.parametrize("decades", [40, 120, 360])
@pytest.mark.parametrize("seed", [0, 1])
def test_sweeps_along_edges_lose_no_faint_link(monkeypatch, tol, decades, seed):
    monkeypatch.setattr(_harmonic, "DIRECT_ORDER", 0)
    W, labels, _ = uneven_graph(0, seed=seed)
    # Clusters of five are linked by weights of one size, so their labels are mixed.
    levels = (
        np.random.default_rng(seed).uniform(-decades / 2, decades / 2, 30).repeat(5)
    )
    W = W * 10 ** np.minimum.outer(levels, levels)
    with np.errstate(divide="ignore"):
        exact = harmonic(np.log(W[6:]), labels)
    model = BCDLabelPropagation("precomputed", tol=tol, warm_start=True)
    model.fit(sp.csr_array(W), labels)
    assert [stage.problem for stage in model.stages_] == [
        "a graph's Laplacian, by its edges"
    ]
    error = np.abs(model.label_distributions_[6:] - exact).max()
    assert error <= model.error_ / np.sqrt(tol) <= np.sqrt(tol)


def test_a_large_graph_of_rbf_weights_needs_no_elimination():
    points = np.random.default_rng(0).standard_t(4, size=(3000, 3))
    W = kneighbors_graph(points, 7, mode="distance")
    W.data = np.exp(-20 * W.data**2).clip(1e-300)
    known = np.where(np.arange(3000) < 30, points[:, 0] > 0, -1)
    model = BCDLabelPropagation("precomputed").fit(W, known)
    eliminated = BCDLabelPropagation("precomputed", update="exact", max_iter=2)
    eliminated.fit(W, known)
    assert eliminated.stages_[-1].is_direct
    assert not any(stage.is_direct for stage in model.stages_)
    assert_allclose(
        model.label_distributions_, eliminated.label_distributions_, atol=1e-4
    )


@paths
def test_a_graph_too_large_to_eliminate_warns(path, monkeypatch):
    monkeypatch.setattr(_gth, "_MOST_DENSE_NODES", 5)
    W = np.kron(np.eye(3), np.ones((4, 4)))
    W[8, 1], W[9, 5] = 1e-45, 1e-40
    model = BCDLabelPropagation("precomputed", **path)
    with pytest.warns(ConvergenceWarning, match="too faint"):
        model.fit(sp.csr_array(W), [0, -1, -1, -1, 1, *[-1] * 7])
    assert not model.converged_
    assert list(model.transduction_) == [0] * 4 + [1] * 8


def test_a_warm_start_cannot_hide_behind_faint_links():
    points = [[0], [3], [3.1], [9]]
    for path in {}, {"update": "exact"}:
        model = BCDLabelPropagation(warm_start=True, max_iter=20, **path)
        model.fit(points, [0, -1, -1, 1])
        assert list(model.fit(points, [1, -1, -1, 0]).transduction_) == [1, 1, 1, 0]


def test_a_tolerance_below_rounding_leaves_the_answer_alone():
    W, labels, exact = uneven_graph(100)
    with pytest.warns(ConvergenceWarning):
        model = BCDLabelPropagation("precomputed", tol=0).fit(W, labels)
    assert_allclose(model.label_distributions_[6:], exact, atol=1e-10)


def test_string_labels_and_a_warm_start():
    labels = np.array(["a", "b", -1], dtype=object)[y]
    model = BCDLabelPropagation("knn", warm_start=True, tol=1e-6, update="exact").fit(
        X, labels
    )
    cold = model.n_iter_
    assert list(model.classes_) == ["a", "b"]
    assert model.fit(X, labels).n_iter_ < cold / 2


@pytest.mark.parametrize(
    ("kernel", "data", "labels", "message"),
    [
        ("rbf", X, 0 * y - 1, "no labels"),
        ("precomputed", np.abs(X), y, "must have shape"),
        ("precomputed", -np.ones((400, 400)), y, "must not be negative"),
        ("cosine", X, y, "kernel must be"),
    ],
)
def test_bad_input_is_named(kernel, data, labels, message):
    with pytest.raises(ValueError, match=message):
        BCDLabelPropagation(kernel).fit(data, labels)
