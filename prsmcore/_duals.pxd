from prsmcore._losses cimport Loss


# A dual point scaling * theta, each row of which may move by `reach` times its room, up to `cap`.
cdef struct Neighbourhood:
    double scaling, cap, reach


cdef struct FenchelSums:
    double gaps, growths, squares


cdef void fill_rooms(Loss loss, Py_ssize_t n, const double *y, const double *thetas, double scaling,
                     double cap, double *out) noexcept nogil
cdef void add_fenchel_sums(Loss loss, Py_ssize_t n, const double *t, const double *y,
                           const double *weights, double total, const double *slopes,
                           const double *curvatures, const double *thetas, Neighbourhood near,
                           FenchelSums *sums) noexcept nogil
cdef void row_gaps(Loss loss, Py_ssize_t n, const double *t, const double *y, const double *slopes,
                   const double *curvatures, const double *thetas, double scaling,
                   const double *radii, double *gaps, double *growths) noexcept nogil
