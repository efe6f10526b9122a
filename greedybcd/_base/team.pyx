# cython: language_level=3, cdivision=True
"""The compiled side of `ThreadPool`, through which loops are shared without the GIL.

A compiled function takes the `Team` that `ThreadPool.team` returns, and calls its `run`.
The threads wait and are woken in `team.h`.
"""

import numpy as np

from libc.string cimport memset

cdef extern from "team.h" nogil:
    ctypedef struct Member:
        int socket
    ctypedef struct TeamState:
        Member* members
    TeamState* team_new(int, int)
    void team_free(TeamState*)
    void team_run(TeamState*, int, PartFunction, void*, ptrdiff_t)
    bint team_serve(TeamState*, int)
    void team_offer(TeamState*, int, int)
    void team_wake(TeamState*, int)
    void team_close(TeamState*)


cdef enum:
    # One thread adds up the parts' sums if they have fewer entries than this.
    LEAST_SHARED_SUM = 8192


ctypedef struct Ranges:
    RangeFunction function
    void* job
    ptrdiff_t start, stop, part_length
    double* out
    # For a sum: the entries of `out`, and room for as many for each part but the first.
    ptrdiff_t size, n_parts
    double* sums


cdef void do_range(void* state, ptrdiff_t part, int member) noexcept nogil:
    cdef Ranges* r = <Ranges*>state
    cdef ptrdiff_t start = r.start + part * r.part_length
    cdef double* out = r.out
    if part and r.sums:
        out = <double*>memset(r.sums + (part - 1) * r.size, 0, r.size * sizeof(double))
    r.function(r.job, start, min(start + r.part_length, r.stop), out)


cdef void add_sums(void* state, ptrdiff_t start, ptrdiff_t stop, double* out) noexcept nogil:
    cdef Ranges* r = <Ranges*>state
    cdef ptrdiff_t part, i
    for part in range(r.n_parts - 1):
        for i in range(start, stop):
            out[i] += r.sums[part * r.size + i]


cdef class Team:
    """Threads on the given `sockets`, of which the first `width` share the next loop.

    An idle thread looks for work `n_spins` times before it sleeps.
    """

    def __cinit__(self, sockets, int n_spins=0):
        cdef TeamState* state = team_new(len(sockets), n_spins)
        if state == NULL:
            raise MemoryError
        self.state, self.width = state, 1
        for i, socket in enumerate(sockets):
            state.members[i].socket = socket

    def __dealloc__(self):
        if self.state != NULL:
            team_free(<TeamState*>self.state)

    cdef ptrdiff_t part_length(self, ptrdiff_t length, ptrdiff_t multiple) noexcept nogil:
        """Give each thread a few parts, so that a late one does not hold up the rest."""
        cdef ptrdiff_t n_parts = 1 if self.width == 1 else 4 * self.width
        return multiple * max((length - 1) // (n_parts * multiple) + 1, 1)

    cdef void run(self, PartFunction function, void* job, ptrdiff_t n_parts) noexcept nogil:
        """Do all the parts. Each thread starts on its own run of consecutive ones."""
        cdef ptrdiff_t part
        if self.width > 1 and n_parts > 1:
            team_run(<TeamState*>self.state, self.width, function, job, n_parts)
        else:
            for part in range(n_parts):
                function(job, part, 0)

    cdef void divide(
        self, RangeFunction function, void* job, ptrdiff_t start, ptrdiff_t stop, double* out
    ) noexcept nogil:
        """Share a loop whose items each have their own place in `out`."""
        # Parts are whole cache lines long, so that no two threads write to one line.
        cdef ptrdiff_t length = self.part_length(stop - start, 16)
        cdef Ranges r = Ranges(function, job, start, stop, length, out, 0, 0, NULL)
        self.run(do_range, &r, (stop - start + length - 1) // length)

    cdef int add_up(
        self, RangeFunction function, void* job, ptrdiff_t length, double* out, ptrdiff_t size
    ) except -1:
        """Share a loop whose items all add to the `size` entries of `out`.

        Each part has sums of its own, so the rounding does not depend on who does it.
        """
        cdef ptrdiff_t each = max((length + self.width - 1) // self.width, 1)
        cdef ptrdiff_t n_parts = (length + each - 1) // each
        cdef Ranges r = Ranges(function, job, 0, length, each, out, size, n_parts, NULL)
        cdef double[::1] sums
        if n_parts > 1 and size:
            sums = np.empty((n_parts - 1) * size)
            r.sums = &sums[0]
        with nogil:
            self.run(do_range, &r, n_parts)
            if r.sums and size < LEAST_SHARED_SUM:
                add_sums(&r, 0, size, out)
            elif r.sums:
                self.divide(add_sums, &r, 0, size, out)
        return 0

    def serve(self, int member):
        """Work on loops. Return True when a Python task waits, or False when closed."""
        cdef bint has_ticket
        with nogil:
            has_ticket = team_serve(<TeamState*>self.state, member)
        return has_ticket

    def offer(self, int n_waiting, int n_new, int n_eligible):
        """Tell the first `n_eligible` threads of the Python tasks that wait."""
        team_offer(<TeamState*>self.state, n_waiting, n_eligible)
        if n_new:
            with nogil:
                team_wake(<TeamState*>self.state, n_new)

    def close(self):
        team_close(<TeamState*>self.state)
