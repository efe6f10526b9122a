import numpy as np
from numpy.testing import assert_allclose
from scipy.sparse.linalg import cg

from greedybcd.acceleration import Subspace
from greedybcd.linalg import solve_spd
from tests.helpers import iterates, spd_system


def test_the_objective_never_rises():
    result = solve_spd(*spd_system(80, 1e4, n_targets=2), block_size=10, n_anchors=0)
    assert (np.diff(result.history["objective"]) < 1e-12).all()


def test_a_full_memory_ends_within_n_sweeps():
    result = solve_spd(*spd_system(20, 1e5), block_size=2, acceleration="subspace")
    assert result.n_iter <= 20


def test_symmetric_sweeps_are_preconditioned_conjugate_gradients():
    A, b = spd_system(24)
    owner = np.arange(24) // 4
    lower, diagonal = A * (owner[:, None] >= owner), A * (owner[:, None] == owner)
    M = np.linalg.inv(lower @ np.linalg.solve(diagonal, lower.T))
    expected = []
    cg(A, b, M=M, rtol=0, maxiter=6, callback=lambda x: expected.append(x.copy()))
    settings = {"blocks": "fixed", "block_size": 4, "selection": "symmetric"}
    found = iterates(A, b, 6, acceleration=Subspace(memory=1), **settings)
    assert_allclose(found, expected, atol=1e-11)
