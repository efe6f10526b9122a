"""A linear kernel on raw units, where the primal has to carry the answer."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog

from greedybcd import to_sklearn
from greedybcd._base.forms import as_dense
from greedybcd.svm import SVC, SVR
from tests.svm_oracle import bounds, machines

TASKS = {"two": SVC, "three": SVC, "real": SVR}


def raw(task, n=200):
    rng = np.random.default_rng(0)
    X = np.c_[
        rng.lognormal(13, 1, n), 1.7e9 + rng.uniform(0, 3e7, n), rng.normal(size=(n, 3))
    ]
    y = X[:, 2] + (X[:, 1] - 1.7e9) / 3e7 + 0.2 * rng.normal(size=n)
    edges = {"two": [0.5], "three": [0, 1]}.get(task)
    return X, y if edges is None else np.digitize(y, edges)


def lower_bound(X, targets, epsilon, w):
    """Minimise the loss plus the penalty's tangent at `w`, by a linear program."""
    centred, n = (X - X.mean(axis=0)) / (scales := X.std(axis=0)), len(X)
    A = np.c_[centred, np.ones(n)]
    if epsilon is None:
        rows, limits = np.c_[-targets[:, None] * A, -np.eye(n)], -np.ones(n)
    else:
        rows = np.r_[np.c_[A, -np.eye(n)], np.c_[-A, -np.eye(n)]]
        limits = np.r_[targets, -targets] + epsilon
    ranges = [(None, None)] * A.shape[1] + [(0, None)] * n
    found = linprog(np.r_[w / scales, 0, np.ones(n)], rows, limits, bounds=ranges)
    return found.fun - w @ w / 2


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("task", TASKS)
def test_raw_units_give_the_least_objective(task, form):
    X, y = raw(task)
    model = TASKS[task](kernel="linear").fit(form(X), y)
    assert model.converged_
    assert "primal" in model.stages_[-1].problem
    epsilon = getattr(model, "epsilon", None)
    for (rows, targets, x, intercept), w in zip(
        machines(model, y), as_dense(model.coef_), strict=True
    ):
        z = X[rows] @ w + intercept
        slack = 1 - targets * z if epsilon is None else np.abs(targets - z) - epsilon
        objective = slack.clip(0).sum() + w @ w / 2
        assert objective <= 1.001 * lower_bound(X[rows], targets, epsilon, w)
        lower, upper = bounds(model, targets, np.ones(len(rows)))
        assert ((lower <= x) & (x <= upper)).all()
        assert not x[slack < -1e-3].any()
        assert_array_equal(np.abs(x[slack > 1e-3]), 1)
        assert (np.abs(x @ X[rows] - w) <= 1e-8 * np.abs(x) @ np.abs(X[rows])).all()


def test_predictions_use_the_stored_weights():
    X, y = raw("real")
    model = pickle.loads(pickle.dumps(SVR(kernel="linear").fit(X, y)))
    assert_allclose(model.predict(X), X @ model.coef_[0] + model.intercept_, atol=1e-9)
    with pytest.raises(ValueError, match="would lose digits"):
        to_sklearn(model)


def test_probabilities_are_calibrated_on_the_primal():
    X, y = raw("three")
    model = SVC(kernel="linear", probability=True, random_state=0).fit(X, y)
    assert model.converged_
    assert np.mean(model.predict_proba(X).argmax(axis=1) == y) > 0.8
