cimport cython


@cython.final
cdef class Factor:
    cdef double[:, ::1] U
    cdef double[::1] work
    cdef Py_ssize_t size
    cdef Py_ssize_t[::1] members
    cdef unsigned char[::1] inside

    cdef int reserve(self, Py_ssize_t size) except -1 nogil
    cdef void clear(self) noexcept nogil
    cdef void append(self, Py_ssize_t j, const double *row, double diagonal,
                     double least) noexcept nogil
    cdef void remove(self, Py_ssize_t i) noexcept nogil
    cdef bint rebuild(self, const Py_ssize_t *members, Py_ssize_t count, const double *K,
                      Py_ssize_t width, const double *diagonal) noexcept nogil
    cdef void solve(self, double *v) noexcept nogil
