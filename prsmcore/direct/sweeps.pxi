"""Coordinate sweeps on the working set's columns, with Anderson acceleration."""

cdef double DAMPING = 1e-12  # of the usual curvature, for a column whose rows have none
cdef double MOST_SWEEPS = 1000  # for one model, which is then too ill-conditioned for them
cdef double SMALL_WORK = 1e7  # a few milliseconds, which any model may take
cdef double BETWEEN_FULL_SWEEPS = 0.1  # how far the free variables alone reduce the residual


@cython.final
cdef class Sweeps(Minimizer):
    """With h the rows' curvatures, line k counts as sqrt(h) X_k = units_k twin_k.

    The intercept is kept optimal, which centres each twin: it takes away overlaps_k times `roots`,
    the unit vector along sqrt(h). The state is v, and then (roots . s, s) for
    s = sum_k units_k twin_k (v_k - anchor_k).

    A group moves as one block. So do the `kept` columns, which lead the working set: an active set
    solves for them and for the rows of C, which touch no others.
    """

    cdef ColumnFit source
    cdef double total
    cdef double[::1] roots, units, overlaps, diagonal, means, slopes, state, before
    cdef Py_ssize_t[::1] order
    cdef Anderson anderson

    cdef GroupStep group_step
    cdef double[::1] grams, metric, line
    cdef Py_ssize_t[::1] offsets  # of the Gram matrix, at the first place of each group

    cdef ActiveSet head
    cdef Py_ssize_t kept
    cdef double[::1] head_anchor, head_slope, head_point

    def __init__(self, ColumnFit fit, PenaltyTable table, Py_ssize_t kept):
        Minimizer.__init__(self, fit, table, fit.p + 1)
        self.source = fit
        self.roots = np.empty(fit.n)
        self.units, self.overlaps, self.diagonal, self.means, self.slopes, self.before = np.empty(
            (6, fit.p + 1))
        self.state = np.empty(fit.p + fit.n + 2)
        self.order = np.empty(fit.p + 1, np.intp)
        self.kept = kept
        if kept:
            self.head = ActiveSet(fit, table, table.m + 1 + kept)
            self.head_anchor, self.head_slope = np.zeros((2, table.m + 1 + kept))
            self.head_point = np.zeros(fit.p + 1)
        if table.groups:
            sizes = np.diff(table.starts)
            self.group_step = GroupStep(table.largest_group)
            self.grams, self.metric = np.empty(sizes @ sizes), np.empty(fit.p + 1)
            self.line = np.zeros(fit.n)
            self.offsets = np.zeros(fit.p + 2, np.intp)

    cdef void forget(self) noexcept nogil:
        self.known = 0
        if self.kept:
            self.head.forget()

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
        for k in range(self.known, model.size if self.table.groups else 0):
            self.offsets[k + 1] = self.offsets[k] + max(model.spans[k], 0) ** 2
            if model.spans[k] > 0:
                self.form_gram(k, model.spans[k], &self.grams[self.offsets[k]])
                self.fit.meter.tick(model.spans[k] ** 2 * n)
        self.known = model.size
        with gil:
            self.diagonal[0] = 1
            self.anderson = Anderson(self.diagonal[:model.size], n + 1)
        return 0

    cdef void form_gram(self, Py_ssize_t first, Py_ssize_t size, double *B) noexcept nogil:
        cdef const double *units = &self.units[first]
        cdef const double *overlaps = &self.overlaps[first]
        cdef double *no_damping = &self.group_step.point[0]
        cdef Py_ssize_t a, b
        for a in range(size):
            B[a * size + a], no_damping[a] = self.diagonal[first + a], 0
            self.source.lines.add_weighted(first + a, 1, &self.line[0])
            for b in range(a):
                B[a * size + b] = B[b * size + a] = units[a] * units[b] * (
                    self.source.lines.weighted_dot(first + b, &self.line[0])
                    - overlaps[a] * overlaps[b])
            self.source.lines.add_weighted(first + a, -1, &self.line[0])
        fill_metric(B, size, size, no_damping, &self.metric[first])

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

    cdef inline double update(self, Quadratic model, Py_ssize_t k) noexcept nogil:
        """Minimises over place k, and returns the residual that it met."""
        cdef double metric = self.diagonal[k], old = self.state[k]
        cdef double new = entry_prox(model.entries[k], metric * old - self.slope(model, k), metric)
        self.set(model, k, new)
        return fabs(new - old) * (metric + model.entries[k].ridge) * model.units[k]

    cdef double update_group(self, Quadratic model, Py_ssize_t first) noexcept nogil:
        """Its own steps may cost about as much as reading its columns."""
        cdef Py_ssize_t size = model.spans[first], a
        cdef const int64_t *starts = &self.source.lines.starts[first]
        cdef double reading = (starts[size] - starts[0]) * self.source.lines.entry_cost
        for a in range(size):
            self.group_step.gradient[a] = self.slope(model, first + a)
        cdef double residual = self.group_step.take(
            from_place(model, first), &self.state[first], &self.grams[self.offsets[first]], size,
            &self.metric[first], 1 + <Py_ssize_t> (2 * reading / size / (size + BLOCK_OVERHEAD)))
        for a in range(size):
            self.set(model, first + a, self.group_step.new[a])
        return residual

    cdef double update_head(self, Quadratic whole, double goal) except -1 nogil:
        """Solves the model of the kept columns alone, anchored where they are."""
        cdef Py_ssize_t m = self.table.m, k
        cdef Quadratic model = from_place(whole, m), own = whole
        cdef double residual = 0
        own.size = m + 1 + self.kept
        own.anchor, own.slope = &self.head_anchor[0], &self.head_slope[0]
        own.v[m] = 0
        for k in range(1, 1 + self.kept):
            own.anchor[m + k] = self.head_point[self.fit.variables[k]] = self.state[k]
            own.v[m + k] = entry_clip(model.entries[k], self.state[k])
            own.slope[m + k] = self.slope(model, k)
        self.table.image(&self.head_point[0], own.anchor)
        if not self.head.minimize(own, Accuracy(goal, 0, True), INFINITY):
            return INFINITY
        for k in range(1, 1 + self.kept):
            residual = max(residual,
                           fabs(own.v[m + k] - self.state[k]) * self.diagonal[k] * model.units[k])
            self.set(model, k, own.v[m + k])
        return residual

    cdef Py_ssize_t list_places(self, Quadratic model, bint free_only) noexcept nogil:
        """Writes to `order` the single places, and the first of each group."""
        cdef Py_ssize_t count = 0, k
        for k in range(1 + self.kept, model.size):
            self.order[count] = k
            if not model.spans[k]:
                count += not (free_only and is_active(model.entries[k], self.state[k]))
            elif model.spans[k] > 0:
                count += not free_only or group_norm(from_place(model, k), &self.state[k]) > 0
        return count

    cdef double sweep(self, Quadratic whole, Py_ssize_t count, double goal) except -1 nogil:
        """Sweeps the first places in `order`, and then the kept ones, on which a proof asks most.

        Returns the largest residual that it met.
        """
        cdef Quadratic model = from_place(whole, self.table.m)
        cdef const int64_t *starts = &self.source.lines.starts[0]
        cdef double largest = 0, entries = starts[1 + self.kept] - starts[1]
        cdef Py_ssize_t i, k
        memcpy(&self.before[0], &self.state[0], model.size * sizeof(double))
        for i in range(count):
            k = self.order[i]
            largest = max(largest,
                          self.update_group(model, k) if model.spans[k] else self.update(model, k))
            entries += starts[k + max(model.spans[k], 1)] - starts[k]
        if self.kept:
            largest = max(largest, self.update_head(whole, goal))
        self.sweeps += 1
        self.work += entries * self.source.lines.entry_cost + model.size
        self.fit.meter.count(entries / (self.fit.X.size + 1), self.fit.pass_work)
        return largest

    cdef double most_work(self) noexcept nogil:
        return MOST_SWEEPS * self.source.lines.sweep_cost() + SMALL_WORK

    cdef int minimize(self, Quadratic whole, Accuracy accuracy, double most_work) except -1 nogil:
        cdef Quadratic model = from_place(whole, self.table.m)
        cdef Py_ssize_t size = model.size, count, k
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

        residual = self.sweep(whole, self.list_places(model, False), accuracy.goal)
        goal = max(accuracy.goal, accuracy.forcing * residual)
        while residual > goal and self.work < most_work:
            count = self.list_places(model, True)
            stage = max(goal, BETWEEN_FULL_SWEEPS * residual)
            while residual > stage and self.work < most_work:
                residual = self.sweep(whole, count, accuracy.goal)
                self.anderson.improve(&self.before[0], v, False)
            residual = self.sweep(whole, self.list_places(model, False), accuracy.goal)
            if residual > goal:
                self.anderson.improve(&self.before[0], v, self.work >= most_work)

        v[0] = model.anchor[0] - (model.slope[0] / self.total if model.slope[0] else 0)
        for k in range(1, size):
            v[0] -= self.means[k] * (v[k] - model.anchor[k])
        memcpy(model.v, v, size * sizeof(double))
        return residual <= goal < INFINITY
