import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from greedybcd.linalg import solve_kaczmarz, solve_least_squares
from greedybcd.selection import Sketched
from tests.helpers import unconverged
from tests.oracles import regression_data

RULES = [
    *("auto", "cyclic", "permutation", "random", "lipschitz", "adaptive"),
    *("adaptive-lipschitz", "max-residual", "max-distance", "hybrid", "sketched"),
]
rules = pytest.mark.parametrize("rule", RULES)
forms = pytest.mark.parametrize("form", [np.asarray, sp.csr_array, sp.csc_array])


def system(m, n, density=0.5):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((m, n)) * (rng.random((m, n)) < density)
    A *= rng.uniform(0.5, 2, (m, 1))
    return A, A @ rng.standard_normal(n)


@rules
@forms
@pytest.mark.parametrize("shape", [(60, 10), (10, 60)])
def test_the_nearest_solution_with_zero_and_repeated_rows(rule, form, shape):
    A, _ = system(*shape)
    A[3], A[4] = 0, A[5]
    b, x0 = A @ np.ones((shape[1], 2)) * [1, 1e-9], np.eye(shape[1], 2) * [1, 0]
    result = solve_kaczmarz(form(A), b, x0=x0, selection=rule)
    assert_allclose(
        result.x / [1, 1e-9],
        (x0 + np.linalg.pinv(A) @ (b - A @ x0)) / [1, 1e-9],
        atol=1e-6,
    )


def plain_projections(A, b, mask, rule, n_sweeps):
    m, squares, rng = len(b), (A**2).sum(axis=1), np.random.default_rng(0)
    x, touches = np.zeros(A.shape[1]), (A != 0) @ (A != 0).T

    def excess(x):
        return np.where(mask, np.maximum(A @ x - b, 0), A @ x - b)

    if rule == "sketched":
        projection = rng.standard_normal((len(x), 16)) / 4
    for _ in range(n_sweeps):
        is_open, start = excess(x) != 0, x.copy()
        draws = rng.integers(m, size=(m, 16)) if rule == "sketched" else rng.random(m)
        for step, draw in enumerate(draws):
            if rule == "sketched":
                guess = excess(start + projection @ (projection.T @ (x - start)))
                best = draw[(guess**2 / squares)[draw].argmax()]
                i = max(best, draw[0], key=lambda i: excess(x)[i] ** 2 / squares[i])
            elif rule.startswith("adaptive"):
                totals = np.cumsum(is_open * squares ** ("lipschitz" in rule))
                i = totals.searchsorted(draw * totals[-1], side="right")
                is_open |= touches[i] & (excess(x)[i] != 0)
                is_open[i] = False
            elif rule == "cyclic":
                i = step
            else:
                scaled = rule == "max-distance" or (rule == "hybrid" and step % 2)
                i = (excess(x) ** 2 / squares**scaled).argmax()
            x = x - excess(x)[i] / squares[i] * A[i]
        yield x


@pytest.mark.parametrize("rule", RULES[1:2] + RULES[5:])
@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("n_inequalities", [0, 12])
def test_compiled_rules_sweep_by_sweep(rule, dense, n_inequalities):
    A, b = system(40, 30, 1 if dense else 0.2)
    mask, seen = np.arange(40) < n_inequalities, []
    # Later, rounding decides whether the row that was last projected onto holds.
    n_sweeps = 1 if "adaptive" in rule else 3
    with unconverged():
        matrix = A if dense else sp.csr_array(A)
        solve_kaczmarz(
            matrix, b, mask, selection=rule, max_iter=n_sweeps, callback=seen.append
        )
    assert_allclose(
        seen, list(plain_projections(A, b, mask, rule, n_sweeps)), atol=1e-10
    )


def test_a_faithful_sketch_beats_random_selection():
    A, b = system(200, 60)
    counts = [
        solve_kaczmarz(A, b, selection=s).n_iter for s in (Sketched(256), "random")
    ]
    assert counts[0] < counts[1] / 2


@rules
@forms
def test_inequalities(rule, form):
    A, b = system(50, 12)
    A[0], b[0] = 0, 1
    mask = np.arange(50) < 46
    b += 0.1 * mask
    x = solve_kaczmarz(form(A), b, mask, selection=rule).x
    assert (A @ x - b).max() < 1e-6
    assert_allclose(A[~mask] @ x, b[~mask], atol=1e-6)


@pytest.mark.parametrize("acceleration", [None, "nesterov", "subspace"])
def test_blocks_of_dependent_rows(acceleration):
    A, _ = system(60, 12)
    A = A[:, :8] @ A[:8]
    b = A @ np.ones(12)
    for size in (5, 20):
        result = solve_kaczmarz(A, b, block_size=size, acceleration=acceleration)
        assert_allclose(result.x, np.linalg.pinv(A, 1e-10) @ b, atol=1e-4)


@pytest.mark.parametrize("acceleration", [None, "subspace", "nesterov"])
@pytest.mark.parametrize("selection", ["cyclic", "random"])
@pytest.mark.parametrize("max_iter", [1, 4, 200])
def test_the_error_is_that_of_the_returned_point(acceleration, selection, max_iter):
    rng = np.random.default_rng(0)
    A, x0 = rng.standard_normal((40, 25)), rng.standard_normal((25, 2))
    b = A @ rng.standard_normal((25, 2))
    settings = {"selection": selection, "acceleration": acceleration}
    with unconverged():
        result = solve_kaczmarz(A, b, x0=x0, tol=1e-6, max_iter=max_iter, **settings)
    errors = np.linalg.norm(b - A @ result.x, axis=0) / np.linalg.norm(b, axis=0)
    assert_allclose(result.error, errors.max(), rtol=1e-6)


def test_a_tall_system_ends_within_a_sweep_and_is_certified():
    A, b = system(20_000, 20)
    result = solve_kaczmarz(A, b)
    assert result.n_iter == 1
    assert_allclose(
        result.error, np.linalg.norm(A @ result.x - b) / np.linalg.norm(b), 1e-3, 1e-15
    )


@pytest.mark.parametrize("shape", [(200, 10), (30, 20)])
@pytest.mark.parametrize("inequalities", [False, True])
def test_no_solution(shape, inequalities):
    A, b = system(*shape)
    A[1], b[1] = -A[0], -b[0] - 1
    with pytest.warns(ConvergenceWarning, match="solve_least_squares"):
        result = solve_kaczmarz(A, b, np.full(len(b), inequalities))
    assert not result.converged
    assert result.n_iter < 500
    assert result.error < 0.5


@pytest.mark.parametrize("inequalities", [False, True])
@pytest.mark.parametrize("signal", [0, 3])
def test_with_no_solution_the_best_point_is_returned(signal, inequalities):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((200, 5))
    b = signal * A[:, 0] + rng.standard_normal(200)
    mask = inequalities & (np.arange(200) < 100)
    with pytest.warns(ConvergenceWarning, match="inconsistent"):
        result = solve_kaczmarz(A, b, mask, random_state=0)
    excess = A @ result.x - b
    error = np.linalg.norm(np.where(mask, excess.clip(0), excess)) / np.linalg.norm(b)
    assert_allclose(result.error, error)
    assert error <= (1 + 1e-12) * min(1, *result.history["error"])


def test_a_zero_row_that_cannot_hold():
    with pytest.warns(ConvergenceWarning, match="inconsistent"):
        assert_allclose(solve_kaczmarz([[0, 0], [1, 1]], [1, 2]).x, [1, 1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.eye(2), [1, 1], [0, 1]), "boolean mask"),
        ((np.eye(2), np.eye(2), [True, False]), "single right-hand"),
        ((np.eye(2) * np.nan, [1, 1]), "A contains NaN"),
        ((np.eye(2), [1]), "b must have shape"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        solve_kaczmarz(*arguments)


@forms
@pytest.mark.parametrize("shape", [(60, 12), (12, 40)])
@pytest.mark.parametrize("alpha", [0, 2])
@pytest.mark.parametrize(
    "settings", [{}, {"selection": "max-distance"}, {"block_size": 4}], ids=str
)
def test_least_squares_of_least_norm(form, shape, alpha, settings):
    A = system(*shape)[0]
    A[0], A[:, 0], A[:, 2] = A[1], 3 * A[:, 1], 0
    b, n = regression_data(*shape, n_targets=2)[1], shape[1]
    stacked = np.vstack([A, alpha**0.5 * np.eye(n)])
    expected = np.linalg.pinv(stacked, 1e-10) @ np.vstack([b, np.zeros((n, 2))])
    for x0 in (None, np.ones((n, 2))):
        result = solve_least_squares(
            form(A), b, alpha=alpha, x0=x0, tol=1e-10, **settings
        )
        assert_allclose(result.x, expected, atol=1e-7)


def test_many_columns_take_both_stages():
    A = sp.random_array((6000, 3000), density=0.003, format="csr", random_state=0)
    A.data -= 0.5
    A, b = sp.hstack([A, 2 * A[:, :5]]).tocsr(), np.random.default_rng(0).random(6000)
    result = solve_least_squares(A, b)
    assert np.linalg.norm(A.T @ (A @ result.x - b)) < 1e-7 * np.linalg.norm(A.T @ b)
    assert_allclose(result.x[-5:], 2 * result.x[:5])
