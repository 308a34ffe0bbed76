"""Peaceman-Rachford steps between a quadratic model and a sorted L1 norm, on a Gram matrix.

That norm ties coefficients to one another, which neither sweeps nor an active set can undo.
"""

cdef double RHO_SHARE = 0.4  # of the pulls' size over the coefficients': 0.2 to 0.8 serve alike
cdef double RHO_RANGE = 2.5  # within which the last rho keeps its factor
cdef double LOOSE_RHO = 1e-8  # of the usual curvature, for a variable that the norm leaves free
cdef double RANKED_FORCING = 0.01  # of the usual one, because a new model starts the steps anew
cdef double RANKED_RELAXATION = 1.6  # 1.3 to 1.7 serve alike on paths
cdef int MOST_RANKED_STEPS = 5000  # a model takes up to a few hundred


@cython.final
cdef class RankedSteps(OnGram):
    """`point` is the argument of the prox, and `order` lists the ranked places by its size."""

    cdef double rho
    cdef double[::1] rhos, point, before, sums
    cdef Py_ssize_t[::1] order, starts
    cdef Py_ssize_t count
    cdef Anderson anderson

    def __init__(self, Fit fit, PenaltyTable table, Py_ssize_t largest):
        OnGram.__init__(self, fit, table, largest)
        self.rhos, self.point, self.before, self.sums = np.empty((4, self.free.shape[0]))
        self.order, self.starts = np.empty((2, self.free.shape[0] + 1), np.intp)

    cdef inline bint is_ranked(self, Py_ssize_t k) noexcept nogil:
        return (self.table.roles[self.fit.variables[k]] & RANKED) != 0

    cdef int minimize(self, Quadratic model, Accuracy accuracy, double most_work) except -1 nogil:
        cdef Py_ssize_t size = model.size, steps, k
        cdef double *point = &self.point[0]
        cdef double *x1 = &self.direction[0]
        cdef double *v = model.v
        cdef double residual, start, goal = accuracy.goal, least_goal = CHEAP_DIGITS * goal
        self.ran |= BY_SPLITTING
        self.work = 0
        if self.known < size:
            self.extend(model)
        start = self.value(model, v)
        self.begin(model)
        with gil:
            self.anderson = Anderson(self.rhos[:size])
        for steps in range(MOST_RANKED_STEPS):
            self.prox(model)
            for k in range(size):
                x1[k] = self.rhos[k] * (2 * v[k] - point[k] - model.anchor[k]) - model.slope[k]
            self.factor.solve(x1)
            residual = 0
            for k in range(size):
                x1[k] += model.anchor[k] - v[k]
                residual = max(residual, fabs(x1[k]) * (self.rho + self.K[k, k]) * model.units[k])
                self.before[k] = point[k]
                point[k] += x1[k] * (RANKED_RELAXATION if self.is_ranked(k) else 1)
            self.sweeps += 1
            self.work += size * size
            self.fit.meter.tick(size * size)
            goal = goal if steps else max(goal, RANKED_FORCING * accuracy.forcing * residual)
            if not residual > goal and steps:
                if goal <= least_goal or self.value(model, v) < start:
                    return True
                goal *= FORCING  # the steps do not descend one by one, and have not yet done so
            self.anderson.improve(&self.before[0], point, False)
        return False

    cdef void fill_slopes(self, Quadratic model, const double *v) noexcept nogil:
        cdef Py_ssize_t k
        memcpy(&self.slopes[0], model.slope, model.size * sizeof(double))
        for k in range(model.size):
            if v[k] != model.anchor[k]:
                self.add_line(model.size, k, v[k] - model.anchor[k])

    cdef double value(self, Quadratic model, const double *v) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t k
        self.fill_slopes(model, v)
        self.table.ranks.count = 0
        for k in range(model.size):
            total += (model.slope[k] + self.slopes[k]) / 2 * (v[k] - model.anchor[k])
            total += entry_value(model.entries[k], v[k])
            self.table.ranks.add(fabs(v[k]) if self.is_ranked(k) else 0)
        return total + self.table.strength * self.table.ranks.value()

    cdef int begin(self, Quadratic model) except -1 nogil:
        """Chooses rho, brings the factor of K + rho up to date, and starts from the guess."""
        cdef Py_ssize_t size = model.size, k
        cdef double pulls = 0, squares = 0, usual = 0, rho
        self.fill_slopes(model, model.guess)
        self.count = 0
        for k in range(size):
            self.order[self.count] = k
            if self.is_ranked(k):
                self.count += 1
                usual += self.K[k, k] + self.damping[k]
                pulls += self.slopes[k] ** 2 * (model.guess[k] != 0)
                squares += model.guess[k] ** 2
        rho = usual / self.count if self.count else 1
        rho = min(rho, RHO_SHARE * sqrt(pulls / squares)) if pulls and squares else rho
        if not (self.factor.size and self.rho / RHO_RANGE < rho < RHO_RANGE * self.rho):
            self.factor.clear()
            self.rho = rho
        for k in range(size):
            self.free[k], self.point[k] = k, model.guess[k]
            self.rhos[k] = LOOSE_RHO * model.usual[k]
            if self.is_ranked(k):
                self.rhos[k] = self.rho
                self.point[k] -= self.slopes[k] / self.rho
            elif model.entries[k].lower == model.entries[k].upper:  # an absent intercept
                self.rhos[k] = model.usual[k] / LOOSE_RHO ** 2
        self.factor.reserve(size)
        if not self.factor.size:
            for k in range(size):
                self.factor.fill_row(k, &self.free[0], size, &self.K[k, 0],
                                     self.K[k, k] + self.rhos[k])
            self.factor.rebuild(&self.free[0], size)
        for k in range(self.factor.size, size):
            self.factor.append(k, &self.K[k, 0], self.K[k, k] + self.rhos[k], self.rhos[k])
        return 0

    cdef void prox(self, Quadratic model) noexcept nogil:
        """Sets v. The sizes less their weights are pooled wherever they would rise."""
        cdef Py_ssize_t *order = &self.order[0]
        cdef Py_ssize_t *starts = &self.starts[0]
        cdef double *sums = &self.sums[0]
        cdef double *v = model.v
        cdef double step = self.table.strength / self.rho, size
        cdef Py_ssize_t pools = 0, a, b, k
        for k in range(model.size):
            v[k] = entry_prox(model.entries[k], self.rhos[k] * self.point[k], self.rhos[k])
        for a in range(self.count):  # by insertion, because the last order is nearly right
            k, b = order[a], a
            while b and fabs(v[order[b - 1]]) < fabs(v[k]):
                order[b], b = order[b - 1], b - 1
            order[b] = k
        for a in range(self.count):
            starts[pools] = a
            sums[pools] = fabs(v[order[a]]) - step * self.table.ranks.weights[a]
            while pools and (sums[pools] * (starts[pools] - starts[pools - 1])
                             >= sums[pools - 1] * (a + 1 - starts[pools])):
                pools -= 1
                sums[pools] += sums[pools + 1]
            pools += 1
        starts[pools] = self.count
        for b in range(pools):
            size = max(sums[b] / (starts[b + 1] - starts[b]), 0)
            for k in order[starts[b]:starts[b + 1]]:
                v[k] = size if v[k] > 0 else -size if size else 0
