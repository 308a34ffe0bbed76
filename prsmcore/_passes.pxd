from prsmcore._losses cimport Loss
from prsmcore._rows cimport Rows

# What follows the gradient in the sums of a sweep.
cdef enum:
    SLOPE, VALUE, CURVATURE, SQUARED_SLOPE, ROW_SUMS


# One number for each row. `weights` and `offset` may be NULL, and so may the last two together.
cdef struct RowValues:
    const double *y
    const double *weights
    const double *offset
    double *t
    double *slopes
    double *curvatures


cdef inline const double *first_of(const double[::1] values) except? NULL:
    if values is None:
        return NULL
    return &values[0]


cdef void add_losses(Loss loss, RowValues rows, Py_ssize_t start, Py_ssize_t stop, double intercept,
                     double *weighted, double *sums) noexcept nogil
cdef void sweep_rows(Rows X, Loss loss, const double *x, RowValues rows, Py_ssize_t start,
                     Py_ssize_t stop, double *sums) noexcept nogil
