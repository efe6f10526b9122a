cdef class MatrixSlices:
    cdef readonly Py_ssize_t count, length
    cdef readonly bint is_sparse
    # Whether the values are in single precision, that is, float32.
    cdef bint single
    # The arrays that the pointers below point into, which must be kept alive.
    cdef object owners
    cdef const char* data
    cdef const Py_ssize_t* starts
    cdef const Py_ssize_t* stops

    cdef double dot(
        self, Py_ssize_t j, const double* weights, const double* vector
    ) noexcept nogil
    cdef void add(
        self, Py_ssize_t j, double factor, const double* weights, double* vector
    ) noexcept nogil
    cdef void dot_many(
        self, Py_ssize_t j, Py_ssize_t k, const double* vectors, double* out
    ) noexcept nogil
    cdef void add_many(
        self, Py_ssize_t j, Py_ssize_t k, const double* factors, double* out
    ) noexcept nogil
    cdef void moments(
        self, Py_ssize_t j, const double* linear, const double* weights, double* out
    ) noexcept nogil
    cdef void add_moments(
        self, Py_ssize_t j, double linear, double weight, double* first, double* second
    ) noexcept nogil
    cdef void prefetch(self, Py_ssize_t j) noexcept nogil
    cdef Py_ssize_t position(self, Py_ssize_t j, Py_ssize_t e) noexcept nogil
    cdef double value(self, Py_ssize_t j, Py_ssize_t e) noexcept nogil


cdef inline Py_ssize_t n_entries(MatrixSlices slices, Py_ssize_t j) noexcept nogil:
    return slices.stops[j] - slices.starts[j]


cdef inline const double* pointer(const double[::1] array) noexcept:
    if array is None:
        return NULL
    return &array[0]
