"""What minimises the quadratic model of a round in the direct engine."""

# min over v of slope . (v - anchor) + (v - anchor)' H (v - anchor) / 2 + the entries' functions
# + radius |scales * v| for each group.
# The `size` places of these vectors are the m rows of C, and then the working set's variables.
cdef struct Quadratic:
    Py_ssize_t size
    Entry *entries
    double *anchor
    double *slope
    double *v
    double *guess  # a start that is nearer the end than v, but may have another support
    double *usual  # each place's usual curvature
    double *units  # turn its KKT residual into the share of the gap that it causes
    Py_ssize_t *spans  # a group's size at its first place, -1 at its others, and otherwise 0
    double *radii
    double *scales


cdef inline Quadratic from_place(Quadratic q, Py_ssize_t k) noexcept nogil:
    return Quadratic(q.size - k, q.entries + k, q.anchor + k, q.slope + k, q.v + k, q.guess + k,
                     q.usual + k, q.units + k, q.spans + k, q.radii + k, q.scales + k)


cdef struct Accuracy:
    double goal  # for the largest residual, in those units
    double forcing  # or this share of the first one, if that is more
    bint final  # whether the working set is complete, so that cheap digits are worth having


# The bits that say which minimisers have run
cdef enum:
    BY_SWEEPS = 1
    BY_ACTIVE_SET = 2
    BY_ROW_SPACE = 4
    BY_SPLITTING = 8


cdef class Minimizer:
    cdef Fit fit
    cdef PenaltyTable table
    cdef Py_ssize_t known  # the variables of the working set whose curvature it has
    cdef Py_ssize_t largest  # the size that it can take
    cdef Py_ssize_t sweeps
    cdef int ran  # at the present strength, as those bits
    cdef bint has_gram  # and so solves exactly, and is slow to take new curvatures
    cdef double work  # of the last call

    def __init__(self, Fit fit, PenaltyTable table, Py_ssize_t largest):
        self.largest = largest
        self.fit = fit
        self.table = table

    cdef void forget(self) noexcept nogil:
        """Drops its Hessian, after the curvatures have changed or the working set has restarted."""
        self.known = 0

    cdef int minimize(self, Quadratic model, Accuracy accuracy, double most_work) except -1 nogil:
        """Moves model.v, from where it is. Says whether it got there within that work, which counts
        the entries of a dense sweep."""
        with gil:
            raise NotImplementedError

    cdef void correct(self, Quadratic model, const double *step,
                      const double *change) noexcept nogil:
        """Takes in a step's observed change of the gradient, if it can."""
