"""Where the direct engine leaves its points, one row for each."""

cdef enum:
    MOST_ROUNDS = 60  # several times what a well-conditioned point takes


# A row of a result's history
cdef struct HistoryRow:
    double objective, gap, error, primal_residual, dual_residual, passes, seconds
    int64_t steps


@cython.final
cdef class Points:
    """`intercepts` are those of the centred columns, and `splits` are the m rows' copies of C w.

    `pulls` are those on the p coefficients, and then the multipliers of the rows. `records` holds
    the bytes of each point's `rounds` + 1 records, and `ran` the bits of its minimisers.
    """

    cdef readonly Py_ssize_t proved
    cdef readonly object coefs, intercepts, splits, pulls, rounds, ran, records
    cdef double[:, ::1] _coefs, _splits, _pulls
    cdef double[::1] _intercepts
    cdef Py_ssize_t[::1] _rounds, _ran
    cdef unsigned char[:, ::1] _records

    def __init__(self, Py_ssize_t count, Py_ssize_t p, Py_ssize_t m):
        self._coefs = self.coefs = np.zeros((count, p))
        self._intercepts = self.intercepts = np.zeros(count)
        self._splits = self.splits = np.empty((count, m))
        self._pulls = self.pulls = np.empty((count, p + m))
        self._rounds = self.rounds = np.full(count, -1, np.intp)
        self._ran = self.ran = np.zeros(count, np.intp)
        self._records = self.records = np.zeros(
            (count, (MOST_ROUNDS + 1) * sizeof(HistoryRow)), np.uint8)

    cdef HistoryRow *records_of(self, Py_ssize_t k) noexcept nogil:
        return <HistoryRow *> &self._records[k, 0]

    cdef void write(self, Judge judge, const double *x, Py_ssize_t rounds, int ran) noexcept nogil:
        """Fills the first row that is not proved."""
        cdef Py_ssize_t row = self.proved, p = judge.fit.p, j, k
        if self._rounds[row] >= 0:  # an earlier round was written here, for a watcher
            memset(&self._coefs[row, 0], 0, p * sizeof(double))
        self._rounds[row], self._ran[row] = rounds, ran
        self._intercepts[row] = x[p]
        memcpy(&self._pulls[row, 0], judge.pull, p * sizeof(double))
        for k in range(p if rounds < 0 else judge.fit.count - 1):
            j = k if rounds < 0 else judge.fit.variables[k + 1]
            if x[j]:  # a page of zeros is never touched
                self._coefs[row, j] = x[j]
        judge.fit.fill_point(&self._coefs[row, 0])
        for k in range(judge.table.m):
            self._splits[row, k] = judge.table.z[k]
            self._pulls[row, p + k] = -judge.u[k]

    def point(self, Py_ssize_t k):
        """A copy of that row's variables, the intercept last."""
        cdef Py_ssize_t p = self._coefs.shape[1]
        result = np.empty(p + 1)
        cdef double[::1] x = result
        x[:p], x[p] = self._coefs[k], self._intercepts[k]
        return result

    def latest_round(self):
        """The number and the record of the round in the first row that is not proved."""
        cdef Py_ssize_t count = self._rounds[self.proved]
        cdef HistoryRow row = self.records_of(self.proved)[count]
        return count, (row.objective, row.gap, row.error, row.primal_residual, row.dual_residual,
                       row.passes, row.seconds, row.steps)
