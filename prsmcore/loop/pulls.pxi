"""The coefficients under dual ascent, as a function of the pulls on them:

    pulls = rho * center - X' (shares * theta) - C' u
    x = the minimiser of the entrywise terms plus rho x^2 / 2 - pulls x

So those terms stay inside an epoch. The others are split: they act on C x - b, with multipliers -u.
"""

cdef double NEGLIGIBLE_RIDGE = 1e-3  # of rho: an L1 term beside it then decides the gap

cdef enum Form:
    LINEAR  # one metric for all the columns, and no L1 term or bound
    SHRUNK  # one metric and one L1 weight
    SCALED  # a metric for each column, and no L1 term or bound
    VARIED

cdef double ONE = 1


cdef inline void fetch_each(const double *lines, Py_ssize_t width, const int32_t *columns,
                            Py_ssize_t count, Py_ssize_t step) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(count):
        FETCH(lines, 8 * width * columns[step * k])


@cython.final
cdef class Pulls:
    """`values` has a line for each column and then one for the intercept, and an entry for each
    output. Each row of `columns` has a number for each column, or one for all.

    The centres of the `proximal` lines, whose rho is not zero, follow x after every epoch.
    """

    cdef double[:, ::1] values, centers, earlier
    cdef object owner
    cdef Values inverse, l1, lower, upper
    cdef double intercept_inverse, most_momentum
    cdef Form form
    cdef bint bounded
    cdef Py_ssize_t p
    cdef Py_ssize_t run  # of epochs in which the momentum has not carried a centre too far
    cdef const Py_ssize_t[::1] proximal
    cdef const double[::1] rho
    cdef readonly double lag  # about what the centres' distance from x adds to the gap

    def __init__(self, values, columns, double intercept_inverse, proximal, rho, centers,
                 double most_momentum):
        """The `columns` are 1 / (ridge + rho), the L1 weights, and the lower and upper bounds."""
        columns = [np.broadcast_to(np.ascontiguousarray(own), len(values) - 1) for own in columns]
        self.values, self.owner, self.p = values, columns, len(values) - 1
        self.inverse, self.l1 = values_of(columns[0]), values_of(columns[1])
        self.lower, self.upper = values_of(columns[2]), values_of(columns[3])
        self.intercept_inverse, self.most_momentum = intercept_inverse, most_momentum
        self.proximal, self.rho, self.centers, self.earlier = proximal, rho, centers, centers.copy()
        if self.inverse.step:
            self.form = VARIED if at(self.l1, 0) else SCALED
        else:
            self.form = SHRUNK if at(self.l1, 0) else LINEAR
        self.bounded = (self.lower.step or self.upper.step or at(self.lower, 0) > -INFINITY
                        or at(self.upper, 0) < INFINITY)
        if self.l1.step or self.bounded:
            self.form = VARIED

    cdef inline double respond(self, Py_ssize_t j, double pull) noexcept nogil:
        """Column j's coefficient under that pull."""
        pull = soft_threshold(pull, at(self.l1, j))
        pull *= at(self.inverse, j * (pull != 0))  # which spares an idle column a miss in the cache
        return min(at(self.upper, j), max(at(self.lower, j), pull)) if self.bounded else pull

    cdef inline double variable(self, Py_ssize_t j, Py_ssize_t k) noexcept nogil:
        if j == self.p:
            return self.values[j, k] * self.intercept_inverse
        return self.respond(j, self.values[j, k])

    def point(self):
        result = np.empty_like(self.values)
        cdef double[:, ::1] x = result
        cdef Py_ssize_t j, k
        for j in range(x.shape[0]):
            for k in range(x.shape[1]):
                x[j, k] = self.variable(j, k)
        return result

    cdef inline double predict(self, Row row, bint ones) noexcept nogil:
        """row . x and the intercept, for one output. With `ones`, the values are not read."""
        cdef const double *pulls = &self.values[0, 0]
        cdef const double *inverse = self.inverse.data
        cdef const double *entries = row.values
        cdef const int32_t *columns = row.columns
        cdef double total = 0, other = 0, l1 = self.l1.data[0]
        cdef Py_ssize_t step = not ones, k
        if ones:
            entries = &ONE
        if self.form == LINEAR:  # two sums halve the wait for the additions
            for k in range(row.count):
                total, other = other, total + entries[k * step] * pulls[columns[k]]
            total = (total + other) * inverse[0]
        elif self.form == SHRUNK:
            for k in range(row.count):
                total += entries[k * step] * soft_threshold(pulls[columns[k]], l1)
            total *= inverse[0]
        elif self.form == SCALED:
            for k in range(row.count):
                total += entries[k * step] * pulls[columns[k]] * inverse[columns[k]]
        else:
            for k in range(row.count):
                total += entries[k * step] * self.respond(columns[k], pulls[columns[k]])
        return total + pulls[self.p] * self.intercept_inverse

    cdef inline void add(self, Row row, bint ones, double factor) noexcept nogil:
        cdef double *values = &self.values[0, 0]
        cdef Py_ssize_t k
        values[self.p] += factor
        if not ones:
            row_axpy(row, factor, values)
            return
        for k in range(row.count):
            values[row.columns[k]] += factor

    cdef double squared_length(self, Row row, bint ones) noexcept nogil:
        cdef double total = self.intercept_inverse
        cdef Py_ssize_t k
        if ones and not self.inverse.step:
            return total + row.count * self.inverse.data[0]
        for k in range(row.count):
            total += at(self.inverse, row.columns[k]) * (1 if ones else row.values[k] ** 2)
        return total

    cdef inline void fetch(self, const int32_t *columns, Py_ssize_t count, Py_ssize_t step,
                           bint for_lengths) noexcept nogil:
        fetch_each(&self.values[0, 0], self.values.shape[1], columns, count, step)
        if self.inverse.step and (for_lengths or self.form == SCALED):
            fetch_each(self.inverse.data, self.inverse.step, columns, count, step)
        if self.l1.step:
            fetch_each(self.l1.data, self.l1.step, columns, count, step)

    cpdef void move_centers(self) noexcept nogil:
        """The proximal point method, with momentum."""
        cdef double x, residual, center, l1, ridge, of_ridges = 0, of_l1 = 0, worst = 0
        cdef double momentum = min((self.run + 1.) / (self.run + 4), self.most_momentum), turn = 0
        cdef Py_ssize_t a, j, k
        for a in range(self.proximal.shape[0]):
            j = self.proximal[a]
            for k in range(self.values.shape[1]):
                x = self.variable(j, k)
                if not (x or self.centers[a, k] or self.earlier[a, k]):
                    continue
                residual = self.rho[a] * fabs(x - self.centers[a, k])
                turn += self.rho[a] * (self.centers[a, k] - x) * (x - self.earlier[a, k])
                center = x + momentum * (x - self.earlier[a, k]) if x else 0
                self.values[j, k] += self.rho[a] * (center - self.centers[a, k])
                self.centers[a, k], self.earlier[a, k] = center, x
                if j == self.p:
                    continue
                l1, ridge = at(self.l1, j), 1 / at(self.inverse, j) - self.rho[a]
                if ridge > NEGLIGIBLE_RIDGE * self.rho[a]:
                    of_ridges += residual * residual / (2 * ridge)
                elif l1:
                    of_l1 += l1 * fabs(x)
                    worst = max(worst, residual / l1)
        self.run = 0 if turn > 0 else self.run + 1
        self.lag = of_ridges + min(worst, 1.) * of_l1


@cython.final
cdef class SplitTerms:
    """The loop's x2 step and its multiplier update, between rows. C has only the `touched` columns.

    With `tau` below 1 / (C metric^-1 C'), that is ascent on u, as a row's step is on its theta.
    """

    cdef Rows C
    cdef Prox prox
    cdef const Py_ssize_t[::1] touched
    cdef const double[::1] b, tau
    cdef double[::1] z, u, target, x

    def __init__(self, Rows C, touched, b, Prox prox, tau, z, u):
        """It changes z and u."""
        self.C, self.touched, self.b, self.prox, self.tau = C, touched, b, prox, tau
        self.z, self.u = z, u
        self.target, self.x = np.empty(C.n), np.empty(C.p)

    cdef int update(self, Pulls pulls) except -1 nogil:
        cdef double *target = &self.target[0]
        cdef double *x = &self.x[0]
        cdef double u
        cdef Py_ssize_t a, r
        for a in range(self.C.p):
            x[a] = pulls.respond(self.touched[a], pulls.values[self.touched[a], 0])
        self.C.dots(0, self.C.n, x, target, False)
        for r in range(self.C.n):
            target[r] += self.u[r] / self.tau[r] - self.b[r]
        self.prox.apply(target, &self.tau[0], &self.z[0])
        for r in range(self.C.n):
            u = self.tau[r] * (target[r] - self.z[r])
            target[r], self.u[r] = self.u[r] - u, u
        memset(x, 0, self.C.p * sizeof(double))
        self.C.axpys(0, self.C.n, target, x)
        for a in range(self.C.p):
            pulls.values[self.touched[a], 0] += x[a]
        return 0
