import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import make_moons
from sklearn.neighbors import kneighbors_graph
from sklearn.semi_supervised import LabelPropagation

from greedybcd import BCDLabelPropagation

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


@pytest.mark.parametrize("kernel", ["rbf", "knn"])
def test_points_that_no_label_reaches(kernel):
    with pytest.warns(UserWarning, match="No label reaches 10 of"):
        model = BCDLabelPropagation(kernel).fit(
            np.vstack([X, X[:10] + 100]), [*y, *[-1] * 10]
        )
    assert_array_equal(model.label_distributions_[400:], 0.5)
    far = model.predict_proba([[-50, 0], [1e9, 1e9]])
    assert_allclose(far.sum(axis=1), 1)
    assert far[0, 0] > 0.9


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
