"""Dual coordinate ascent: an x1 step that visits one row at a time, and keeps a theta for each.

It minimises the mean loss, the entrywise terms, and the proximal term of pulls.pxi. Its rate
depends on the rows' norms in their metric, and not on how often a column occurs.
"""

cdef enum:
    # Each of these is a miss in the cache, and tells where the next lies: a row's start, its
    # entries, and the pulls on its columns. They are fetched this many rows apart.
    ROWS_AHEAD = 6
    # The rows of a large X come in runs, which are mixed within a window. Its pages then stay in
    # the processor's table, and it still mixes rows that are sorted by their labels.
    RUN_OF_ROWS = 64
    WINDOW = 512 * RUN_OF_ROWS

# The columns of `Ascent.rows`, which keeps what a visit needs in one line of the cache
cdef enum:
    TARGET, SHARE, NORM, THETA

cdef double BETWEEN_FULL_EPOCHS = 0.1  # how far the restless rows alone reduce the gap
cdef double RESTING = 0.5  # of the moved rows' typical distance from the kink: farther rows rest
cdef double SPLIT_SHARE = 0.05  # of the entries that an epoch reads, for those of C
cdef double LEAST_CHANCE = 1e-300


@cython.final
cdef class Ascent:
    """Several outputs are those of softmax, for which `loss` is None, and only a ridge is taken."""

    cdef Rows X
    cdef Buffer buffer
    cdef ScalarLoss loss
    cdef Meter meter
    cdef Pulls pulls
    cdef SplitTerms split
    cdef Py_ssize_t outputs, weighted, restless, rows_per_split
    cdef const double[:, ::1] offset
    cdef double[::1] work
    cdef double[:, ::1] rows
    cdef int64_t[::1] order  # of an epoch, which leaves the `restless` rows first
    cdef int64_t[::1] runs
    cdef uint64_t random
    cdef double violation, row_work
    cdef readonly double gap, passes
    cdef readonly Py_ssize_t epochs

    def __init__(self, Rows X, ScalarLoss loss, rows, offset, Pulls pulls, SplitTerms split,
                 uint64_t seed, Meter meter):
        """`rows` has each one's y, its share, a place for its squared length in the inverse metric,
        and then its thetas, which change."""
        self.X, self.loss, self.meter, self.buffer = X, loss, meter, Buffer(X)
        self.rows, self.offset, self.pulls, self.split = rows, offset, pulls, split
        self.outputs = pulls.values.shape[1]
        self.weighted = np.count_nonzero(rows[:, <int> SHARE])
        self.runs = np.arange(0, X.n, RUN_OF_ROWS, np.int64)
        self.work = np.empty(3 * self.outputs)
        self.row_work = (X.size + X.n) * self.outputs
        self.random = seed | 1
        if split is not None:
            self.rows_per_split = 1 + int(X.n * split.C.size / (SPLIT_SHARE * self.row_work))

    def run(self, double goal, double most_passes):
        """Takes epochs until a whole one finds a gap below the goal, or those passes are spent.

        Rows may rest where the loss is a line, as most do under a kink. Shorter epochs skip them.
        """
        cdef double stage
        most_passes += self.passes
        self.order = np.empty(self.weighted + 1, np.int64)
        with nogil:
            while self.passes < most_passes:
                self.wake_all()
                self.gap = self.epoch()
                if not self.gap + self.pulls.lag > goal:
                    break
                stage = max(BETWEEN_FULL_EPOCHS * self.gap, goal / 2)
                while 0 < self.restless < self.weighted and self.passes < most_passes:
                    self.shuffle(&self.order[0], self.restless)
                    if not self.epoch() > stage:
                        break
        self.order = None  # the proof needs its memory

    cdef double epoch(self) except? -1 nogil:
        """Visits the restless rows in their order, and sums the gaps that it meets."""
        cdef int64_t *order = &self.order[0]
        cdef Py_ssize_t count = self.restless, moved = 0, due = self.rows_per_split, k, i
        cdef double gap = 0, resting = RESTING * self.violation if self.epochs else INFINITY
        cdef DualStep step
        self.meter.count(count / <double> self.X.n, self.row_work)
        self.passes += count / <double> self.X.n
        self.restless, self.violation = 0, 0
        for k in range(count):
            if k + 3 * ROWS_AHEAD < count:
                self.fetch(order + k)
            i = order[k]
            step = self.visit(i) if self.outputs == 1 else self.visit_classes(i)
            gap += self.rows[i, <int> SHARE] * step.gap
            self.violation += min(step.slack, 0.) ** 2
            moved += step.slack < 0
            order[k], order[self.restless] = order[self.restless], i
            self.restless += not step.slack > resting
            due -= 1
            if not due:
                self.split.update(self.pulls)
                due = self.rows_per_split
        self.violation = sqrt(self.violation / max(moved, 1))
        self.pulls.move_centers()
        self.epochs += 1
        return gap

    cdef void wake_all(self) noexcept nogil:
        """Makes all the rows of positive weight restless, in a new random order."""
        cdef Py_ssize_t count = 0, start = 0, k, i
        self.shuffle(&self.runs[0], self.runs.shape[0])
        for k in range(self.runs.shape[0]):
            for i in range(self.runs[k], min(self.runs[k] + RUN_OF_ROWS, self.X.n)):
                self.order[count] = i
                count += self.rows[i, <int> SHARE] != 0
            if count - start >= WINDOW or k + 1 == self.runs.shape[0]:
                self.shuffle(&self.order[start], count - start)
                start = count
        self.restless = count

    cdef void shuffle(self, int64_t *order, Py_ssize_t count) noexcept nogil:
        cdef uint64_t state = self.random
        cdef Py_ssize_t k, other
        for k in range(count - 1, 0, -1):
            state ^= state << 13  # Marsaglia's xorshift
            state ^= state >> 7
            state ^= state << 17
            other = <Py_ssize_t> ((k + 1) * (<int64_t> (state >> 12) * EPSILON))
            order[k], order[other] = order[other], order[k]
        self.random = state

    cdef inline void fetch(self, const int64_t *order) noexcept nogil:
        cdef Py_ssize_t i = order[ROWS_AHEAD], start, stop, step
        FETCH(&self.rows[order[2 * ROWS_AHEAD], 0], 0)
        if self.X.indptr != NULL:
            FETCH(self.X.indptr, order[3 * ROWS_AHEAD] * (8 if self.X.long_indptr else 4))
        prefetch(self.X, order[2 * ROWS_AHEAD], not self.X.binary or self.outputs > 1)
        if self.X.p < CACHED_VECTOR:
            return
        if self.X.n_codes:
            start, stop = i * self.X.n_codes, (i + 1) * self.X.n_codes
            if self.X.long_codes:
                self.pulls.fetch(<const int32_t *> self.X.codes + start, stop - start, 1,
                                 not self.epochs)
            return
        start = integer(self.X.indptr, self.X.long_indptr, i)
        stop = integer(self.X.indptr, self.X.long_indptr, i + 1)
        # The first half of a wide index is its value, or else zero, which is as harmless to fetch.
        step = 1 + self.X.long_indices
        self.pulls.fetch(<const int32_t *> self.X.indices + step * start, stop - start, step,
                         not self.epochs)

    cdef inline DualStep visit(self, Py_ssize_t i) noexcept nogil:
        cdef Row row = (load_columns(self.X, i, self.buffer) if self.X.binary
                        else load(self.X, i, self.buffer))
        cdef double *own = &self.rows[i, 0]
        cdef double t = self.pulls.predict(row, self.X.binary), move
        if self.offset is not None:
            t += self.offset[i, 0]
        if not self.epochs:
            own[<int> NORM] = self.pulls.squared_length(row, self.X.binary)
        cdef DualStep step = self.loss.dual_step(t, own[<int> TARGET], own[<int> THETA],
                                                 own[<int> SHARE] * own[<int> NORM])
        move = own[<int> SHARE] * (own[<int> THETA] - step.theta)
        if move:
            own[<int> THETA] = step.theta
            self.pulls.add(row, self.X.binary, move)
        return step

    cdef DualStep visit_classes(self, Py_ssize_t i) noexcept nogil:
        """The logistic loss's step for each class, shifted so as to keep the chances' sum."""
        cdef Row row = load(self.X, i, self.buffer)
        cdef Py_ssize_t K = self.outputs, own = <Py_ssize_t> self.rows[i, <int> TARGET], j, k
        cdef double *moves = &self.work[0]
        cdef double *curvatures = moves + K
        cdef double *dampings = moves + 2 * K
        cdef double *theta = &self.rows[i, <int> THETA]
        if not self.epochs:
            self.rows[i, <int> NORM] = self.pulls.squared_length(row, False)
        cdef double share = self.rows[i, <int> SHARE], q = share * self.rows[i, <int> NORM]
        cdef double top = -INFINITY, total = 0, gap = 0, excess = 0, mobility = 0, chance, factor
        for k in range(K):
            moves[k] = self.pulls.variable(self.X.p, k)
        for j in range(row.count):
            factor = row.values[j] * at(self.pulls.inverse, row.columns[j])
            simd.axpys(<char *> &self.pulls.values[row.columns[j], 0], DOUBLES, 0, 1, K, &factor,
                       moves, 0)
        for k in range(K):
            moves[k] += self.offset[i, k] if self.offset is not None else 0
            top = max(top, moves[k])
        for k in range(K):
            moves[k] -= top
        simd.exponentials(moves, K, moves)
        for k in range(K):
            total += moves[k]
        for k in range(K):
            chance = theta[k] + (k == own)
            curvatures[k] = max(moves[k] / total, chance, LEAST_CHANCE)
            dampings[k] = 1 / (1 + q * curvatures[k])
            moves[k] = moves[k] / total - chance
            gap += moves[k] * moves[k] / (2 * curvatures[k])
            excess += dampings[k] * moves[k]
            mobility += dampings[k] * curvatures[k]
        for k in range(K):
            moves[k] = dampings[k] * (moves[k] - curvatures[k] * excess / mobility)
            theta[k] += moves[k]
        for j in range(row.count):
            self.add_to_line(row.columns[j], -share * row.values[j], moves)
        self.add_to_line(self.X.p, -share, moves)
        return DualStep(0, gap, -INFINITY)

    cdef inline void add_to_line(self, Py_ssize_t j, double factor,
                                 const double *moves) noexcept nogil:
        simd.axpys(<const char *> moves, DOUBLES, 0, 1, self.outputs, &factor,
                   &self.pulls.values[j, 0], 0)
