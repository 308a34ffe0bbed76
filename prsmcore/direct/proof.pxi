"""Judges the direct engine's points: a cheap estimate of the gap, and the proof of it.

The proof is that of prsm/_certificate/proof.py. The dual point is theta = s slopes, and
u = s multiplier on the rows of C. Each settled coefficient has the u that cancels its pull,
gradient + C' multiplier. Each free one has s times a slope of its entry, and theta moves to cancel
what that leaves. Only `bound` and what it calls decide what is claimed.
"""

cdef double FIRST_SPILL = 2  # for a unit of the free residuals: rooms vary about that much
cdef double RETREAT = 1 - 4 * ROUNDING  # from the edge of the conjugate's domain
cdef double SAFE_SHARE = 0.999  # leaves room for any rounding of the test itself
cdef double FIRMLY = 1e3  # times its rounding: a pull that is nearer its limit may not hold a spill
cdef double SPILL_MARGIN = 1.1  # over the last one seen
cdef double TURNING = 2  # a further margin, for residuals whose direction changes between rounds

# What decides how far a coefficient's u may have to move
cdef struct Moves:
    double scaling  # of the dual point
    double spill  # over its column's root mean square
    double of_rows, of_C  # the relative rounding of its pull's two sums


cdef struct Findings:
    double penalty
    double squares  # of the KKT residuals
    double moved  # what the moves add to the gap
    double needed  # the scaling at which the conjugate is finite
    double strict  # the one at which a u that is near its L1 bound keeps within it
    bint stationary


cdef inline void fit_in(Entry e, double u, double move, Findings *s) noexcept nogil:
    """Lowers the scalings for a u that may move by so much."""
    cdef double size = fabs(u) + move
    if s.needed * size <= e.l1:
        return
    if not e.ridge and ((e.upper == INFINITY and u + move > e.l1)
                        or (e.lower == -INFINITY and u - move < -e.l1)):
        s.needed = e.l1 / size
    if e.l1 and size < NEAR_THE_L1_BOUND * e.l1:
        s.strict = min(s.strict, e.l1 / size)


@cython.final
cdef class Judge:
    cdef Fit fit
    cdef PenaltyTable table
    cdef double tol, spill_per_residual
    cdef const double[::1] sizes, term_sizes
    cdef double[::1] image, inside, u, row_terms, column_terms, pulls
    cdef const double *pull

    cdef FreeVariables free
    cdef unsigned char[::1] is_free  # in the latest look, if its role allows that
    cdef double free_residual  # the length of their residuals, each over its column's size

    # The columns that are not zero, or whose pull reaches their weight at the strength `level`
    cdef Py_ssize_t[::1] listed
    cdef Py_ssize_t count, evaluation
    cdef double listed_share  # of the strength: the list then serves the next strength too
    cdef double level, size_per_slack, terms_per_slack

    # What the latest look found
    cdef double penalty, objective, goal, estimate, scaling
    cdef double distance  # about what meeting the constraints will add to the objective
    cdef double scale  # of the objective, at a point that meets them
    cdef double primal_residual, dual_residual
    cdef bint feasible, stationary

    def __init__(self, Fit fit, PenaltyTable table, double tol):
        self.fit = fit
        self.table = table
        self.tol = tol
        self.spill_per_residual = FIRST_SPILL
        self.sizes = np.sqrt(fit.mean_squares)
        self.term_sizes = fit.term_sizes
        if table.m:
            self.image, self.inside, self.u, self.row_terms = np.empty((4, table.m))
            self.column_terms, self.pulls = np.empty((2, fit.p + 1))
        self.listed = np.empty(fit.p + 1, np.intp)
        self.evaluation = -1
        self.is_free = np.zeros(fit.p + 1, np.uint8)
        cdef Py_ssize_t j
        cdef double slack
        for j in range(fit.p):
            slack = table.unit_slack(j)
            if slack:
                self.size_per_slack = max(self.size_per_slack, self.sizes[j] / slack)
                self.terms_per_slack = max(self.terms_per_slack, self.term_sizes[j] / slack)
        self.free = FreeVariables(table.free_count + 1)
        self.pull = &self.pulls[0] if table.m else &fit.gradient[0]

    cdef double intercept_residual(self) noexcept nogil:
        cdef double rounding = sum_rounding(self.fit.n) * self.fit.summed_norm
        return fabs(self.fit.gradient[self.fit.p]) + rounding * self.fit.intercept

    cdef Moves moves(self, double scaling, double spill) noexcept nogil:
        return Moves(scaling, spill, sum_rounding(self.fit.n) * self.fit.summed_norm,
                     sum_rounding(self.table.longest_column) if self.table.m else 0)

    cdef inline double move(self, Py_ssize_t j, Moves moves) noexcept nogil:
        """How far a coefficient's u may have to move: by the spill, and by its pull's rounding."""
        cdef double rounding = moves.of_rows * self.term_sizes[j] + ROUNDING * fabs(self.pull[j])
        rounding += moves.of_C * self.column_terms[j] if moves.of_C else 0
        return (moves.spill * self.sizes[j] + moves.scaling * rounding) * (1 / ROOM_SHARE)

    cdef const Py_ssize_t *columns(self) noexcept nogil:
        """The columns to look at: the listed ones, or the working set of a partial gradient."""
        return &self.listed[0] if self.fit.complete else &self.fit.variables[1]

    cdef Py_ssize_t column_count(self) noexcept nogil:
        return self.count if self.fit.complete else self.fit.count - 1

    cdef void list_columns(self, const double *x, Moves moves) noexcept nogil:
        """Makes sure that every other column is zero, with a u that stays inside its L1 bound, or
        its group's ball, however far it moves. Such a column adds nothing to the gap."""
        cdef double most = moves.spill * self.size_per_slack + moves.of_rows * self.terms_per_slack
        cdef double safe = (self.table.strength - most / ROOM_SHARE) * SAFE_SHARE
        if self.evaluation == self.fit.evaluations and self.level <= max(safe, 0):
            return
        cdef double level = min(safe, self.listed_share * self.table.strength) if safe > 0 else 0
        cdef Values l1 = self.table.coefs.l1, center = self.table.coefs.center
        cdef const unsigned char *roles = &self.table.roles[0]
        cdef const double *pull = self.pull
        cdef Py_ssize_t *listed = &self.listed[0]
        cdef Py_ssize_t count = 0, g, i, j
        cdef bint centered = not self.table.coefs.only_l1, wanted
        cdef double squares
        for j in range(self.fit.p):
            if x[j] or roles[j] & ~RANKED or not fabs(pull[j]) < level * at(l1, j) or (
                    centered and at(center, j)):
                listed[count] = j
                count += not roles[j] & GROUPED
        for g in range(self.table.groups):
            squares, wanted = 0, False
            for i in range(self.table.starts[g], self.table.starts[g + 1]):
                listed[count + i - self.table.starts[g]] = j = self.table.members[i]
                squares += (soft_threshold(pull[j], level * at(l1, j)) / self.table.scales[j]) ** 2
                wanted |= x[j] != 0
            if wanted or not sqrt(squares) < level * self.table.weights[g]:
                count += self.table.starts[g + 1] - self.table.starts[g]
        self.count, self.level, self.evaluation = count, level, self.fit.evaluations

    cdef void choose_free(self, const double *x) noexcept nogil:
        """Frees each column whose role allows it, unless it rests firmly on a kink or a bound."""
        cdef Moves moves = self.moves(1, 0)
        cdef double squares = self.intercept_residual() ** 2, violation
        cdef Py_ssize_t k, j
        self.free.count = 0
        for k in range(self.table.free_count):
            j = self.table.free[k]
            self.is_free[j] = False
            if not self.table.roles[j] & FREE:
                continue
            violation = entry_violation(coef_entry(self.table, j), x[j], -self.pull[j])
            self.is_free[j] = self.sizes[j] > 0 and self.fit.position[j] >= 0 and (
                self.table.roles[j] & IMPLIED or not violation < -FIRMLY * self.move(j, moves))
            if self.is_free[j] and not self.table.roles[j] & IMPLIED:
                self.free.count += 1
                self.free.columns[self.free.count] = j
                squares += ((max(violation, 0) + self.move(j, moves)) / self.sizes[j]) ** 2
        self.free_residual = sqrt(squares)

    cdef void survey(self, const double *x, Moves moves, Findings *seen) noexcept nogil:
        cdef double move, violation
        cdef Py_ssize_t j
        cdef Entry e
        for j in self.columns()[:self.column_count()]:
            e = coef_entry(self.table, j)
            move = 0 if self.is_free[j] else self.move(j, moves)
            seen.penalty += entry_value(e, x[j])
            seen.moved += 0 if e.ridge else move * fabs(x[j])
            if self.table.roles[j] & GROUPED:
                if self.table.group(j)[0] == j:
                    self.survey_group(j, x, moves, seen)
                continue
            if self.table.roles[j] & RANKED:
                continue
            violation = max(entry_violation(e, x[j], -self.pull[j]), 0)
            seen.squares += violation * violation
            if self.is_free[j]:
                seen.stationary &= violation <= (1 - EXACT_SCALING) * self.sizes[j] * self.fit.norm
            else:
                fit_in(e, -self.pull[j], move, seen)
                seen.stationary &= violation <= (1 - EXACT_SCALING) * fabs(self.pull[j])

    cdef double ranked_share(self, double scaling, Moves moves) noexcept nogil:
        """The share of what the L1 term may leave of u that the sorted norm can take."""
        cdef double size
        cdef Py_ssize_t j
        self.table.ranks.count = 0
        for j in self.columns()[:self.column_count()]:
            if self.table.roles[j] & RANKED:
                size = scaling * fabs(self.pull[j]) + self.move(j, moves)
                size = soft_threshold(size, coef_l1(self.table, j))
                self.table.ranks.add(size / self.table.strength * (1 + ROUNDING) if size else 0)
        return self.table.ranks.share()

    cdef void survey_ranks(self, const double *x, Moves moves, Findings *seen) noexcept nogil:
        cdef double value = self.table.sorted_norm(x, self.columns(), self.column_count())
        cdef double share = self.ranked_share(1, moves), size, l1
        cdef Py_ssize_t j
        seen.penalty += value
        seen.stationary &= share >= EXACT_SCALING and not seen.penalty
        if share == 1:
            return
        share *= 1 - 4 * sum_rounding(self.fit.p)
        for j in self.columns()[:self.column_count()]:
            size, l1 = fabs(self.pull[j]) + self.move(j, moves), coef_l1(self.table, j)
            if self.table.roles[j] & RANKED and size > l1:
                seen.needed = min(seen.needed, (l1 + (size - l1) * share) / size)
                seen.squares += ((1 - share) * (size - l1)) ** 2 * (x[j] != 0 or not value)

    cdef double excess(self, Py_ssize_t first, double scaling, Moves moves) noexcept nogil:
        """The most of u that the L1 term may leave to that column's group, rounded up."""
        cdef double squares = 0, size
        cdef Py_ssize_t span = self.table.span(first), j
        for j in self.table.group(first)[:span]:
            size = scaling * fabs(self.pull[j]) + self.move(j, moves)
            squares += (soft_threshold(size, coef_l1(self.table, j)) / self.table.scales[j]) ** 2
        return sqrt(squares) * (1 + sum_rounding(span))

    cdef void survey_group(self, Py_ssize_t first, const double *x, Moves moves,
                           Findings *seen) noexcept nogil:
        cdef Py_ssize_t span = self.table.span(first), j
        cdef double radius = self.table.radius(first), norm = self.table.norm(first, x)
        cdef double excess = self.excess(first, 1, moves) * (1 + sum_rounding(span))
        cdef double scaling = 1, squares = 0, size, slope
        cdef bint has_ridge = True
        cdef Entry e
        seen.penalty += radius * norm
        if not (norm or excess > radius):
            return
        for j in self.table.group(first)[:span]:
            e = coef_entry(self.table, j)
            has_ridge &= e.ridge > 0
            size = fabs(self.pull[j]) + self.move(j, moves)
            if excess > radius and size > e.l1:  # each entry's own excess shrinks by that ratio
                scaling = min(scaling, (e.l1 + (size - e.l1) * radius / excess) / size)
            if norm:
                slope = self.pull[j] + radius * self.table.scales[j] ** 2 * x[j] / norm
                squares += (max(entry_violation(e, x[j], -slope), 0)) ** 2
        squares = squares if norm else ((excess - radius) * self.table.scales[first]) ** 2
        seen.squares += squares
        size = self.table.strength * self.table.unit_slack(first)
        seen.stationary &= sqrt(squares) <= (1 - EXACT_SCALING) * size
        if not has_ridge:
            seen.needed = min(seen.needed, scaling)
        if scaling * NEAR_THE_L1_BOUND > 1:
            seen.strict = min(seen.strict, scaling)

    cdef double group_gap(self, Py_ssize_t first, const double *x, double scaling,
                          Moves moves) noexcept nogil:
        """The group's part in `column_gap`. Either its norm and the L1 term take all of u, where
        the conjugate is zero, or the norm takes a vector in its ball, and the entries the rest."""
        cdef Py_ssize_t span = self.table.span(first), j
        cdef double radius = self.table.radius(first), norm = self.table.norm(first, x)
        cdef double excess = self.excess(first, scaling, moves), rounding = 2 * sum_rounding(span)
        cdef double value = radius * norm, whole = 0, shared = 0, move, u, taken
        cdef Entry e
        if not norm and excess <= radius:
            return 0
        for j in self.table.group(first)[:span]:
            e, u, move = coef_entry(self.table, j), -scaling * self.pull[j], self.move(j, moves)
            value += entry_value(e, x[j])
            whole += move * fabs(x[j]) - u * x[j]
            if not e.ridge:
                shared = INFINITY
                continue
            taken = self.table.scales[j] ** 2 * x[j] / norm if norm else (
                soft_threshold(u, e.l1) / excess)
            taken *= radius * (1 - rounding)
            shared += worst_gap(e, x[j], u - taken, move + ROUNDING * fabs(taken))
        # The value and u . x are summed apart, and nearly cancel.
        whole = whole + value * (1 + rounding) if excess <= radius else INFINITY
        return min(whole, shared + 3 * rounding * radius * norm)

    cdef inline double own_slope(self, Py_ssize_t j, const double *x) noexcept nogil:
        """A free column's u, before the scaling."""
        return nearest_slope(coef_entry(self.table, j), x[j], -self.pull[j])

    cdef double column_gap(self, const double *x, double scaling, Moves moves,
                           double *terms) noexcept nogil:
        """The most that g(x) + g*(u) - u . x can be on the coefficients. Counts its terms."""
        cdef double gap = 0, move, u, value
        cdef Py_ssize_t j
        for j in self.columns()[:self.column_count()]:
            move = self.move(j, moves)
            u = -scaling * self.pull[j]
            terms[0] += (fabs(u) + move) * fabs(x[j])
            if self.table.roles[j] & GROUPED:
                gap += self.group_gap(j, x, scaling, moves) if self.table.group(j)[0] == j else 0
            elif self.table.roles[j] & RANKED:
                gap += (coef_l1(self.table, j) + move) * fabs(x[j]) - u * x[j]
            elif self.is_free[j]:
                gap += entry_gap(coef_entry(self.table, j), x[j], scaling * self.own_slope(j, x))
            else:
                gap += worst_gap(coef_entry(self.table, j), x[j], u, move)
        if self.table.ranks is None:
            return gap
        # Its value and u . x are summed apart, and nearly cancel.
        value = self.table.sorted_norm(x, self.columns(), self.column_count())
        gap += value + 2 * sum_rounding(self.table.ranks.count) * (value + terms[0])
        return gap if self.ranked_share(scaling, moves) == 1 else INFINITY

    cdef void look(self, const double *x, bint only_if_stationary) noexcept nogil:
        """Estimates the gap at the latest evaluation, on the columns that its gradient covers."""
        cdef Moves moves
        cdef Findings seen = Findings(0, 0, 0, 1, 1, True)
        cdef double other
        cdef Py_ssize_t r
        self.look_at_rows(x)
        self.choose_free(x)
        moves = self.moves(1, self.spill_per_residual * self.free_residual)
        for r in range(self.table.m):
            seen.penalty += entry_value(row_entry(self.table, r), self.inside[r])
            fit_in(row_entry(self.table, r), self.u[r], 0, &seen)
        if self.fit.complete:
            self.list_columns(x, moves)
        self.survey(x, moves, &seen)
        if self.table.ranks is not None:
            self.survey_ranks(x, moves, &seen)
        self.stationary = seen.stationary
        self.penalty = seen.penalty
        self.objective = self.fit.value + seen.penalty
        self.goal = self.tol * self.objective
        self.scale = self.objective + (0 if self.feasible else self.distance)
        self.dual_residual = sqrt(seen.squares + self.fit.gradient[self.fit.p] ** 2)

        self.scaling = seen.needed * RETREAT
        if only_if_stationary and not seen.stationary:
            self.estimate = INFINITY
            return
        self.estimate = self.gap_at(x, self.scaling)
        if seen.strict < seen.needed and not self.estimate + seen.moved <= self.goal:
            other = self.gap_at(x, seen.strict * RETREAT)
            if other < self.estimate:
                self.scaling, self.estimate = seen.strict * RETREAT, other
        self.estimate += seen.moved

    cdef void look_at_rows(self, const double *x) noexcept nogil:
        cdef Py_ssize_t p = self.fit.p, r, k
        cdef double price = 0, squares = 0, terms, outside
        cdef Entry e
        cdef Row row
        self.feasible = True
        self.distance = 0
        if not self.table.m:
            return
        self.table.image(x, &self.image[0])
        memcpy(&self.pulls[0], &self.fit.gradient[0], (p + 1) * sizeof(double))
        memset(&self.column_terms[0], 0, (p + 1) * sizeof(double))
        for r in range(self.table.m):
            e = row_entry(self.table, r)
            self.inside[r] = entry_clip(e, self.image[r])
            self.u[r] = nearest_slope(e, self.table.z[r], self.table.multiplier[r])
            row = load(self.table.C, r, self.table.buffer)
            terms = 0
            for k in range(row.count):
                self.pulls[row.columns[k]] += row.values[k] * self.u[r]
                self.column_terms[row.columns[k]] += fabs(row.values[k] * self.u[r])
                terms += fabs(row.values[k] * x[row.columns[k]])
            self.row_terms[r] = terms
            outside = fabs(self.image[r] - self.inside[r])
            self.feasible &= outside <= allowed_violation(self.tol, terms, row.count, 0)
            price += fabs(self.u[r]) * outside
            self.distance += self.table.row_scales[r] * outside * outside / 2
            squares += (self.image[r] - self.table.z[r]) ** 2
        # A violation also buys an objective below the optimum, at the multiplier's price.
        self.feasible &= price <= self.tol * self.fit.value / 2
        self.primal_residual = sqrt(squares)

    cdef double gap_at(self, const double *x, double scaling) noexcept nogil:
        """The gap to expect at that scaling of the dual point."""
        cdef double terms = 0, squares = self.free_residual ** 2
        cdef double gap = self.column_gap(x, scaling, Moves(0, 0, 0, 0), &terms)
        cdef Py_ssize_t r
        gap += (1 - scaling) ** 2 * self.fit.value
        for r in range(self.table.m):
            gap += worst_gap(row_entry(self.table, r), self.inside[r], scaling * self.u[r], 0)
        return gap + (squares / (2 * self.fit.curvature) if squares else 0)

    cdef void fill_free_residuals(self, const double *x, double scaling) noexcept nogil:
        cdef Moves moves = self.moves(scaling, 0)
        cdef Py_ssize_t a, j
        self.free.residuals[0] = scaling * self.fit.gradient[self.fit.p]
        self.free.roundings[0] = scaling * moves.of_rows * self.fit.intercept
        for a in range(1, self.free.count + 1):
            j = self.free.columns[a]
            self.free.residuals[a] = scaling * (self.pull[j] + self.own_slope(j, x))
            self.free.roundings[a] = self.move(j, moves) + ROUNDING * fabs(self.free.residuals[a])

    cdef double prove(self, const double *x) except? -1 nogil:
        """Tries a bound, and once more if free columns spilled more than the look allowed for."""
        cdef double expected = self.spill_per_residual, gap = self.bound(x)
        if gap < INFINITY or not (self.free.count and self.spill_per_residual > expected):
            return gap
        self.look(x, False)
        return self.bound(x) if self.estimate <= self.goal else INFINITY

    cdef double bound(self, const double *x) except? -1 nogil:
        """A bound on objective - optimum, for the true objective at x and for the computed one.

        It follows a look with a complete gradient.
        """
        cdef double s = self.scaling, residual = s * self.free_residual
        cdef double gap, row_part = 0, u
        cdef LossSide side
        cdef Py_ssize_t r
        self.fill_free_residuals(x, s)
        self.fit.loss_side(s, self.free, self.goal, &side)
        if residual and side.spill:
            self.spill_per_residual = SPILL_MARGIN * side.spill / residual
            self.spill_per_residual *= TURNING if self.free.count else 1
        self.list_columns(x, self.moves(s, side.spill))
        gap = self.column_gap(x, s, self.moves(s, side.spill), &row_part)
        for r in range(self.table.m):
            u = s * self.u[r]
            gap += worst_gap(row_entry(self.table, r), self.inside[r], u, 0)
            gap += u * (self.inside[r] - self.image[r])  # the point is not charged for that
            row_part += (fabs(u) + row_entry(self.table, r).l1) * self.row_terms[r]
        gap = total_gap(self.fit.value, side.gap, side.growths, self.penalty, gap,
                        s * self.fit.norm * side.predictor_error, self.table.longest_row, row_part)
        gap = max(gap, 0) + ROUNDING * self.objective + self.fit.rounding()
        return gap + self.fit.intercept_rounding(x, self.intercept_residual())
