"""Disjoint groups that cover all the columns, alone or with an L1 term, in the direct engine.

A group enters the working set whole, with its columns side by side.
"""

cdef double MOST_GROUP_SWEEPS = 150  # for one model, beyond which splitting is the quicker
cdef double BLOCK_FORCING = 0.03  # how far a group's own steps reduce their first one
cdef int MOST_BLOCK_STEPS = 50  # on a group's own Gram matrix, which never reads the columns


@cython.final
cdef class GroupTable(PenaltyTable):
    """Adds strength * weights_g |w[members[starts_g:starts_g+1]]|_2 for each group g."""

    cdef const int64_t[::1] starts, members, group_of
    cdef const double[::1] weights

    def __init__(self, coefs, rows, C, starts, members, weights):
        PenaltyTable.__init__(self, coefs, rows, C, np.empty(0), 2)
        self.starts, self.members, self.weights = starts, members, weights
        group_of = np.empty(len(members), np.int64)
        group_of[members] = np.repeat(np.arange(len(weights)), np.diff(starts))
        self.group_of = group_of

    cdef inline Py_ssize_t size(self, Py_ssize_t g) noexcept nogil:
        return self.starts[g + 1] - self.starts[g]

    cdef double norm(self, Py_ssize_t g, const double *x) noexcept nogil:
        cdef double squares = 0
        cdef Py_ssize_t i
        for i in range(self.starts[g], self.starts[g + 1]):
            squares += x[self.members[i]] * x[self.members[i]]
        return sqrt(squares)

    cdef double norms(self, const double *x, const Py_ssize_t *columns,
                      Py_ssize_t count) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t k = 0, g
        while k < count:
            g = self.group_of[columns[k]]
            total += self.weights[g] * self.norm(g, x)
            k += self.size(g)
        return self.strength * total

    cdef double slack(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t g = self.group_of[j]
        return self.strength * (at(self.coefs.l1, j) + self.weights[g] / sqrt(self.size(g)))


@cython.final
cdef class GroupJudge(Judge):
    """The conjugate is zero where what the L1 term leaves of u lies in each group's ball."""

    cdef GroupTable groups

    def __init__(self, Fit fit, GroupTable table, double tol):
        Judge.__init__(self, fit, table, tol)
        self.groups = table
        self.listed = np.append(table.members, 0).astype(np.intp)
        self.count = fit.p

    cdef void list_columns(self, const double *x, Moves moves) noexcept nogil:
        """Does nothing, because all the columns are listed once, group by group."""

    cdef double excess(self, Py_ssize_t g, double scaling, Moves moves) noexcept nogil:
        """The most that group g's norm may have to take, rounded up."""
        cdef double squares = 0, size
        cdef Py_ssize_t i, j
        for i in range(self.groups.starts[g], self.groups.starts[g + 1]):
            j = self.groups.members[i]
            size = scaling * fabs(self.pull[j]) + self.move(j, moves)
            squares += soft_threshold(size, coef_l1(self.table, j)) ** 2
        return sqrt(squares) * (1 + sum_rounding(self.groups.size(g)))

    cdef void survey(self, const double *x, Moves moves, Findings *seen) noexcept nogil:
        cdef const Py_ssize_t *columns = self.columns()
        cdef Py_ssize_t count = self.column_count(), k = 0, g, j
        cdef double radius, norm, excess, l1, slope, squares
        while k < count:
            g = self.groups.group_of[columns[k]]
            radius = self.table.strength * self.groups.weights[g]
            norm = self.groups.norm(g, x)
            # The excess is convex in the scaling, and zero at zero.
            excess = self.excess(g, 1, moves) * (1 + sum_rounding(self.groups.size(g)))
            seen.needed = min(seen.needed, radius / excess)
            seen.penalty += radius * norm
            squares = 0 if norm else max(excess - radius, 0) ** 2
            for j in columns[k:k + (self.groups.size(g) if norm else 0)]:
                l1 = coef_l1(self.table, j)
                seen.penalty += l1 * fabs(x[j])
                seen.moved += self.move(j, moves) * fabs(x[j])
                slope = self.pull[j] + radius * x[j] / norm
                slope = slope + (l1 if x[j] > 0 else -l1) if x[j] else soft_threshold(slope, l1)
                squares += slope * slope
            seen.squares += squares
            seen.stationary &= sqrt(squares) <= (1 - EXACT_SCALING) * radius
            k += self.groups.size(g)

    cdef double column_gap(self, const double *x, double scaling, Moves moves,
                           double *terms) noexcept nogil:
        cdef const Py_ssize_t *columns = self.columns()
        cdef Py_ssize_t count = self.column_count(), k = 0, g, j
        cdef double gap = 0, radius, move, size
        while k < count:
            g = self.groups.group_of[columns[k]]
            radius = self.table.strength * self.groups.weights[g]
            if not self.excess(g, scaling, moves) <= radius:
                return INFINITY
            size = radius * self.groups.norm(g, x)
            for j in columns[k:k + (self.groups.size(g) if size else 0)]:
                move = self.move(j, moves)
                size += coef_l1(self.table, j) * fabs(x[j])
                gap += scaling * self.pull[j] * x[j] + move * fabs(x[j])
                terms[0] += (scaling * fabs(self.pull[j]) + move) * fabs(x[j])
            # The value and u . x are summed apart, and nearly cancel.
            gap += size * (1 + 2 * sum_rounding(self.groups.size(g)))
            k += self.groups.size(g)
        return gap


@cython.final
cdef class GroupScreen(Screen):
    """A working set whose candidates are groups."""

    cdef GroupTable groups

    def __init__(self, Fit fit, GroupTable table, Py_ssize_t first_size, double crowd):
        Screen.__init__(self, fit, table, first_size, crowd)
        self.groups = table
        self.width = fit.p / <double> table.weights.shape[0]

    cdef bint is_inside(self, Py_ssize_t g) noexcept nogil:
        return self.fit.position[self.groups.members[self.groups.starts[g]]] >= 0

    cdef Py_ssize_t add_support(self, const double *x, bint everything,
                                Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t g
        for g in range(self.groups.weights.shape[0]):
            if not self.is_inside(g) and (everything or not self.is_zero(g, x)):
                self.candidates[count] = g
                count += 1
        return count

    cdef bint is_zero(self, Py_ssize_t g, const double *x) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.groups.starts[g], self.groups.starts[g + 1]):
            if x[self.groups.members[i]]:
                return False
        return True

    cdef Py_ssize_t score(self, const double *x, const Py_ssize_t *listed, const double *pulls,
                          Py_ssize_t length) noexcept nogil:
        cdef Py_ssize_t count = 0, g, i
        cdef double squares, size, radius
        for g in range(self.groups.weights.shape[0]):
            if not self.is_zero(g, x):
                self.support += 1
                continue
            squares = size = 0
            for i in range(self.groups.starts[g], self.groups.starts[g + 1]):
                squares += soft_threshold(pulls[i], coef_l1(self.table, listed[i])) ** 2
                size += self.fit.mean_squares[listed[i]]
            radius = self.table.strength * self.groups.weights[g]
            if sqrt(squares) > (1 - NEAR_MISS) * radius:
                self.candidates[count] = g
                self.scores[count] = (sqrt(squares) - radius) / (sqrt(size) or 1)
                count += 1
        return count

    cdef int admit(self, Py_ssize_t count) except -1 nogil:
        """Spreads the groups into their columns, in place, from the back."""
        cdef Py_ssize_t total = 0, end, g, i, k
        for k in range(count):
            total += self.groups.size(self.candidates[k])
        end = total
        for k in range(count - 1, -1, -1):
            g = self.candidates[k]
            end -= self.groups.size(g)
            for i in range(self.groups.size(g)):
                self.candidates[end + i] = self.groups.members[self.groups.starts[g] + i]
        return Screen.admit(self, total)


@cython.final
cdef class GroupSweeps(Sweeps):
    """Sweeps group by group. Each group takes proximal gradient steps on its own Gram matrix."""

    cdef GroupTable groups
    cdef double[::1] grams, metric, gradient, pulls, new, line
    cdef Py_ssize_t[::1] offsets  # of the Gram matrix, for the first place of each group

    def __init__(self, ColumnFit fit, GroupTable table):
        Sweeps.__init__(self, fit, table)
        self.groups = table
        sizes = np.diff(table.starts)
        self.grams = np.empty(sizes @ sizes)
        self.metric = np.empty(fit.p + 1)
        self.gradient, self.pulls, self.new = np.empty((3, sizes.max()))
        self.line = np.zeros(fit.n)
        self.offsets = np.zeros(fit.p + 2, np.intp)

    cdef inline Py_ssize_t size_at(self, Py_ssize_t k) noexcept nogil:
        return self.groups.size(self.groups.group_of[self.fit.variables[k]])

    cdef double most_work(self) noexcept nogil:
        return MOST_GROUP_SWEEPS * self.source.lines.sweep_cost() + SMALL_WORK

    cdef int prepare(self, Quadratic model) except -1 nogil:
        cdef Py_ssize_t first = max(self.known, 1), size
        Sweeps.prepare(self, model)
        while first < model.size:
            size = self.size_at(first)
            self.offsets[first + size] = self.offsets[first] + size * size
            self.form_gram(first, size, &self.grams[self.offsets[first]])
            self.fit.meter.tick(size * size * self.fit.n)
            first += size
        return 0

    cdef void form_gram(self, Py_ssize_t first, Py_ssize_t size, double *B) noexcept nogil:
        """Forms a group's Gram matrix, and a diagonal metric above it by Gershgorin's bound."""
        cdef const double *units = &self.units[first]
        cdef const double *overlaps = &self.overlaps[first]
        cdef const double *diagonal = &self.diagonal[first]
        cdef Py_ssize_t a, b
        for a in range(size):
            B[a * size + a] = diagonal[a]
            self.source.lines.add_weighted(first + a, 1, &self.line[0])
            for b in range(a):
                B[a * size + b] = B[b * size + a] = units[a] * units[b] * (
                    self.source.lines.weighted_dot(first + b, &self.line[0])
                    - overlaps[a] * overlaps[b])
            self.source.lines.add_weighted(first + a, -1, &self.line[0])
        for a in range(size):
            self.metric[first + a] = 0
            for b in range(size):
                self.metric[first + a] += fabs(B[a * size + b]) * sqrt(diagonal[a] / diagonal[b])

    cdef Py_ssize_t list_places(self, Quadratic model, bint free_only,
                                Py_ssize_t *out) noexcept nogil:
        cdef Py_ssize_t count = 0, first = 1, size, k
        cdef bint free
        while first < model.size:
            size = self.size_at(first)
            free = not free_only
            for k in range(first, first + size):
                free |= self.state[k] != 0
            out[count] = first
            count += free
            first += size
        return count

    cdef double update(self, Quadratic model, Py_ssize_t first, double *entries) noexcept nogil:
        cdef Py_ssize_t g = self.groups.group_of[self.fit.variables[first]], a, _
        cdef Py_ssize_t size = self.groups.size(g)
        cdef const double *B = &self.grams[self.offsets[first]]
        cdef const double *metric = &self.metric[first]
        cdef double *gradient = &self.gradient[0]
        cdef double *pulls = &self.pulls[0]
        cdef double *new = &self.new[0]
        cdef double radius = self.table.strength * self.groups.weights[g]
        cdef double residual = 0, largest, move
        memcpy(new, &self.state[first], size * sizeof(double))
        for a in range(size):
            gradient[a] = self.slope(model, first + a)
        for _ in range(MOST_BLOCK_STEPS):
            for a in range(size):
                pulls[a] = metric[a] * new[a] - gradient[a]
                pulls[a] = soft_threshold(pulls[a], model.entries[first + a].l1) / metric[a]
            shrink(pulls, metric, size, radius, pulls)
            largest = 0
            for a in range(size):
                move = pulls[a] - new[a]
                new[a] = pulls[a]
                largest = max(largest, fabs(move) * metric[a] * model.units[first + a])
                simd.axpys(<const char *> (B + a * size), False, 0, 1, size, &move, gradient, 0)
            residual = max(residual, largest)
            if not largest > BLOCK_FORCING * residual:
                break
        for a in range(size):
            self.set(model, first + a, new[a])
        entries[0] += self.source.lines.starts[first + size] - self.source.lines.starts[first]
        return residual
