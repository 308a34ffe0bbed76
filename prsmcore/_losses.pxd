

cdef enum:
    TILE = 256  # the most rows that ScalarLoss.tile takes at once


# A row's new theta, and about what its old one added to the gap. `slack` is how far t could move
# before theta would; it is negative if theta has moved.
cdef struct DualStep:
    double theta, gap, slack


cdef class ScalarLoss:
    cdef double value(self, double t, double y) noexcept nogil
    cdef double excess(self, double t, double y) noexcept nogil
    cdef double slope(self, double t, double y) noexcept nogil
    cdef double curvature(self, double t, double y) noexcept nogil
    cdef double majorant(self, double t, double y) noexcept nogil
    cdef double conjugate(self, double u, double y) noexcept nogil
    cdef (double, double) dual_range(self, double y) noexcept nogil
    cdef double steadiness(self) noexcept nogil
    cdef DualStep dual_step(self, double t, double y, double theta, double q) noexcept nogil
    cdef void range_tile(self, const double *y, Py_ssize_t n, double *low,
                         double *high) noexcept nogil
    cdef void tile(self, const double *t, const double *y, Py_ssize_t n, double *value,
                   double *slope, double *curvature) noexcept nogil
    cdef void curvature_tile(self, const double *t, const double *y, Py_ssize_t n,
                             double majorant_weight, double *out) noexcept nogil


# A dual point scaling * theta, each row of which may move by `reach` times its room, up to `cap`.
cdef struct Neighbourhood:
    double scaling, cap, reach


cdef struct FenchelSums:
    double gaps, growths, squares


cdef void fill_rooms(ScalarLoss loss, Py_ssize_t n, const double *y, const double *thetas,
                     double scaling, double cap, double *out) noexcept nogil
cdef void add_fenchel_sums(ScalarLoss loss, Py_ssize_t n, const double *t, const double *y,
                           const double *weights, double total, const double *slopes,
                           const double *curvatures, const double *thetas, Neighbourhood near,
                           FenchelSums *sums) noexcept nogil
cdef void row_gaps(ScalarLoss loss, Py_ssize_t n, const double *t, const double *y,
                   const double *slopes, const double *curvatures, const double *thetas,
                   double scaling, const double *radii, double *gaps,
                   double *growths) noexcept nogil
