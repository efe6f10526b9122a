# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Compiled work on chosen rows of a matrix whose rows are contiguous.

This passes arrays to the loops in `_row_products.h`, and divides the products among
the threads of a team, if it is given one.
"""

from cython cimport floating
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t

from greedybcd._base.team cimport RangeFunction, Team

ctypedef fused stored:
    double
    float
    int32_t

ctypedef fused output:
    double
    float

cdef extern from * nogil:
    """
    #define SIMD_BODY "../operators/compiled/_row_products.h"
    #include "simd.h"
    """
    int simd_limit
    enum:
        DOUBLE, FLOAT, FIXED
    ctypedef struct Rows:
        const char* data
        int type
        ptrdiff_t stride
        const ptrdiff_t* rows
        ptrdiff_t n_rows, n_columns
    void c_add_rows "DISPATCH(add_rows)"(
        const Rows*, const double*, ptrdiff_t, ptrdiff_t, double*, ptrdiff_t
    )
    void c_dot_rows "DISPATCH(dot_rows)"(
        const Rows*, const double*, ptrdiff_t, double*, ptrdiff_t
    )
    void c_gather_strip "DISPATCH(gather_strip)"(
        const Rows*, ptrdiff_t, ptrdiff_t, const double*, int, char*
    )


def limit_simd(int width):
    """Use vectors of at most `width` doubles."""
    global simd_limit
    simd_limit = width


cdef Rows describe(const stored[:, :] matrix, const Py_ssize_t[::1] rows) noexcept nogil:
    cdef Rows m
    m.data = <const char*>&matrix[0, 0]
    if stored is double:
        m.type = DOUBLE
    elif stored is float:
        m.type = FLOAT
    else:
        m.type = FIXED
    m.stride = matrix.strides[0]
    m.rows = <const ptrdiff_t*>&rows[0]
    m.n_rows = rows.shape[0]
    m.n_columns = matrix.shape[1]
    return m


ctypedef struct Job:
    Rows matrix
    const double* vectors
    ptrdiff_t n_targets, out_stride


cdef void add_columns(void* state, ptrdiff_t start, ptrdiff_t stop, double* out) noexcept nogil:
    cdef Job* job = <Job*>state
    cdef Rows m = job.matrix
    m.data += start * (8 if m.type == DOUBLE else 4)
    m.n_columns = stop - start
    c_add_rows(&m, job.vectors, m.n_rows, job.n_targets, out + start, job.out_stride)


cdef void add_some_rows(void* state, ptrdiff_t start, ptrdiff_t stop, double* out) noexcept nogil:
    cdef Job* job = <Job*>state
    cdef Rows m = job.matrix
    m.rows, m.n_rows = m.rows + start, stop - start
    c_add_rows(&m, job.vectors + start, job.matrix.n_rows, job.n_targets, out, job.out_stride)


cdef void dot_some_rows(void* state, ptrdiff_t start, ptrdiff_t stop, double* out) noexcept nogil:
    cdef Job* job = <Job*>state
    cdef Rows m = job.matrix
    m.rows, m.n_rows = m.rows + start, stop - start
    c_dot_rows(&m, job.vectors, job.n_targets, out + start, job.out_stride)


cdef multiply(
    RangeFunction loop, Rows m, const double[:, ::1] vectors, double[:, :] out, Team team
):
    """Run a loop whose items are the columns of `out`."""
    cdef Job job = Job(m, &vectors[0, 0], out.shape[0], out.strides[0] // 8)
    if team is None:
        with nogil:
            loop(&job, 0, out.shape[1], &out[0, 0])
        return
    with nogil:
        team.divide(loop, &job, 0, out.shape[1], &out[0, 0])


def add_rows(
    const stored[:, :] matrix,
    const Py_ssize_t[::1] rows,
    const double[:, ::1] weights,
    double[:, :] out,
    Team team=None,
):
    """out += weights @ matrix[rows]"""
    multiply(add_columns, describe(matrix, rows), weights, out[:, : matrix.shape[1]], team)


def add_short_rows(
    const stored[:, :] matrix,
    const Py_ssize_t[::1] rows,
    const double[:, ::1] weights,
    double[:, ::1] out,
    Team team,
):
    """Do as `add_rows`, but give each thread some of the rows instead of the columns."""
    cdef Job job = Job(describe(matrix, rows), &weights[0, 0], out.shape[0], out.shape[1])
    team.add_up(add_some_rows, &job, rows.shape[0], &out[0, 0], out.shape[0] * out.shape[1])


def dot_rows(
    const stored[:, :] matrix,
    const Py_ssize_t[::1] rows,
    const double[:, ::1] vectors,
    double[:, :] out,
    Team team=None,
):
    """out = vectors @ matrix[rows].T"""
    multiply(dot_some_rows, describe(matrix, rows), vectors, out, team)


def gather(
    const stored[:, :] matrix,
    const Py_ssize_t[::1] rows,
    const Py_ssize_t[::1] columns,
    double scale,
    bint symmetric,
    double[:, ::1] out,
):
    """out = scale * matrix[rows][:, columns], reading one triangle if `symmetric`."""
    cdef Py_ssize_t i, j
    cdef const stored* row
    with nogil:
        for i in range(rows.shape[0]):
            row = &matrix[rows[i], 0]
            for j in range(i if symmetric else 0, columns.shape[0]):
                out[i, j] = scale * row[columns[j]]
        if symmetric:
            for i in range(rows.shape[0]):
                for j in range(i):
                    out[i, j] = out[j, i]


def gather_strip(
    const stored[:, :] matrix,
    const Py_ssize_t[::1] rows,
    Py_ssize_t start,
    const double[::1] factors,
    output[:, ::1] out,
):
    """out = matrix[rows, start : start + len(factors)] * factors"""
    cdef Rows m = describe(matrix, rows)
    with nogil:
        c_gather_strip(
            &m, start, factors.shape[0], &factors[0], sizeof(output) == 4, <char*>&out[0, 0]
        )


def gather_band(
    const floating[:, :] matrix,
    const Py_ssize_t[::1] columns,
    Py_ssize_t start,
    const double[::1] factors,
    output[:, ::1] out,
):
    """out = matrix[start : start + len(factors), columns] * factors[:, None]"""
    cdef Py_ssize_t i, j
    cdef const floating* row
    with nogil:
        for i in range(factors.shape[0]):
            row = &matrix[start + i, 0]
            for j in range(columns.shape[0]):
                out[i, j] = <output>(row[columns[j]] * factors[i])
