# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False
"""Accelerated steps on single coordinates, each at the cost of two plain ones.

Following Lee and Sidford, y = s + p v and z = s + q v. Mixing y and z then changes only
the numbers p and q, and a step changes one entry of s and one of v.
"""

from libc.math cimport sqrt

from greedybcd.operators._lines cimport n_entries
from greedybcd.problems._coordinates cimport Coordinates

# v grows as 1 / (q - p), and s cancels it. Below this, the caller folds p and q in.
cdef double SMALLEST_GAP = 1e-3


cpdef inline (double, double, double, double) coefficients(
    double mu, double nu, double ratio
) noexcept nogil:
    """Return (share, pull, push, the next ratio), for the step

        x = y + share (z - y);   y = x + h;   z = z + pull (x - z) + push h.

    `ratio` is A / B in Tu et al.'s Algorithm 3. At 1 / mu it stays there, which is
    Algorithm 1. From 0 it gives the schedule that also works for mu = 0.
    """
    cdef double half = (1 + mu * ratio) / 2, rest = max(nu - mu, 1e-8 * nu)
    cdef double a = (half + sqrt(half * half + rest * ratio)) / rest
    cdef double alpha = a / (ratio + a), pull = mu * a / (1 + mu * a)
    cdef double share = alpha * (1 - pull) / (1 - alpha * pull)
    return share, pull, a / (1 + mu * a), (ratio + a) / (1 + mu * a)


def sweep(
    Coordinates s,
    Coordinates v,
    const Py_ssize_t[::1] order,
    const double[::1] weights,
    double mu,
    double nu,
    double ratio,
):
    """Step on a first part of `order`. Return its length, p, q and the next ratio.

    `s` starts with the gradient at y, and `v` with the Hessian times z - y.
    """
    cdef Py_ssize_t i = 0, j
    cdef double share, pull, push, step, lead, p = 0, q = 1
    with nogil:
        while i < order.shape[0] and q - p > SMALLEST_GAP:
            j, i = order[i], i + 1
            if i < order.shape[0]:
                s.model.lines.fetch(order[i])
            # At a ratio of 0, y and z are still the same, and mixing changes nothing.
            lead = ratio
            share, pull, push, ratio = coefficients(mu, nu, ratio)
            if lead > 0:
                p += share * (q - p)
                q += pull * (p - q)
            step = -(s.gradient(j) + p * v.gradient(j)) / s.curvature[j]
            lead = (push * weights[j] - 1) * step / (q - p)
            v.shift(j, lead)
            s.shift(j, step - p * lead)
            s.spend(2 * n_entries(s.model.lines, j))
    return i, p, q, ratio
