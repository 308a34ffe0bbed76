cimport cython

from prsmcore._fit cimport Fit
from prsmcore._rows cimport Buffer
from prsmcore._table cimport Table


@cython.final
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
    cdef double primal_residual, dual_residual
    cdef bint feasible, stationary

    cdef void list_columns(self, const double *x, double spill, double of_rows) noexcept nogil
    cdef void look(self, const double *x) noexcept nogil
    cdef void look_at_rows(self, const double *x) noexcept nogil
    cdef double gap_at(self, const double *x, double scaling) noexcept nogil
    cdef double prove(self, const double *x) except? -1 nogil
    cdef double bound(self, const double *x) except? -1 nogil
    cdef inline double intercept_residual(self) noexcept nogil
    cdef inline double move(self, Py_ssize_t j, double spill, double of_rows,
                            double of_C) noexcept nogil
