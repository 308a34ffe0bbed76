cdef extern from "bound.h":
    const double EPSILON, ROUNDING, SUM_ROUNDING, PASS_ROUNDING, ROOM_SHARE

cpdef double sum_rounding(double count) noexcept nogil
cpdef double loss_rounding(double loss, double predictor_error,
                           double curvature_scale) noexcept nogil
cpdef double total_gap(double loss, double loss_gap, double growths, double penalty,
                       double penalty_gap, double predictor_part, double row_length,
                       double row_part) noexcept nogil
cpdef double allowed_violation(double tol, double terms, double length,
                               double least) noexcept nogil
