from prsmcore._fit cimport Fit
from prsmcore._rows cimport Buffer
from prsmcore._table cimport Table


# What decides how far a coefficient's u may have to move
cdef struct Moves:
    double scaling  # of the dual point
    double spill  # over its column's root mean square
    double of_rows, of_C  # the relative rounding of its pull's two sums


cdef struct Survey:
    double penalty
    double squares  # of the KKT residuals
    double moved  # what the moves add to the gap
    double needed  # the scaling at which the conjugate is finite
    double strict  # the one at which a u that is near its L1 bound keeps within it
    bint stationary


cdef class Judge:
    cdef Fit fit
    cdef Table table
    cdef Buffer buffer
    cdef double tol, spill_per_residual
    cdef const double[::1] sizes, term_sizes
    cdef double[::1] image, inside, u, row_terms, column_terms, pulls
    cdef const double *pull

    # The columns that are not zero, or whose pull reaches their L1 weight at the strength `level`
    cdef Py_ssize_t[::1] listed
    cdef Py_ssize_t count, evaluation
    cdef double level, size_per_l1, terms_per_l1

    # Of the latest look
    cdef double penalty, objective, goal, estimate, scaling
    cdef double distance  # about what meeting the constraints will add to the objective
    cdef double scale  # of the objective, at a point that meets them
    cdef double primal_residual, dual_residual
    cdef bint feasible, stationary

    cdef double intercept_residual(self) noexcept nogil
    cdef Moves moves(self, double scaling, double spill) noexcept nogil
    cdef double move(self, Py_ssize_t j, Moves moves) noexcept nogil
    cdef const Py_ssize_t *columns(self) noexcept nogil
    cdef Py_ssize_t column_count(self) noexcept nogil
    cdef void list_columns(self, const double *x, Moves moves) noexcept nogil
    cdef void survey(self, const double *x, Moves moves, Survey *seen) noexcept nogil
    cdef double column_gap(self, const double *x, double scaling, Moves moves,
                           double *terms) noexcept nogil
    cdef void look(self, const double *x) noexcept nogil
    cdef void look_at_rows(self, const double *x) noexcept nogil
    cdef double gap_at(self, const double *x, double scaling) noexcept nogil
    cdef double prove(self, const double *x) except? -1 nogil
    cdef double bound(self, const double *x) except? -1 nogil
