from prsmcore._fit cimport Fit
from prsmcore._table cimport Table

cdef double NEAR_MISS


cdef class Screen:
    cdef Fit fit
    cdef Table table
    cdef Py_ssize_t first_size, support
    cdef double crowd
    cdef double width  # the columns of a candidate, on average
    cdef Py_ssize_t[::1] candidates
    cdef double[::1] scores
    cdef bint settled, restarted

    cdef int admit_support(self, const double *x) except -1 nogil
    cdef int update(self, const double *x, const Py_ssize_t *listed, const double *pulls,
                    Py_ssize_t length) except -1 nogil
    cdef void keep_best(self, Py_ssize_t count, Py_ssize_t kept) noexcept nogil

    # What a candidate is
    cdef bint is_inside(self, Py_ssize_t j) noexcept nogil
    cdef Py_ssize_t add_support(self, const double *x, bint everything,
                                Py_ssize_t count) noexcept nogil
    cdef Py_ssize_t score(self, const double *x, const Py_ssize_t *listed, const double *pulls,
                          Py_ssize_t length) noexcept nogil
    cdef int admit(self, Py_ssize_t count) except -1 nogil
