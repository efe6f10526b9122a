from libc.stddef cimport ptrdiff_t

# Does one part of a loop. `member` is below the team's width, and no two calls with the
# same member overlap, so it can choose a scratch buffer.
ctypedef void (*PartFunction)(void* job, ptrdiff_t part, int member) noexcept nogil
# Does the items from `start` up to `stop` of a loop, and puts its results in `out`.
ctypedef void (*RangeFunction)(
    void* job, ptrdiff_t start, ptrdiff_t stop, double* out
) noexcept nogil


cdef class Team:
    cdef void* state
    cdef public int width

    cdef ptrdiff_t part_length(self, ptrdiff_t length, ptrdiff_t multiple) noexcept nogil
    cdef void run(self, PartFunction function, void* job, ptrdiff_t n_parts) noexcept nogil
    cdef void divide(
        self, RangeFunction function, void* job, ptrdiff_t start, ptrdiff_t stop, double* out
    ) noexcept nogil
    cdef int add_up(
        self, RangeFunction function, void* job, ptrdiff_t length, double* out, ptrdiff_t size
    ) except -1
