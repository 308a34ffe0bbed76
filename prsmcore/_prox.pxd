cdef class Prox:
    cdef readonly Py_ssize_t size
    cdef int apply(self, const double *v, const double *metric, double *out) except -1 nogil
