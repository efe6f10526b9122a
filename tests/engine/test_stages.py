"""What every estimator owes to one `solve` that owns its stages, on raw tables."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer

from greedybcd._base.forms import as_dense
from greedybcd.linear_model import (
    Lasso,
    LinearRegression,
    LogisticRegression,
    PoissonRegressor,
)
from greedybcd.svm import LinearSVC
from tests.raw.judge import all_judges
from tests.raw.tables import make_table

JUDGES = {n: judge for n, judge in all_judges().items() if not n.endswith("-large")}
LIMITS = 1, 2, 3, 8, 25, 26, 61, 200
ANSWERS = "coef_", "dual_coef_", "intercept_", "label_distributions_"


def cases(name):
    """Yield a judge's model with its data, on a tall table and a wide one."""
    judge = JUDGES[name]
    for shape in (40, 4), (12, 30):
        tables = (make_table(seed, shape) for seed in range(1, 30))
        if table := next(filter(judge.takes, tables), None):
            table = judge.adapt(table)
            yield judge.models(table)[0], judge.arguments(table)


def fit(model, data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model.fit(*data)


def check_limits(model, data):
    converged = []
    for limit in LIMITS:
        fitted = fit(clone(model).set_params(max_iter=limit), data)
        assert np.max(fitted.n_iter_) <= limit
        converged.append(fitted.converged_)
    assert converged == sorted(converged)
    return converged


def check_callback(model, data):
    callback = pytest.importorskip("sklearn.callback")

    class Passive(callback.FitCallback):
        def setup(self, estimator, context):
            self.n_calls = 0

        def on_fit_task_begin(self, estimator, context):
            pass

        def on_fit_task_end(self, estimator, context, *, fitted_estimator):
            self.n_calls += 1

        def teardown(self, estimator, context):
            pass

    plain = fit(clone(model), data)
    watched = fit(clone(model).set_callbacks(passive := Passive()), data)
    assert passive.n_calls
    assert_array_equal(watched.n_iter_, plain.n_iter_)
    for name in filter(vars(plain).__contains__, ANSWERS):
        assert_array_equal(*(as_dense(getattr(m, name)) for m in (watched, plain)))


@pytest.mark.parametrize("name", JUDGES)
def test_max_iter_bounds_the_sweeps_and_more_never_hurt(name):
    assert [check_limits(*case) for case in cases(name)]


@pytest.mark.parametrize("name", JUDGES)
def test_a_passive_callback_changes_nothing(name):
    assert len([check_callback(*case) for case in cases(name)])


def shared_stages():
    """Yield fits that begin in a row space, or with a step on all their targets."""
    rng = np.random.default_rng(0)
    wide, tall = rng.normal(size=(20, 400)), rng.normal(size=(200, 8))
    targets = tall @ rng.normal(size=(8, 12)) + rng.normal(size=(200, 12))
    yield LogisticRegression(), (wide, np.arange(20) % 3)
    yield PoissonRegressor(alpha=0.01), (wide, np.arange(20) % 3)
    yield Lasso(0.1), (tall, targets)
    yield LinearRegression(positive=True), (tall, targets)
    yield LinearSVC(loss="hinge"), load_breast_cancer(return_X_y=True)


@pytest.mark.parametrize(("model", "data"), list(shared_stages()))
def test_fits_of_several_stages(model, data):
    assert check_limits(model, data)[-1]
    check_callback(model, data)
