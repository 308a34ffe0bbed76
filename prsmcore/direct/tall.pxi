"""The forms of the loss for a tall X, which is read where it lies."""

cdef double LOST_DIGITS = 1e4  # the cancellation in a loss from a Gram matrix that calls for a pass
cdef double ERROR_SHARE = 0.01  # of tol, that such a loss may be off by


cdef class RowFit(Fit):
    """The loss on a tall X, where an evaluation is one pass.

    `grams.form(row_weights, variables)` gives a Hessian on sorted variables, perhaps a sampled one.
    """

    cdef object grams
    cdef double[::1] user  # x for the uncentred columns
    cdef const double[:, ::1] H
    cdef const Py_ssize_t[::1] ranks

    def __init__(self, data, block, meter, parts, threads, grams):
        Fit.__init__(self, data, block, meter, parts, threads)
        self.grams = grams
        self.user = np.empty(self.p + 1)

    cdef int evaluate(self, const double *x) except -1 nogil:
        memcpy(&self.user[0], x, self.p * sizeof(double))
        self.user[self.p] = x[self.p] - dot(&self.center[0], x, self.p) if self.intercept else 0
        self.add_up(PASS)
        self.take_sums(&self.partial[0, self.p], x)
        self.take_gradient(&self.partial[0, 0])
        return 0

    cdef void pass_over(self, Py_ssize_t part, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        sweep_rows(self.X, self.loss, &self.user[0], self.rows, start, stop, &self.partial[part, 0])

    cdef int gram(self, Py_ssize_t first, Py_ssize_t end, double *G,
                  Py_ssize_t width) except -1 nogil:
        cdef Py_ssize_t i, j
        with gil:
            variables = np.asarray(self.variables[:self.count])
            ordered = np.sort(variables)
            self.ranks = ordered.searchsorted(variables)
            self.H = None
            self.H, self.exact = self.grams.form(np.asarray(self.curvatures), ordered)
        for i in range(self.count):
            for j in range(i + 1):
                G[i * width + j] = self.H[self.ranks[i], self.ranks[j]]
        return 0

    cdef int ask_for_more(self) except -1 nogil:
        with gil:
            self.grams.ask_for_more()
        return 0


@cython.final
cdef class GramFit(RowFit):
    """The squared loss on a tall X, given an exact Gram matrix H.

    With d = x - base, the slopes are those of the pass at `base` plus Z d. So H gives their loss
    and gradient without reading X, as long as that cancels few digits.
    """

    cdef double[::1] base, base_gradient, move
    cdef double base_value, base_norm, base_terms, unit_error, most_cancellation
    cdef bint based

    def __init__(self, data, block, meter, parts, threads, grams, double tol):
        """`grams.looseness` is how many times the usual rounding H may have."""
        RowFit.__init__(self, data, block, meter, parts, threads, grams)
        self.base, self.base_gradient, self.move = np.empty((3, self.p + 1))
        # An entry of H and its use round by this much, relative to the two columns' term sizes.
        self.unit_error = 2 * grams.looseness * (sum_rounding(self.n) + sum_rounding(self.p))
        self.most_cancellation = min(LOST_DIGITS, ERROR_SHARE * tol / self.unit_error)

    cdef inline bint has_matrix(self) noexcept nogil:
        return self.exact and self.count == self.p + 1

    cdef int evaluate(self, const double *x) except -1 nogil:
        cdef Py_ssize_t size = self.p + 1
        if self.based and self.has_matrix() and self.extend(x):
            return self.meter.tick(size * size)
        RowFit.evaluate(self, x)
        memcpy(&self.base[0], x, size * sizeof(double))
        memcpy(&self.base_gradient[0], &self.gradient[0], size * sizeof(double))
        self.base_value, self.base_norm, self.base_terms = self.value, self.norm, self.terms
        self.based = True
        return 0

    cdef bint extend(self, const double *x) noexcept nogil:
        """Evaluates from H, and says whether that was accurate."""
        cdef Py_ssize_t size = self.p + 1, j
        cdef double *move = &self.move[0]
        cdef double *gradient = &self.gradient[0]
        cdef double spread = 0
        for j in range(size):
            move[j] = (x[j] - self.base[j]) * (self.mean_squares[j] > 0)
            spread += fabs(move[j]) * self.term_sizes[j]
        simd.dots(<const char *> &self.H[0, 0], DOUBLES, 8 * size, size, size, move, gradient, 0)
        self.value = (self.base_value + dot(&self.base_gradient[0], move, size)
                      + dot(gradient, move, size) / 2)
        for j in range(size):
            gradient[j] = (gradient[j] + self.base_gradient[j]) * (self.mean_squares[j] > 0)
        cdef double terms = self.base_norm + spread
        self.evaluations += 1
        self.value_error = self.unit_error * terms * terms
        self.norm = sqrt(2 * (self.value + self.value_error))
        self.summed_norm = terms * self.unit_error / sum_rounding(self.n)
        self.terms = self.base_terms + fabs(x[self.p])
        for j in range(self.p):
            self.terms += fabs(x[j]) * self.magnitudes[j]
        return terms * terms < 2 * self.most_cancellation * self.value

    cdef double least_move(self, FreeVariables free) except -1 nogil:
        """Reads the free columns' Gram matrix from H, which spares a copy of them."""
        cdef Py_ssize_t a, b, j
        cdef double error = 0
        if not self.has_matrix():
            return RowFit.least_move(self, free)
        if not free.is_held() or free.lines is not None:
            with gil:
                free.lines = None
            free.columns[0] = self.p
            for a in range(free.count + 1):
                j = free.columns[a]
                error += self.term_sizes[j] ** 2 / self.H[j, j] if self.term_sizes[j] else 0
                for b in range(a + 1):
                    free.shortest.K[a, b] = self.H[j, free.columns[b]]
            free.factor(self.intercept, self.unit_error * fabs(error))
        return free.length(NULL)
