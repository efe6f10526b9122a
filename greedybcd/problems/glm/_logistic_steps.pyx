# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False
"""Compiled steps on single coordinates of the binary logistic loss."""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp, fabs

from greedybcd.operators.compiled._coordinates cimport Coordinates, proximal
from greedybcd.operators.compiled._incremental cimport IncrementalProduct
from greedybcd.operators.compiled._slices cimport MatrixSlices, n_entries
from greedybcd.problems.glm._log_loss cimport log_loss_change


cdef class Columns(IncrementalProduct):
    """Only holds the columns. With no fixed Hessian, there is no product to track."""

    def track(self, double most=np.inf):
        pass


cdef class LogisticCoordinates(Coordinates):
    """Minimise weights @ log_loss(signs * z) + l2 @ x**2 / 2 + penalty(x).

    Column j is slices[j] - shifts[j] * u, and `z` starts as the predictions at `x`. A
    step divides by the bound `curvature`, or with `is_newton` is the Newton update's.
    """

    cdef MatrixSlices slices
    cdef const double[::1] signs, weights, shifts, u
    # For each sample: signs * z, the wrong class's probability, and the loss's slope.
    cdef double[::1] margins, wrong, slopes
    cdef double slope_along_u
    # The samples that the loaded column touches, and its entries times their signs.
    cdef Py_ssize_t[::1] rows
    cdef double[::1] entries
    cdef Py_ssize_t loaded, n_loaded
    cdef bint is_newton

    def __init__(self, slices, shifts, u, signs, weights, z, curvature, l2, penalty, x, is_newton):
        super().__init__(Columns(slices), None, curvature, l2, penalty, x, np.zeros_like(x))
        self.slices, self.shifts, self.u = slices, shifts, u
        self.signs, self.weights, self.is_newton = signs, weights, is_newton
        self.margins, self.wrong, self.slopes = signs * z, np.empty_like(z), np.zeros_like(z)
        self.rows, self.entries, self.loaded = np.empty(len(z), np.intp), np.empty_like(z), -1
        for i in range(len(z)):
            self.refresh(i)

    cdef inline void refresh(self, Py_ssize_t i) noexcept nogil:
        self.wrong[i] = 1 / (1 + exp(min(self.margins[i], 700)))
        cdef double slope = -self.weights[i] * self.signs[i] * self.wrong[i]
        self.slope_along_u += self.u[i] * (slope - self.slopes[i])
        self.slopes[i] = slope

    cdef void load(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t e
        if j == self.loaded:
            return
        if self.shifts[j] == 0:
            self.loaded, self.n_loaded = j, n_entries(self.slices, j)
            for e in range(self.n_loaded):
                self.rows[e], self.entries[e] = self.slices.position(j, e), self.slices.value(j, e)
        else:
            self.loaded, self.n_loaded = j, self.rows.shape[0]
            for e in range(self.n_loaded):
                self.rows[e], self.entries[e] = e, -self.shifts[j] * self.u[e]
            self.slices.add(j, 1, NULL, &self.entries[0])
        for e in range(self.n_loaded):
            self.entries[e] *= self.signs[self.rows[e]]
        self.work += 50 * self.n_loaded

    cdef double gradient(self, Py_ssize_t j) noexcept nogil:
        cdef double value = self.slices.dot(j, NULL, &self.slopes[0])
        return value - self.shifts[j] * self.slope_along_u + self.l2[j] * self.x[j]

    cdef void shift(self, Py_ssize_t j, double step) noexcept nogil:
        cdef Py_ssize_t e
        self.load(j)
        for e in range(self.n_loaded):
            self.margins[self.rows[e]] += step * self.entries[e]
            self.refresh(self.rows[e])
        self.step[j] += step

    cdef double change(self, Py_ssize_t j, double step) noexcept nogil:
        """Return the change in the objective, free of cancellation for a short step."""
        cdef double move, total = self.l2[j] * step * (self.x[j] + step / 2)
        cdef Py_ssize_t e, i
        for e in range(self.n_loaded):
            i, move = self.rows[e], step * self.entries[e]
            total += self.weights[i] * log_loss_change(self.margins[i], self.wrong[i], move)
        return total + self.growth(j, step)

    cdef inline double growth(self, Py_ssize_t j, double step) noexcept nogil:
        return self.l1[j] * (fabs(self.x[j] + step) - fabs(self.x[j])) if self.l1 else 0

    cdef double minimise(self, Py_ssize_t j, double gradient) noexcept nogil:
        cdef double q, step, hessian = self.l2[j], x = self.x[j]
        cdef Py_ssize_t e
        if not self.is_newton:
            return Coordinates.minimise(self, j, gradient)
        if fabs(gradient) <= (self.l1[j] if self.l1 and x == 0 else 0):
            return 0
        self.load(j)
        for e in range(self.n_loaded):
            q = self.wrong[self.rows[e]]
            q = max(q * (1 - q), 1e-30) * self.weights[self.rows[e]]
            hessian += q * self.entries[e] * self.entries[e]
        hessian = max(hessian, 1e-100)
        step = -gradient / hessian
        if self.l1:
            step = proximal(x + step, self.l1[j] / hessian, -INFINITY, INFINITY) - x
        step *= self.search(j, gradient, step)
        self.place(j, x + step)
        return step

    cdef double search(self, Py_ssize_t j, double gradient, double step) noexcept nogil:
        """Return the length that `search_line` would give the step."""
        cdef double promise = gradient * step + self.growth(j, step)
        cdef double further, t = 1, fall = self.change(j, step), longest = 2.0**30
        cdef double noise = 16 * DBL_EPSILON * self.l1[j] * fabs(self.x[j]) if self.l1 else 0
        if self.l1 and self.l1[j] > 0 and self.x[j] * step < 0:
            longest = min(-self.x[j] / step, longest)
        while fall < 0.62 * t * promise - noise and 2 * t <= longest:
            further = self.change(j, 2 * t * step)
            if not further < fall:
                break
            t, fall = 2 * t, further
        while not fall <= 1e-4 * t * min(promise, 0) + noise:
            if t < 1e-40:
                return 0
            t /= 2
            fall = self.change(j, t * step)
        return t
