"""An active-set method on the working set's Gram matrix, which is kept from point to point.

Coordinate sweeps decide which variables are free, and a Cholesky factor then solves for those.
The rows of C have variables z of their own, which the method of multipliers ties to C w. A group
that is not zero is smooth, and adds its curvature to the factor.
"""

cdef double TIGHT = 1e-9  # the residual, and the multipliers' last change, that count as none
cdef int MOST_TIES = 30  # updates of the multipliers, each of which gains several digits
cdef double FACTOR_SPEED = 12  # size^3 over the work of a factorization by LAPACK
cdef double CYCLING_SWEEPS = 2000  # the work, in sweeps, after which the pivots must be cycling
cdef double CHEAP_DIGITS = 0.01  # beyond what is asked: a factor gives them, and they spare a round
cdef double FEWEST_TO_SPLIT = 100  # variables; fewer take their pivots in no time
cdef int SPLIT_STEPS = 30  # cost about as much as the factor, and find most of the active set
cdef double SPLIT_RHO = 5  # times a variable's usual curvature: 2 to 8 serve alike on covariances
cdef double RELAXATION = 1.8  # 2 is plain Peaceman-Rachford, which need not converge
cdef double SWEEP_OVERHEAD = 20  # for each variable, in entries
cdef double NEGLIGIBLE_RIDGE = 1e-4  # of a pivot: a Newton step is then off by as little
cdef double GOOD_STEP = 0.03  # of the residual: if more is left, the groups' curvatures are old
cdef int MOST_HALVINGS = 10  # of a Newton step on groups, which the sweeps can do without
cdef int STEPS_IN_A_GROUP = 2  # of a sweep, which need only tell whether the group is zero


@cython.final
cdef class ActiveSet(OnGram):
    cdef double[::1] diagonal, residuals, moved, metric, earlier_slopes
    cdef double[::1] bends, normals  # radius / norm, and the norm's gradient, as they were factored
    cdef GroupStep group_step
    cdef double factored_strength
    cdef bint guessed  # the active set is nearly right, and a sweep would spoil it

    def __init__(self, Fit fit, PenaltyTable table, Py_ssize_t largest):
        OnGram.__init__(self, fit, table, largest)
        (self.diagonal, self.residuals, self.moved, self.metric, self.earlier_slopes, self.bends,
         self.normals) = np.empty((7, self.free.shape[0]))
        self.group_step = GroupStep(table.largest_group) if table.groups else None

    cdef int minimize(self, Quadratic model, Accuracy accuracy, double most_work) except -1 nogil:
        cdef Py_ssize_t m = self.table.m, size = model.size, j
        self.ran |= BY_ACTIVE_SET
        most_work = min(most_work, CYCLING_SWEEPS * size * (size + SWEEP_OVERHEAD) * (1 + m))
        if accuracy.final:
            accuracy = Accuracy(CHEAP_DIGITS * accuracy.goal, CHEAP_DIGITS * accuracy.forcing, True)
        if m + self.known < size:
            self.extend(model)
        if self.table.has_ridge and self.table.strength != self.factored_strength:
            self.follow_ridge(model)
        self.work = 0
        memcpy(&self.slopes[0], model.slope, size * sizeof(double))
        for j in range(size):
            self.diagonal[j] = self.K[j, j] + self.damping[j] + model.entries[j].ridge
            if model.spans[j]:  # their path is curved, so the guess spares a Newton step
                model.v[j] = model.guess[j]
            if model.spans[j] > 0:
                fill_metric(&self.K[j, j], model.spans[j], self.K.shape[1], &self.damping[j],
                            &self.metric[j])
            if model.v[j] != model.anchor[j]:
                self.add_line(size, j, model.v[j] - model.anchor[j])
        if m and not self.sweeps and size - m > max(self.fit.p, FEWEST_TO_SPLIT):
            self.split(model)
        if m:
            return self.tie(model, min(accuracy.goal, TIGHT), most_work)
        return self.descend(model, accuracy, most_work)

    cdef void follow_ridge(self, Quadratic model) noexcept nogil:
        """Drops the factor after the strength has changed, unless its ridges were negligible."""
        cdef double change = fabs(self.factored_strength / self.table.strength - 1)
        cdef Py_ssize_t i
        for i in range(self.factor.size):
            if not (change * model.entries[self.factor.members[i]].ridge * self.factor.U[i, i] ** 2
                    < NEGLIGIBLE_RIDGE):
                self.factor.clear()
                break
        if not self.factor.size:
            self.factored_strength = self.table.strength

    cdef int split(self, Quadratic model) except -1 nogil:
        """Peaceman-Rachford steps between the quadratic and the entries. From a cold start on all
        the columns, they spare hundreds of pivots."""
        cdef Py_ssize_t size = model.size, j, _
        cdef double *point = &self.coefficients[0]  # whose prox is x2
        cdef double *x1 = &self.direction[0]
        cdef double *x2 = &self.moved[0]
        cdef double *rho = &self.residuals[0]
        for j in range(size):
            rho[j] = SPLIT_RHO * model.usual[j]
            self.free[j], x2[j], point[j] = j, model.v[j], model.v[j]
        self.factor.reserve(size)
        for j in range(size):
            self.factor.fill_row(j, &self.free[0], size, &self.K[j, 0], self.K[j, j] + rho[j])
        if not self.factor.rebuild(&self.free[0], size):
            return 0
        for _ in range(SPLIT_STEPS):
            for j in range(size):
                x1[j] = rho[j] * (2 * x2[j] - point[j] - model.v[j]) - self.slopes[j]
            self.factor.solve(x1)
            for j in range(size):
                point[j] += RELAXATION * (model.v[j] + x1[j] - x2[j])
                x2[j] = entry_prox(model.entries[j], rho[j] * point[j], rho[j])
            self.fit.meter.tick(size * size)
        self.factor.clear()
        self.guessed = True
        for j in range(size):
            self.add_line(size, j, x2[j] - model.v[j])
            model.v[j] = x2[j]
        return 0

    cdef int tie(self, Quadratic model, double goal, double most_work) except -1 nogil:
        """The method of multipliers. Row r of K is -rho times the coefficients of C_r w - z_r."""
        cdef Py_ssize_t m = self.table.m, size = model.size, r, _
        cdef double *multiplier = &self.table.multiplier[0]
        cdef double largest, last = INFINITY, change
        for r in range(size):  # stiff ties make the slopes' own rounding large
            goal = max(goal, SUM_ROUNDING * fabs(model.v[r]) * self.diagonal[r] * model.units[r])
        for r in range(m):
            self.add_line(size, r, -multiplier[r] / self.K[r, r])
        for _ in range(MOST_TIES):
            if not self.descend(model, Accuracy(goal, 0, True), most_work):
                return False
            largest = 0
            for r in range(m):
                change = -dot(&self.K[r, 0], model.v, size)
                multiplier[r] += change
                self.add_line(size, r, -change / self.K[r, r])
                largest = max(largest, fabs(change) * model.units[r])
            if largest <= goal or last <= largest <= TIGHT * STIFFNESS:
                break
            last = largest
        for r in range(size):  # a value that only the ties' last slack keeps from its kink
            change = fabs(model.v[r] - model.entries[r].center) * self.diagonal[r]
            if model.entries[r].l1 and change * model.units[r] <= max(goal, TIGHT):
                model.v[r] = entry_clip(model.entries[r], model.entries[r].center)
        return True

    cdef int descend(self, Quadratic model, Accuracy accuracy, double most_work) except -1 nogil:
        """Takes a Newton step whenever the sweeps since the last one have cost as much."""
        cdef double paid = self.work, ticked = self.work, price
        cdef double residual = INFINITY if self.guessed else self.sweep(model)
        cdef double goal = max(accuracy.goal, 0 if self.guessed else accuracy.forcing * residual)
        cdef double before = INFINITY
        cdef Py_ssize_t count, changes, curved
        cdef bint solved = False, whole = False, exact = False, stale
        self.guessed = False
        while residual > goal:
            if self.work > most_work:
                return False
            count, changes, curved = self.list_free(model)
            stale = curved and solved and residual > GOOD_STEP * before
            if solved and not changes and (not curved or exact and residual >= before):
                break  # what is left is rounding
            changes += curved * stale
            price = count * count * min(changes + 1, 1 + count / FACTOR_SPEED)
            solved = self.table.m or self.work - paid >= price or (curved and solved and whole)
            if solved:
                self.follow(model, count, changes > count / FACTOR_SPEED, stale)
                whole = self.newton_step(model)
                exact = whole and stale
                self.work += price
                paid = self.work
            before, residual = residual, self.sweep(model)
            self.fit.meter.tick(self.work - ticked)
            ticked = self.work
        return True

    cdef (Py_ssize_t, Py_ssize_t, Py_ssize_t) list_free(self, Quadratic model) noexcept nogil:
        """Lists the places that are off their kinks and bounds. Returns how many there are, how
        many would enter or leave the factor, and how many are in groups."""
        cdef Py_ssize_t count = 0, changes = 0, curved = 0, j
        cdef bint free, in_zero_group = False
        for j in range(model.size):
            if model.spans[j] >= 0:
                in_zero_group = model.spans[j] and not group_norm(from_place(model, j), model.v + j)
            free = not (in_zero_group or is_active(model.entries[j], model.v[j]))
            self.free[count] = j
            count += free
            changes += free != self.factor.inside[j]
            curved += free and model.spans[j] != 0
        return count, changes, curved

    cdef double sweep(self, Quadratic model) noexcept nogil:
        """Sweeps all the places once, and returns the largest residual that it met."""
        cdef double largest = 0, metric, new, move
        cdef Py_ssize_t j
        for j in range(model.size):
            if model.spans[j] > 0:
                largest = max(largest, self.update_group(model, j))
            if model.spans[j]:
                continue
            metric = self.diagonal[j] - model.entries[j].ridge
            new = entry_prox(model.entries[j], metric * model.v[j] - self.slopes[j], metric)
            move = new - model.v[j]
            if move:
                model.v[j] = new
                self.add_line(model.size, j, move)
                largest = max(largest, fabs(move) * self.diagonal[j] * model.units[j])
        self.sweeps += 1
        self.work += SWEEP_OVERHEAD * model.size
        return largest

    cdef double update_group(self, Quadratic model, Py_ssize_t first) noexcept nogil:
        cdef Py_ssize_t size = model.spans[first], a
        cdef const double *new = &self.group_step.new[0]
        memcpy(&self.group_step.gradient[0], &self.slopes[first], size * sizeof(double))
        cdef double residual = self.group_step.take(
            from_place(model, first), model.v + first, &self.K[first, first], self.K.shape[1],
            &self.metric[first], STEPS_IN_A_GROUP)
        for a in range(size):
            if new[a] != model.v[first + a]:
                self.add_line(model.size, first + a, new[a] - model.v[first + a])
                model.v[first + a] = new[a]
        self.work += SWEEP_OVERHEAD * size * STEPS_IN_A_GROUP
        return residual

    cdef int follow(self, Quadratic model, Py_ssize_t count, bint afresh,
                    bint stale) except -1 nogil:
        """Makes the factor's members the variables listed in `free`. If it is stale, the groups
        take their curvatures anew."""
        cdef const Py_ssize_t *free = &self.free[0]
        cdef double *stays = &self.moved[0]
        cdef double diagonal
        cdef const double *row
        cdef Py_ssize_t i, j
        self.factor.reserve(count)
        if afresh and count:
            self.factor.clear()
            self.take_curvatures(model)
            for i in range(count):
                row = self.curved_row(model, free[i], &diagonal)
                self.factor.fill_row(i, free, count, row, diagonal)
            if self.factor.rebuild(free, count):
                return 0
        memset(stays, 0, model.size * sizeof(double))
        for j in free[:count]:
            stays[j] = not (stale and model.spans[j])
        for i in range(self.factor.size - 1, -1, -1):
            if not stays[self.factor.members[i]]:
                self.factor.remove(i)
        self.take_curvatures(model)
        for j in free[:count]:
            if not self.factor.inside[j]:
                row = self.curved_row(model, j, &diagonal)
                self.factor.append(j, row, diagonal, self.damping[j])
                self.fit.meter.tick(count * count)
        return 0

    cdef void take_curvatures(self, Quadratic model) noexcept nogil:
        """Takes them at v, for the groups that have no member in the factor."""
        cdef Py_ssize_t first, j, inside
        cdef double norm
        for first in range(model.size if self.table.groups else 0):
            inside = 0
            for j in range(first, first + model.spans[first]):
                inside += self.factor.inside[j]
            if model.spans[first] > 0 and not inside:
                norm = group_norm(from_place(model, first), model.v + first)
                for j in range(first, first + model.spans[first]):
                    self.bends[j] = model.radii[j] / norm
                    self.normals[j] = model.scales[j] ** 2 * model.v[j] / norm

    cdef const double *curved_row(self, Quadratic model, Py_ssize_t j,
                                  double *diagonal) noexcept nogil:
        """Row j of K + bend (scales^2 - normal normal'), with its diagonal entry apart."""
        cdef double *row = &self.coefficients[0]
        cdef Py_ssize_t first = j, i
        diagonal[0] = self.diagonal[j]
        if not model.spans[j]:
            return &self.K[j, 0]
        while model.spans[first] < 0:
            first -= 1
        memcpy(row, &self.K[j, 0], model.size * sizeof(double))
        for i in range(first, first + model.spans[first]):
            row[i] -= self.bends[j] * self.normals[j] * self.normals[i]
        diagonal[0] += self.bends[j] * ((1 + PIVOT_DAMPING) * model.scales[j] ** 2
                                        - self.normals[j] ** 2)
        return row

    cdef int newton_step(self, Quadratic model) except -1 nogil:
        """Takes a Newton step on the factor's members. Each that meets a kink or a bound stops
        there, and leaves. Says whether the groups allowed the whole step."""
        cdef double *direction = &self.direction[0]
        cdef double *residuals = &self.residuals[0]
        cdef double *v = model.v
        cdef double length, limit, stop = 0
        cdef Py_ssize_t count = self.factor.size, blocked, i, j
        memcpy(&self.moved[0], v, model.size * sizeof(double))
        memcpy(&self.earlier_slopes[0], &self.slopes[0], model.size * sizeof(double))
        self.fill_residuals(model)
        while count:
            memcpy(direction, residuals, count * sizeof(double))
            self.factor.solve(direction)
            length, blocked = 1, -1
            for i in range(count):
                j = self.factor.members[i]
                limit = next_stop(model.entries[j], self.moved[j], direction[i])
                if fabs(limit - v[j]) < length * fabs(direction[i]):
                    length, blocked, stop = fabs((limit - v[j]) / direction[i]), i, limit
            for i in range(count):
                j = self.factor.members[i]
                v[j] += length * direction[i]
                residuals[i] *= 1 - length
            if blocked < 0:
                break
            v[self.factor.members[blocked]] = stop
            self.factor.remove(blocked)
            count -= 1
            memmove(residuals + blocked, residuals + blocked + 1,
                    (count - blocked) * sizeof(double))
            self.work += 2 * count * count
            self.fit.meter.tick(2 * count * count)
        for j in range(model.size):
            if v[j] != self.moved[j]:
                self.add_line(model.size, j, v[j] - self.moved[j])
        return not self.table.groups or self.shorten(model) == 1

    cdef void fill_residuals(self, Quadratic model) noexcept nogil:
        """Minus the model's gradient, for each of the factor's members."""
        cdef double *of_norms = &self.direction[0]
        cdef double norm = 0
        cdef Py_ssize_t i, j
        for j in range(model.size if self.table.groups else 0):
            if model.spans[j] > 0:
                norm = group_norm(from_place(model, j), model.v + j)
            if model.spans[j] and norm:
                of_norms[j] = model.radii[j] * model.scales[j] ** 2 * model.v[j] / norm
        for i in range(self.factor.size):
            j = self.factor.members[i]
            self.residuals[i] = -self.slopes[j] - nearest_slope(model.entries[j], model.v[j], 0)
            self.residuals[i] -= of_norms[j] if model.spans[j] else 0

    cdef double shorten(self, Quadratic model) noexcept nogil:
        """Cuts the last Newton step where a group passes zero, and then until the model falls.

        Returns the share that is left.
        """
        cdef const double *old = &self.moved[0]
        cdef const double *old_slopes = &self.earlier_slopes[0]
        cdef double *v = model.v
        cdef double length = 1, cut = 1, along, squares, slope, change
        cdef Py_ssize_t first, j, halvings
        for first in range(model.size):
            along = squares = 0
            for j in range(first, first + model.spans[first]):
                along += model.scales[j] ** 2 * old[j] * v[j]
                squares += (model.scales[j] * old[j]) ** 2
            cut = min(cut, squares / (squares - along)) if along < 0 else cut
        for halvings in range(MOST_HALVINGS + 1):
            cut = cut if halvings < MOST_HALVINGS else 0
            length *= cut
            change = 0
            for j in range(model.size if cut < 1 else 0):
                v[j] = old[j] + cut * (v[j] - old[j])
                self.slopes[j] = old_slopes[j] + cut * (self.slopes[j] - old_slopes[j])
            for j in range(model.size):
                if v[j] != old[j]:  # no step crosses a kink, so an entry is a parabola on the way
                    slope = nearest_slope(model.entries[j], (old[j] + v[j]) / 2, 0)
                    change += (v[j] - old[j]) * ((old_slopes[j] + self.slopes[j]) / 2 + slope)
                if model.spans[j] > 0:
                    change += group_change(from_place(model, j), old + j, v + j)
            if change <= 0:
                break
            cut = 0.5
        return length


cdef inline double next_stop(Entry e, double z, double direction) noexcept nogil:
    """The first kink or bound from z in that direction."""
    if direction > 0:
        return min(e.upper, e.center) if e.l1 and z < e.center else e.upper
    return max(e.lower, e.center) if e.l1 and z > e.center else e.lower
