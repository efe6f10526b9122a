"""Kernel matrices that rounding in float32 has left unsymmetric."""

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.kernel_ridge import KernelRidge
from sklearn.preprocessing import KernelCenterer
from sklearn.svm import SVC, SVR

import greedybcd as g
from greedybcd.linalg import DiskMatrix
from tests.stored.write import outputs

X = np.random.default_rng(0).normal(size=(300, 6)).astype(np.float32)
y = np.sin(X[:, 0].astype(float)) + X[:, 1]


def rbf(points, gamma):
    squares = gamma * (points**2).sum(axis=1)
    return np.exp((2 * gamma * points) @ points.T - squares[:, None] - squares)


KERNELS = {
    "far from the origin": rbf(X + 20, 0.1),
    "centred": KernelCenterer().fit_transform(rbf(X, 1e-3)),
}
each_kernel = pytest.mark.parametrize("K", KERNELS.values(), ids=list(KERNELS))
PAIRS = [
    (g.BlockGaussSeidelKRR(1e-4, tol=1e-8), KernelRidge(1e-4), y),
    (g.BlockGaussSeidelKRRCV([1e-4], cv=2, tol=1e-8), KernelRidge(1e-4), y),
    (g.GreedySVC(C=10, tol=1e-8), SVC(C=10, tol=1e-8), y > 0),
    (g.GreedySVR(C=10, tol=1e-8), SVR(C=10, tol=1e-8), y),
]


@each_kernel
@pytest.mark.filterwarnings("ignore:Singular matrix")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("model", "twin", "targets"), PAIRS)
def test_the_model_is_that_of_the_symmetric_part(K, dtype, model, twin, targets):
    given = K.astype(dtype)
    assert np.abs(K - K.T).max() > 1e-5 * K.max()
    model, twin = (clone(m).set_params(kernel="precomputed") for m in (model, twin))
    twin.fit(((given + given.T) / 2).astype(np.float64), targets)
    assert model.fit(given, targets).converged_
    assert_allclose(outputs(model, 1.0 * K), outputs(twin, 1.0 * K), atol=1e-3)
    assert_array_equal(given, K)


@each_kernel
@pytest.mark.parametrize("form", ["array", "sparse", "disk", "dask"])
def test_a_large_alpha_solves_the_system_as_given(K, form, tmp_path):
    # A file's rows are read as columns, whatever its order.
    np.save(tmp_path / "K.npy", np.asfortranarray(K))
    given = {
        "array": K,
        "sparse": sp.csr_array(K),
        "disk": DiskMatrix(tmp_path / "K.npy"),
        "dask": da.from_array(K, chunks=150),
    }[form]
    model = g.BlockGaussSeidelKRR(1.0, kernel="precomputed", tol=1e-8).fit(given, y)
    assert_allclose(K @ model.dual_coef_ + model.dual_coef_, y, atol=1e-6)


@each_kernel
def test_a_callable_gives_the_model_of_its_matrix(K):
    def kernel(rows, columns):
        return K[np.ix_(rows, columns)]

    found = g.GreedySVR(kernel=kernel, C=10, tol=1e-8).fit(np.arange(300), y)
    expected = g.GreedySVR(kernel="precomputed", C=10, tol=1e-8).fit(K, y)
    assert_allclose(found.dual_coef_, expected.dual_coef_, atol=1e-6)


@pytest.mark.parametrize(("model", "twin", "targets"), PAIRS)
def test_more_than_rounding_is_refused(model, twin, targets):
    K = rbf(X, 0.1)
    K += 0.01 * np.triu(K, 1)
    with pytest.raises(ValueError, match="not symmetric"):
        clone(model).set_params(kernel="precomputed").fit(K, targets)
