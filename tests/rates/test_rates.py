from itertools import combinations

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm

from greedybcd.rates import mu_nu, nu_bounds
from tests.helpers import spd_matrix


@pytest.mark.parametrize(("n", "p", "beta"), [(12, 3, 50.0), (10, 5, 1e4), (8, 2, 0.1)])
def test_closed_forms(n, p, beta):
    A = np.eye(n) + beta / n
    fixed = p / (n + beta * p)
    assert_allclose(mu_nu(A, p, blocks="fixed"), (fixed, n / p))
    random = fixed + (p - 1) * beta * p / ((n - 1) * (n + beta * p))
    assert_allclose(mu_nu(sp.csr_array(A), p)[0], random)


def test_the_definitions():
    A = spd_matrix(7)
    sketches = [np.eye(7)[:, B] for B in combinations(range(7), 3)]
    H = np.array([S @ np.linalg.inv(S.T @ A @ S) @ S.T for S in sketches])
    root = np.linalg.inv(sqrtm(H.mean(axis=0)))
    mu = np.linalg.eigvalsh(sqrtm(A) @ H.mean(axis=0) @ sqrtm(A))[0]
    nu = np.linalg.eigvalsh(
        np.mean([(root @ h @ root) @ (root @ h @ root) for h in H], 0)
    )
    assert_allclose(mu_nu(A, 3), (mu, nu[-1]))


@pytest.mark.parametrize("blocks", ["variable", "shuffled"])
def test_sampling_comes_close(blocks):
    A = spd_matrix(12)
    assert_allclose(mu_nu(A, 3, blocks, n_samples=4000), mu_nu(A, 3), rtol=0.06)
    n, p, beta = 60, 10, 100
    mu = (p + (p - 1) * beta * p / (n - 1)) / (n + beta * p)
    assert 0.9 * mu < mu_nu(np.eye(n) + beta / n, p, blocks)[0] < 1.001 * mu


@pytest.mark.parametrize("p", [1, 2, 5, 9])
def test_bounds_hold(p):
    A = spd_matrix(9, seed=p)
    nu, bounds = mu_nu(A, p)[1], nu_bounds(A, p)
    assert bounds.lower == 9 / p <= nu * (1 + 1e-9)
    assert nu <= min(bounds.inverse_mu, bounds.conditioning) * (1 + 1e-9)


def test_the_lemma_on_the_papers_example():
    n, p, delta = 10, 3, 0.5
    bounds = nu_bounds((n + delta) * np.eye(n) - 1, p)
    q, kappa = (p - 1) / (n - 1), (n - 1 + delta) / (n - p + delta)
    assert_allclose(bounds.conditioning, n / p * (q + (1 - q) * kappa))


@pytest.mark.parametrize(
    ("A", "message"),
    [(sp.eye_array(6000), "at most 5000"), (np.eye(9) - 0.2, "not positive definite")],
)
def test_refusals(A, message):
    with pytest.raises(ValueError, match=message):
        mu_nu(A, 2)


def test_random_trees_on_a_path_are_the_whole_matrix():
    path = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(9, 9))
    assert_allclose(mu_nu(path, blocks="trees"), (1, 1))
    assert mu_nu(path, 3, blocks="trees")[0] < 0.1
