cimport cython
from libc.stdint cimport int32_t, int64_t

from prsmcore._rows cimport Buffer, Rows


@cython.final
cdef class Lines:
    cdef Rows X, by_column
    cdef bint scans  # whether finding a column takes a pass
    cdef Buffer buffer
    cdef double entry_cost
    cdef Py_ssize_t n, count
    cdef const double[::1] center
    cdef const int64_t[::1] lengths
    cdef int64_t[::1] starts, cursors
    cdef unsigned char[::1] wanted
    cdef double[::1] values, scratch
    cdef float[::1] weighted
    cdef int32_t[::1] rows

    cdef int append(self, const Py_ssize_t *columns, Py_ssize_t count) except -1 nogil
    cdef int reserve(self, Py_ssize_t entries) except -1
    cdef int gather_sparse(self, const Py_ssize_t *columns, Py_ssize_t count) except -1
    cdef void copy_sparse(self, const Py_ssize_t *columns, Py_ssize_t count) noexcept nogil
    cdef void gather_dense(self, const Py_ssize_t *columns, Py_ssize_t count) noexcept nogil
    cdef void dots(self, Py_ssize_t count, const double *v, double *out) noexcept nogil
    cdef void add(self, Py_ssize_t k, double factor, double *out) noexcept nogil
    cdef double sweep_cost(self) noexcept nogil
    cdef double gram_cost(self, Py_ssize_t first) noexcept nogil
    cdef Py_ssize_t gram_rows(self, Py_ssize_t first, const double *weights, double *G,
                              Py_ssize_t width) except -1 nogil
    cdef (double, double) weigh(self, Py_ssize_t k, const double *roots,
                                double scale) noexcept nogil
    cdef double weighted_dot(self, Py_ssize_t k, const double *v) noexcept nogil
    cdef void add_weighted(self, Py_ssize_t k, double factor, double *out) noexcept nogil
