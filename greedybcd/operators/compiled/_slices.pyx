# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False
"""Some rows or columns of a matrix, in place, for compiled code to take one at a time.

A slice is one such row or column. Slice j is the stored entries from starts[j] to
stops[j], and may be empty. In the formulas below, `slices` is the matrix that has them as
its rows. Weights are indexed like the vectors, and may be NULL for ones.

The storages in `design/` make these objects. The loops are in `_slices.h` and
`_sparse_slices.h`. A method that takes a `Team` divides its slices among those threads.
"""

import numpy as np

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from greedybcd._base.team cimport Team

cdef extern from * nogil:
    """
    #define SIMD_BODY "../operators/compiled/_slices.h"
    #include "simd.h"
    """
    int simd_limit
    void __builtin_prefetch(const void*)
    double dense_dot "DISPATCH(dense_dot)"(
        int, const char*, ptrdiff_t, const double*, const double*
    )
    void dense_add "DISPATCH(dense_add)"(
        int, const char*, ptrdiff_t, double, const double*, double*
    )
    void dense_moments "DISPATCH(dense_moments)"(
        int, const char*, ptrdiff_t, const double*, const double*, double*, double*
    )
    void dense_add_moments "DISPATCH(dense_add_moments)"(
        int, const char*, ptrdiff_t, double, double, double*, double*
    )
    ctypedef struct Sparse:
        const char* data
        const char* indices
        int types
    double sparse_dot(const Sparse*, ptrdiff_t, ptrdiff_t, const double*, const double*)
    void sparse_add(const Sparse*, ptrdiff_t, ptrdiff_t, double, const double*, double*)
    void sparse_moments(
        const Sparse*, ptrdiff_t, ptrdiff_t, const double*, const double*, double*
    )
    void sparse_add_moments(
        const Sparse*, ptrdiff_t, ptrdiff_t, double, double, double*, double*
    )
    void sparse_add_outer(const Sparse*, Py_ssize_t, Py_ssize_t, double, Py_ssize_t, double*)
    void sparse_relax(
        const Sparse*, const Py_ssize_t*, const Py_ssize_t*, const Py_ssize_t*, ptrdiff_t,
        const double*, const double*, double*, double*
    )
    void sparse_dot_many "DISPATCH(sparse_dot_many)"(
        const Sparse*, ptrdiff_t, ptrdiff_t, ptrdiff_t, const double*, double*
    )
    void sparse_add_many "DISPATCH(sparse_add_many)"(
        const Sparse*, ptrdiff_t, ptrdiff_t, ptrdiff_t, const double*, double*
    )


def limit_simd(int width):
    """Use vectors of at most `width` doubles."""
    global simd_limit
    simd_limit = width


cdef const char* address(array, str name, tuple dtypes) except? NULL:
    """Return where an array starts, once it is known to be of a type that is read."""
    if array.dtype not in dtypes:
        raise TypeError(
            f"The {name} of a matrix must be {' or '.join(dtypes)}, in native byte "
            f"order; got {array.dtype}."
        )
    return <const char*><size_t>array.ctypes.data


ctypedef struct Pass:
    # What the threads of a pass share. Each method says what its arrays are for.
    void* slices
    const double* vectors
    const double* weights
    const double* linear
    double* scaled
    ptrdiff_t n_vectors


cdef class MatrixSlices:
    """`count` dense slices of `length` entries, at offsets into the array `data`."""

    def __init__(
        self, data, const Py_ssize_t[::1] starts, const Py_ssize_t[::1] stops, length
    ):
        self.owners = [data, starts, stops]
        self.data = address(data, "values", ("float64", "float32"))
        self.single = data.itemsize == 4
        self.starts, self.stops = &starts[0], &stops[0]
        self.count, self.length = starts.shape[0], length

    cdef double dot(
        self, Py_ssize_t j, const double* weights, const double* vector
    ) noexcept nogil:
        """Return slices[j] @ (weights * vector)."""
        return dense_dot(self.single, start_of(self, j), n_entries(self, j), weights, vector)

    cdef void add(
        self, Py_ssize_t j, double factor, const double* weights, double* vector
    ) noexcept nogil:
        """vector += factor * weights * slices[j]"""
        dense_add(self.single, start_of(self, j), n_entries(self, j), factor, weights, vector)

    cdef void dot_many(
        self, Py_ssize_t j, Py_ssize_t k, const double* vectors, double* out
    ) noexcept nogil:
        """out = slices[j] @ vectors, for k vectors that stand side by side"""
        cdef Py_ssize_t e, t
        cdef double value
        if k == 1:
            out[0] = self.dot(j, NULL, vectors)
            return
        memset(out, 0, k * sizeof(double))
        for e in range(n_entries(self, j)):
            value = self.value(j, e)
            for t in range(k):
                out[t] += value * vectors[e * k + t]

    cdef void add_many(
        self, Py_ssize_t j, Py_ssize_t k, const double* factors, double* out
    ) noexcept nogil:
        """out += outer(slices[j], factors), for k factors"""
        cdef Py_ssize_t e, t
        cdef double value
        if k == 1:
            self.add(j, factors[0], NULL, out)
            return
        for e in range(n_entries(self, j)):
            value = self.value(j, e)
            for t in range(k):
                out[e * k + t] += value * factors[t]

    cdef void moments(
        self, Py_ssize_t j, const double* linear, const double* weights, double* out
    ) noexcept nogil:
        """out = (slices[j] @ linear, slices[j]**2 @ weights)"""
        dense_moments(
            self.single, start_of(self, j), n_entries(self, j), linear, weights, out, out + 1
        )

    cdef void add_moments(
        self, Py_ssize_t j, double linear, double weight, double* sums, double* squares
    ) noexcept nogil:
        """sums += linear * slices[j], and squares += weight * slices[j]**2"""
        dense_add_moments(
            self.single, start_of(self, j), n_entries(self, j), linear, weight, sums, squares
        )

    cdef void prefetch(self, Py_ssize_t j) noexcept nogil:
        """Start to bring a slice into the processor's cache."""
        cdef Py_ssize_t k, size = n_entries(self, j) * (4 if self.single else 8)
        for k in range(0, min(size, 1024), 64):
            __builtin_prefetch(start_of(self, j) + k)

    cdef Py_ssize_t position(self, Py_ssize_t j, Py_ssize_t e) noexcept nogil:
        """Return the index, within slice j, of its stored entry e."""
        return e

    cdef double value(self, Py_ssize_t j, Py_ssize_t e) noexcept nogil:
        if self.single:
            return (<const float*>start_of(self, j))[e]
        return (<const double*>start_of(self, j))[e]

    def moments_along(self, linear, weights, vector, double[:, ::1] out, part, Team team):
        """Set out[j] to (s @ linear, s**2 @ weights, s @ vector), for slice s = slices[j].

        That is for each j in `part`. The third entry is left out if `vector` is None.
        """
        cdef Pass job = Pass(<void*>self, pointer(vector), pointer(weights), pointer(linear), NULL, 1)
        cdef Py_ssize_t start = part.start, stop = part.stop
        with nogil:
            team.divide(moments_along_range, &job, start, stop, &out[0, 0])

    def moments_across(self, linear, weights, vector, Team team):
        """Return (linear @ slices, weights @ slices**2, vector @ slices)."""
        cdef Pass job = Pass(<void*>self, pointer(vector), pointer(weights), pointer(linear), NULL, 1)
        result = np.zeros((3 if job.vectors else 2, self.length))
        cdef double[:, ::1] out = result
        team.add_up(moments_across_range, &job, self.count, &out[0, 0], result.size)
        return result

    def gram_times(self, vector, weights, double[::1] scaled, Team team):
        """Set scaled = weights * (scaled + slices @ vector), and return scaled @ slices.

        Each slice is read once.
        """
        cdef Pass job = Pass(<void*>self, pointer(vector), pointer(weights), NULL, &scaled[0], 1)
        result = np.zeros(self.length)
        cdef double[::1] out = result
        team.add_up(gram_times_range, &job, self.count, &out[0], self.length)
        return result


cdef void moments_along_range(void* state, ptrdiff_t start, ptrdiff_t stop, double* out) noexcept nogil:
    cdef Pass* job = <Pass*>state
    cdef ptrdiff_t j, width = 3 if job.vectors else 2
    for j in range(start, stop):
        (<MatrixSlices>job.slices).moments(j, job.linear, job.weights, out + j * width)
        if job.vectors:
            out[j * width + 2] = (<MatrixSlices>job.slices).dot(j, NULL, job.vectors)


cdef void moments_across_range(void* state, ptrdiff_t start, ptrdiff_t stop, double* out) noexcept nogil:
    cdef Pass* job = <Pass*>state
    cdef ptrdiff_t j, length = (<MatrixSlices>job.slices).length
    cdef double linear, weight
    for j in range(start, stop):
        linear, weight = job.linear[j] if job.linear else 1, job.weights[j] if job.weights else 1
        (<MatrixSlices>job.slices).add_moments(j, linear, weight, out, out + length)
        if job.vectors:
            (<MatrixSlices>job.slices).add(j, job.vectors[j], NULL, out + 2 * length)


cdef void gram_times_range(void* state, ptrdiff_t start, ptrdiff_t stop, double* out) noexcept nogil:
    cdef Pass* job = <Pass*>state
    cdef ptrdiff_t j
    cdef double product
    for j in range(start, stop):
        product = (<MatrixSlices>job.slices).dot(j, NULL, job.vectors)
        job.scaled[j] = job.weights[j] * (job.scaled[j] + product)
        (<MatrixSlices>job.slices).add(j, job.scaled[j], NULL, out)


cdef inline const char* start_of(MatrixSlices slices, Py_ssize_t j) noexcept nogil:
    return slices.data + slices.starts[j] * (4 if slices.single else 8)


cdef class SparseSlices(MatrixSlices):
    """Rows of a CSR matrix, or columns of a CSC matrix."""

    cdef Sparse arrays

    def __init__(self, data, indices, starts, stops, length):
        super().__init__(data, starts, stops, length)
        self.owners.append(indices)
        self.is_sparse = True
        self.arrays.data = self.data
        self.arrays.indices = address(indices, "indices", ("int32", "int64"))
        self.arrays.types = self.single + 2 * (indices.itemsize == 8)

    cdef double dot(
        self, Py_ssize_t j, const double* weights, const double* vector
    ) noexcept nogil:
        return sparse_dot(&self.arrays, self.starts[j], self.stops[j], weights, vector)

    cdef void add(
        self, Py_ssize_t j, double factor, const double* weights, double* vector
    ) noexcept nogil:
        sparse_add(&self.arrays, self.starts[j], self.stops[j], factor, weights, vector)

    cdef void moments(
        self, Py_ssize_t j, const double* linear, const double* weights, double* out
    ) noexcept nogil:
        sparse_moments(&self.arrays, self.starts[j], self.stops[j], linear, weights, out)

    cdef void add_moments(
        self, Py_ssize_t j, double linear, double weight, double* sums, double* squares
    ) noexcept nogil:
        sparse_add_moments(
            &self.arrays, self.starts[j], self.stops[j], linear, weight, sums, squares
        )

    cdef void prefetch(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t k, size = 8 if self.arrays.types >= 2 else 4
        MatrixSlices.prefetch(self, j)
        for k in range(0, min(n_entries(self, j) * size, 512), 64):
            __builtin_prefetch(self.arrays.indices + self.starts[j] * size + k)

    cdef Py_ssize_t position(self, Py_ssize_t j, Py_ssize_t e) noexcept nogil:
        if self.arrays.types >= 2:
            return (<const int64_t*>self.arrays.indices)[self.starts[j] + e]
        return (<const int32_t*>self.arrays.indices)[self.starts[j] + e]

    cdef void dot_many(
        self, Py_ssize_t j, Py_ssize_t k, const double* vectors, double* out
    ) noexcept nogil:
        if k == 1:
            out[0] = SparseSlices.dot(self, j, NULL, vectors)
        else:
            sparse_dot_many(&self.arrays, self.starts[j], self.stops[j], k, vectors, out)

    cdef void add_many(
        self, Py_ssize_t j, Py_ssize_t k, const double* factors, double* out
    ) noexcept nogil:
        if k > 1:
            sparse_add_many(&self.arrays, self.starts[j], self.stops[j], k, factors, out)
        elif factors[0] != 0:
            SparseSlices.add(self, j, factors[0], NULL, out)

    def multiply(self, const double[:, ::1] vectors, double[:, ::1] out, part, Team team):
        """out[part] = slices[part] @ vectors"""
        cdef Pass job = Pass(<void*>self, &vectors[0, 0], NULL, NULL, NULL, out.shape[1])
        cdef Py_ssize_t start = part.start, stop = part.stop
        with nogil:
            team.divide(multiply_range, &job, start, stop, &out[0, 0])

    def combine(self, const double[:, ::1] factors, double[:, ::1] out, Team team):
        """out += slices.T @ factors"""
        cdef Pass job = Pass(<void*>self, &factors[0, 0], NULL, NULL, NULL, out.shape[1])
        team.add_up(combine_range, &job, self.count, &out[0, 0], out.shape[0] * out.shape[1])

    def relax(
        self,
        const Py_ssize_t[::1] order,
        const double[::1] start,
        const double[::1] curvature,
        double[::1] product,
        double[::1] steps,
    ):
        """Take Gauss-Seidel steps on these rows, where the gradient is start + product."""
        with nogil:
            sparse_relax(
                &self.arrays, self.starts, self.stops, &order[0], order.shape[0],
                &start[0], &curvature[0], &product[0], &steps[0]
            )

    def cross(self, MatrixSlices others, weights, double[:, ::1] out, part):
        """out[part] += slices[part] @ diag(weights) @ others"""
        cdef const double* w = pointer(weights)
        cdef Py_ssize_t j, e, i, start = part.start, stop = part.stop
        with nogil:
            for j in range(start, stop):
                for e in range(n_entries(self, j)):
                    i = self.position(j, e)
                    others.add(i, self.value(j, e) * (w[i] if w else 1), NULL, &out[j, 0])

    def upper_gram(self, weights, part):
        """Return the upper triangle of slices[part].T @ diag(weights[part]) @ slices[part]."""
        cdef const double* w = pointer(weights)
        cdef Py_ssize_t j, start = part.start, stop = part.stop
        result = np.zeros((self.length, self.length))
        cdef double[:, ::1] out = result
        with nogil:
            for j in range(start, stop):
                sparse_add_outer(
                    &self.arrays, self.starts[j], self.stops[j], w[j] if w else 1,
                    self.length, &out[0, 0]
                )
        return result

    def fill(self, weights, double[:, ::1] out):
        """out += diag(weights) @ slices.T"""
        cdef const double* w = pointer(weights)
        cdef Py_ssize_t j, e, i
        with nogil:
            for j in range(self.count):
                for e in range(n_entries(self, j)):
                    i = self.position(j, e)
                    out[i, j] += self.value(j, e) * (w[i] if w else 1)

    def transposed(self):
        """Return the transpose of `slices` as new slices, by a counting sort."""
        cdef Py_ssize_t j, e, i
        offsets = np.zeros(self.length + 2, np.intp)
        cdef Py_ssize_t[::1] at = offsets
        with nogil:
            for j in range(self.count):
                for e in range(n_entries(self, j)):
                    at[self.position(j, e) + 2] += 1
            for i in range(self.length):
                at[i + 2] += at[i + 1]
        data = np.empty(at[self.length + 1] + 1)
        indices = np.empty(len(data), np.int32)
        cdef double[::1] values = data
        cdef int32_t[::1] new_indices = indices
        with nogil:
            for j in range(self.count):
                for e in range(n_entries(self, j)):
                    i = self.position(j, e) + 1
                    values[at[i]], new_indices[at[i]] = self.value(j, e), <int32_t>j
                    at[i] += 1
        starts, stops = offsets[: self.length], offsets[1 : self.length + 1]
        return SparseSlices(data, indices, starts, stops, self.count)

    def gather(self, const Py_ssize_t[::1] columns):
        """Return slices[:, columns] as an array, for sorted `columns`."""
        cdef Py_ssize_t j, e, i, low, high, middle
        result = np.zeros((self.count, columns.shape[0]))
        cdef double[:, ::1] out = result
        with nogil:
            for j in range(self.count):
                for e in range(n_entries(self, j)):
                    i, low, high = self.position(j, e), 0, columns.shape[0] - 1
                    while low < high:
                        middle = (low + high) >> 1
                        if columns[middle] < i:
                            low = middle + 1
                        else:
                            high = middle
                    if columns[low] == i:
                        out[j, low] += self.value(j, e)
        return result


cdef void multiply_range(void* state, ptrdiff_t start, ptrdiff_t stop, double* out) noexcept nogil:
    cdef Pass* job = <Pass*>state
    cdef ptrdiff_t j, k = job.n_vectors
    for j in range(start, stop):
        SparseSlices.dot_many(<SparseSlices>job.slices, j, k, job.vectors, out + j * k)


cdef void combine_range(void* state, ptrdiff_t start, ptrdiff_t stop, double* out) noexcept nogil:
    cdef Pass* job = <Pass*>state
    cdef ptrdiff_t j, k = job.n_vectors
    for j in range(start, stop):
        SparseSlices.add_many(<SparseSlices>job.slices, j, k, job.vectors + j * k, out)
