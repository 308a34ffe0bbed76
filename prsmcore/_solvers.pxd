cdef class LinearSolver:
    cdef readonly Py_ssize_t size
    cdef readonly double cost  # rough operations per solve
    cdef int apply(self, double *v, double shift) except -1 nogil


cdef void forward(const double *U, Py_ssize_t n, Py_ssize_t width, double *v) noexcept nogil
cdef void backward(const double *U, Py_ssize_t n, Py_ssize_t width, double *v) noexcept nogil
