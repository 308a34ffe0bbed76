from libc.stdint cimport int32_t

from prsmcore._crew cimport Crew
from prsmcore._duals cimport Neighbourhood
from prsmcore._losses cimport Loss
from prsmcore._passes cimport RowValues
from prsmcore._rows cimport Rows


# The loss's part in a proof, for theta = scaling * slopes, moved so as to sum to zero.
cdef struct LossSide:
    double gap, growths
    double spill  # bounds what that move adds to a column's gradient, over its root mean square
    double predictor_error


cdef enum Job:
    PASS, ROOMS, FENCHEL


cdef class Fit(Crew):
    cdef Rows X
    cdef Loss loss
    cdef object owner
    cdef RowValues rows
    cdef Py_ssize_t n, p
    cdef bint intercept, quadratic, jumps
    cdef double total, heaviest_share, curvature_scale, t_mean, t_spread
    cdef const double[::1] center, mean_squares, term_sizes, magnitudes
    cdef Job job
    cdef Neighbourhood near
    cdef double[:, ::1] partial, row_sums
    cdef double[::1] curvatures

    # The working set: the intercept, then columns in the order in which they came.
    cdef Py_ssize_t count
    cdef Py_ssize_t[::1] variables
    cdef int32_t[::1] position

    # The latest evaluation
    cdef Py_ssize_t evaluations
    cdef double[::1] gradient
    cdef double value, curvature, norm
    cdef double terms  # of the predictor, in root mean square
    cdef double summed_norm  # stands for `norm` in the gradient's rounding
    cdef double value_error  # beyond that of a pass
    cdef bint complete  # whether the gradient covers all the columns, or only the working set
    cdef bint incremental  # whether its Gram matrix can grow by rows
    cdef bint exact  # whether the last Gram matrix was

    cdef int evaluate(self, const double *x) except -1 nogil
    cdef int complete_gradient(self) except -1 nogil
    cdef int admit(self, const Py_ssize_t *columns, Py_ssize_t count) except -1 nogil
    cdef void clear(self) noexcept nogil
    cdef void weigh(self, double majorant_weight) noexcept nogil
    cdef int gram(self, Py_ssize_t first, double *G, Py_ssize_t width) except -1 nogil
    cdef void fill_point(self, double *x) noexcept nogil
    cdef int ask_for_more(self) except -1 nogil
    cdef int loss_side(self, double scaling, double residual, double goal,
                       LossSide *side) except -1 nogil
    cdef double predictor_error(self, double size) noexcept nogil
    cdef double rounding(self) noexcept nogil

    cdef void pass_over(self, Py_ssize_t part, Py_ssize_t start, Py_ssize_t stop) noexcept nogil
    cdef int add_up(self, Job job) except -1 nogil
    cdef void take_sums(self, const double *sums, const double *x) noexcept nogil
    cdef void take_gradient(self, const double *sums) noexcept nogil
