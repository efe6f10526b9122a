"""Every type of number, in every container, gives the model of a float64 array."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import is_classifier
from sklearn.linear_model import RidgeClassifier

from greedybcd import BCDRidge, enet_path, lasso_path, linalg
from greedybcd._base.forms import as_dense, check_matrix
from tests.everyday.models import (
    MODELS,
    assert_alike,
    data,
    each,
    fit,
    takes_many_targets,
)

pytestmark = pytest.mark.filterwarnings("ignore:pandas.DataFrame with sparse columns")

INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
DTYPES = ["bool", *INTEGERS, "float16", "float32", "longdouble"]
SOLVERS = [getattr(linalg, name) for name in linalg.__all__ if "solve" in name]


def table(array):
    return pd.DataFrame(array) if array.ndim == 2 else pd.Series(array)


def sparse_table(fill_value):
    def make(array):
        fill = array.dtype.type(fill_value)
        return table(array).astype(pd.SparseDtype(array.dtype, fill))

    return make


def partly_sparse(array):
    frame = sparse_table(0)(array)
    frame[0] = array[:, 0]
    return frame


def with_a_flag(array):
    """Make the last column boolean, if it holds only zeros and ones."""
    frame, last = sparse_table(0)(array), array.shape[1] - 1
    if np.isin(array[:, last], (0, 1)).all():
        frame[last] = pd.arrays.SparseArray(array[:, last] > 0)
    return frame


def nullable(array):
    if array.ndim == 1:
        return pd.Series(pd.array(array))
    return pd.DataFrame({j: nullable(column) for j, column in enumerate(array.T)})


def arrow_backed(array):
    return table(array).astype(pd.ArrowDtype(pa.from_numpy_dtype(array.dtype)))


def polars(array):
    return pl.DataFrame(array, orient="row") if array.ndim == 2 else pl.Series(array)


#: Each container of vectors and matrices, and the types that it cannot hold.
CONTAINERS = {
    "array": (np.asarray, ()),
    "pandas": (table, ()),
    "sparse pandas": (sparse_table(0), ()),
    "filled with ones": (sparse_table(1), ()),
    "nullable": (nullable, ("float16", "longdouble")),
    "arrow": (arrow_backed, ("longdouble",)),
    "polars": (polars, ("longdouble",)),
}
MATRICES = CONTAINERS | {
    "partly sparse": (partly_sparse, ()),
    "sparse with a flag": (with_a_flag, ()),
    "swapped": (lambda a: table(a.astype(a.dtype.newbyteorder())), ()),
    "csr": (sp.csr_array, ("float16",)),
    "csc": (sp.csc_array, ("float16",)),
    "coo": (sp.coo_array, ("float16",)),
    "lil": (sp.lil_array, ("float16",)),
}


def forms(containers, dtype):
    return [make for make, refused in containers.values() if dtype not in refused]


def extremes(dtype):
    """Return the least and the greatest value, as far as float64 holds them."""
    if dtype == "bool":
        return 0, 1
    limits = np.iinfo(dtype) if dtype in INTEGERS else np.finfo(np.float16)
    return limits.min, limits.max


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_matrix_enters_as_floats_of_the_same_values(dtype):
    low, high = extremes(dtype)
    array = np.array([[low, high, 0], [high, 0, 1], [1, high, 1]], dtype)
    for make in forms(MATRICES, dtype):
        matrix = check_matrix(make(array), "X")
        assert matrix.dtype in (np.float64, np.float32)
        assert sp.issparse(matrix) or make is not with_a_flag
        dense = matrix.toarray() if sp.issparse(matrix) else matrix
        assert_array_equal(dense, array.astype(np.float64))


def some_forms(containers, dtypes, turn):
    """Pair each container with a type, differently at each turn."""
    for i, (form, (make, refused)) in enumerate(containers.items()):
        allowed = [dtype for dtype in dtypes if dtype not in refused]
        dtype = allowed[(i + turn) % len(allowed)]
        print(form, dtype)
        yield lambda array, make=make, dtype=dtype: make(array.astype(dtype))


# Float32 data gives a model in float32, which is not as accurate.
WIDE_ENOUGH = [dtype for dtype in DTYPES if dtype not in ("bool", "float32")]


@each()
def test_samples(name):
    X, y = data(name)
    X[:, -1] = X[:, -1] > 0
    turn, flags = list(MODELS).index(name), 1.0 * (X > 0)
    for values, dtypes in (X, WIDE_ENOUGH), (flags, ["bool"]):
        clean = fit(name, values, y)
        for make in some_forms(MATRICES, dtypes, turn):
            given = make(values)
            assert_alike(fit(name, given, y), given, clean, values)


@each()
def test_targets_and_weights(name):
    """Their sums and squares are far beyond what eight bits can hold."""
    (X, y), turn = data(name), list(MODELS).index(name)
    if name.startswith("labels"):
        weights = []
        dtypes = [dtype for dtype in WIDE_ENOUGH if not dtype.startswith("u")]
    else:
        weights, dtypes = [120.0 - np.arange(len(y)) % 3 * 50], WIDE_ENOUGH
    if not is_classifier(MODELS[name]):
        y = (127 * (y - y.min()) / np.ptp(y)).round()
    clean = fit(name, X, y, *weights)
    for make in some_forms(CONTAINERS, dtypes, turn):
        assert_alike(fit(name, X, make(y), *map(make, weights)), X, clean)


@each("labels")
def test_boolean_targets_and_weights(name):
    X, y = data(name)
    y, weights = 1.0 * (y > 0), 1.0 * (np.arange(len(y)) % 7 > 0)
    clean = fit(name, X, y, weights)
    for make in some_forms(CONTAINERS, ["bool"], 0):
        assert_alike(fit(name, X, make(y), make(weights)), X, clean)


@pytest.mark.parametrize("dtype", ["bool", "uint8", "uint64", "int8"])
@pytest.mark.parametrize("name", list(filter(takes_many_targets, MODELS)))
def test_columns_of_flags_as_targets(name, dtype):
    X = data(name)[0]
    Y = 1.0 * (X[:, :3] + X[:, 3:] > 1)
    clean = fit(name, X, Y)
    containers = CONTAINERS | {"csr": MATRICES["csr"]}
    for make in some_forms(containers, [dtype], 0):
        assert_alike(fit(name, X, make(Y)), X, clean)


@pytest.mark.parametrize("dtype", ["bool", *INTEGERS])
@pytest.mark.parametrize("class_weight", [None, "balanced"])
def test_several_labels_for_each_sample(dtype, class_weight):
    X = data("ridge")[0]
    Y = 1 * (X[:, :3] + X[:, 3:] > 1)
    twin = RidgeClassifier(class_weight=class_weight).fit(X, Y)
    for make in forms(MATRICES, dtype):
        model = fit(
            "ridge classifier", X, make(Y.astype(dtype)), class_weight=class_weight
        )
        assert_allclose(model.coef_, twin.coef_)
        assert_array_equal(as_dense(model.predict(X)), twin.predict(X))


@pytest.mark.parametrize("path", [lasso_path, enet_path])
@pytest.mark.parametrize("dtype", ["bool", "int8", "uint8", "uint64", "float16"])
def test_paths(path, dtype):
    X, y = data("lasso")
    X, y = (20 * X).astype(dtype), (10 * np.abs(y)).clip(0, 127).astype(dtype)
    expected = path(X.astype(float), y.astype(float), alphas=3, tol=1e-12)[1]
    for make in forms(MATRICES, dtype):
        assert_allclose(path(make(X), y, alphas=3, tol=1e-12)[1], expected, atol=1e-5)
    for make in forms(CONTAINERS, dtype):
        assert_allclose(path(X, make(y), alphas=3, tol=1e-12)[1], expected, atol=1e-5)


@pytest.mark.parametrize("solve", SOLVERS)
def test_systems(solve):
    A = np.diag([127.0, 126, 125, 124]) + 60 * (np.eye(4, k=1) + np.eye(4, k=-1))
    b = np.array([127.0, 0, 100, 1])
    for matrix, rhs, dtypes in (A, b, WIDE_ENOUGH), (np.eye(4), b > 0, ["bool"]):
        expected = np.linalg.solve(matrix, rhs)
        for make in some_forms(MATRICES, dtypes, SOLVERS.index(solve)):
            assert_allclose(solve(make(matrix), rhs).x, expected, atol=1e-6)
        for make in some_forms(CONTAINERS, dtypes, 0):
            result = solve(matrix, make(rhs), x0=make(rhs))
            assert_allclose(result.x, expected, atol=1e-6)


@pytest.mark.parametrize("dtype", ["bool", *INTEGERS])
@pytest.mark.parametrize("form", ["coo", "csr", "csc", "bsr"])
def test_duplicate_entries_do_not_wrap(form, dtype):
    high = extremes(dtype)[1]
    values, zeros = np.full(2, high, dtype), np.zeros(2, int)
    arguments = {
        "coo": (values, (zeros, zeros)),
        "bsr": (values.reshape(2, 1, 1), zeros, [0, 2]),
    }.get(form, (values, zeros, [0, 2]))
    matrix = getattr(sp, f"{form}_array")(arguments, (1, 1))
    assert check_matrix(matrix, "X").toarray() == (1 if dtype == "bool" else 2.0 * high)
    assert_array_equal(matrix.data.ravel(), [high, high])
    assert matrix.dtype == dtype


@pytest.mark.parametrize("dtype", INTEGERS)
def test_indices_of_any_width(dtype):
    X, y = data("ridge", n=15)
    matrix = sp.csr_array(X)
    matrix.indices = matrix.indices.astype(dtype)
    matrix.indptr = matrix.indptr.astype(dtype)
    assert_alike(fit("ridge", matrix, y), matrix, fit("ridge", X, y), X)


def test_a_sparse_frame_keeps_its_names_and_types():
    levels = pd.Series(list("abcabcab"))
    frame, y = pd.get_dummies(levels, sparse=True), np.arange(8.0)
    model = BCDRidge().fit(frame, y)
    assert list(model.feature_names_in_) == list("abc")
    # The last level's mean is that of all, so its coefficient is zero but for rounding.
    dense = BCDRidge().fit(np.asarray(frame, float), y)
    assert_allclose(model.coef_, dense.coef_, atol=1e-14)
    assert (frame.dtypes == pd.SparseDtype(bool)).all()


@pytest.mark.parametrize("fill_value", [np.nan, pd.NA])
def test_a_missing_fill_value_is_not_zero(fill_value):
    X, y = data("ridge")
    columns = [pd.arrays.SparseArray(column, fill_value=fill_value) for column in X.T]
    frame = pd.DataFrame(dict(enumerate(columns)))
    assert_alike(fit("ridge", frame, y), frame, fit("ridge", X, y), X)
    frame[0] = pd.arrays.SparseArray(np.r_[np.nan, X[1:, 0]], fill_value=fill_value)
    with pytest.raises(ValueError, match="NaN"):
        fit("ridge", frame, y)


@pytest.mark.parametrize("make", [nullable, arrow_backed, polars])
@pytest.mark.parametrize("dtype", ["bool", "uint8", "float64"])
def test_missing_values_are_refused(make, dtype):
    X, y = data("ridge")
    frame, vector = make(X.astype(dtype)), make(np.ones(len(y), dtype))
    vector[0] = None
    if make is polars:
        frame[0, 0] = None
    else:
        frame.iloc[0, 0] = None
    for arguments in (frame, y), (X, vector), (X, y, vector):
        with pytest.raises(ValueError, match=r"NaN|real numbers"):
            fit("ridge", *arguments)
