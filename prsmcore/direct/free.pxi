"""The proof's free variables: the intercept, and the columns whose u cannot move either way.

Their residual r is cancelled by a move of theta. As in prsm/_certificate/reach.py, its length is
|R^-T r|, where R'R is the Gram matrix of those columns under the weights of that move.
"""

cdef double LEAST_SQUARE = 1e-290  # a smaller sum of squares may have lost digits to underflow


@cython.final
cdef class Shortest:
    """Bounds that length, by a Cholesky factor of a Gram matrix K that is known up to rounding."""

    cdef double[:, ::1] K  # its lower triangle; then R^-T, for columns of unit length
    cdef double[::1] units
    cdef Py_ssize_t size
    cdef double safety  # infinite if the rounding of K may hide a direction

    def __init__(self, Py_ssize_t most):
        self.K, self.units = np.empty((most, most)), np.empty(most)
        self.safety = INFINITY

    cdef void factor(self, Py_ssize_t size, double error) noexcept nogil:
        """`error` bounds the norm of K's rounding, once K is scaled to a unit diagonal."""
        cdef int n = <int> size, stride = <int> self.K.shape[1], failed = 0
        cdef double squares = 0
        cdef Py_ssize_t a, b
        self.size, self.safety = size, INFINITY
        for a in range(size):
            if not LEAST_SQUARE < self.K[a, a] < INFINITY:
                return
            self.units[a] = 1 / sqrt(self.K[a, a])
            for b in range(a + 1):
                self.K[a, b] *= self.units[a] * self.units[b]
        dpotrf("U", &n, &self.K[0, 0], &stride, &failed)
        if not failed:
            dtrtri("U", "N", &n, &self.K[0, 0], &stride, &failed)
        for a in range(size):
            squares += dot(&self.K[a, 0], &self.K[a, 0], a + 1)
        error = squares * (error + size * sum_rounding(size))  # in K's own metric
        if not failed and error < 0.5:
            self.safety = 1 / (1 - error)

    cdef double length(self, const double *residuals, const double *roundings) noexcept nogil:
        """The most that it can be, for an r that is within those roundings."""
        cdef double squares = 0, doubts = 0, part, doubt
        cdef Py_ssize_t a, b
        if self.safety == INFINITY:
            return INFINITY
        for a in range(self.size):
            part = doubt = 0
            for b in range(a + 1):
                part += self.K[a, b] * self.units[b] * residuals[b]
                doubt += fabs(self.K[a, b]) * self.units[b] * roundings[b]
            squares += part * part
            doubts += doubt * doubt
        return self.safety * (sqrt(squares) + sqrt(doubts))


def shortest_step(const double[:, :] K, double count, const double[::1] residuals,
                  const double[::1] roundings, const double[::1] heights):
    """For the d with K d = r, where each entry of K is a sum of `count` terms: bounds on the root
    of d' K d, and on heights . |d|."""
    cdef Py_ssize_t size = K.shape[0], a, b
    cdef Shortest shortest = Shortest(size)
    cdef double length, squares, height = 0
    shortest.K[:, :] = K
    shortest.factor(size, size * sum_rounding(count))
    length = shortest.length(&residuals[0], &roundings[0])
    if not length < INFINITY:
        return INFINITY, INFINITY
    for b in range(size):
        squares = 0
        for a in range(b, size):
            squares += shortest.K[a, b] ** 2
        height += heights[b] * shortest.units[b] * sqrt(squares)
    return length, shortest.safety * height * length


@cython.final
cdef class FreeVariables:
    """Place 0 is the intercept's, and the `count` columns follow it. The residuals are those of
    the centred columns, each within its rounding."""

    cdef Py_ssize_t count
    cdef Py_ssize_t[::1] columns
    cdef double[::1] residuals, roundings

    # The Gram matrix, and the copy of the columns from which it is formed
    cdef Shortest shortest
    cdef Lines lines
    cdef Py_ssize_t[::1] held
    cdef Py_ssize_t held_count
    cdef double[::1] row_weights, new_weights

    def __init__(self, Py_ssize_t most):
        self.columns, self.held = np.empty((2, most + 1), np.intp)
        self.residuals, self.roundings = np.empty((2, most + 1))
        self.held_count = -1

    cdef int is_held(self) except -1 nogil:
        """Whether the columns are those of the last call."""
        cdef Py_ssize_t size = self.count * sizeof(Py_ssize_t)
        if self.held_count == self.count and not memcmp(&self.held[1], &self.columns[1], size):
            return True
        memcpy(&self.held[1], &self.columns[1], size)
        self.held_count = self.count
        if self.shortest is None or self.shortest.K.shape[0] <= self.count:
            with gil:
                self.shortest = Shortest(min(2 * self.count + 1, self.columns.shape[0]))
        self.shortest.safety = INFINITY  # until these columns are factored
        return False

    cdef void factor(self, bint intercept, double error) noexcept nogil:
        """Factors the K that has been filled. Without an intercept, place 0 stands apart."""
        cdef Py_ssize_t a
        for a in range(0 if intercept else self.count + 1):
            self.shortest.K[a, 0] = not a
        self.shortest.factor(self.count + 1, error)

    cdef int factor_lines(self, bint intercept, const double *row_weights) except -1 nogil:
        cdef Py_ssize_t first = 0
        while first <= self.count:
            first = self.lines.gram_rows(first, self.count + 1, row_weights, &self.shortest.K[0, 0],
                                         self.shortest.K.shape[1])
        self.factor(intercept, (self.count + 1) * sum_rounding(self.lines.n))
        return 0

    cdef double length(self, const double *center) noexcept nogil:
        """`center` is what the factored columns have over the centred ones; NULL for nothing."""
        cdef Py_ssize_t a
        cdef double shift
        for a in range(1, self.count + 1 if center != NULL else 0):
            shift = center[self.columns[a]]
            self.roundings[a] += fabs(shift) * self.roundings[0] + ROUNDING * (
                fabs(self.residuals[a]) + fabs(shift * self.residuals[0]))
            self.residuals[a] += shift * self.residuals[0]
        return self.shortest.length(&self.residuals[0], &self.roundings[0])
