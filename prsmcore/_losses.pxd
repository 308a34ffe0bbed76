cdef enum:
    TILE = 256  # the most rows that Loss.tile takes at once


cdef class Loss:
    cdef double value(self, double t, double y) noexcept nogil
    cdef double excess(self, double t, double y) noexcept nogil
    cdef double slope(self, double t, double y) noexcept nogil
    cdef double curvature(self, double t, double y) noexcept nogil
    cdef double majorant(self, double t, double y) noexcept nogil
    cdef double conjugate(self, double u, double y) noexcept nogil
    cdef (double, double) dual_range(self, double y) noexcept nogil
    cdef double steadiness(self) noexcept nogil
    cdef void range_tile(self, const double *y, Py_ssize_t n, double *low,
                         double *high) noexcept nogil
    cdef void tile(self, const double *t, const double *y, Py_ssize_t n, double *value,
                   double *slope, double *curvature) noexcept nogil
    cdef void curvature_tile(self, const double *t, const double *y, Py_ssize_t n,
                             double majorant_weight, double *out) noexcept nogil
