# cython: language_level=3, boundscheck=False, wraparound=False
"""Compiled work on chosen rows of a CSR matrix (or columns of a CSC one)."""

from cython cimport floating
from libc.stdint cimport int32_t, int64_t

ctypedef fused index:
    int32_t
    int64_t


def add_rows(
    const floating[::1] data,
    const index[::1] indices,
    const index[::1] indptr,
    const Py_ssize_t[::1] rows,
    const double[:, ::1] weights,
    double[:, :] out,
):
    """out += weights @ matrix[rows]"""
    cdef Py_ssize_t t, i, e
    cdef double weight
    cdef double* total
    with nogil:
        for t in range(out.shape[0]):
            total = &out[t, 0]
            for i in range(rows.shape[0]):
                weight = weights[t, i]
                if weight != 0:
                    for e in range(indptr[rows[i]], indptr[rows[i] + 1]):
                        total[indices[e]] += weight * data[e]


def gather(
    const floating[::1] data,
    const index[::1] indices,
    const index[::1] indptr,
    const Py_ssize_t[::1] rows,
    const Py_ssize_t[::1] columns,
    double[:, ::1] out,
):
    """out += matrix[rows][:, columns], for sorted `columns`."""
    cdef Py_ssize_t i, e, low, high, middle
    with nogil:
        for i in range(rows.shape[0]):
            for e in range(indptr[rows[i]], indptr[rows[i] + 1]):
                low, high = 0, columns.shape[0] - 1
                while low < high:
                    middle = (low + high) >> 1
                    if columns[middle] < indices[e]:
                        low = middle + 1
                    else:
                        high = middle
                if columns[low] == indices[e]:
                    out[i, low] += data[e]
