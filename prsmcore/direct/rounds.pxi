"""The direct engine's rounds, its line search and its step to the next strength, with no GIL.

It ends a point only by a proof. Whatever it cannot prove, it hands on with a reason.
"""

cdef enum:
    PATIENCE = 3  # rounds without progress
    # Slow rounds in spite of an exact solve: the valley is then too narrow for a Gram matrix.
    SETBACKS = 3
    KINKED_SETBACKS = 10  # a loss whose curvature jumps has some in any case

cdef double GOAL_SHARE = 0.3  # of the gap, that a model's own residual may cause
cdef double FORCING = 0.1  # how far to reduce it, where the model is not yet the whole problem
cdef double LOOK_OUTSIDE = 4  # passes' worth of work, after which a full gradient costs little
cdef double SWEEP_DRIFT = 0.01  # sweeps take new curvatures so cheaply that this calls for them
cdef double LEAST_LISTED = 0.6  # of the strength: below it, most columns would be listed
cdef const char *PROVED = ""


@cython.final
cdef class DirectRounds:
    """Solves one model at one strength after another, in one workspace."""

    cdef Fit fit
    cdef PenaltyTable table
    cdef Meter meter
    cdef Judge judge
    cdef Screen screen
    cdef Trail trail
    cdef Fusion fusion
    cdef unsigned char[::1] pinned
    cdef Minimizer minimizer
    cdef Points points
    cdef object watch

    cdef double[::1] x, trial, pulls, step, change, image
    cdef const double[::1] usual
    cdef double[:, ::1] workspace, entries
    cdef Py_ssize_t[::1] spans
    cdef Quadratic model
    cdef HistoryRow *records
    cdef Py_ssize_t rounds, first_sweep, setbacks

    cdef bint evaluated, stale, grown
    cdef double majorant_weight, drift, last_decrease
    cdef double proved_objective
    cdef double unchecked  # the work since the gradient was last complete

    def __init__(self, Minimizer minimizer, Judge judge, Screen screen, x, usual):
        """`x` is the start, and `usual` each variable's usual curvature."""
        cdef Fit fit = minimizer.fit
        cdef PenaltyTable table = minimizer.table
        self.minimizer = minimizer
        self.fit = fit
        self.table = table
        self.meter = fit.meter
        self.judge = judge
        self.screen = screen
        self.trail = Trail(fit.p + 1)
        self.fusion = Fusion(table.C) if table.m else None
        self.pinned = np.empty(fit.p + 1, np.uint8)
        self.x = np.array(x)
        self.trial = np.array(x)
        self.pulls = np.empty(fit.p + 1)
        self.usual = usual
        most = table.m + fit.p + 1
        self.step, self.change, self.image = np.empty((3, most))
        self.workspace = np.empty((8, most))
        self.spans = np.zeros(most, np.intp)
        self.entries = np.empty((most, sizeof(Entry) // sizeof(double)))
        self.model = Quadratic(0, <Entry *> &self.entries[0, 0], &self.workspace[0, 0],
                               &self.workspace[1, 0], &self.workspace[2, 0], &self.workspace[3, 0],
                               &self.workspace[4, 0], &self.workspace[5, 0], &self.spans[0],
                               &self.workspace[6, 0], &self.workspace[7, 0])
        self.majorant_weight = 0 if fit.quadratic else FIRST_WEIGHT
        self.proved_objective = NAN
        self.stale = True

    def resume(self, const double[::1] z, const double[::1] multiplier, double proved_objective):
        """Takes up the loop's x2 and multiplier on the rows of C.

        A start with that objective has been proved before, perhaps by the splitting engine's better
        dual point. It takes no round here.
        """
        self.proved_objective = proved_objective
        cdef Py_ssize_t r
        for r in range(self.table.m):
            self.table.z[r], self.table.multiplier[r] = z[r], -multiplier[r]

    def walk(self, const double[::1] strengths, double max_iter, Points points, watch):
        """Proves each strength in turn, or stops at the first that it cannot and returns why not.

        The budget may cut it short, by raising. The point that it leaves unproved is written too.
        `watch(proved)`, if it is given, finds each round written there, and says whether to stop.
        """
        cdef const char *reason = PROVED
        cdef Py_ssize_t k
        cdef double fall
        self.points, self.watch = points, watch
        self.rounds = -1
        try:
            self.meter.check()
            with nogil:
                for k in range(strengths.shape[0]):
                    self.records = points.records_of(k)
                    self.table.strength = strengths[k]
                    fall = strengths[min(k + 1, strengths.shape[0] - 1)] / (strengths[k] or 1)
                    self.judge.listed_share = max(LEAST_LISTED, (1 - NEAR_MISS) * fall * fall)
                    reason = self.run(max_iter)
                    if reason != PROVED:
                        break
                    self.write()
                    points.proved += 1
                    self.rounds = -1
                    self.meter.restart()
                    self.meter.count(0, 0)  # raises if the time is up
        finally:
            if points.proved < strengths.shape[0]:
                self.write()
            self.points = self.watch = None
        return reason.decode()

    cdef void write(self) noexcept nogil:
        self.points.write(self.judge, &self.x[0], self.rounds, self.minimizer.ran)

    cdef int show(self, bint proved) except -1 with gil:
        """Shows the round to the watcher, and says whether it asks to stop."""
        self.write()
        return bool(self.watch(proved))

    cdef const char *run(self, double max_iter) except NULL nogil:
        """Takes rounds at one strength. Returns PROVED, or else the reason in the user's words."""
        cdef double *x = &self.x[0]
        cdef double best = INFINITY, least_error = INFINITY
        cdef Py_ssize_t last_progress = 0
        cdef bint proved, stopped
        cdef HistoryRow *record
        self.minimizer.ran = 0
        if not self.evaluated:
            self.screen.admit_support(x)
            self.fit.evaluate(x)
            self.evaluated = True
        self.first_sweep = self.minimizer.sweeps
        self.last_decrease = INFINITY
        self.setbacks = 0
        while True:
            proved = self.judge_round()
            stopped = self.rounds and self.watch is not None and self.show(proved)
            if proved:
                self.trail.add(self.table.strength, x, &self.fit.gradient[0])
                return PROVED
            record = &self.records[self.rounds]
            if (descends(record.objective, best) or error_falls(record.error, least_error)
                    or (self.grown and not self.screen.restarted)):
                last_progress = self.rounds
            best, least_error = min(best, record.objective), min(least_error, record.error)
            if stopped:
                return "the callback asked to stop"
            if not best < INFINITY:
                return "the objective overflows at the start"
            if self.rounds >= min(max_iter, <double> MOST_ROUNDS):
                return "its rounds ran out"
            if self.rounds - last_progress >= PATIENCE:
                return "it stopped improving before it had a proof"
            if self.judge.tol * self.judge.scale <= self.fit.rounding():
                return "tol asks for a gap that is within the rounding of the loss"
            if self.setbacks >= (KINKED_SETBACKS if self.fit.jumps else SETBACKS):
                return "the columns are too collinear for their Gram matrix"
            if not self.rounds and fabs(best - self.proved_objective) < SUM_ROUNDING * best:
                return "the warm start needs only its proof"
            if not self.take_round():
                return "it found no lower point, and had no proof"

    cdef int judge_round(self) except -1 nogil:
        """Records the round, and says whether it is proved."""
        cdef const double *x = &self.x[0]
        cdef double gap = NAN
        cdef bint due = (self.rounds < 0 or not self.screen.settled
                         or self.unchecked > LOOK_OUTSIDE * self.fit.pass_work)
        if not (due or self.fit.complete):
            self.judge.look(x, False)
            due = self.judge.estimate <= self.judge.goal
        if due or self.fit.complete:
            self.fit.complete_gradient()
            self.judge.look(x, self.rounds < 0 and self.trail.count)
            self.unchecked = 0
        # The last strength's solution, or zero, may be within tol, but a round is a better answer.
        cdef bint untouched = self.rounds < 0 and (self.trail.count or not self.judge.penalty)
        if (self.judge.estimate <= self.judge.goal and self.judge.feasible
                and (self.judge.stationary or not untouched)):
            gap = self.judge.prove(x)
        cdef double likely = min(self.judge.estimate, self.judge.scale) + self.judge.distance
        cdef double error = gap if gap < INFINITY else max(likely, UNPROVED * self.judge.goal)
        self.rounds += 1
        self.records[self.rounds] = HistoryRow(
            self.judge.objective, gap if gap < INFINITY else NAN, error / self.judge.scale,
            self.judge.primal_residual, self.judge.dual_residual, self.meter.passes,
            perf_counter() - self.meter.started, self.minimizer.sweeps - self.first_sweep)
        return gap <= self.judge.goal and gap < INFINITY

    cdef int take_round(self) except -1 nogil:
        """Takes one round, with W the working set:

        1. W <- the support of x, and the columns that most violate the KKT conditions
        2. q <- the loss's quadratic model on W: at x or, at a new strength, at the path's guess
        3. v <- the minimiser of q + g
        4. x <- a line search from x towards v
        5. keep, correct or drop q's Hessian, by how well it predicted the step

        Says whether x has moved.
        """
        cdef bint guesses = not self.rounds and self.trail.aim(self.table.strength, KEPT) > 1
        cdef double decrease, length
        self.grown = False
        if self.fit.complete:
            self.choose_columns(guesses)
        if self.stale:
            self.retake()
        decrease = self.propose(guesses)
        if guesses and decrease <= 0:
            decrease = self.propose(False)
        length = self.search_line(decrease)
        if length:
            self.review(length, decrease)
        return length > 0

    cdef int choose_columns(self, bint guesses) except -1 nogil:
        """Updates the working set by the pulls or, at a new strength, by the path's guess."""
        cdef Py_ssize_t before = self.fit.count, j, k
        for k in range(self.judge.count):
            j = self.judge.listed[k]
            self.pulls[k] = self.judge.pull[j]
            if guesses:
                self.pulls[k] += self.trail.extend(GRADIENT, j) - self.fit.gradient[j]
        self.screen.update(&self.x[0], &self.judge.listed[0], &self.pulls[0], self.judge.count)
        self.grown = self.fit.count != before
        self.stale |= self.screen.restarted or (self.grown and not self.fit.incremental)
        return 0

    cdef void retake(self) noexcept nogil:
        self.fit.weigh(self.majorant_weight)
        self.minimizer.forget()
        self.stale = False
        self.drift = 0

    cdef void state_model(self, bint guesses) noexcept nogil:
        cdef Quadratic model = self.model
        cdef Py_ssize_t m = self.table.m, k, j
        cdef double size, largest = 0, objective = self.judge.scale
        cdef const double *gradient = &self.fit.gradient[0]
        cdef Entry e
        self.model.size = model.size = m + self.fit.count
        for k in range(self.fit.count):
            j = self.fit.variables[k]
            model.anchor[m + k] = self.trail.extend(POINT, j) if guesses else self.x[j]
            model.slope[m + k] = self.trail.extend(GRADIENT, j) if guesses else gradient[j]
            model.v[m + k] = self.x[j]
            model.usual[m + k] = self.usual[j]
            self.trial[j] = model.anchor[m + k]
            if k:
                model.entries[m + k] = e = coef_entry(self.table, j)
                model.spans[m + k] = 0
                if self.table.roles[j] & GROUPED:
                    model.spans[m + k] = self.table.span(j) if self.table.group(j)[0] == j else -1
                    model.radii[m + k] = self.table.radius(j)
                    model.scales[m + k] = self.table.scales[j]
                # A residual r on this entry costs the gap about r / size of the penalty.
                size = self.table.strength * self.table.unit_slack(j)
                size = max(size, sqrt(e.ridge * objective)) if e.ridge else size
                model.units[m + k] = 1 / size if size and not self.table.roles[j] & FREE else 0
                largest = max(largest, self.usual[j] * model.units[m + k] ** 2)
        size = INFINITY if self.fit.intercept else 0
        model.entries[m] = Entry(0, 0, -size, size, 0)
        self.table.image(&self.trial[0], model.anchor)
        for k in range(m):
            model.entries[k] = row_entry(self.table, k)
            model.slope[k] = 0
            model.v[k] = entry_clip(model.entries[k], self.table.z[k])
            model.usual[k] = self.table.row_scales[k]
        model.units[m] = 0
        largest = largest or 1 / objective
        for k in range(model.size):  # the other residuals spill onto those columns
            if k < m or not model.units[k]:
                model.units[k] = sqrt(largest / model.usual[k])

    cdef void guess(self, bint guesses) noexcept nogil:
        """Extends the path's last stretch. A variable stops at its kink before it crosses it."""
        cdef Quadratic model = self.model
        cdef Py_ssize_t m = self.table.m, k
        cdef double guess, kink
        memcpy(model.guess, model.v, model.size * sizeof(double))
        if guesses:
            self.trail.aim(self.table.strength, 2)
            for k in range(m + 1, model.size):
                if not is_active(model.entries[k], model.v[k]):
                    guess = self.trail.extend(POINT, self.fit.variables[k - m])
                    kink = model.entries[k].center
                    if model.entries[k].l1 or model.v[k] == kink:
                        guess = guess if (guess - kink) * (model.v[k] - kink) > 0 else kink
                    model.guess[k] = entry_clip(model.entries[k], guess)

    cdef double propose(self, bint guesses) except? -1 nogil:
        """Leaves the model's minimiser in `trial`, and returns the decrease of the objective that
        the loss's tangent predicts there; NaN if the minimiser was not found."""
        cdef Py_ssize_t m = self.table.m, k, j
        cdef double goal = self.judge.tol * self.judge.scale, slope = 0
        cdef bint is_the_problem = self.fit.quadratic and (guesses or not self.grown)
        cdef Accuracy accuracy = Accuracy(
            GOAL_SHARE * min(goal / self.judge.penalty, sqrt(goal / self.fit.value), FORCING),
            0 if is_the_problem and self.screen.settled else FORCING, self.screen.settled)
        self.state_model(guesses)
        self.guess(guesses)
        if not self.minimizer.minimize(self.model, accuracy, INFINITY):
            return NAN
        self.unchecked += self.minimizer.work
        for k in range(self.fit.count):
            self.trial[self.fit.variables[k]] = self.model.v[m + k]
        if m:
            self.fuse()
        for k in range(self.fit.count):
            j = self.fit.variables[k]
            slope += self.fit.gradient[j] * (self.trial[j] - self.x[j])
        return self.penalty(&self.x[0]) - self.penalty(&self.trial[0]) - slope

    cdef void fuse(self) noexcept nogil:
        """Makes the coefficients of `trial` equal wherever the model has fused them."""
        cdef const Py_ssize_t *members = &self.fusion.members[0]
        cdef Py_ssize_t j
        for j in members[:self.fusion.size]:
            self.pinned[j] = self.fit.position[j] < 0 or is_active(coef_entry(self.table, j),
                                                                   self.trial[j])
        self.fusion.level(&self.trial[0], self.model.v, &self.usual[0], &self.pinned[0])
        for j in members[:self.fusion.size]:
            self.trial[j] = entry_clip(coef_entry(self.table, j), self.trial[j])

    cdef double penalty(self, const double *x) noexcept nogil:
        """g at x, with any violated constraint charged by its multiplier."""
        cdef double total = self.table.sorted_norm(x, &self.fit.variables[1], self.fit.count - 1)
        cdef double inside
        cdef Py_ssize_t m = self.table.m, k
        self.table.image(x, &self.image[0])
        for k in range(m):
            inside = entry_clip(self.model.entries[k], self.image[k])
            total += entry_value(self.model.entries[k], inside)
            total += EXACT_PENALTY * fabs(self.table.multiplier[k] * (self.image[k] - inside))
        for k in range(1, self.fit.count):
            total += entry_value(self.model.entries[m + k], x[self.fit.variables[k]])
            if self.model.spans[m + k] > 0:
                total += self.model.radii[m + k] * self.table.norm(self.fit.variables[k], x)
        return total

    cdef double search_line(self, double decrease) except -1 nogil:
        """Moves x towards `trial`, and returns the share of the way; 0 if no point is lower."""
        cdef Py_ssize_t m = self.table.m, count = self.fit.count, k, j, _
        cdef double start = self.fit.value, length = 1, slope = 0, cut
        cdef double rounding = self.fit.rounding() + SUM_ROUNDING * self.judge.penalty
        cdef double *step = &self.step[m]
        cdef double *change = &self.change[m]
        if not decrease >= -rounding - self.judge.goal * GOAL_SHARE * (m > 0):
            return 0
        for k in range(count):
            j = self.fit.variables[k]
            step[k] = self.trial[j] - self.x[j]
            change[k] = -self.fit.gradient[j]
            slope -= change[k] * step[k]
        for _ in range(MOST_TRIALS):
            self.fit.evaluate(&self.trial[0])
            cut = step_cut(self.fit.value - start - length * slope, length * decrease,
                           rounding + self.fit.value_error)
            if cut == 1:
                break
            length *= cut
            for k in range(count):
                j = self.fit.variables[k]
                self.trial[j] = entry_clip(self.model.entries[m + k], self.x[j] + length * step[k])
        else:
            return 0

        self.table.image(&self.x[0], &self.image[0])
        self.table.image(&self.trial[0], &self.step[0])
        for k in range(m):
            self.step[k] -= self.image[k]
            self.table.z[k] = self.model.v[k]
        for k in range(count):
            j = self.fit.variables[k]
            step[k] *= length
            change[k] += self.fit.gradient[j]
            self.x[j] = self.trial[j]
        return length

    cdef int review(self, double length, double decrease) except -1 nogil:
        cdef double before = self.majorant_weight
        cdef bint slow = self.screen.settled and decrease > SLOW * self.last_decrease
        cdef bint has_gram = self.minimizer.has_gram
        self.last_decrease = decrease
        if not self.fit.quadratic:
            self.drift += length * sqrt(max(decrease, 0) / self.fit.curvature)
            self.majorant_weight = next_majorant_weight(before, length, self.fit.jumps, 1)
            self.stale = slow or reweighted(self.majorant_weight, before, self.fit.jumps)
            self.stale |= not self.drift <= (STALE_DRIFT if has_gram else SWEEP_DRIFT)
        # A fresh Hessian that serves badly has too few rows or digits.
        if (length < 1 or slow) and self.drift < STALE_DRIFT and has_gram:
            self.setbacks += self.fit.exact
            if not self.fit.exact:
                self.fit.ask_for_more()
                self.stale = True
        if not (self.stale or (self.fit.quadratic and self.fit.exact)):
            self.minimizer.correct(self.model, &self.step[0], &self.change[0])
        return 0
