import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn.linear_model import MultiTaskLasso

from greedybcd import GreedyGroupLasso, GreedyLasso, GreedyMultiTaskLasso
from tests.oracles import regression_data

forms = pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sp.csr_array])
shapes = pytest.mark.parametrize("shape", [(80, 24), (30, 120)], ids=["tall", "wide"])


@forms
@shapes
@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("first_weight", [1, 0])
def test_group_optimality(form, shape, positive, first_weight):
    X, y = regression_data(*shape, density=0.7)
    order = np.random.default_rng(0).permutation(shape[1])
    groups = np.split(order, [2, 3, *range(8, shape[1], 4)])
    weights = np.r_[first_weight, np.sqrt([len(group) for group in groups[1:]])]
    model = GreedyGroupLasso(groups, 0.3, weights, positive=positive, tol=1e-12)
    residual = model.fit(form(X), y).predict(X) - y
    assert abs(residual.mean()) < 1e-10
    norms = []
    for group, weight in zip(groups, 0.3 * weights, strict=True):
        coef, gradient = model.coef_[group], X[:, group].T @ residual / len(y)
        if positive:
            assert coef.min() >= 0
            gradient = np.where(coef > 0, gradient, gradient.clip(max=0))
        norms.append(np.linalg.norm(coef))
        if norms[-1]:
            assert_allclose(gradient, -weight * coef / norms[-1], atol=1e-5)
        else:
            assert np.linalg.norm(gradient) <= weight + 1e-9
    assert 0 == min(norms) < max(norms)


def test_ways_to_give_groups():
    X, y = regression_data(40, 5)
    first, *others = (
        GreedyGroupLasso(groups, 0.5, tol=1e-12).fit(X, y).coef_
        for groups in (2, [2, 2, 1], [[1, 0], [4], [2, 3]])
    )
    assert_allclose(others, [first] * 2, atol=1e-7)
    lasso = GreedyLasso(0.5).fit(X, y).coef_
    assert_allclose(
        GreedyGroupLasso(1, 0.5, tol=1e-12).fit(X, y).coef_, lasso, atol=1e-7
    )


@pytest.mark.parametrize("groups", [0, [], [2, 2], [5, 0], [[0, 1], [1, 2, 3]], "all"])
def test_bad_groups(groups):
    with pytest.raises(ValueError, match="groups must"):
        GreedyGroupLasso(groups).fit(*regression_data(10, 5))


@forms
@shapes
@pytest.mark.parametrize("n_targets", [1, 4])
def test_multi_task_matches_scikit_learn(form, shape, n_targets):
    X, y = regression_data(*shape, n_targets, density=0.7)
    params = {"alpha": 0.8, "tol": 1e-12, "max_iter": 10**5}
    ours = GreedyMultiTaskLasso(**params).fit(form(X), y)
    theirs = MultiTaskLasso(**params).fit(X, y)
    for name in ("coef_", "intercept_", "dual_gap_"):
        assert_allclose(
            getattr(ours, name), getattr(theirs, name), atol=1e-6, strict=True
        )
    assert_allclose(ours.eps_, theirs.eps_)


@pytest.mark.parametrize("positive", [False, True])
def test_groups_of_unequal_and_correlated_columns(positive):
    X, y = regression_data(200, 60)
    X = (X + 3 * X[:, :1]) * np.tile([1, 30, 0.3], 20)
    model = GreedyGroupLasso(3, 0.05, positive=positive, tol=1e-12, max_iter=15)
    gradient = X.T @ (model.fit(X, y).predict(X) - y) / len(y)
    coef, gradient = model.coef_.reshape(-1, 3), gradient.reshape(-1, 3)
    norms = np.linalg.norm(coef, axis=1, keepdims=True)
    moving = coef != 0
    assert model.converged_
    assert moving.any()
    pull = 0.05 * coef / np.where(norms > 0, norms, 1)
    assert_allclose(gradient[moving], -pull[moving], atol=1e-5)
