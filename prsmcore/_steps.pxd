cdef class Step:
    cdef const double[::1] anchor  # where the force is evaluated; None means at x1
    cdef readonly double cost  # rough operations per step, which pace the checks for Ctrl-C
    cdef int advance(self, const double *force, double *x1) except -1 nogil
