# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The compiled kernels, and products with computed or stored entries.

This module only passes arrays to the loops that `_tiles.h` describes. Points are
C-ordered, and their dtype, float64 or float32, is the precision of the arithmetic.
Weights have a column for each target, and `out` a contiguous row, always in float64.
"""

import numpy as np

from libc.math cimport fabs
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport uintptr_t
from libc.stdlib cimport calloc, free

from greedybcd._base.team cimport PartFunction, Team

cdef extern from * nogil:
    """
    #define SIMD_BODY "../operators/kernels/_tiles.h"
    #include "simd.h"
    #define IN_PRECISION(is_single, name) (is_single ? DISPATCH(name##_f) : DISPATCH(name))
    #define c_fill(is_single, p) IN_PRECISION(is_single, fill)(p)
    #define c_convert(is_single, ...) IN_PRECISION(is_single, convert)(__VA_ARGS__)
    #define pairs_loop(is_single) IN_PRECISION(is_single, multiply_pairs)
    #define stored_loop(is_single) IN_PRECISION(is_single, multiply_stored)
    """
    int simd_limit
    enum:
        RBF, LAPLACIAN, POLYNOMIAL, MATERN_1, MATERN_3, MATERN_5
        REAL, FIXED_32, FIXED_16, GROUP, TILE_BYTES
    ctypedef struct Formula:
        int kind, degree
        double constant
    ctypedef struct Side:
        const void* weights
        const double* scales
        double* out
        ptrdiff_t n_targets, weights_stride, out_stride
    ctypedef struct Pairs:
        Formula formula
        const void* a
        const void* b
        const ptrdiff_t* chosen
        ptrdiff_t n_a, n_b, n_features, part_length
        void* entries
        Side forward, backward
        char* scratch
        ptrdiff_t scratch_bytes
    ctypedef struct StoredRows:
        const char* values
        int type
        const ptrdiff_t* rows
        ptrdiff_t n_rows, height, width, n_columns, part_length, parts_per_strip
        Side forward
        char* scratch
        ptrdiff_t scratch_bytes
    void c_fill(bint, const Pairs*)
    void c_convert(bint, const Formula*, double, const void*, void*, ptrdiff_t)
    PartFunction pairs_loop(bint)
    PartFunction stored_loop(bint)

cdef extern from "Python.h":
    ctypedef struct Py_buffer:
        void* buf
        Py_ssize_t itemsize
        int ndim
        Py_ssize_t* shape
    int PyObject_GetBuffer(object, Py_buffer*, int) except -1
    void PyBuffer_Release(Py_buffer*)
    enum:
        PyBUF_C_CONTIGUOUS

cdef enum:
    # No strip of a fused kernel is wider, in either precision.
    STRIP = 128
    # Each part of a product with both triangles has sums of its own.
    MOST_SYMMETRIC_PARTS = 256
    # The sums of one part of a product with stored rows should stay in the nearest cache.
    SUMS_BYTES = 20480
    # Fewer weights are converted in less time than it may take to get the GIL back.
    LEAST_WITHOUT_GIL = 2048

KINDS = {
    "rbf": RBF,
    "laplacian": LAPLACIAN,
    "polynomial": POLYNOMIAL,
    "matern-0.5": MATERN_1,
    "matern-1.5": MATERN_3,
    "matern-2.5": MATERN_5,
}


def limit_simd(int width):
    """Use vectors of at most `width` doubles."""
    global simd_limit
    simd_limit = width


cdef class Buffer:
    """A C-ordered array of any dtype."""

    cdef Py_buffer view

    def __cinit__(self, array):
        PyObject_GetBuffer(array, &self.view, PyBUF_C_CONTIGUOUS)

    def __dealloc__(self):
        PyBuffer_Release(&self.view)


cdef class Scratch:
    """Zeros that start on a cache line, so that no vector straddles two."""

    cdef void* block
    cdef char* start

    def __cinit__(self, size_t n_bytes):
        self.block = calloc(n_bytes + 64, 1)
        if self.block == NULL:
            raise MemoryError
        self.start = <char*>self.block + (64 - <uintptr_t>self.block % 64)

    def __dealloc__(self):
        free(self.block)


cdef ptrdiff_t round_up(ptrdiff_t count, ptrdiff_t multiple) noexcept nogil:
    return (count + multiple - 1) // multiple * multiple


cdef void convert_weights(
    const double[:, :] weights, double unit, bint is_single, ptrdiff_t stride, double* scales
) noexcept nogil:
    """Write each target's scale, and after those its weights, `stride` numbers apart."""
    cdef ptrdiff_t i, t, n = weights.shape[0], n_targets = weights.shape[1]
    cdef double* as_double = scales + n_targets
    cdef float* as_float = <float*>as_double
    cdef double largest, weight
    for t in range(n_targets):
        largest = 1
        if is_single:
            # Scaling keeps the weights within float32's range, and clear of subnormals.
            largest = 1e-300
            for i in range(n):
                largest = max(largest, fabs(weights[i, t]))
            for i in range(n):
                weight = weights[i, t] / largest
                as_float[t * stride + i] = 0 if fabs(weight) < 1e-18 else <float>weight
        else:
            for i in range(n):
                as_double[t * stride + i] = weights[i, t]
        scales[t] = unit * largest


cdef Scratch prepare(
    Side* side, const double[:, :] weights, double unit, bint is_single, double[:, :] out
):
    """Describe one side of a product. Keep the result for as long as `side` is used."""
    cdef ptrdiff_t n = weights.shape[0], n_targets = weights.shape[1], stride = n + STRIP
    cdef Scratch memory = Scratch(8 * n_targets * (stride + 1))
    cdef double* scales = <double*>memory.start
    if n * n_targets < LEAST_WITHOUT_GIL:
        convert_weights(weights, unit, is_single, stride, scales)
    else:
        with nogil:
            convert_weights(weights, unit, is_single, stride, scales)
    side[0] = Side(scales + n_targets, scales, &out[0, 0], n_targets, stride, out.strides[0] // 8)
    return memory


cdef Scratch describe(Pairs* p, formula, Buffer a, Buffer b, ptrdiff_t n_targets, int width):
    """Describe pairs of points, and return scratch memory for `width` threads."""
    if a.view.itemsize != b.view.itemsize or a.view.shape[1] != b.view.shape[1]:
        raise ValueError("The two sets of points differ in dtype or in width.")
    p.formula.kind, p.formula.degree, p.formula.constant = formula
    p.a, p.n_a, p.n_features = a.view.buf, a.view.shape[0], a.view.shape[1]
    p.b, p.n_b = b.view.buf, b.view.shape[0]
    p.chosen, p.entries, p.forward.out, p.backward.out = NULL, NULL, NULL, NULL
    p.forward.n_targets = 0
    p.scratch_bytes = TILE_BYTES * (GROUP + p.n_features + n_targets)
    cdef Scratch scratch = Scratch(width * p.scratch_bytes)
    p.scratch = scratch.start
    return scratch


def fill(formula, a, b, out):
    """out = K(a, b), in the dtype of the points. `formula` is (kind, degree, constant)."""
    cdef Buffer left = Buffer(a), right = Buffer(b), entries = Buffer(out)
    cdef Pairs p
    scratch = describe(&p, formula, left, right, 0, 1)
    p.entries = entries.view.buf
    with nogil:
        c_fill(left.view.itemsize == 4, &p)


def convert(formula, a_norms, b_norms, inner):
    """Turn inner products into kernel values in place, given the squared norms."""
    cdef const double[::1] norms = np.asarray(a_norms, np.float64)
    cdef Buffer others = Buffer(np.asarray(b_norms, inner.dtype)), tile = Buffer(inner)
    cdef Py_ssize_t i, length = tile.view.shape[1], size = tile.view.itemsize
    cdef Formula f
    f.kind, f.degree, f.constant = formula
    with nogil:
        for i in range(tile.view.shape[0]):
            c_convert(
                size == 4,
                &f,
                norms[i],
                others.view.buf,
                <char*>tile.view.buf + i * length * size,
                length,
            )


def add_product(Team team, formula, a, b, const double[:, :] weights, double[:, :] out):
    """out += weights.T @ K(a, b)"""
    cdef Buffer left = Buffer(a), right = Buffer(b)
    cdef bint is_single = left.view.itemsize == 4
    cdef Pairs p
    scratch = describe(&p, formula, left, right, weights.shape[1], team.width)
    forward = prepare(&p.forward, weights, 1, is_single, out)
    p.part_length = team.part_length(p.n_b, STRIP)
    with nogil:
        team.run(pairs_loop(is_single), &p, round_up(p.n_b, p.part_length) // p.part_length)


def add_both_products(
    Team team,
    formula,
    a,
    b,
    const double[:, :] a_weights,
    const double[:, :] b_weights,
    double[:, :] a_out,
    double[:, :] b_out,
):
    """b_out += a_weights.T @ K(a, b), and a_out += b_weights.T @ K(b, a)"""
    cdef Buffer left = Buffer(a), right = Buffer(b)
    cdef bint is_single = left.view.itemsize == 4
    cdef Pairs p
    scratch = describe(&p, formula, left, right, a_weights.shape[1], team.width)
    forward = prepare(&p.forward, a_weights, 1, is_single, b_out)
    run_backward(team, &p, is_single, b_weights, a_out)


def kept_shape(ptrdiff_t n_a, ptrdiff_t n_b, ptrdiff_t itemsize):
    """Return the shape of the strips in which `add_and_keep` leaves its entries."""
    cdef ptrdiff_t width = TILE_BYTES // itemsize
    return round_up(n_b, width) // width, round_up(n_a, GROUP), width


def in_runs(ptrdiff_t n_rows):
    """Order a strip's rows so that each member of a group reads consecutive ones.

    The processor prefetches such runs by itself, which doubles the speed of reading.
    """
    rows = np.arange(round_up(n_rows, GROUP)).reshape(GROUP, -1).T.ravel()
    return rows[rows < n_rows]


def add_and_keep(
    Team team,
    formula,
    a,
    b,
    const Py_ssize_t[::1] chosen,
    const double[:, :] weights,
    double[:, :] out,
    strips,
):
    """out += weights.T @ K(b[chosen], a), and keep K(a, b[chosen]) for `add_stored_rows`."""
    cdef Buffer left = Buffer(a), right = Buffer(b), entries = Buffer(strips)
    cdef Pairs p
    if strips.dtype != a.dtype or strips.shape != kept_shape(len(a), len(chosen), a.itemsize):
        raise ValueError("The strips do not fit the points.")
    if <uintptr_t>entries.view.buf % 64:
        raise ValueError("The strips must start on a cache line.")
    scratch = describe(&p, formula, left, right, 0, team.width)
    p.chosen, p.n_b, p.entries = <const ptrdiff_t*>&chosen[0], chosen.shape[0], entries.view.buf
    run_backward(team, &p, left.view.itemsize == 4, weights, out)


cdef run_backward(Team team, Pairs* p, bint is_single, const double[:, :] weights, double[:, :] out):
    """Do the work on pairs of points, together with out += weights.T @ K(b, a)."""
    cdef ptrdiff_t part, t, i, n_targets = weights.shape[1]
    # The parts do not depend on the threads, so neither do the rounding errors.
    p.part_length = round_up(p.n_b // MOST_SYMMETRIC_PARTS + 1, STRIP)
    cdef ptrdiff_t n_parts = round_up(p.n_b, p.part_length) // p.part_length
    cdef double[:, ::1] sums = np.zeros((max(n_parts, 1) * n_targets, p.n_a))
    backward = prepare(&p.backward, weights, 1, is_single, sums)
    with nogil:
        team.run(pairs_loop(is_single), p, n_parts)
        for part in range(n_parts):
            for t in range(n_targets):
                for i in range(p.n_a):
                    out[t, i] += sums[part * n_targets + t, i]


def add_stored_rows(
    Team team,
    strips,
    double unit,
    bint is_single,
    const Py_ssize_t[::1] rows,
    const double[:, :] weights,
    double[:, :] out,
):
    """out += unit * weights.T @ hstack(strips)[rows], as far as `out` has columns.

    Strips of floats set the precision of the arithmetic. With int32 or uint16, it is
    float32 if `is_single`.
    """
    cdef Buffer values = Buffer(strips)
    cdef Py_ssize_t size = values.view.itemsize, n_strips = values.view.shape[0]
    cdef StoredRows m
    cdef bint is_real = strips.dtype.kind == "f"
    is_single = size == 4 if is_real else is_single
    m.values, m.height, m.width = <char*>values.view.buf, values.view.shape[1], values.view.shape[2]
    m.type = REAL if is_real else FIXED_32 if size == 4 else FIXED_16
    m.rows, m.n_rows, m.n_columns = <const ptrdiff_t*>&rows[0], rows.shape[0], out.shape[1]
    cdef ptrdiff_t longest = max(SUMS_BYTES // (weights.shape[1] * (4 if is_single else 8)), 256)
    cdef ptrdiff_t n_parts = round_up((m.width - 1) // longest + 1, (team.width - 1) // n_strips + 1)
    m.part_length = round_up((m.width - 1) // n_parts + 1, 32)
    m.parts_per_strip = round_up(m.width, m.part_length) // m.part_length
    m.scratch_bytes = weights.shape[1] * (m.part_length * (4 if is_single else 8) + 64)
    cdef Scratch scratch = Scratch(team.width * m.scratch_bytes)
    m.scratch = scratch.start
    forward = prepare(&m.forward, weights, unit, is_single, out)
    with nogil:
        team.run(stored_loop(is_single), &m, n_strips * m.parts_per_strip)
