from cpython.pythread cimport PyThread_type_lock

from prsmcore._meter cimport Meter


cdef class Crew:
    cdef Meter meter
    cdef Py_ssize_t parts, helpers
    cdef PyThread_type_lock *locks
    cdef bint cancelled

    cdef void work_on(self, Py_ssize_t part) noexcept nogil
    cdef bint take(self, Py_ssize_t part) noexcept nogil
    cdef int share_out(self, double work) except -1 nogil
