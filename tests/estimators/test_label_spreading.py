import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.datasets import load_digits, make_moons
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.neighbors import kneighbors_graph
from sklearn.semi_supervised import LabelSpreading

from greedybcd import BCDLabelSpreading
from tests.raw.harmonic import log_rbf, spread

X, truth = make_moons(200, noise=0.2, random_state=0)
y = np.where(np.arange(200) < 20, truth, -1)
paths = pytest.mark.parametrize(
    "path", [{}, {"update": "exact"}], ids=["default", "iterative"]
)
KERNELS = {
    "rbf": "rbf",
    "knn": "knn",
    "symmetric": lambda a, b: rbf_kernel(a, b, 5),
    "unsymmetric": lambda a, b: rbf_kernel(a + 0.1, b, 5),
    "sparse": lambda a, b: sp.csr_matrix((rbf_kernel(a + 0.1, b, 3) - 0.1).clip(0)),
}


@paths
@pytest.mark.parametrize("alpha", [0.2, 0.9])
@pytest.mark.parametrize("kernel", KERNELS)
def test_matches_scikit_learn(path, alpha, kernel):
    settings = {"kernel": KERNELS[kernel], "alpha": alpha, "max_iter": 1000}
    ours = BCDLabelSpreading(tol=1e-9, **settings, **path).fit(X, y)
    theirs = LabelSpreading(tol=1e-14, **settings).fit(X, y)
    assert_allclose(ours.label_distributions_, theirs.label_distributions_, atol=1e-6)
    assert_array_equal(ours.transduction_, theirs.transduction_)
    new = X[:30] + 0.05
    assert_allclose(ours.predict_proba(new), theirs.predict_proba(new), atol=1e-6)


@pytest.mark.parametrize(
    "strategy",
    [
        {"selection": "gs"},
        {"selection": "random", "block_size": 1},
        {"selection": "gs-quadratic", "blocks": "fixed"},
        {"blocks": "shuffled", "block_size": 30},
        {"blocks": "neighbors", "acceleration": None},
    ],
    ids=str,
)
@pytest.mark.parametrize("kernel", ["rbf", "knn"])
def test_the_certificate_is_true(strategy, kernel):
    settings = {"kernel": kernel, "alpha": 0.6, "max_iter": 300}
    exact = LabelSpreading(tol=1e-14, **settings).fit(X, y).label_distributions_
    model = BCDLabelSpreading(tol=0.05, **settings, **strategy).fit(X, y)
    assert strategy.items() <= model.strategy_.items()
    assert np.abs(model.label_distributions_ - exact).max() <= model.error_ <= 0.05


@paths
@pytest.mark.parametrize("unit", [1, 1e9])
def test_raw_digits_whose_weights_all_underflow(path, unit):
    digits, truth = (part[:100] for part in load_digits(return_X_y=True))
    digits = unit * (digits + np.random.default_rng(0).random(digits.shape))
    known = np.where(np.arange(100) < 30, truth, -1)
    model = BCDLabelSpreading(tol=1e-7, **path).fit(digits, known)
    exact = spread(log_rbf(digits, slice(None), 20), known, 0.2)
    assert_allclose(model.label_distributions_, exact, atol=1e-6)


@paths
@pytest.mark.parametrize(("form", "n"), [(sp.csr_array, 3001), (np.asarray, 801)])
def test_labels_reach_the_middle_of_a_long_chain(path, form, n):
    """Each label shrinks tenfold with every edge, so it underflows on the way."""
    W = sp.eye_array(n, k=1) + sp.eye_array(n, k=-1)
    W, labels = W.toarray() if form is np.asarray else W, np.full(n, -1)
    labels[[0, -1]] = 0, 1
    model = BCDLabelSpreading("precomputed", max_iter=200, **path).fit(form(W), labels)
    decay = (1 - np.sqrt(1 - 0.2**2)) / 0.2
    odds = decay ** (2.0 * np.arange(-3, 4))
    middle = model.label_distributions_[n // 2 - 3 : n // 2 + 4, 0]
    assert_allclose(middle, odds / (1 + odds), atol=1e-3)
    assert_array_equal(model.transduction_[n // 2 + 1 :], 1)


def test_neighbours_overrule_a_wrong_label():
    noisy = truth.copy()
    noisy[X[:, 0].argmin()] = 1
    model = BCDLabelSpreading("knn", alpha=0.9).fit(X, noisy)
    assert model.transduction_[X[:, 0].argmin()] == 0


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_points_that_no_label_reaches(form):
    W = form(np.kron(np.eye(3), np.ones((2, 2))))
    with pytest.warns(UserWarning, match="No label reaches 2 of"):
        model = BCDLabelSpreading("precomputed").fit(W, [0, -1, -1, -1, -1, 1])
    assert_allclose(model.label_distributions_[:, 1], [0, 0, 0.5, 0.5, 1, 1])


def test_the_graph_is_left_alone():
    W = kneighbors_graph(X, 7, include_self=True).sorted_indices()
    before = W.copy()
    BCDLabelSpreading("precomputed").fit(W, y)
    assert_array_equal(W.toarray(), before.toarray())


def test_too_few_sweeps_warn():
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        model = BCDLabelSpreading(alpha=0.99, max_iter=2, update="exact").fit(X, y)
    assert not model.converged_
    assert_allclose(model.label_distributions_.sum(axis=1), 1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"alpha": 0}, "alpha must be"),
        ({"alpha": 1}, "alpha must be"),
        ({"mu": 0.1}, "cannot work with label spreading"),
        ({"acceleration": "subspace"}, "cannot work with label spreading"),
        ({"update": "gradient"}, "cannot work with label spreading"),
        ({"kernel": "knn", "blocks": "forests"}, "cannot work with"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        BCDLabelSpreading(**settings).fit(X, y)


def strip(n, length):
    points = np.random.default_rng(0).random((n, 2)) * [length, 1]
    labels = np.full(n, -1)
    labels[np.argsort(points[:, 0])[[0, n // 20]]] = 0, 1
    return points, labels


@pytest.mark.parametrize("alpha", [0.5, 0.9, 0.9999])
@pytest.mark.parametrize("blocks", [{}, {"block_size": 150, "max_iter": 1}], ids=str)
def test_a_factorisation_keeps_the_far_end_of_a_strip(alpha, blocks):
    """Its totals are so far above their estimates that LAPACK would exchange rows."""
    points, labels = strip(150, 14)
    model = BCDLabelSpreading(alpha=alpha, tol=1e-6, **blocks).fit(points, labels)
    exact = spread(log_rbf(points, slice(None), 20), labels, alpha)
    assert_allclose(model.label_distributions_, exact, atol=1e-6)


@pytest.mark.parametrize("n", [200, 280, 400])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_totals_far_above_their_estimates(form, n):
    """Labels linger in each pair of a chain, so the totals overflow their units."""
    alpha = 0.9999
    links = np.where(np.arange(n - 1) % 2, 1e-6, 1)
    W, labels = np.diag(links, 1) + np.diag(links, -1), np.full(n, -1)
    labels[[0, -1]] = 0, 1
    order = np.random.default_rng(0).permutation(n)
    model = BCDLabelSpreading("precomputed", alpha=alpha, tol=1e-4)
    model.fit(form(W[order][:, order]), labels[order])
    assert len(model.stages_) > 1

    # Each label's scores, by the continued fraction of a tridiagonal system.
    degrees = W.sum(axis=0)
    steps = alpha * links / np.sqrt(degrees[1:] * degrees[:-1])
    ratios = np.zeros(n)
    for i in reversed(range(n - 1)):
        ratios[i] = steps[i] / (1 - steps[min(i + 1, n - 2)] * ratios[i + 1])
    logs = np.r_[0, np.log(ratios[:-1]).cumsum()]
    exact = expit(logs - logs[::-1])
    assert_allclose(model.label_distributions_[:, 0], exact[order], atol=1e-6)


@pytest.mark.filterwarnings("ignore:max_iter=999 was reached")
@pytest.mark.parametrize("alpha", [0.2, 0.9])
def test_weights_that_rounding_left_unsymmetric(alpha):
    points, labels = strip(200, 4)
    noise = np.random.default_rng(0).uniform(-1e-4, 1e-4, (200, 200))
    W = (rbf_kernel(points, gamma=20) * (1 + noise)).astype(np.float32)
    model = BCDLabelSpreading("precomputed", alpha=alpha, tol=1e-9).fit(W, labels)
    twin = LabelSpreading(lambda *_: W.astype(float), alpha=alpha, tol=0, max_iter=999)
    exact = twin.fit(points, labels).label_distributions_
    assert model.n_iter_ == 1
    assert_allclose(model.label_distributions_, exact, atol=1e-9)
