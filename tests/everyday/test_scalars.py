"""NumPy scalars as settings, which a search over an array gives."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

import greedybcd as g
from tests.everyday.models import MODELS, data
from tests.stored.write import outputs
from tests.twins import SAME_NAME

each_width = pytest.mark.parametrize("is_narrow", [True, False], ids=["narrow", "wide"])

# Values for the arguments whose defaults are not numbers, or hide the others' effect.
NUMBERS = {"random_state": 200, "n_threads": 1, "n_jobs": 1, "verbose": False}
POLYNOMIAL = {"kernel": "poly", "gamma": 0.1, "coef0": 0.3, "degree": 2}
VARIANTS = [(name, {}) for name in MODELS] + [
    ("kernel", POLYNOMIAL | {"alpha": 0.7, "cache_size": 100, "n_anchors": 5}),
    ("kernel", {"kernel": "matern", "kernel_params": {"nu": 0.7}}),
    ("kernel", {"block_size": 0.3, "mu": 0.01, "nu": 7.1}),
    ("support classes", POLYNOMIAL | {"probability": True, "class_weight": {0: 0.3}}),
    ("support regression", POLYNOMIAL | {"C": 0.3}),
    ("elastic net", {"l1_ratio": 0.3, "selection": g.selection.Lipschitz(0.7)}),
    ("ridge blocks", {"acceleration": g.acceleration.Subspace(127)}),
    ("any loss", {"penalty": g.penalties.ElasticNet(0.1, 0.3)}),
    ("tweedie", {"power": 1.3, "l1_ratio": 0.3}),
    ("logistic", {"C": 0.3}),
    ("labels spread", {"kernel": "knn", "alpha": 0.3}),
]


def as_numpy(value, is_narrow):
    if isinstance(value, bool | str):
        return np.array(value)[()]
    if isinstance(value, int):
        return (np.min_scalar_type(value).type if is_narrow else np.int64)(value)
    if isinstance(value, float):
        return (np.float32 if is_narrow else np.longdouble)(value)
    if isinstance(value, dict):
        return {key: as_numpy(item, is_narrow) for key, item in value.items()}
    return value


def as_python(value):
    if isinstance(value, dict):
        return {key: as_python(item) for key, item in value.items()}
    if isinstance(value, np.floating):
        return float(value)
    return value.item() if isinstance(value, np.generic) else value


def assert_takes_scalars(model, X, y, is_narrow):
    settings = model.get_params()
    settings |= {name: NUMBERS[name] for name in NUMBERS.keys() & settings.keys()}
    # The parameters of a strategy or a penalty are listed beside it.
    settings = {k: v for k, v in settings.items() if not hasattr(v, "get_params")}
    scalars = as_numpy(settings, is_narrow)
    found = clone(model).set_params(**scalars).fit(X, y)
    expected = clone(model).set_params(**as_python(scalars)).fit(X, y)
    assert_array_equal(outputs(found, X), outputs(expected, X), strict=True)
    assert found.score(X, y) == pytest.approx(expected.score(X, y))
    kept = found.get_params()
    assert all(kept[name] is value for name, value in scalars.items())


@each_width
@pytest.mark.parametrize(("name", "settings"), VARIANTS)
def test_every_argument_of_every_estimator(name, settings, is_narrow):
    model = clone(MODELS[name]).set_params(**settings)
    assert_takes_scalars(model, *data(name), is_narrow)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("cls", SAME_NAME)
def test_the_defaults_under_scikit_learns_names(cls):
    X, y = data("logistic")
    y = np.c_[y, y] if cls is g.linear_model.MultiTaskLasso else y + 1
    model = cls(cv=2) if "cv" in cls().get_params() else cls()
    assert_takes_scalars(model, X / 4, y, True)


SOLVERS = [getattr(g.linalg, name) for name in g.linalg.__all__ if "solve" in name]
A, b = 3 * np.eye(9) - np.eye(9, k=1) - np.eye(9, k=-1), np.arange(9.0)
BOWL = g.problems.SmoothFunction(lambda x: x @ (A @ x / 2 - b), lambda x: A @ x - b, b)
CALLS = [
    *((solve, (A, b), {"block_size": 3, "max_iter": 255}) for solve in SOLVERS),
    (g.minimize, (BOWL,), {"block_size": 0.3}),
    (g.enet_path, (A, b), {"alphas": 5, "l1_ratio": 0.3, "tol": 1e-6}),
    (g.lasso_path, (A, b), {"alphas": 5, "max_iter": 255}),
    (g.rates.mu_nu, (A,), {"block_size": 3, "n_samples": 255}),
    (g.rates.nu_bounds, (A,), {"block_size": 3, "n_samples": 255}),
]


@each_width
@pytest.mark.parametrize(("function", "given", "settings"), CALLS)
def test_every_argument_of_every_function(function, given, settings, is_narrow):
    parameters = inspect.signature(function).parameters.values()
    defaults = {
        p.name: NUMBERS.get(p.name, p.default)
        for p in parameters
        if p.default is not p.empty
    }
    scalars = as_numpy(defaults | settings, is_narrow)
    results = function(*given, **scalars), function(*given, **as_python(scalars))
    np.testing.assert_equal(*(getattr(result, "x", result) for result in results))
