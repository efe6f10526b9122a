"""Every operator against the matrix that it stands for."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn.metrics.pairwise import polynomial_kernel, rbf_kernel

from greedybcd._base.thread_pool import ThreadPool
from greedybcd.operators._dense import DenseOperator
from greedybcd.operators._low_rank import LowRankUpdate
from greedybcd.operators._shifted import Shifted
from greedybcd.operators.design._design import Design, store
from greedybcd.operators.design._feature_gram import FeatureGram
from greedybcd.operators.graphs._sparse import SparseOperator
from greedybcd.operators.kernels import _precision
from greedybcd.operators.kernels._kernel_matrix import KernelMatrix
from greedybcd.operators.kernels._kernel_product import (
    KernelProduct,
    PairedKernelProduct,
)
from greedybcd.operators.kernels._named_kernels import make_kernel

N = 330
X = np.random.default_rng(0).standard_normal((N, 30))
A = rbf_kernel(X)


@pytest.fixture(autouse=True)
def _fixed_point_at_any_size(monkeypatch):
    monkeypatch.setattr(_precision, "_ALWAYS_EXACT", 0)


def kernel_matrix(pool, name, X, cache_size, shift=1):
    kernel = make_kernel(X, name, None, 3, 1, None)
    kernel.tile_size = 50
    return KernelMatrix(kernel, X, cache_size, shift, pool)


def build(kind, pool):
    if isinstance(kind, tuple):
        name, n_features, cache_size = kind
        oracle = rbf_kernel if name == "rbf" else polynomial_kernel
        points = X[:, :n_features]
        return kernel_matrix(pool, name, points, cache_size), oracle(points)
    dense, scale, F = DenseOperator(A, pool), np.abs(X[:, 0]), X[:, :3].copy()
    thinned, kept = A * (A > 0.2), np.arange(20, N)
    wide = sp.csr_array(thinned)
    wide.indices, wide.indptr = wide.indices.astype(int), wide.indptr.astype(int)
    return {
        "dense": (dense, A),
        "fortran": (DenseOperator(np.asfortranarray(A), pool), A),
        "strided": (DenseOperator(np.kron(A, np.ones((2, 2)))[::2, ::2], pool), A),
        "sparse": (SparseOperator(sp.csc_array(thinned), pool), thinned),
        "sparse64": (SparseOperator(wide, pool), thinned),
        "shifted": (
            Shifted(dense, scale + 1, scale),
            np.outer(scale, scale) * A + np.diag(scale + 1),
        ),
        "low rank": (LowRankUpdate(dense, F, F, kept), (A - F @ F.T)[20:, 20:]),
        "features": (
            FeatureGram(Design(store(X, pool)).T, 2.0),
            X @ X.T + 2 * np.eye(N),
        ),
    }[kind]


KINDS = [
    *("dense", "fortran", "strided", "sparse", "sparse64", "shifted", "low rank"),
    "features",
    *(
        (name, n_features, cache_size)
        for name, n_features in (("rbf", 3), ("rbf", 30), ("poly", 30))
        for cache_size in (0, 0.15, None)
    ),
]


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_operator(pool, kind):
    operator, matrix = build(kind, pool)
    rng, n = np.random.default_rng(1), len(matrix)
    assert_allclose(operator.diagonal(), matrix.diagonal())
    product, x = operator.product(2), np.zeros((n, 2))
    for turn, size in enumerate([120, 70, 1, 130, 70, 3, 90, n]):
        block = np.sort(rng.choice(n, size, replace=False))
        assert_allclose(operator.block(block), matrix[np.ix_(block, block)], atol=1e-9)
        assert_allclose(operator.rows(block), matrix[block], atol=1e-9)
        if turn != 1:
            assert_allclose(product.at(block), matrix[block] @ x, atol=1e-7)
        step = rng.standard_normal((size, 2))
        product.add(block, step)
        x[block] += step
        if turn in (4, 7):
            assert_allclose(product.total(), matrix @ x, atol=1e-7)
    assert_allclose(operator.multiply(x, np.zeros(2))[0], matrix @ x, atol=1e-11)


@pytest.mark.parametrize("n_features", [3, 30])
@pytest.mark.parametrize("cache_size", [0, 0.15])
def test_a_sweep_computes_each_missing_entry_once(
    pool, monkeypatch, n_features, cache_size
):
    operator = kernel_matrix(pool, "rbf", X[:, :n_features], cache_size)
    kernel, counts, size = operator.kernel, [], operator.cache.size

    def counted(compute, a, b, *others):
        counts.append(len(a) * len(b))
        return compute(a, b, *others)

    for name in "add_and_keep", "add_both_products", "_threaded_product":
        monkeypatch.setattr(kernel, name, partial(counted, getattr(kernel, name)))
    product, x = operator.product(1), X[:, 4:5]
    for block in np.sort(np.random.default_rng(0).permutation(N).reshape(10, -1)):
        product.at(block)
        product.add(block, x[block])
    assert_allclose(product.total(), rbf_kernel(X[:, :n_features]) @ x, atol=1e-7)
    # The blocks on the diagonal are computed whole.
    assert 0.5 <= sum(counts) / (N**2 - size**2) < 0.56


def test_many_threads_compute_cheap_entries_twice():
    """Keeping the entries would then make them all wait for memory."""
    few, many = (
        type(kernel_matrix(ThreadPool(size), "rbf", X[:, :3], 0).product(1))
        for size in (2, 32)
    )
    assert (few, many) == (PairedKernelProduct, KernelProduct)


@pytest.mark.parametrize("copies", [1, 110])
def test_the_allowance_covers_the_rounding(pool, copies):
    points = X[: N // copies].repeat(copies, axis=0)
    operator, x = kernel_matrix(pool, "rbf", points, None), np.ones((N, 1))
    assert operator.cache.strips.dtype == np.int32
    image, bound = operator.multiply(x, np.ones(1))
    assert 1e-12 < np.linalg.norm(image - rbf_kernel(points) @ x) < bound[0] < 1e-5


def test_a_tiny_alpha_gets_an_exact_cache(pool):
    assert kernel_matrix(pool, "rbf", X, None, shift=1e-9).cache.strips.dtype == float
