import numpy as np
import pytest
from numpy.testing import assert_allclose

from greedybcd._base.factor import EPS
from greedybcd._base.gram_factor import GramRoot
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.wide_factor import WideFactor


def factorize(A, l2):
    root = GramRoot(A.dot, A.T.dot, len(A), np.full(A.shape[1], EPS))
    return WideFactor(l2, root, ThreadPool())


@pytest.mark.parametrize("n_large", [0, 4, 60])
@pytest.mark.parametrize("n_unpenalised", [0, 2])
def test_it_agrees_with_a_scaled_svd(n_large, n_unpenalised):
    rng = np.random.default_rng(0)
    A, l2 = rng.standard_normal((10, 60)), rng.uniform(0.5, 2, 60)
    A[:, :n_large] *= 1e5
    l2[60 - n_unpenalised :] = 0
    stacked = np.vstack([A, np.diag(np.sqrt(l2))])
    b, norms = rng.standard_normal((70, 2)), np.linalg.norm(stacked, axis=0)
    expected = np.linalg.lstsq(stacked / norms, b)[0] / norms[:, None]
    found = factorize(A, l2)(stacked.T @ b)
    assert_allclose(stacked @ found, stacked @ expected, atol=1e-8)


def test_unpenalised_copies_share_their_coefficient():
    rng = np.random.default_rng(0)
    A, l2 = rng.standard_normal((10, 60)), np.r_[np.ones(58), 0, 0]
    A[:, -1] = A[:, -2]
    rhs, factor = A.T @ rng.standard_normal((10, 1)), factorize(A, l2)
    assert factor.is_used.all()
    assert factor.dependent.tolist() in ([58], [59])
    assert_allclose(A @ factor.null, 0, atol=1e-12)
    expected = np.linalg.pinv(A.T @ A + np.diag(l2), 1e-12) @ rhs
    assert_allclose(factor.shorten(factor(rhs)), expected, atol=1e-10)
