cimport cython
from libc.stdint cimport int32_t

from prsmcore._rows cimport Rows

cdef enum:
    WIDEST = 24  # rows that meet one column; each factor costs its square


@cython.final
cdef class Band:
    cdef readonly Py_ssize_t n, m, width
    cdef Py_ssize_t span  # of the longest row
    cdef Rows D
    cdef int32_t[::1] firsts
    cdef double[:, ::1] columns

    cdef void add_image(self, const double *w, double *out) noexcept nogil
    cdef void step(self, const double *residual, const double *u, const double *compliance,
                   double *out) noexcept nogil
    cdef void factor(self, const double *compliance, const double *diagonal,
                     double *R) noexcept nogil
    cdef void solve(self, const double *R, double *v) noexcept nogil
