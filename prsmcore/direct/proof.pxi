"""Judges the direct engine's points: a cheap estimate of the gap, and the proof of it.

The proof is that of prsm/_certificate/proof.py, where the intercept is the one free variable. The
dual point is theta = s slopes, u = s multiplier on the rows of C, and on each coefficient the u
that cancels its pull, gradient + C' multiplier. Only `bound` and what it calls decide what is
claimed.
"""

cdef double FIRST_SPILL = 2  # for a unit of the intercept's residual: rooms vary about that much
cdef double RETREAT = 1 - 4 * ROUNDING  # from the edge of the conjugate's domain
cdef double LISTED_SHARE = 0.6  # of the strength: the list then serves the next strength too
cdef double SAFE_SHARE = 0.999  # leaves room for any rounding of the test itself
cdef double SPILL_MARGIN = 1.1  # over the last one seen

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


cdef class Judge:
    cdef Fit fit
    cdef PenaltyTable table
    cdef Buffer buffer
    cdef double tol, spill_per_residual
    cdef const double[::1] sizes, term_sizes
    cdef double[::1] image, inside, u, row_terms, column_terms, pulls
    cdef const double *pull

    # The columns that are not zero, or whose pull reaches their L1 weight at the strength `level`
    cdef Py_ssize_t[::1] listed
    cdef Py_ssize_t count, evaluation
    cdef double level, size_per_l1, terms_per_l1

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
        self.buffer = Buffer(table.C)
        self.spill_per_residual = FIRST_SPILL
        self.sizes = np.sqrt(fit.mean_squares)
        self.term_sizes = fit.term_sizes
        self.image, self.inside, self.u, self.row_terms = np.empty((4, table.m + 1))
        self.column_terms, self.pulls = np.empty((2, fit.p + 1 if table.m else 1))
        self.listed = np.empty(fit.p + 1, np.intp)
        self.evaluation = -1
        cdef Py_ssize_t j
        cdef double l1
        for j in range(fit.p):
            l1 = at(table.coefs.l1, j)
            if l1:
                self.size_per_l1 = max(self.size_per_l1, self.sizes[j] / l1)
                self.terms_per_l1 = max(self.terms_per_l1, self.term_sizes[j] / l1)
        self.pull = &self.pulls[0] if table.m else &fit.gradient[0]

    cdef double intercept_residual(self) noexcept nogil:
        cdef double rounding = sum_rounding(self.fit.n) * self.fit.summed_norm
        return fabs(self.fit.gradient[self.fit.p]) + rounding * self.fit.intercept

    cdef Moves moves(self, double scaling, double spill) noexcept nogil:
        return Moves(scaling, spill, sum_rounding(self.fit.n) * self.fit.summed_norm,
                     sum_rounding(self.table.longest_column) if self.table.m else 0)

    cdef double move(self, Py_ssize_t j, Moves moves) noexcept nogil:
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
        """Makes sure that every other column is zero, with a u that stays inside its L1 bound
        however far it moves. Such a column adds nothing to the gap."""
        cdef double most = moves.spill * self.size_per_l1 + moves.of_rows * self.terms_per_l1
        cdef double safe = (self.table.strength - most / ROOM_SHARE) * SAFE_SHARE * (not moves.of_C)
        if self.evaluation == self.fit.evaluations and self.level <= max(safe, 0):
            return
        cdef double level = min(safe, LISTED_SHARE * self.table.strength) if safe > 0 else 0
        cdef Values l1 = self.table.coefs.l1, center = self.table.coefs.center
        cdef Py_ssize_t *listed = &self.listed[0]
        cdef Py_ssize_t count = 0, j
        cdef bint centered = not self.table.coefs.only_l1
        for j in range(self.fit.p):
            listed[count] = j
            count += (x[j] != 0) | (not fabs(self.pull[j]) < level * at(l1, j)) | (
                centered and at(center, j) != 0)
        self.count, self.level, self.evaluation = count, level, self.fit.evaluations

    cdef void survey(self, const double *x, Moves moves, Findings *seen) noexcept nogil:
        cdef double move, violation
        cdef Py_ssize_t j
        cdef Entry e
        for j in self.columns()[:self.column_count()]:
            move = self.move(j, moves)
            e = coef_entry(self.table, j)
            seen.penalty += entry_value(e, x[j])
            seen.moved += 0 if e.ridge else move * fabs(x[j])
            fit_in(e, -self.pull[j], move, seen)
            violation = max(entry_violation(e, x[j], -self.pull[j]), 0)
            seen.squares += violation * violation
            seen.stationary &= violation <= (1 - EXACT_SCALING) * fabs(self.pull[j])

    cdef double column_gap(self, const double *x, double scaling, Moves moves,
                           double *terms) noexcept nogil:
        """The most that g(x) + g*(u) - u . x can be on the coefficients. Counts its terms."""
        cdef double gap = 0, move, u
        cdef Py_ssize_t j
        for j in self.columns()[:self.column_count()]:
            move = self.move(j, moves)
            u = -scaling * self.pull[j]
            gap += worst_gap(coef_entry(self.table, j), x[j], u, move)
            terms[0] += (fabs(u) + move) * fabs(x[j])
        return gap

    cdef void look(self, const double *x) noexcept nogil:
        """Estimates the gap at the latest evaluation, on the columns that its gradient covers."""
        cdef Moves moves = self.moves(1, self.spill_per_residual * self.intercept_residual())
        cdef Findings seen = Findings(0, 0, 0, 1, 1, True)
        cdef double other
        cdef Py_ssize_t r
        self.look_at_rows(x)
        for r in range(self.table.m):
            seen.penalty += entry_value(row_entry(self.table, r), self.inside[r])
            fit_in(row_entry(self.table, r), self.u[r], 0, &seen)
        if self.fit.complete:
            self.list_columns(x, moves)
        self.survey(x, moves, &seen)
        self.stationary = seen.stationary
        self.penalty = seen.penalty
        self.objective = self.fit.value + seen.penalty
        self.goal = self.tol * self.objective
        self.scale = self.objective + (0 if self.feasible else self.distance)
        self.dual_residual = sqrt(seen.squares + self.fit.gradient[self.fit.p] ** 2)

        self.scaling = seen.needed * RETREAT
        self.estimate = self.gap_at(x, self.scaling)
        if seen.strict < seen.needed:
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
            row = load(self.table.C, r, self.buffer)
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
        cdef double slope = self.fit.gradient[self.fit.p], terms = 0
        cdef double gap = self.column_gap(x, scaling, Moves(0, 0, 0, 0), &terms)
        cdef Py_ssize_t r
        gap += (1 - scaling) ** 2 * self.fit.value
        for r in range(self.table.m):
            gap += worst_gap(row_entry(self.table, r), self.inside[r], scaling * self.u[r], 0)
        return gap + (slope * slope / (2 * self.fit.curvature) if slope else 0)

    cdef double bound(self, const double *x) except? -1 nogil:
        """A bound on objective - optimum, for the true objective at x and for the computed one.

        It follows a look with a complete gradient.
        """
        cdef double s = self.scaling, residual = s * self.intercept_residual()
        cdef double gap, row_part = 0, u
        cdef LossSide side
        cdef Py_ssize_t r
        self.fit.loss_side(s, residual, self.goal, &side)
        if residual and side.spill:
            self.spill_per_residual = SPILL_MARGIN * side.spill / residual
        self.list_columns(x, self.moves(s, side.spill))
        gap = self.column_gap(x, s, self.moves(s, side.spill), &row_part)
        for r in range(self.table.m):
            u = s * self.u[r]
            gap += worst_gap(row_entry(self.table, r), self.inside[r], u, 0)
            gap += u * (self.inside[r] - self.image[r])  # the point is not charged for that
            row_part += (fabs(u) + row_entry(self.table, r).l1) * self.row_terms[r]
        gap = total_gap(self.fit.value, side.gap, side.growths, self.penalty, gap,
                        s * self.fit.norm * side.predictor_error, max(self.table.C.longest, 1),
                        row_part)
        gap = max(gap, 0) + ROUNDING * self.objective + self.fit.rounding()
        return gap + self.fit.intercept_rounding(x, self.intercept_residual())
