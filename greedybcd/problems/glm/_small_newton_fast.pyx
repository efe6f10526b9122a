# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False
"""The Newton step of a small two-class model: see `_small_newton.py`."""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport exp, fabs, sqrt
from scipy.linalg.cython_blas cimport dgemv, dsyrk
from scipy.linalg.cython_lapack cimport dpotrf, dpotrs

from greedybcd.problems.glm._log_loss cimport log_loss_change


cdef class MarginNewton:
    """For weights @ loss(signs * (A @ x + offset)) + l2 @ x**2 / 2.

    The loss is logistic, or else the squared hinge, whose flat part is given the
    curvature `least`.
    """

    cdef const double[:, ::1] A
    cdef const double[::1] signs, weights, l2
    cdef double offset, least
    cdef bint is_logistic
    cdef double[:, ::1] scaled, hessian
    cdef double[::1] diagonal
    # For each sample: its margin, the wrong class's probability, and the step's change.
    cdef double[::1] margins, wrong, moves
    # Along the step, the penalty changes by t * linear + t**2 * square.
    cdef double linear, square

    def __init__(self, A, signs, weights, offset, l2, is_logistic, least):
        self.A, self.signs, self.weights, self.offset = A, signs, weights, offset
        self.l2, self.is_logistic, self.least = l2, is_logistic, least
        self.scaled, self.hessian = np.empty_like(A), np.empty((len(l2), len(l2)))
        self.margins, self.wrong, self.moves = np.zeros((3, len(A)))
        self.diagonal = np.empty(len(l2))

    cdef double curvature(self, Py_ssize_t i) noexcept nogil:
        if not self.is_logistic:
            return 2 if self.margins[i] < 1 else self.least
        cdef double odds = exp(-fabs(self.margins[i]))
        self.wrong[i] = (odds if self.margins[i] > 0 else 1) / (1 + odds)
        return max(odds / ((1 + odds) * (1 + odds)), 1e-30)

    cdef bint factorize(self) noexcept nogil:
        """Do as the first try of `damped_cholesky`, and tell whether that succeeds."""
        cdef int i, j, info = 0, n = <int>self.A.shape[0], p = <int>self.A.shape[1]
        cdef double root, one = 1, zero = 0
        for i in range(n):
            root = sqrt(self.weights[i] * self.curvature(i))
            for j in range(p):
                self.scaled[i, j] = root * self.A[i, j]
        dsyrk("L", "N", &p, &n, &one, &self.scaled[0, 0], &p, &zero, &self.hessian[0, 0], &p)
        for j in range(p):
            self.diagonal[j] = (self.hessian[j, j] + self.l2[j]) * (1 + 1e-13)
            self.hessian[j, j] = self.diagonal[j]
        dpotrf("L", &p, &self.hessian[0, 0], &p, &info)
        for j in range(p):
            if not self.hessian[j, j] * self.hessian[j, j] > 16 * DBL_EPSILON * self.diagonal[j]:
                return False
        return info == 0

    def step(self, const double[:, :] x, const double[:, :] z, const double[:, :] gradient):
        """Return the step from `x`, whose predictions are `z`; None if it is singular."""
        cdef int i, j, info, unit = 1, n = <int>self.A.shape[0], p = <int>self.A.shape[1]
        cdef double one = 1, zero = 0
        cdef bint is_definite
        result = np.empty((p, 1))
        cdef double[:, ::1] step = result
        with nogil:
            for i in range(n):
                self.margins[i] = self.signs[i] * (z[i, 0] + self.offset)
            is_definite = self.factorize()
            if is_definite:
                for j in range(p):
                    step[j, 0] = -gradient[j, 0]
                dpotrs("L", &p, &unit, &self.hessian[0, 0], &p, &step[0, 0], &p, &info)
                dgemv(
                    "T", &p, &n, &one, <double*>&self.A[0, 0], &p, &step[0, 0], &unit,
                    &zero, &self.moves[0], &unit
                )
                self.linear = self.square = 0
                for j in range(p):
                    self.linear += self.l2[j] * step[j, 0] * x[j, 0]
                    self.square += self.l2[j] * step[j, 0] * step[j, 0] / 2
        return result if is_definite else None

    def change(self, double t):
        """Return the objective's change along the latest step, free of cancellation."""
        cdef double move, old, new, total = t * (self.linear + t * self.square)
        cdef Py_ssize_t i
        for i in range(self.A.shape[0]):
            move, old = t * self.signs[i] * self.moves[i], self.margins[i]
            if self.is_logistic:
                total += self.weights[i] * log_loss_change(old, self.wrong[i], move)
            else:
                old, new = max(1 - old, 0), max(1 - old - move, 0)
                total += self.weights[i] * (-move if old and new else new - old) * (new + old)
        return total
