cimport cython


cdef double now() noexcept nogil


@cython.final
cdef class Meter:
    cdef object budget
    cdef bint limited, raised
    cdef double pass_work, spent, work, origin

    cdef int start(self) except -1
    cdef int spend(self, double passes) except -1 nogil
    cdef int tick(self, double work) except -1 nogil
    cdef int next_point(self) except -1 nogil
    cdef int settle(self) except -1
    cdef double seconds(self) noexcept nogil
