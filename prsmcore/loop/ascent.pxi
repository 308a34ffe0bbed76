"""Dual coordinate ascent: an x1 step that visits one row at a time, and keeps a theta for each.

It minimises the mean loss plus sum_j metric_j (x_j - center_j)^2 / 2, through

    x = center - X' (shares * theta) / metric

Its rate depends on the rows' norms in that metric, and not on how often a column occurs.
"""

cdef enum:
    ROWS_AHEAD = 4  # that are fetched meanwhile: each is a miss in the cache

cdef double BETWEEN_FULL_EPOCHS = 0.1  # how far the restless rows alone reduce the gap
cdef double RESTING = 0.5  # of the moved rows' typical distance from the kink: farther rows rest
cdef double LEAST_CHANCE = 1e-300


@cython.final
cdef class Ascent:
    """`x` has a line of `outputs` numbers for each column, and then one for the intercepts. Several
    outputs are those of softmax, for which `loss` is None.

    The `proximal` lines have no ridge, so their centres follow them after every epoch.
    """

    cdef Rows X
    cdef Buffer buffer
    cdef ScalarLoss loss
    cdef Meter meter
    cdef Py_ssize_t outputs, restless
    cdef const double[::1] y, shares
    cdef const double[:, ::1] offset
    cdef const Py_ssize_t[::1] proximal
    cdef double[::1] inverse_metric, norms, work
    cdef double[:, ::1] x, theta, centers
    cdef int64_t[::1] order  # the rows of positive weight, the `restless` ones first
    cdef uint64_t random
    cdef bint uniform  # whether all the columns have one metric
    cdef double violation, row_work
    cdef readonly double gap, passes
    cdef readonly Py_ssize_t epochs

    def __init__(self, Rows X, ScalarLoss loss, y, shares, offset, x, theta, inverse_metric, norms,
                 proximal, uint64_t seed, Meter meter):
        """`norms` are the rows' squared lengths under `inverse_metric`. It changes x and theta."""
        self.X, self.loss, self.meter, self.buffer = X, loss, meter, Buffer(X)
        self.y, self.shares, self.offset = y, shares, offset
        self.x, self.theta, self.outputs = x, theta, x.shape[1]
        self.inverse_metric, self.norms = inverse_metric, norms
        self.uniform = np.ptp(inverse_metric[:X.p]) == 0
        self.proximal, self.centers = proximal, x[proximal]
        self.order = np.flatnonzero(shares).astype(np.int64)
        self.work = np.empty(3 * self.outputs)
        self.row_work = (X.size + X.n) * self.outputs
        self.random = seed | 1

    def run(self, double goal, double most_passes):
        """Takes epochs until a whole one finds a gap below the goal, or those passes are spent.

        Rows may rest where the loss is a line, as most do under a kink. Shorter epochs skip them.
        """
        cdef double stage
        most_passes += self.passes
        with nogil:
            while self.passes < most_passes:
                self.restless = self.order.shape[0]
                self.gap = self.epoch()
                if not self.gap > goal:
                    break
                stage = max(BETWEEN_FULL_EPOCHS * self.gap, goal / 2)
                while 0 < self.restless < self.order.shape[0] and self.passes < most_passes:
                    if not self.epoch() > stage:
                        break

    cdef double epoch(self) except? -1 nogil:
        """Visits the restless rows in a new random order, and sums the gaps that it meets."""
        cdef int64_t *order = &self.order[0]
        cdef Py_ssize_t count = self.restless, moved = 0, k, i
        cdef double gap = 0, resting = RESTING * self.violation if self.epochs else INFINITY
        cdef DualStep step
        self.meter.count(count / <double> self.X.n, self.row_work)
        self.passes += count / <double> self.X.n
        self.epochs += 1
        self.shuffle()
        self.restless, self.violation = 0, 0
        for k in range(count):
            if k + ROWS_AHEAD < count:
                self.fetch(order[k + ROWS_AHEAD])
            i = order[k]
            step = self.visit(i) if self.outputs == 1 else self.visit_classes(i)
            gap += self.shares[i] * step.gap
            self.violation += min(step.slack, 0.) ** 2
            moved += step.slack < 0
            if not step.slack > resting:
                order[k], order[self.restless] = order[self.restless], i
                self.restless += 1
        self.violation = sqrt(self.violation / max(moved, 1))
        self.move_centers()
        return gap

    cdef void shuffle(self) noexcept nogil:
        cdef int64_t *order = &self.order[0]
        cdef uint64_t state = self.random
        cdef Py_ssize_t k, other
        for k in range(self.restless - 1, 0, -1):
            state ^= state << 13  # Marsaglia's xorshift
            state ^= state >> 7
            state ^= state << 17
            other = <Py_ssize_t> ((k + 1) * (<int64_t> (state >> 12) * EPSILON))
            order[k], order[other] = order[other], order[k]
        self.random = state

    cdef inline void fetch(self, Py_ssize_t i) noexcept nogil:
        prefetch(self.X, i)
        FETCH(&self.theta[i, 0], 0)
        FETCH(&self.norms[i], 0)
        FETCH(&self.shares[i], 0)
        FETCH(&self.y[i], 0)

    cdef void move_centers(self) noexcept nogil:
        """A centre that moves to x takes x as far again, while theta stays."""
        cdef Py_ssize_t a, k
        cdef double *line
        for a in range(self.proximal.shape[0]):
            line = &self.x[self.proximal[a], 0]
            for k in range(self.outputs):
                line[k], self.centers[a, k] = 2 * line[k] - self.centers[a, k], line[k]

    cdef inline DualStep visit(self, Py_ssize_t i) noexcept nogil:
        cdef Row row = load(self.X, i, self.buffer)
        cdef double *x = &self.x[0, 0]
        cdef const double *inverse = &self.inverse_metric[0]
        cdef double t = row_dot(row, x) + x[self.X.p], move
        cdef Py_ssize_t k
        if self.offset is not None:
            t += self.offset[i, 0]
        cdef DualStep step = self.loss.dual_step(t, self.y[i], self.theta[i, 0],
                                                 self.shares[i] * self.norms[i])
        move = self.shares[i] * (self.theta[i, 0] - step.theta)
        if move:
            self.theta[i, 0] = step.theta
            x[self.X.p] += move * inverse[self.X.p]
            if self.uniform:
                row_axpy(row, move * inverse[0], x)
            for k in range(0 if self.uniform else row.count):
                x[row.columns[k]] += move * row.values[k] * inverse[row.columns[k]]
        return step

    cdef DualStep visit_classes(self, Py_ssize_t i) noexcept nogil:
        """The logistic loss's step for each class, shifted so as to keep the chances' sum."""
        cdef Row row = load(self.X, i, self.buffer)
        cdef Py_ssize_t K = self.outputs, own = <Py_ssize_t> self.y[i], j, k
        cdef double *moves = &self.work[0]
        cdef double *curvatures = moves + K
        cdef double *dampings = moves + 2 * K
        cdef double *theta = &self.theta[i, 0]
        cdef double q = self.shares[i] * self.norms[i], top = -INFINITY, total = 0, gap = 0
        cdef double excess = 0, mobility = 0, chance
        memcpy(moves, &self.x[self.X.p, 0], K * sizeof(double))
        for j in range(row.count):
            simd.axpys(<char *> &self.x[row.columns[j], 0], False, 0, 1, K, row.values + j, moves,
                       0)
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
            self.add_to_line(row.columns[j], -self.shares[i] * row.values[j], moves)
        self.add_to_line(self.X.p, -self.shares[i], moves)
        return DualStep(0, gap, -INFINITY)

    cdef inline void add_to_line(self, Py_ssize_t j, double factor,
                                 const double *moves) noexcept nogil:
        factor *= self.inverse_metric[j]
        simd.axpys(<const char *> moves, False, 0, 1, self.outputs, &factor, &self.x[j, 0], 0)
