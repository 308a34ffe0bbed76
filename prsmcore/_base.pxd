cimport cython
from cpython.pythread cimport PyThread_type_lock
from libc.stddef cimport ptrdiff_t

cdef extern from "simd.h" nogil:
    cdef enum Number:
        DOUBLES, FLOATS, SIGNED_BYTES, BYTES

    ctypedef struct Primitives:
        void (*dots)(const char *, int, ptrdiff_t, ptrdiff_t, ptrdiff_t, const double *,
                     double *, ptrdiff_t) noexcept nogil
        void (*axpys)(const char *, int, ptrdiff_t, ptrdiff_t, ptrdiff_t, const double *,
                      double *, ptrdiff_t) noexcept nogil
        void (*dot2)(const double *, ptrdiff_t, const double *, const double *, double *,
                     const char *) noexcept nogil
        void (*axpy2)(const double *, ptrdiff_t, double, double *, double, double *,
                      const char *) noexcept nogil
        void (*moments)(const double *, ptrdiff_t, const double *, double, double *,
                        double *) noexcept nogil
        double (*distance)(const double *, ptrdiff_t, const double *,
                           const double *) noexcept nogil
        void (*standardize)(const double *, ptrdiff_t, const double *, const double *, double,
                            char *, int) noexcept nogil
        void (*small_gram)(const float *, ptrdiff_t, ptrdiff_t, ptrdiff_t, float *) noexcept nogil
        void (*softplus)(const double *, ptrdiff_t, double *, double *) noexcept nogil
        void (*exponentials)(const double *, ptrdiff_t, double *) noexcept nogil
        void (*rooms)(ptrdiff_t, const double *, const double *, const double *, double, double,
                      double *) noexcept nogil
        int (*near_gaps)(ptrdiff_t, const double *, const double *, const double *, const double *,
                         const double *, const double *, double, double, double, double, double *,
                         double *) noexcept nogil
        void (*weigh)(ptrdiff_t, const double *, const double *, double *) noexcept nogil

    const double LARGEST_EXPONENT
    void FETCH(const void *, ptrdiff_t)


cdef Primitives simd


cdef inline double dot(const double *a, const double *b, Py_ssize_t n) noexcept nogil:
    cdef double total = 0
    simd.dots(<const char *> a, DOUBLES, 0, 1, n, b, &total, 0)
    return total


cdef inline double weighted_sum(const double *weights, const double *values,
                                Py_ssize_t n) noexcept nogil:
    """A dot product that ignores the value of a dropped row, which may overflow."""
    cdef double total = dot(weights, values, n)
    cdef Py_ssize_t i
    if total == total:
        return total
    total = 0
    for i in range(n):
        total += weights[i] * values[i] if weights[i] else 0
    return total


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


cdef class Meter:
    cdef public double passes, started
    cdef public bint counting
    cdef readonly double earlier  # the seconds of a path's earlier points
    cdef bint limited
    cdef double work

    cdef int count(self, double passes, double pass_work) except -1 nogil
    cdef int tick(self, double work) except -1 nogil
    cdef void restart(self) noexcept nogil


cdef class Crew:
    cdef Meter meter
    cdef Py_ssize_t parts, helpers
    cdef PyThread_type_lock *locks
    cdef bint cancelled

    cdef void work_on(self, Py_ssize_t part) noexcept nogil
    cdef bint take(self, Py_ssize_t part) noexcept nogil
    cdef int share_out(self, double work) except -1 nogil


cdef enum:
    MEMORY = 8  # steps; a stage of the loop is seldom much longer


@cython.final
cdef class Anderson:
    cdef Py_ssize_t size, measured, seen
    cdef double[:, ::1] residual_steps, image_steps
    cdef double[::1] residual, last_residual, last_image, weights
    cdef double gram[MEMORY][MEMORY]
    cdef double lengths[MEMORY]
    cdef double last_norm
    cdef bint extrapolated

    cdef void forget(self) noexcept nogil
    cdef void improve(self, const double *point, double *image, bint last) noexcept nogil


cdef class LinearSolver:
    cdef readonly Py_ssize_t size
    cdef readonly double cost  # rough operations per solve
    cdef int apply(self, double *v, double shift) except -1 nogil


cdef void forward(const double *U, Py_ssize_t n, Py_ssize_t width, double *v) noexcept nogil
cdef void backward(const double *U, Py_ssize_t n, Py_ssize_t width, double *v) noexcept nogil
