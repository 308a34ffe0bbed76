cdef double STALE_DRIFT, SLOW, FIRST_WEIGHT, EXACT_PENALTY, UNPROVED, EXACT_SCALING
cdef double NEAR_THE_L1_BOUND
cdef int MOST_TRIALS

cpdef double step_cut(double excess, double decrease, double rounding) noexcept nogil
cpdef double next_majorant_weight(double weight, double length, bint jumps,
                                  double share) noexcept nogil
cpdef bint reweighted(double weight, double before, bint jumps) noexcept nogil
cpdef bint descends(double objective, double best) noexcept nogil
cpdef bint error_falls(double error, double least) noexcept nogil
cpdef bint bfgs_pays(double observed, double expected) noexcept nogil
