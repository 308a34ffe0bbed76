cimport cython

from prsmcore._fit cimport Fit
from prsmcore._table cimport Table


@cython.final
cdef class Screen:
    cdef Fit fit
    cdef Table table
    cdef Py_ssize_t first_size
    cdef Py_ssize_t[::1] candidates
    cdef double[::1] scores
    cdef bint settled, restarted

    cdef int admit_support(self, const double *x) except -1 nogil
    cdef int update(self, const double *x, const Py_ssize_t *listed, const double *pulls,
                    Py_ssize_t length) except -1 nogil
    cdef void keep_best(self, Py_ssize_t count, Py_ssize_t kept) noexcept nogil
