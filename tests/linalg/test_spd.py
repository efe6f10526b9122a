import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from greedybcd.linalg import solve_spd
from tests.helpers import relative_residual, spd_system, unconverged

COMBINATIONS = list(
    itertools.product(
        ["variable", "fixed", "shuffled", "neighbors"],
        ["cyclic", "symmetric", "permutation", "random", "lipschitz", "gs", "gsl"],
        ["exact", "gradient"],
        [None, "nesterov", "subspace"],
    )
)
SLOTS = ("blocks", "selection", "update", "acceleration")


@pytest.mark.parametrize("n_anchors", [0, 3])
@pytest.mark.parametrize("choices", COMBINATIONS, ids=str)
def test_every_combination_solves(choices, n_anchors):
    A, b = spd_system(17, condition=8, n_targets=2)
    choices = dict(zip(SLOTS, choices, strict=True))
    result = solve_spd(A, b, block_size=5, n_anchors=n_anchors, **choices)
    assert choices.items() <= result.strategy.items()
    assert_allclose(result.x, np.linalg.solve(A, b), atol=1e-7)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    n=st.integers(1, 30),
    size=st.integers(1, 35),
    choices=st.sampled_from(COMBINATIONS),
    exponents=st.tuples(st.integers(-60, 60), st.integers(-200, 200)),
    sparse=st.booleans(),
)
def test_the_certificate_is_true(n, size, choices, exponents, sparse):
    A, b = spd_system(n, seed=size)
    unit_A, unit_b = 10.0 ** np.array(exponents)
    matrix = sp.csr_array(A * unit_A) if sparse else A * unit_A
    choices = dict(zip(SLOTS, choices, strict=True))
    with unconverged():
        result = solve_spd(matrix, b * unit_b, block_size=size, max_iter=40, **choices)
    error = relative_residual(A, result.x * (unit_A / unit_b), b)
    assert_allclose(result.error, error, rtol=1e-4, atol=1e-13)
    assert result.converged == (error <= 1e-8)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "dia", "lil", "bsr", "dok"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int64])
def test_sparse_forms(form, dtype):
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(20, 20))
    A = sp.kronsum(line, line).astype(dtype).asformat(form)
    result = solve_spd(A, np.ones(400), update="exact")
    assert 1 < result.n_iter < 40
    assert relative_residual(A, result.x, np.ones(400)) <= 1e-8


def test_inputs_are_left_alone():
    A = sp.csr_array(([1.0, 2, 2, 3, 1], [1, 0, 0, 1, 0], [0, 3, 5]), shape=(2, 2))
    b, x0 = np.array([6.0, 7.0]), np.ones(2)
    for array in (A.data, A.indices, A.indptr, b, x0):
        array.flags.writeable = False
    assert_allclose(solve_spd(A, b, x0=x0).x, [1, 2])
    assert_array_equal(A.indices, [1, 0, 0, 1, 0])


@pytest.mark.parametrize("settings", [{}, {"block_size": 6}, {"mu": 0.05}], ids=str)
def test_zero_targets_and_warm_starts(settings):
    A, b = spd_system(20, condition=5, n_targets=3)
    b[:, 1] = 0
    cold = solve_spd(A, b, x0=np.ones_like(b), **settings)
    assert_array_equal(cold.x[:, 1], 0)
    assert solve_spd(A, b, x0=cold.x, **settings).n_iter == 0


def test_given_blocks_may_overlap():
    A, b = spd_system(10)
    result = solve_spd(A, b, blocks=[[9, 0, 1, 2, 3], np.arange(2, 9, dtype=np.uint8)])
    assert relative_residual(A, result.x, b) <= 1e-8


MALFORMED = sp.csr_array(np.eye(2))
MALFORMED.indices[1] = 7


@pytest.mark.parametrize(
    ("A", "b", "message"),
    [
        (np.ones((2, 3)), [1, 1], "A must be a square"),
        ([[2, 1], [0, 2]], [1, 1], "A is not symmetric"),
        (sp.csr_array([[2.0, 1], [0, 2]]), [1, 1], "A is not symmetric"),
        ([[2, np.nan], [1, 2]], [1, 1], "A contains NaN"),
        ([[np.inf, 1], [1, 2]], [1, 1], "A contains NaN or inf"),
        (np.eye(2) * 1j, [1, 1], "Complex"),
        (MALFORMED, [1, 1], "A is a malformed sparse"),
        ([[1, 0], [0, -1]], [1, 1], "not positive definite"),
        ([[1, 1], [1, 1]], [1, 2], "not positive definite"),
        (np.eye(2), [1, np.inf], "b contains NaN"),
        (np.eye(2), [1, 1j], "b must hold real"),
        (np.eye(2), [1, 1, 1], r"b must have shape \(2,\)"),
    ],
)
def test_bad_input_is_named(A, b, message):
    with pytest.raises(ValueError, match=message):
        solve_spd(A, b)


@pytest.mark.parametrize("acceleration", [None, "nesterov", "subspace"])
def test_indefinite_with_definite_blocks(acceleration):
    A = np.eye(20) - 0.1 * np.ones((20, 20))
    with pytest.raises(ValueError, match="indefinite"):
        solve_spd(A, np.arange(20), block_size=2, acceleration=acceleration)
