cimport cython

cdef enum:
    MEMORY = 8  # steps; a stage of the loop is seldom much longer


@cython.final
cdef class Anderson:
    cdef Py_ssize_t size, measured, seen
    cdef double[:, ::1] residual_steps, image_steps
    cdef double[::1] residual, last_residual, last_image, weights
    cdef double gram[MEMORY][MEMORY]
    cdef double lengths[MEMORY]
    cdef double last_norm
    cdef bint extrapolated

    cdef void forget(self) noexcept nogil
    cdef void improve(self, const double *point, double *image, bint last) noexcept nogil
