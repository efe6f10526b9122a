import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear, rosen, rosen_der, rosen_hess

from greedybcd import minimize
from greedybcd.problems import SmoothFunction
from tests.oracles import regression_data, violation

X, y = regression_data(60, 12)
GRAM = X.T @ X


def least_squares(**more):
    return SmoothFunction(
        lambda x: np.sum((X @ x - y) ** 2) / 2,
        lambda x: X.T @ (X @ x - y),
        np.zeros(12),
        **more,
    )


KNOWLEDGE = [
    {},
    {"hessian": lambda x: GRAM},
    {"hessian": lambda x: sp.csr_array(GRAM)},
    {"hessian_bound": GRAM},
    {"hessian_bound": np.abs(GRAM).sum(axis=1)},
    {"hessian_bound": np.trace(GRAM)},
]


@pytest.mark.parametrize("known", KNOWLEDGE)
def test_bounds_and_l1(known):
    bounds = np.full(12, -0.1), np.r_[np.full(11, 0.3), np.inf]
    result = minimize(least_squares(bounds=bounds, **known), tol=1e-10)
    assert_allclose(result.x, lsq_linear(X, y, bounds, method="bvls").x, atol=1e-8)
    x = minimize(least_squares(l1=20, **known), tol=1e-10).x
    assert violation(x, X.T @ (X @ x - y), 20) < 1e-6
    assert minimize(least_squares(l1=20, **known), x0=x).n_iter == 0


@pytest.mark.parametrize("hessian", [None, rosen_hess])
def test_a_function_that_is_not_convex(hessian):
    problem = SmoothFunction(rosen, rosen_der, [-1.2, 1], hessian=hessian)
    assert_allclose(minimize(problem, tol=1e-10).x, 1, atol=1e-6)


def test_a_function_is_not_called_beyond_its_bounds():
    def gradient(x):
        assert ((x >= 1e-3) & (x <= 2)).all()
        return np.log(x) + np.array([-5, 0, 20])

    problem = SmoothFunction(
        lambda x: x @ (gradient(x) - 1), gradient, [2.0, 2, 2], bounds=(1e-3, 2)
    )
    assert_allclose(minimize(problem, tol=1e-10).x, [2, 1, 1e-3])


@pytest.mark.parametrize(
    ("problem", "settings", "message"),
    [
        (rosen, {}, "SmoothFunction"),
        (least_squares(), {"update": "matrix"}, "hessian_bound"),
        (least_squares(), {"x0": [1]}, "x0 must have shape"),
        (least_squares(bounds=(1, 0)), {}, "no feasible point"),
        (least_squares(bounds=[0]), {}, "bounds must be"),
        (least_squares(l1=-1), {}, "l1 must not"),
        (least_squares(hessian=lambda x: np.eye(2)), {}, "Hessian must have shape"),
        (
            SmoothFunction(rosen, lambda x: x[:1], [1, 2]),
            {},
            "gradient must have shape",
        ),
        (
            SmoothFunction(rosen, lambda x: x * np.nan, [1, 2]),
            {},
            "gradient contains NaN",
        ),
        (SmoothFunction(lambda x: np.nan, rosen_der, [1, 2]), {}, "value at x0"),
    ],
)
def test_bad_input_is_named(problem, settings, message):
    with pytest.raises(ValueError, match=message):
        minimize(problem, **settings)
