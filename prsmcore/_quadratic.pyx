"""What minimises the quadratic model of a round in the compiled driver."""

from prsmcore._fit cimport Fit
from prsmcore._table cimport Table


cdef class Minimizer:
    def __init__(self, Fit fit, Table table, Py_ssize_t largest):
        self.largest = largest
        self.fit = fit
        self.table = table

    cdef void forget(self) noexcept nogil:
        """After the rows' curvatures have changed, or the working set has begun again."""
        self.known = 0

    cdef int minimize(self, Model model, Accuracy accuracy, double most_work) except -1 nogil:
        """Moves model.v, from where it is. Says whether it got there within that work, which counts
        the entries of a dense sweep."""
        with gil:
            raise NotImplementedError

    cdef void correct(self, Model model, const double *step, const double *change) noexcept nogil:
        """Takes in a step's observed change of the gradient, if it can."""
