cimport cython

cdef enum:
    KEPT = 3  # points, for a parabola


@cython.final
cdef class Trail:
    cdef double[:, ::1] points, gradients
    cdef double strengths[KEPT]
    cdef double weights[KEPT]
    cdef Py_ssize_t count

    cdef void add(self, double strength, const double *x, const double *gradient) noexcept nogil
    cdef int aim(self, double strength, int most) noexcept nogil
    cdef double point(self, Py_ssize_t j) noexcept nogil
    cdef double gradient(self, Py_ssize_t j) noexcept nogil
    cdef double extend(self, const double *column) noexcept nogil
