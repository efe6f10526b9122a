# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""One pass of dual coordinate ascent for logistic regression: see `_dual_ascent.py`."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport exp

from greedybcd.operators.compiled._slices cimport MatrixSlices, n_entries

cdef extern from * nogil:
    void __builtin_prefetch(const void*)

# The share of a pass over which its steps shrink to nothing.
cdef double TAPER = 0.1

cdef enum:
    # Ctrl-C is let through after this many multiply-adds.
    WORK_BETWEEN_SIGNALS = 50000000


cdef double binary_change(double* score, Py_ssize_t label, const double* error) noexcept nogil:
    """Do as `softmax_change`, for the second of two classes."""
    cdef double odds = exp(min(-score[0], 700)), new = 1 / (1 + odds), old = label - error[0]
    score[0] = (odds * new if label else -new) - error[0]
    return score[0] * score[0] * (1 / max(new, old) + 1 / max(odds * new, 1 - old, 1e-300))


cdef double softmax_change(
    double* scores, Py_ssize_t k, Py_ssize_t label, const double* errors
) noexcept nogil:
    """Replace the scores by the change that would make the errors those of the scores.

    Return a lower bound on the negative entropy's second derivative along that change.
    """
    cdef double new, old, largest = scores[0], total = 0, curvature = 0
    cdef Py_ssize_t c
    for c in range(k):
        largest = max(largest, scores[c])
    for c in range(k):
        scores[c] = exp(max(scores[c] - largest, -100))
        total += scores[c]
    for c in range(k):
        new, old = scores[c] / total, (c == label) - errors[c]
        scores[c] = old - new
        curvature += scores[c] * scores[c] / max(new, old)
    return curvature


def ascend(
    MatrixSlices rows,
    const Py_ssize_t[::1] order,
    const Py_ssize_t[::1] labels,
    const double[::1] weights,
    const double[::1] sensitivities,
    double[:, ::1] errors,
    double[:, ::1] table,
    double rate,
    double intercept_rate,
):
    """Step on each sample of `order`, and return an estimate of the duality gap.

    Weighted changes in the `errors` move the `table` by `rate` times the sample's row,
    and the table's last row by `intercept_rate` more. If the rows have no entry for that
    last one, it is added to their scores.
    """
    cdef Py_ssize_t position, i, ahead, c, n = order.shape[0], k = table.shape[1], work = 0
    cdef double[::1] change = np.empty(k)
    cdef double* intercepts = &table[table.shape[0] - 1, 0]
    cdef bint is_added = rows.length < table.shape[0]
    cdef double curvature, square, length, gap = 0
    with nogil:
        for position in range(n):
            i = order[position]
            if position + 4 < n:
                ahead = order[position + 4]
                __builtin_prefetch(rows.starts + ahead)
                __builtin_prefetch(&errors[ahead, 0])
                __builtin_prefetch(&labels[ahead])
                __builtin_prefetch(&weights[ahead])
                __builtin_prefetch(&sensitivities[ahead])
                rows.prefetch(order[position + 2])
            rows.dot_many(i, k, &table[0, 0], &change[0])
            for c in range(k * is_added):
                change[c] += intercepts[c]
            if k == 1:
                curvature = binary_change(&change[0], labels[i], &errors[i, 0])
            else:
                curvature = softmax_change(&change[0], k, labels[i], &errors[i, 0])
            if not curvature > 0:
                continue
            square = 0
            for c in range(k):
                square += change[c] * change[c]
            length = curvature / (curvature + sensitivities[i] * square)
            # The directions of greatest curvature follow the latest few samples. Ever
            # shorter steps let them settle, which the gradient is quick to show.
            length *= min((n - position) / (TAPER * n + 1), 1)
            for c in range(k):
                errors[i, c] += length * change[c]
                intercepts[c] += intercept_rate * weights[i] * length * change[c]
                change[c] *= rate * weights[i] * length
            rows.add_many(i, k, &change[0], &table[0, 0])
            gap += weights[i] * curvature / 2
            work += k * (n_entries(rows, i) + 50)
            if work > WORK_BETWEEN_SIGNALS:
                work = 0
                with gil:
                    PyErr_CheckSignals()
    return gap
