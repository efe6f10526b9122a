"""The faster routes of logistic regression, each against a plain statement."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression

from greedybcd import BCDLinearSVC, BCDLogisticRegression
from greedybcd._base.conjugate_gradients import conjugate_gradients
from greedybcd._base.thread_pool import ThreadPool
from greedybcd.operators.design._prepare import prepare
from greedybcd.problems.glm import _binary_logistic, _composite
from greedybcd.problems.glm._small_newton import margin_newton
from greedybcd.problems.glm._softmax_newton import newton_systems
from greedybcd.updates import Gradient, Matrix, Newton
from tests.helpers import unconverged
from tests.oracles import classification_data


def objective(model, X, y):
    own = model.predict_proba(X)[np.arange(len(y)), y]
    return -np.log(own).sum() + np.sum(model.coef_**2) / 2


@pytest.mark.parametrize("update", [Gradient, Matrix, Newton])
@pytest.mark.parametrize("selection", ["cyclic", "gsl"])
@pytest.mark.parametrize("l1_ratio", [0, 0.5])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_compiled_steps_are_the_updates_own(
    update, selection, l1_ratio, form, fit_intercept, monkeypatch
):
    class InPython(update):
        def start(self, problem, layout):
            return super().start(problem, layout)

    X, y = classification_data(60, 7, 2)
    data = form(3 * X * (X > -0.3)), y, np.arange(60) % 4
    model = BCDLogisticRegression(
        l1_ratio=l1_ratio,
        fit_intercept=fit_intercept,
        selection=selection,
        block_size=1,
        max_iter=2,
        tol=0,
    )
    states, compiled = [], _binary_logistic.LogisticCoordinates
    monkeypatch.setattr(
        _binary_logistic,
        "LogisticCoordinates",
        lambda *args: states.append(args) or compiled(*args),
    )
    coefs = []
    for strategy in (update(), InPython()):
        with unconverged():
            coefs.append(model.set_params(update=strategy).fit(*data).coef_)
        assert len(states) == 2
    assert_allclose(*coefs, atol=1e-8)


@pytest.mark.usefixtures("_each_simd")
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, sp.csc_array])
@pytest.mark.parametrize("n_classes", [3, 12, 20, 43])
def test_a_float32_system_has_the_newton_step(form, n_classes):
    rng = np.random.default_rng(0)
    X = rng.poisson(0.7, (200, 6)) * 10.0 ** np.arange(-2, 4)
    probabilities = softmax(rng.normal(size=(200, n_classes)), axis=1)
    weights, l2 = rng.uniform(0, 2, 200), rng.uniform(0.5, 2, 6)
    hessian = np.diag(l2.repeat(n_classes))
    for x, p, weight in zip(X, probabilities, weights, strict=True):
        hessian += weight * np.kron(np.outer(x, x), np.diag(p) - np.outer(p, p))
    step = rng.normal(size=(6, n_classes)) / X.std(axis=0)[:, None]
    step = (step - step.mean(axis=1, keepdims=True)).reshape(-1, 1)

    systems = newton_systems(prepare(form(X), ThreadPool()).design, l2, n_classes)
    system = systems.restate(hessian @ step, probabilities, weights, is_careful=True)
    solution, count = conjugate_gradients(*system[:3], 1e-4, 100)
    error = system.to_step(solution) - step
    assert count < 25
    assert np.vdot(error, hessian @ error) < 1e-6 * np.vdot(step, hessian @ step)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, np.float32])
def test_many_classes_of_correlated_counts(form):
    rng = np.random.default_rng(0)
    y = np.arange(400) % 12
    rates = rng.gamma(5, 0.2, (12, 60)) * 30 / np.arange(1, 61)
    X = rng.poisson(rates[y] * rng.lognormal(size=(400, 1))).astype(float)
    twin = LogisticRegression(solver="newton-cholesky", tol=1e-8).fit(X, y)
    model = BCDLogisticRegression().fit(form(X), y)
    assert model.converged_
    assert objective(model, X, y) <= 1.001 * objective(twin, X, y)


@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize("largest", [1, 1e6])
def test_a_wide_fit_starts_in_the_row_space(n_classes, largest):
    X, y = classification_data(30, 500, n_classes)
    X[:, 0] *= largest
    X[1] = X[0]
    model = BCDLogisticRegression(tol=1e-7).fit(X, y)
    first, last = model.stages_
    assert first.block_size <= 32 * n_classes < last.block_size
    assert last.n_iter <= 1
    residuals = model.predict_proba(X) - (y[:, None] == model.classes_)
    assert_allclose(
        model.coef_[:, 1:], -residuals.T[-len(model.coef_) :] @ X[:, 1:], atol=1e-5
    )


@pytest.mark.parametrize("estimator", [BCDLogisticRegression, BCDLinearSVC])
@pytest.mark.parametrize("C", [0.1, 1000])
@pytest.mark.parametrize("max_iter", [1, 4])
def test_compiled_newton_steps_are_the_plain_ones(estimator, C, max_iter, monkeypatch):
    X, y = classification_data(60, 7, 2)
    data = X * np.geomspace(0.1, 10, 7), y, np.arange(60) % 4
    model, made = estimator(C=C, max_iter=max_iter, tol=0), []
    with unconverged():
        monkeypatch.setattr(
            _composite,
            "margin_newton",
            lambda *parts: made.append(margin_newton(*parts)) or made[-1],
        )
        compiled = model.fit(*data).coef_
    with unconverged():
        monkeypatch.setattr(_composite, "has_compiled_steps", lambda *parts: False)
        plain = model.fit(*data).coef_
    assert len(made) == 1
    assert_allclose(compiled, plain, rtol=1e-8)
