# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False, cpow=True
"""Minimising a quadratic plus an L1 penalty and bounds, given its matrix.

Greedy coordinate steps find out which coordinates are free and with what signs. Newton
steps then minimise over those exactly, stopping wherever one meets zero or a bound.
Each such round ends at the minimum for one sign pattern and lowers the objective, so no
pattern comes twice and the method ends in finitely many steps.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs, hypot, sqrt
from libc.stddef cimport ptrdiff_t
from libc.string cimport memmove
from scipy.linalg.cython_blas cimport daxpy, drot, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf

from greedybcd.operators.compiled._coordinates cimport proximal

cdef extern from * nogil:
    """
    #define SIMD_BODY "../penalties/_active_set.h"
    #include "simd.h"
    """
    int simd_limit
    ctypedef struct Block:
        ptrdiff_t size
        double* x
        double* target
        const double* curvature
        const double* inverse
        const double* threshold
        const double* lower
        const double* upper
    ptrdiff_t update_and_pick "DISPATCH(update_and_pick)"(
        const Block*, const double*, double, double*
    )


def limit_simd(int width):
    """Use vectors of at most `width` doubles."""
    global simd_limit
    simd_limit = width


cdef class ActiveSet:
    cdef Block b
    cdef const double[:, ::1] gram
    cdef double[:, ::1] vectors
    # U with U.T @ U the matrix on the first `n_free` of `free`, plus a slight ridge.
    # The ridge makes a step along a null direction long, so that it meets a bound.
    cdef double[:, ::1] factor
    cdef Py_ssize_t[::1] free
    cdef unsigned char[::1] listed
    cdef bint has_factor
    cdef int n_free
    cdef double ridge, largest
    cdef Py_ssize_t best
    cdef double work

    cdef int spend(self, double work) except -1 nogil:
        """Let Ctrl-C through after every few hundredths of a second."""
        self.work += work
        if self.work > 5e7:
            self.work = 0
            with gil:
                PyErr_CheckSignals()
        return 0

    cdef inline bint is_free(self, Py_ssize_t j) noexcept nogil:
        cdef double x = self.b.x[j]
        return self.b.lower[j] < x < self.b.upper[j] and (
            x != 0 or self.b.threshold[j] == 0
        )

    cdef inline void place(self, Py_ssize_t j, double value) noexcept nogil:
        cdef double step = value - self.b.x[j]
        self.b.x[j] = value
        self.b.target[j] += step
        self.best = update_and_pick(&self.b, &self.gram[j, 0], step, &self.largest)

    cdef int greedy(self, Py_ssize_t n_steps, double small) except -1 nogil:
        cdef Block* b = &self.b
        cdef Py_ssize_t j
        while n_steps and self.largest > small:
            j, n_steps = self.best, n_steps - 1
            self.place(j, proximal(b.target[j], b.threshold[j], b.lower[j], b.upper[j]))
            self.spend(b.size)
        return 0

    cdef void solve(self, double* vector, char* transpose) noexcept nogil:
        cdef int stride = <int>self.factor.shape[1], one = 1
        if self.n_free:
            dtrsv("L", transpose, "N", &self.n_free, &self.factor[0, 0], &stride, vector, &one)

    cdef void drop(self, Py_ssize_t place) noexcept nogil:
        """Delete a column of the factor, and rotate it back to a triangle."""
        cdef Py_ssize_t i, first
        cdef int count, one = 1
        cdef double length, cosine, sine
        self.listed[self.free[place]] = False
        self.n_free -= 1
        for i in range(self.n_free + 1):
            first = max(place, i - 1)
            memmove(&self.factor[i, first], &self.factor[i, first] + 1, 8 * (self.n_free - first))
        for i in range(place, self.n_free):
            self.free[i], count = self.free[i + 1], <int>(self.n_free - i)
            length = hypot(self.factor[i, i], self.factor[i + 1, i])
            cosine, sine = self.factor[i, i] / length, self.factor[i + 1, i] / length
            drot(&count, &self.factor[i, i], &one, &self.factor[i + 1, i], &one, &cosine, &sine)

    cdef void append(self, Py_ssize_t j) noexcept nogil:
        cdef double* column = &self.vectors[4, 0]
        cdef double pivot = self.b.curvature[j] * (1 + self.ridge)
        cdef Py_ssize_t i, n = self.n_free
        for i in range(n):
            column[i] = self.gram[j, self.free[i]]
        self.solve(column, "N")
        for i in range(n):
            self.factor[i, n] = column[i]
            pivot -= column[i] * column[i]
        self.factor[n, n] = sqrt(max(pivot, self.ridge * self.b.curvature[j]))
        self.free[n], self.listed[j], self.n_free = j, True, self.n_free + 1

    cdef int refactor(self) except -1 nogil:
        cdef int stride = <int>self.factor.shape[1], info = 1
        cdef Py_ssize_t i, j
        self.n_free = 0
        for j in range(self.b.size):
            self.listed[j] = self.is_free(j)
            if self.listed[j]:
                self.free[self.n_free] = j
                self.n_free += 1
        while info and self.n_free and self.ridge < 1e30:
            for i in range(self.n_free):
                for j in range(i + 1, self.n_free):
                    self.factor[i, j] = self.gram[self.free[i], self.free[j]]
                self.factor[i, i] = self.b.curvature[self.free[i]] * (1 + self.ridge)
            dpotrf("L", &self.n_free, &self.factor[0, 0], &stride, &info)
            if info:
                self.ridge *= 30
            self.spend(self.n_free**3 / 3.0)
        return 0

    cdef Py_ssize_t match_factor(self) except -1 nogil:
        """Bring the factor in line with the free coordinates; count the changes."""
        cdef Py_ssize_t j, changes = 0
        for j in range(self.b.size):
            changes += self.is_free(j) != self.listed[j]
        if 8 * changes > self.n_free + 16:
            self.refactor()
            return changes
        for j in range(self.n_free - 1, -1, -1):
            if not self.is_free(self.free[j]):
                self.drop(j)
                self.spend(<double>self.n_free * self.n_free)
        for j in range(self.b.size):
            if self.is_free(j) and not self.listed[j]:
                self.append(j)
                self.spend(<double>self.n_free * self.n_free)
        return changes

    cdef int newton(self) except -1 nogil:
        """Minimise over the free coordinates, dropping each that meets its limit."""
        cdef Block* b = &self.b
        cdef double* step = &self.vectors[4, 0]
        cdef double* descent = &self.vectors[5, 0]
        cdef double* x = &self.vectors[6, 0]
        cdef double length, limit, wall = 0
        cdef Py_ssize_t i, j, blocked = 0
        for j in range(b.size):
            x[j] = b.x[j]
            descent[j] = b.target[j] - x[j] - (b.threshold[j] if x[j] > 0 else -b.threshold[j])
            descent[j] *= b.curvature[j]
        while blocked >= 0:
            for i in range(self.n_free):
                step[i] = descent[self.free[i]]
            self.solve(step, "N")
            self.solve(step, "T")
            self.spend(2.0 * self.n_free * self.n_free)
            length, blocked = 1, -1
            for i in range(self.n_free):
                j = self.free[i]
                limit = b.upper[j] if step[i] > 0 else b.lower[j]
                if b.threshold[j] > 0 and step[i] * b.x[j] < 0:
                    limit = min(limit, 0) if step[i] > 0 else max(limit, 0)
                if fabs(limit - x[j]) < length * fabs(step[i]):
                    length, blocked, wall = fabs((limit - x[j]) / step[i]), i, limit
            for i in range(self.n_free):
                j = self.free[i]
                x[j] = max(min(x[j] + length * step[i], b.upper[j]), b.lower[j])
                descent[j] *= 1 - length
            if blocked >= 0:
                x[self.free[blocked]] = wall
                self.drop(blocked)
        for j in range(b.size):
            if x[j] != b.x[j]:
                self.place(j, x[j])
        return 0

    cdef int run(self, const double* gradient, const double* l1, double accuracy,
                 double spare_work) except -1:
        """Minimise from the block's `x`, keeping any factor that earlier runs left."""
        cdef Py_ssize_t j, changes, n_free = 0, size = self.b.size
        cdef double noise = 0, small, runaway, before, cost
        cdef double* x = self.b.x
        cdef double[:, ::1] v = self.vectors
        for j in range(size):
            # Along a coordinate of no curvature the objective is linear: take a long step.
            v[1, j] = self.gram[j, j] if self.gram[j, j] > 0 else 1e-100
            v[2, j] = 1 / v[1, j]
            v[0, j], v[3, j] = x[j] - gradient[j] * v[2, j], l1[j] * v[2, j]
            v[7, j] = x[j]
            if self.gram[j, j] > 0:
                noise = max(noise, (v[0, j] ** 2 + x[j] ** 2) * v[1, j])
        noise *= 1e-30
        self.place(0, x[0])
        small = max(accuracy**2 * self.largest, noise)
        # No descent on a convex quadratic makes a coordinate's gain grow by this much.
        runaway = 1e20 * max(self.largest, noise)

        for _ in range(10 * size + 50):
            cost = (n_free + size / 4.0) ** 3 / 6 if self.n_free == 0 else 0
            with nogil:
                self.greedy(size + 20 + <Py_ssize_t>(cost / (10 * size)), small)
            n_free = 0
            for j in range(size):
                n_free += self.is_free(j)
            if self.largest <= noise or (self.largest <= small and n_free**3 / 6.0 > spare_work):
                break
            if not self.has_factor:
                self.factor, self.free = np.empty((size, size)), np.empty(size, np.intp)
                self.listed, self.has_factor = np.zeros(size, np.uint8), True
            before = self.largest
            with nogil:
                changes = self.match_factor()
                self.newton()
            if not self.gains_are_below(runaway):
                # Rounding made the matrix indefinite. The caller sees no progress.
                for j in range(size):
                    x[j] = v[7, j]
                self.forget_factor()
                break
            # With unchanged signs, only rounding error keeps Newton from ending the job.
            if self.largest <= small or (not changes and self.n_free == n_free and
                                         self.is_free(self.best) and self.largest > before / 4):
                break
            PyErr_CheckSignals()
        return 0

    cdef bint gains_are_below(self, double limit) noexcept:
        """Tell this also where `largest` has passed over a NaN."""
        cdef Py_ssize_t j
        for j in range(self.b.size):
            if self.b.target[j] != self.b.target[j]:
                return False
        return self.largest <= limit

    cdef void forget_factor(self) noexcept:
        while self.n_free:
            self.n_free -= 1
            self.listed[self.free[self.n_free]] = False


cdef ActiveSet start(const double[:, ::1] gram, const double[::1] lower, const double[::1] upper):
    cdef ActiveSet s = ActiveSet()
    s.gram, s.ridge, s.vectors = gram, 1e-13, np.empty((8, gram.shape[0]))
    cdef double[:, ::1] v = s.vectors
    s.b = Block(gram.shape[0], NULL, &v[0, 0], &v[1, 0], &v[2, 0], &v[3, 0], &lower[0], &upper[0])
    return s


def minimise(
    const double[:, ::1] gram,
    gradient,
    double[::1] x,
    const double[::1] l1,
    const double[::1] lower,
    const double[::1] upper,
    double accuracy,
    double spare_work,
):
    """Overwrite `x`, at which the quadratic has `gradient`, with the minimiser.

    It may stop once the coordinate steps have shrunk by the factor `accuracy`, but ends
    on a Newton step if that takes fewer multiply-adds than `spare_work`.
    """
    cdef const double[::1] slopes = np.ascontiguousarray(gradient)
    cdef ActiveSet s = start(gram, lower, upper)
    s.b.x = &x[0]
    s.run(&slopes[0], &l1[0], accuracy, spare_work)


def minimise_each(
    gram,
    const double[:, ::1] correlations,
    double[:, ::1] x,
    const double[:, ::1] l1,
    const double[:, ::1] l2,
    const double[::1] lower,
    const double[::1] upper,
    double accuracy,
    bint is_path,
):
    """Minimise w @ (gram + diag(l2[i])) @ w / 2 - correlations[i] @ w + l1[i] @ abs(w).

    Each solution overwrites x[i]. On a path it is the next problem's start. The factor
    is kept from one problem to the next for as long as the matrix stays the same.
    """
    cdef const double[:] diagonal = gram.diagonal()
    cdef double[:, ::1] matrix = gram.copy()
    cdef double[::1] gradient = np.empty(x.shape[1])
    cdef ActiveSet s = start(matrix, lower, upper)
    cdef Py_ssize_t i, j
    cdef int size = <int>x.shape[1], one = 1
    for i in range(x.shape[0]):
        for j in range(size):
            if i and is_path:
                x[i, j] = x[i - 1, j]
            if i and l2[i, j] != l2[i - 1, j]:
                s.forget_factor()
            matrix[j, j], gradient[j] = diagonal[j] + l2[i, j], -correlations[i, j]
        for j in range(size):
            if x[i, j] != 0:
                daxpy(&size, &x[i, j], &matrix[j, 0], &one, &gradient[0], &one)
        s.b.x = &x[i, 0]
        s.run(&gradient[0], &l1[i, 0], accuracy, INFINITY)
        PyErr_CheckSignals()
