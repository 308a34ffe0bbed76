cimport cython
from libc.stdint cimport int64_t

from prsmcore._proof cimport Judge

cdef enum:
    MOST_ROUNDS = 60  # several times what a well-conditioned point takes


# A row of a result's history
cdef struct Record:
    double objective, gap, error, primal_residual, dual_residual, passes, seconds
    int64_t steps


@cython.final
cdef class Points:
    cdef readonly Py_ssize_t proved
    cdef readonly object coefs, intercepts, splits, pulls, rounds, records
    cdef double[:, ::1] _coefs, _splits, _pulls
    cdef double[::1] _intercepts
    cdef Py_ssize_t[::1] _rounds
    cdef unsigned char[:, ::1] _records

    cdef Record *records_of(self, Py_ssize_t k) noexcept nogil
    cdef void write(self, Judge judge, const double *x, Py_ssize_t rounds) noexcept nogil
