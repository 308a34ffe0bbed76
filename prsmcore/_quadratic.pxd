from prsmcore._fit cimport Fit
from prsmcore._prox cimport Entry
from prsmcore._table cimport Table


# min over v of slope . (v - anchor) + (v - anchor)' H (v - anchor) / 2 + the entries' functions.
# The `size` places of these vectors are the m rows of C, and then the working set's variables.
cdef struct Model:
    Py_ssize_t size
    Entry *entries
    double *anchor
    double *slope
    double *v
    double *guess  # a start that is nearer the end than v, but may have another support
    double *usual  # each place's usual curvature
    double *units  # turn its KKT residual into the share of the gap that it causes


cdef struct Accuracy:
    double goal  # for the largest residual, in those units
    double forcing  # or this share of the first one, if that is more
    bint final  # whether the working set is complete, so that cheap digits are worth having


cdef class Minimizer:
    cdef Fit fit
    cdef Table table
    cdef Py_ssize_t known  # the variables of the working set whose curvature it has
    cdef Py_ssize_t largest  # the size that it can take
    cdef Py_ssize_t sweeps
    cdef bint has_gram  # and so solves exactly, and is slow to take new curvatures
    cdef double work  # of the last call

    cdef void forget(self) noexcept nogil
    cdef int minimize(self, Model model, Accuracy accuracy, double most_work) except -1 nogil
    cdef void correct(self, Model model, const double *step, const double *change) noexcept nogil
