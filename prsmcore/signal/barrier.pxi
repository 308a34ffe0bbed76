"""Minimises sum_j metric_j w_j^2 / 2 - pull_j w_j plus a band's kinks, by an interior-point method.

Row r charges z = D_r w - level_r by high z where it is positive, and by low z where it is negative.
Its dual variable has low <= u <= high, and z = rise - fall, where at the optimum

    rise (high - u) = fall (u - low) = 0,    metric w + D'u = pull

Each iteration is Mehrotra's predictor and corrector, on one factor, in linear time.
"""

cdef int MOST_ITERATIONS = 100  # a few dozen cross all the digits that there are
cdef int MOST_SHORT = 5  # steps in a row, which show that rounding has blocked the path
cdef double SHORT_STEP = 0.02
cdef double TO_BOUNDARY = 0.99  # of the longest step
cdef double FAR = 1e40  # times a row's unit: stands for an infinite slope
cdef double KNOT = 0.75  # of its slack, that the predictor takes from a knot: half is a tie
cdef double ROW_WORK = 300  # operations in an iteration


@cython.final
cdef class Barrier:
    cdef Band band
    cdef Meter meter
    cdef const double[::1] pull
    cdef const double[:] level
    cdef double[::1] R, compliance, w
    cdef double[::1] low, high, u, rise, fall, diagonal, base, move, rise_move, fall_move
    cdef double[::1] over_high, over_low  # 1 / (high - u) and 1 / (u - low)
    cdef readonly Py_ssize_t iterations
    cdef readonly bint arrived

    def __init__(self, Band band, Meter meter):
        self.band = band
        self.meter = meter
        self.R = np.empty((band.m + band.width) * band.width)
        self.w = np.empty(band.n)
        (self.low, self.high, self.u, self.rise, self.fall, self.diagonal, self.base, self.move,
         self.rise_move, self.fall_move, self.over_high, self.over_low) = np.zeros(
             (12, band.m + band.width))

    def minimize(self, metric, pull, level, low, high, units, double spread, double goal,
                 double tol):
        """The last iterates w and u, and the gap that was asked for: `goal`, or tol times the
        minimum as counted from w = pull / metric. It also ends where the gap can fall no more.

        `spread` is the usual size of a z, and `units` are the u that would cause one that large.
        """
        cdef Py_ssize_t m = self.band.m
        self.compliance = 1 / metric
        self.pull, self.level = pull, level
        np.asarray(self.low)[:m] = np.maximum(low, -FAR * units)
        np.asarray(self.high)[:m] = np.minimum(high, FAR * units)
        np.asarray(self.u)[:m] = units * (np.isinf(high) * 1.0 - np.isinf(low))
        cdef double[::1] rooms = np.where(np.isinf(high - low), units, high)
        with nogil:
            self.start(&rooms[0], spread)
            goal = self.follow_path(goal, tol)
        return np.array(self.w), np.array(self.u[:m]), goal

    cdef void take_image(self, const double *w, double *out) noexcept nogil:
        cdef Py_ssize_t r
        for r in range(self.band.m):
            out[r] = -self.level[r]
        self.band.add_image(w, out)

    cdef void take_base(self) noexcept nogil:
        self.band.step(&self.pull[0], &self.u[0], &self.compliance[0], &self.w[0])
        self.take_image(&self.w[0], &self.base[0])

    cdef void start(self, const double *rooms, double spread) noexcept nogil:
        """Sets the first iterate, at which each product is about the row's room times its z."""
        cdef Py_ssize_t r
        self.take_base()
        for r in range(self.band.m):
            self.rise[r] = (max(self.base[r], 0) + spread) * rooms[r] / (self.high[r] - self.u[r])
            self.fall[r] = (max(-self.base[r], 0) + spread) * rooms[r] / (self.u[r] - self.low[r])

    cdef double follow_path(self, double goal, double tol) except? -1 nogil:
        cdef Py_ssize_t short_steps = 0
        cdef double gap, length, reached, first_gap = 0
        self.iterations = 0
        while True:
            self.meter.count(1, ROW_WORK * self.band.m)
            gap = self.linearize()
            length, reached = self.predict()
            goal = max(goal, tol * self.dual_value(), EPSILON * EPSILON * first_gap)
            self.arrived = gap <= goal
            if not gap > goal or self.iterations == MOST_ITERATIONS or short_steps == MOST_SHORT:
                return goal
            first_gap = first_gap or gap
            length = self.correct(min(reached / gap, 1) ** 3 * gap / (2 * self.band.m), length)
            length = min(TO_BOUNDARY * length, 1)
            self.advance(length)
            short_steps = short_steps + 1 if length < SHORT_STEP else 0
            self.iterations += 1

    cdef double dual_value(self) noexcept nogil:
        cdef double total = 0, target
        cdef Py_ssize_t j
        for j in range(self.band.n):
            target = self.pull[j] * self.compliance[j]
            total += (target - self.w[j]) * (target + self.w[j]) / (2 * self.compliance[j])
        for j in range(self.band.m if self.level.strides[0] or self.level[0] else 0):
            total -= self.u[j] * self.level[j]
        return total

    cdef double linearize(self) noexcept nogil:
        """Factors the Newton system, and returns the gap. With both products aimed at zero, the
        system is (D C D' + diagonal) move = base, where base is z at the w that u implies."""
        cdef double gap = 0, above, below
        cdef Py_ssize_t r
        for r in range(self.band.m):
            above = max(self.high[r] - self.u[r], EPSILON * fabs(self.u[r]))
            below = max(self.u[r] - self.low[r], EPSILON * fabs(self.u[r]))
            self.over_high[r], self.over_low[r] = 1 / above, 1 / below
            self.diagonal[r] = self.rise[r] * self.over_high[r] + self.fall[r] * self.over_low[r]
            gap += self.rise[r] * above + self.fall[r] * below
        self.band.factor(&self.compliance[0], &self.diagonal[0], &self.R[0])
        self.take_base()
        return gap

    cdef (double, double) predict(self) noexcept nogil:
        """The longest step towards a gap of zero, and the gap that it would leave."""
        cdef double speed = 1, gap = 0, second = 0, move, up, down
        cdef Py_ssize_t r
        memcpy(&self.move[0], &self.base[0], self.band.m * sizeof(double))
        self.band.solve(&self.R[0], &self.move[0])
        for r in range(self.band.m):
            move = self.move[r]
            up, down = move * self.over_high[r], -move * self.over_low[r]
            speed = max(speed, max(max(up, down), 1 - min(up, down)))
            # The products of the moves, which the corrector takes into account
            self.rise_move[r] = self.rise[r] * (up - 1) * -move
            self.fall_move[r] = self.fall[r] * (down - 1) * move
            second += self.rise_move[r] + self.fall_move[r]
            gap += (self.rise[r] * (self.high[r] - self.u[r])
                    + self.fall[r] * (self.u[r] - self.low[r]))
        return 1 / speed, gap * (1 - 1 / speed) + second / (speed * speed)

    cdef double correct(self, double wanted, double trust) noexcept nogil:
        """The longest step towards that product on each side of each row."""
        cdef double speed = 0, move, up, down
        cdef Py_ssize_t r
        for r in range(self.band.m):
            self.rise_move[r] = (wanted - trust * self.rise_move[r]) * self.over_high[r]
            self.fall_move[r] = (wanted - trust * self.fall_move[r]) * self.over_low[r]
            self.move[r] = self.base[r] - self.rise_move[r] + self.fall_move[r]
        self.band.solve(&self.R[0], &self.move[0])
        for r in range(self.band.m):
            move = self.move[r]
            up, down = move * self.over_high[r], -move * self.over_low[r]
            self.rise_move[r] += self.rise[r] * (up - 1)
            self.fall_move[r] += self.fall[r] * (down - 1)
            speed = max(speed, max(max(up, down), max(-self.rise_move[r] / self.rise[r],
                                                      -self.fall_move[r] / self.fall[r])))
        return 1 / speed

    cdef void advance(self, double length) noexcept nogil:
        cdef Py_ssize_t r
        for r in range(self.band.m):
            self.u[r] = min(max(self.u[r] + length * self.move[r], self.low[r]), self.high[r])
            self.rise[r] += length * self.rise_move[r]
            self.fall[r] += length * self.fall_move[r]

    def bends(self):
        """Each row's z, free of the rounding in w, and 0 where it tends there. The predictor
        shrinks one factor of each product."""
        up, down = np.multiply(self.move, self.over_high), -np.multiply(self.move, self.over_low)
        z = np.subtract(self.rise, self.fall)
        return np.where(np.maximum(up, down) < KNOT, 0, z)[:self.band.m]
