"""The form of the loss whose sums are taken in Python, for multinomial and Cox models."""


@cython.final
cdef class CallbackFit(Fit):
    """Asks a `Source` of prsm/_engines/direct/sources.py for each sum, a few calls of BLAS."""

    cdef object source
    cdef const double[::1] intercepts
    cdef double majorant_weight

    def __init__(self, data, meter, source):
        Fit.__init__(self, data, None, meter, 1, 1)
        self.source = source
        self.intercepts = source.intercepts
        self.exact = True

    cdef int evaluate(self, const double *x) except -1 nogil:
        cdef const double[::1] slopes
        cdef Py_ssize_t k
        self.meter.count(self.count / (self.p + 1.), self.pass_work)
        with gil:
            chosen = np.asarray(self.variables)[1:self.count]
            values = np.asarray(<const double[:self.p]> x)[chosen]
            slopes, (self.value, self.curvature, self.norm, spill, self.terms,
                     self.value_error) = self.source.evaluate(chosen, values)
            self.summed_norm = self.norm + spill / sum_rounding(self.n)
            for k in range(1, self.count):
                self.gradient[self.variables[k]] = slopes[k - 1]
        self.evaluations += 1
        self.complete = self.count + self.intercepts.shape[0] > self.p
        return 0

    cdef int complete_gradient(self) except -1 nogil:
        if not self.complete:
            self.meter.count(1, self.pass_work)
            with gil:
                self.source.fill_gradient(np.asarray(self.gradient))
            self.complete = True
        return 0

    cdef int admit(self, const Py_ssize_t *columns, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(count):
            if columns[k] < self.p - self.intercepts.shape[0]:
                Fit.admit(self, columns + k, 1)
        return 0

    cdef void weigh(self, double majorant_weight) noexcept nogil:
        self.majorant_weight = majorant_weight

    cdef int gram(self, Py_ssize_t first, Py_ssize_t end, double *G,
                  Py_ssize_t width) except -1 nogil:
        cdef const double[:, :] H
        cdef Py_ssize_t i, j
        self.meter.count(self.count / (self.p + 1.), self.pass_work)
        with gil:
            chosen = np.asarray(self.variables)[1:self.count]
            H = self.source.gram(chosen, self.majorant_weight)
            self.exact = self.source.exact
            for i in range(self.count):
                for j in range(i + 1):
                    G[i * width + j] = H[i - 1, j - 1] if j else 0
        return 0

    cdef int ask_for_more(self) except -1 nogil:
        with gil:
            self.source.grams.ask_for_more()
        return 0

    cdef void fill_point(self, double *x) noexcept nogil:
        cdef Py_ssize_t count = self.intercepts.shape[0], k
        for k in range(count):
            x[self.p - count + k] = self.intercepts[k]

    cdef int loss_side(self, double scaling, FreeVariables free, double goal,
                       LossSide *side) except -1 nogil:
        cdef double gap, spill
        cdef Py_ssize_t end = free.count + 1
        with gil:
            if free.count:
                gap, spill = self.source.moved_gap(
                    scaling, np.asarray(free.columns[1:end]), np.asarray(free.residuals[1:end]),
                    np.asarray(free.roundings[1:end]))
            else:
                gap, spill = self.source.gap(scaling), 0
        side[0] = LossSide(gap + self.value_error, 0, spill, self.predictor_error(self.t_spread))
        return 0
