"""Coordinate sweeps on the working set's columns, with Anderson acceleration."""

cdef double DAMPING = 1e-12  # of the usual curvature, for a column whose rows have none
cdef double MOST_SWEEPS = 1000  # for one model, which is then too ill-conditioned for them
cdef double SMALL_WORK = 1e7  # a few milliseconds, which any model may take
cdef double BETWEEN_FULL_SWEEPS = 0.1  # how far the free variables alone reduce the residual


cdef class Sweeps(Minimizer):
    """With h the rows' curvatures, line k counts as sqrt(h) X_k = units_k twin_k.

    The intercept is kept optimal, which centres each twin: it takes away overlaps_k times `roots`,
    the unit vector along sqrt(h). The state is v, and then (roots . s, s) for
    s = sum_k units_k twin_k (v_k - anchor_k).
    """

    cdef ColumnFit source
    cdef double total
    cdef double[::1] roots, units, overlaps, diagonal, means, slopes, state, before
    cdef Py_ssize_t[::1] order
    cdef Anderson anderson

    def __init__(self, ColumnFit fit, PenaltyTable table):
        Minimizer.__init__(self, fit, table, fit.p + 1)
        self.source = fit
        self.roots = np.empty(fit.n)
        self.units, self.overlaps, self.diagonal, self.means, self.slopes, self.before = np.empty(
            (6, fit.p + 1))
        self.state = np.empty(fit.p + fit.n + 2)
        self.order = np.empty(fit.p + 1, np.intp)

    cdef int prepare(self, Quadratic model) except -1 nogil:
        cdef Py_ssize_t n = self.fit.n, i, k
        cdef double total = 0, size, overlap, square
        if not self.known:
            for i in range(n):
                total += self.fit.curvatures[i]
            self.total = total / self.fit.total
            total = 1 / total if total else 0
            for i in range(n):
                self.roots[i] = sqrt(self.fit.curvatures[i] * total)
            self.known = 1
        for k in range(self.known, model.size):
            size = sqrt(self.fit.mean_squares[self.fit.variables[k]]) or 1
            overlap, square = self.source.lines.weigh(k, &self.roots[0], 1 / size)
            overlap *= self.fit.intercept
            self.units[k] = sqrt(self.total) * size
            self.overlaps[k] = overlap
            self.means[k] = overlap * size - self.source.line_center(k)
            self.diagonal[k] = self.units[k] ** 2 * max(square - overlap * overlap, 0)
            self.diagonal[k] += DAMPING * model.usual[k]
        self.known = model.size
        with gil:
            self.diagonal[0] = 1
            self.anderson = Anderson(self.diagonal[:model.size], n + 1)
        return 0

    cdef double slope(self, Quadratic model, Py_ssize_t k) noexcept nogil:
        cdef const double *along = &self.state[model.size]
        cdef double product = self.source.lines.weighted_dot(k, along + 1)
        return self.slopes[k] + self.units[k] * (product - self.overlaps[k] * along[0])

    cdef void set(self, Quadratic model, Py_ssize_t k, double value) noexcept nogil:
        cdef double *along = &self.state[model.size]
        cdef double move = (value - self.state[k]) * self.units[k]
        self.state[k] = value
        if move:
            self.source.lines.add_weighted(k, move, along + 1)
            along[0] += move * self.overlaps[k]

    cdef double update(self, Quadratic model, Py_ssize_t k, double *entries) noexcept nogil:
        """Minimises over place k, counts the entries read, and returns the residual that it met."""
        cdef double metric = self.diagonal[k], old = self.state[k]
        cdef double new = entry_prox(model.entries[k], metric * old - self.slope(model, k), metric)
        self.set(model, k, new)
        entries[0] += self.source.lines.starts[k + 1] - self.source.lines.starts[k]
        return fabs(new - old) * (metric + model.entries[k].ridge) * model.units[k]

    cdef Py_ssize_t list_places(self, Quadratic model, bint free_only,
                                Py_ssize_t *out) noexcept nogil:
        cdef Py_ssize_t count = 0, k
        for k in range(1, model.size):
            out[count] = k
            count += not (free_only and is_active(model.entries[k], self.state[k]))
        return count

    cdef double sweep(self, Quadratic model, Py_ssize_t count) except -1 nogil:
        """Sweeps the first places in `order`. Returns the largest residual that it met."""
        cdef double largest = 0, entries = 0
        cdef Py_ssize_t i
        memcpy(&self.before[0], &self.state[0], model.size * sizeof(double))
        for i in range(count):
            largest = max(largest, self.update(model, self.order[i], &entries))
        self.sweeps += 1
        self.work += entries * self.source.lines.entry_cost + model.size
        self.fit.meter.count(entries / (self.fit.X.size + 1), self.fit.pass_work)
        return largest

    cdef double most_work(self) noexcept nogil:
        return MOST_SWEEPS * self.source.lines.sweep_cost() + SMALL_WORK

    cdef int minimize(self, Quadratic model, Accuracy accuracy, double most_work) except -1 nogil:
        cdef Py_ssize_t size = model.size, count, k
        cdef Py_ssize_t *order = &self.order[0]
        cdef double *v = &self.state[0]
        cdef double residual, goal, stage
        self.ran |= BY_SWEEPS
        self.prepare(model)
        self.work = 0
        most_work = min(most_work, self.most_work())
        memcpy(v, model.anchor, size * sizeof(double))
        memset(v + size, 0, (self.fit.n + 1) * sizeof(double))
        for k in range(1, size):
            self.slopes[k] = model.slope[k] - self.means[k] * model.slope[0]
            self.set(model, k, model.guess[k])

        residual = self.sweep(model, self.list_places(model, False, order))
        goal = max(accuracy.goal, accuracy.forcing * residual)
        while residual > goal and self.work < most_work:
            count = self.list_places(model, True, order)
            stage = max(goal, BETWEEN_FULL_SWEEPS * residual)
            while residual > stage and self.work < most_work:
                residual = self.sweep(model, count)
                self.anderson.improve(&self.before[0], v, False)
            residual = self.sweep(model, self.list_places(model, False, order))
            self.anderson.improve(&self.before[0], v, residual <= goal or self.work >= most_work)

        v[0] = model.anchor[0] - (model.slope[0] / self.total if model.slope[0] else 0)
        for k in range(1, size):
            v[0] -= self.means[k] * (v[k] - model.anchor[k])
        memcpy(model.v, v, size * sizeof(double))
        return residual <= goal
