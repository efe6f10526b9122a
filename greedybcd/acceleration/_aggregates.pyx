# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False
"""Compiled grouping of a graph's nodes along its strong edges."""

import numpy as np


def aggregate(
    const Py_ssize_t[::1] indptr,
    const Py_ssize_t[::1] indices,
    const double[::1] data,
    Py_ssize_t size,
):
    """Number the groups of about `size` nodes, each grown breadth first.

    An edge is strong if it is negative, and at least a quarter of the most negative
    in its row. A group that stays small joins a neighbouring one.
    """
    cdef Py_ssize_t seed, i, e, turn, count, other, n_groups = 0, n = indptr.shape[0] - 1
    result = np.full(n, -1, np.intp)
    cdef Py_ssize_t[::1] groups = result, queue = np.empty(size, np.intp)
    cdef double strong
    with nogil:
        for seed in range(n):
            if groups[seed] >= 0:
                continue
            queue[0], groups[seed], turn, count, other = seed, n_groups, 0, 1, -1
            while turn < count < size:
                i, turn, strong = queue[turn], turn + 1, -1e-300
                for e in range(indptr[i], indptr[i + 1]):
                    strong = min(strong, data[e] / 4)
                for e in range(indptr[i], indptr[i + 1]):
                    if data[e] > strong:
                        continue
                    if groups[indices[e]] < 0 and count < size:
                        queue[count], groups[indices[e]] = indices[e], n_groups
                        count += 1
                    elif other < 0 and 0 <= groups[indices[e]] != n_groups:
                        other = groups[indices[e]]
            if 3 * count <= size and other >= 0:
                for turn in range(count):
                    groups[queue[turn]] = other
            else:
                n_groups += 1
    return result
