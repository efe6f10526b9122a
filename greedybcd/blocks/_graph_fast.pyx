# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False
"""Compiled greedy assignment of a graph's nodes to colours or forests."""

import numpy as np


cdef inline Py_ssize_t find(Py_ssize_t[::1] parents, Py_ssize_t i) noexcept nogil:
    while parents[i] != i:
        parents[i] = parents[parents[i]]
        i = parents[i]
    return i


def assign(
    const Py_ssize_t[::1] indptr,
    const Py_ssize_t[::1] indices,
    const Py_ssize_t[::1] order,
    bint forests,
    Py_ssize_t n_classes,
    Py_ssize_t n_nodes,
):
    """Give each node in turn the first class that it fits, or -1 if there is none.

    A colour takes no neighbours. A forest takes a node unless two of its neighbours
    there are already joined (Nutini, D.4). It stops once `n_nodes` have a class.
    """
    cdef Py_ssize_t turn, i, e, root, chosen, n = order.shape[0]
    result = np.full(n, -1, np.intp)
    cdef Py_ssize_t[::1] classes = result, parents = np.arange(n)
    # The node for which a tree was last met, and for which a class was last ruled out.
    cdef Py_ssize_t[::1] met = np.full(n, -1, np.intp), barred = np.full(n + 1, -1, np.intp)
    with nogil:
        for turn in range(n):
            i, chosen = order[turn], 0
            for e in range(indptr[i], indptr[i + 1]):
                if classes[indices[e]] >= 0:
                    root = find(parents, indices[e])
                    if not forests or met[root] == i:
                        barred[classes[root]] = i
                    met[root] = i
            while barred[chosen] == i:
                chosen += 1
            if chosen >= n_classes:
                continue
            for e in range(indptr[i], indptr[i + 1]):
                if classes[indices[e]] == chosen:
                    parents[find(parents, indices[e])] = i
            classes[i], n_nodes = chosen, n_nodes - 1
            if not n_nodes:
                break
    return result
