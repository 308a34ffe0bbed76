"""Reweights a concave term on the coefficients, as prsm/_driver/reweighting.py does any."""

cdef double WEAK_SLOPE = 0.1  # of its first one: a column with less is proved as a free one


@cython.final
cdef class Tangents:
    """The term's slope is its strength up to |w| = knee * strength, and falls evenly to zero at
    end * strength. `l1` is the table's own row of L1 weights, of which `first` are the term's.

    `slopes` are the term's part of them now. All three are at a strength of 1.
    """

    cdef DirectRounds rounds
    cdef double[::1] l1
    cdef const double[::1] first, others
    cdef readonly object slopes
    cdef double[::1] used, new
    cdef double knee, end, tol
    cdef readonly Py_ssize_t count, total_rounds, total_steps
    cdef readonly int ran

    def __init__(self, DirectRounds rounds, l1, first, others, double knee, double end, double tol):
        self.rounds, self.l1, self.first, self.others = rounds, l1, first, others
        self.knee, self.end, self.tol = knee, end, tol
        self.used = self.slopes = np.array(first)
        self.new = np.empty(len(first))

    def settle(self, const double[::1] x, double strength, double max_iter, Points points,
               unsigned char[:, ::1] history, watch):
        """Goes on from the lasso's solution x, whose record leads the history, and adds one for
        each reweighting. Says whether the first row of `points` is a proved stationary point."""
        cdef DirectRounds rounds = self.rounds
        cdef HistoryRow *records = <HistoryRow *> &history[0, 0]
        cdef const char *reason = PROVED
        cdef double error
        rounds.points, rounds.watch, rounds.records = points, watch, points.records_of(0)
        rounds.table.strength, rounds.judge.listed_share = strength, 1 - NEAR_MISS
        rounds.x[:], rounds.trial[:], self.used[:] = x, x, self.first
        rounds.evaluated = False
        self.count = self.total_rounds = self.total_steps = self.ran = 0
        try:
            with nogil:
                while True:
                    error = self.judge(&rounds.x[0], &records[self.count])
                    if error <= self.tol or self.count + 1 == history.shape[0]:
                        break
                    self.reweight()
                    # As at a path's second point, it takes a round even from within tol.
                    rounds.rounds, rounds.trail.count = -1, 1
                    reason = rounds.run(max_iter)
                    self.total_rounds += rounds.rounds
                    self.total_steps += rounds.records[rounds.rounds].steps
                    self.ran |= rounds.minimizer.ran
                    if reason != PROVED:
                        break
                    self.count += 1
                    records[self.count] = rounds.records[rounds.rounds]
                if self.count:
                    rounds.write()
        finally:
            rounds.points = rounds.watch = None
        return reason == PROVED and error <= self.tol

    cdef double judge(self, const double *x, HistoryRow *record) noexcept nogil:
        """Finds the new slopes, and turns the convex problem's record into the concave one's. Its
        error is the larger of the convex fit's, and the slopes' change in units of the loss."""
        cdef double strength = self.rounds.table.strength, change = 0, first, size, bent, slope
        cdef double value
        cdef Py_ssize_t j
        for j in range(self.first.shape[0]):
            first, size = strength * self.first[j], fabs(x[j])
            self.new[j] = self.first[j]
            if size and first:
                bent = min(max(size, self.knee * first), self.end * first) - self.knee * first
                slope = first - bent / (self.end - self.knee) if size < self.end * first else 0
                self.new[j] = max(slope, 0) / strength
                value = first * min(size, self.knee * first) + bent * (first + slope) / 2
                record.objective += value - strength * self.used[j] * size
            change += (strength * (self.new[j] - self.used[j])) ** 2 / self.rounds.usual[j]
        record.gap = NAN
        record.error = max(sqrt(change / max(record.objective, LEAST_SQUARE)), record.error)
        return record.error

    cdef void reweight(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef double ridge
        for j in range(self.first.shape[0]):
            if self.first[j]:
                self.used[j], self.l1[j] = self.new[j], self.others[j] + self.new[j]
                self.rounds.table.roles[j] = BENT * (self.new[j] < self.first[j])
                ridge = at(self.rounds.table.coefs.ridge, j)
                if self.l1[j] < WEAK_SLOPE * self.first[j] and not ridge:
                    self.rounds.table.roles[j] |= FREE
        self.rounds.judge.evaluation = -1  # so that it lists the columns anew
