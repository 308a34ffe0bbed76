"""Newton's method in the space of the rows, for a ridge that frees more columns than X has rows.

With Z the lines, q the roots of the rows' curvatures and d = v - anchor, the model's minimiser is
the v that minimises the entries plus (slope + Z' q r) . v, at the r for which r = q Z d. That
equation is the gradient of a convex function of r, whose Hessian is I + q Z J Z' q. Here J is
1 / ridge on the places that are off their kinks and bounds, so it costs n^2 for each that changes.
"""

cdef double PROXIMAL = 1e-7  # of the usual curvature: stands in for a ridge that a place lacks
cdef int MOST_ROW_STEPS = 30  # a model of a path takes two or three
cdef int MOST_SECANTS = 20  # of a line search
cdef double FLAT_ENOUGH = 0.1  # of its first slope


@cython.final
cdef class RowSpace(Minimizer):
    """`kernel` is Z J Z' at a strength of 1, over the places `inside`, which all have a ridge."""

    cdef ColumnFit source
    cdef Lines lines
    cdef double[:, ::1] kernel, batch
    cdef Factor factor
    cdef unsigned char[::1] inside
    cdef Py_ssize_t[::1] each_row
    cdef Py_ssize_t restarts  # of the working set, when the kernel was begun
    cdef double[::1] roots, r, residual, step, weighted
    cdef double[::1] pulls, changes, metric, start, moves

    def __init__(self, ColumnFit fit, PenaltyTable table):
        Minimizer.__init__(self, fit, table, fit.p + 1)
        self.source, self.lines = fit, fit.lines
        self.restarts = -1

    cdef int allocate(self) except -1 with gil:
        cdef Py_ssize_t n = self.fit.n
        self.kernel, self.batch = np.empty((n, n)), np.empty((GRAM_LINES, n))
        self.factor = Factor(n)
        self.factor.reserve(n)
        self.inside = np.empty(self.largest, np.uint8)
        self.each_row = np.arange(n, dtype=np.intp)
        self.roots, self.r, self.residual, self.step, self.weighted = np.empty((5, n))
        self.pulls, self.changes, self.metric, self.start, self.moves = np.empty((5, self.largest))
        return 0

    cdef double price(self, Py_ssize_t free) noexcept nogil:
        """About the work of a model with that many free places."""
        cdef double n = self.fit.n
        cdef double forming = n * n / 2 * free / BLAS_SPEED * (self.restarts != self.fit.restarts)
        return forming + 2 * (n * n * n / FACTOR_SPEED + self.lines.sweep_cost())

    cdef int minimize(self, Quadratic model, Accuracy accuracy, double most_work) except -1 nogil:
        cdef Py_ssize_t n = self.fit.n, i, k, steps
        cdef double reach, length = 0
        if self.restarts < 0:
            self.allocate()
        self.ran |= BY_ROW_SPACE
        self.work = 0
        reach = self.prepare(model)
        self.respond(model, 0)
        for steps in range(MOST_ROW_STEPS + 1):
            if not self.follow(model) and length == 1:  # the equation was linear all the way
                break
            if self.fill_residual(model) * reach <= accuracy.goal and steps:
                break
            if steps == MOST_ROW_STEPS or not self.solve(model):
                memcpy(model.v, &self.start[0], model.size * sizeof(double))
                return False
            length = self.search_line(model)
            for i in range(n):
                self.r[i] += length * self.step[i]
            for k in range(model.size):
                self.pulls[k] -= length * self.changes[k]
            self.sweeps += 1
        for k in range(1, model.size if self.fit.X.sparse else 0):
            model.v[0] += self.source.line_center(k) * (model.v[k] - model.anchor[k])
        return True

    cdef double prepare(self, Quadratic model) noexcept nogil:
        """States the model on the lines as they are, which may not be centred. Returns how large a
        place's residual can be, in its units, for a unit of the equation's."""
        cdef Py_ssize_t n = self.fit.n, i, k
        cdef double reach = 0, flatness = self.fit.curvature / self.fit.curvature_scale
        cdef double proximal = PROXIMAL * max(flatness, PROXIMAL)
        if self.restarts != self.fit.restarts:
            self.restarts = self.fit.restarts
            self.kernel[:, :] = 0
            self.inside[:] = False
        for i in range(n):
            self.roots[i], self.r[i] = sqrt(self.fit.curvatures[i] / self.fit.total), 0
        memcpy(&self.start[0], model.v, model.size * sizeof(double))
        for k in range(model.size):
            self.metric[k] = 0 if model.entries[k].ridge else proximal * model.usual[k]
            self.pulls[k] = self.metric[k] * model.anchor[k] - model.slope[k]
            self.pulls[k] -= self.source.line_center(k) * model.slope[0]
            self.changes[k] = 0
            reach = max(reach, model.usual[k] * model.units[k] ** 2)
        return sqrt(reach)

    cdef double respond(self, Quadratic model, double length) noexcept nogil:
        """Sets v for r + length * step, and returns the step's product with q Z d there."""
        cdef double total = 0
        cdef Py_ssize_t k
        for k in range(model.size):
            model.v[k] = entry_prox(model.entries[k], self.pulls[k] - length * self.changes[k],
                                    self.metric[k])
            total += self.changes[k] * (model.v[k] - model.anchor[k])
        self.work += SWEEP_OVERHEAD * model.size
        return total

    cdef double fill_residual(self, Quadratic model) except -1 nogil:
        """Leaves q Z d - r in `residual`, and returns its length."""
        cdef double *residual = &self.residual[0]
        cdef Py_ssize_t n = self.fit.n, i, k
        self.count_product()
        for k in range(model.size):
            self.moves[k] = model.v[k] - model.anchor[k]
        memset(residual, 0, n * sizeof(double))
        self.lines.add_all(model.size, &self.moves[0], residual)
        for i in range(n):
            residual[i] = self.roots[i] * residual[i] - self.r[i]
        return sqrt(dot(residual, residual, n))

    cdef int count_product(self) except -1 nogil:
        self.work += self.lines.sweep_cost()
        return self.fit.meter.count(self.source.share(), self.fit.pass_work)

    cdef Py_ssize_t follow(self, Quadratic model) except -1 nogil:
        """Brings the kernel up to date with v, and returns how many places have changed."""
        cdef Py_ssize_t changes = 0, held = 0, k
        cdef double ridge
        cdef bint free
        for k in range(model.size):
            free = not is_active(model.entries[k], model.v[k])
            if free == self.inside[k]:
                continue
            changes += 1
            self.inside[k] = free
            if not self.metric[k]:
                ridge = model.entries[k].ridge / self.table.strength
                held = self.hold(k, 1 / ridge, free, held, &self.kernel[0, 0])
        self.flush(held, 1, &self.kernel[0, 0])
        return changes

    cdef Py_ssize_t hold(self, Py_ssize_t k, double weight, bint adds, Py_ssize_t held,
                         double *G) except -1 nogil:
        """Adds weight * line line' to G, or takes it away. Additions wait in `batch` for a product
        of matrices. Returns how many are waiting."""
        cdef double *line = &self.batch[held, 0]
        if not adds:
            held = self.flush(held, 1, G)
            line = &self.batch[0, 0]
        memset(line, 0, self.fit.n * sizeof(double))
        self.lines.add(k, sqrt(weight), line)
        if adds and held + 1 < GRAM_LINES:
            return held + 1
        return self.flush(held + 1, 1 if adds else -1, G)

    cdef Py_ssize_t flush(self, Py_ssize_t held, double sign, double *G) except -1 nogil:
        cdef int n = <int> self.fit.n, count = <int> held
        cdef double one = 1
        if count:
            dsyrk("L", "N", &n, &count, &sign, &self.batch[0, 0], &n, &one, G, &n)
            self.work += <double> n * n * count / BLAS_SPEED
            self.fit.meter.tick(<double> n * n * count)
        return 0

    cdef int solve(self, Quadratic model) except -1 nogil:
        """Leaves Newton's step in `step`, and Z' q times it in `changes`. Says whether it could."""
        cdef Py_ssize_t n = self.fit.n, held = 0, i, j, k
        cdef const double *roots = &self.roots[0]
        cdef double *U = &self.factor.U[0, 0]
        cdef double unit = 1 / self.table.strength
        for i in range(n):
            for j in range(i, n):
                U[i * n + j] = unit * self.kernel[i, j]
        for k in range(model.size):
            if self.inside[k] and self.metric[k]:
                held = self.hold(k, 1 / self.metric[k], True, held, U)
        self.flush(held, 1, U)
        for i in range(n):
            for j in range(i, n):
                U[i * n + j] *= roots[i] * roots[j]
            U[i * n + i] += 1
        self.work += <double> n * n * n / FACTOR_SPEED
        if not self.factor.rebuild(&self.each_row[0], n):
            return False
        memcpy(&self.step[0], &self.residual[0], n * sizeof(double))
        self.factor.solve(&self.step[0])
        for i in range(n):
            self.weighted[i] = roots[i] * self.step[i]
        self.count_product()
        self.lines.dots(model.size, &self.weighted[0], &self.changes[0])
        return True

    cdef double search_line(self, Quadratic model) noexcept nogil:
        """Nears the root of the function's slope along the step by secants, and leaves v there."""
        cdef Py_ssize_t n = self.fit.n, _
        cdef double first = -dot(&self.residual[0], &self.step[0], n)
        cdef double along = dot(&self.r[0], &self.step[0], n)
        cdef double squares = dot(&self.step[0], &self.step[0], n)
        cdef double low = 0, high = 1, at_low = first, at_high = 0, length = 1, slope
        for _ in range(MOST_SECANTS):
            slope = along + length * squares - self.respond(model, length)
            if slope <= -FLAT_ENOUGH * first and (length == 1 or slope >= FLAT_ENOUGH * first):
                break
            if slope > 0:  # halving the other end's slope keeps that end from sticking
                high, at_high, at_low = length, slope, at_low / 2
            else:
                low, at_low, at_high = length, slope, at_high / 2
            if _ < MOST_SECANTS - 1:
                length = low + (high - low) * at_low / (at_low - at_high)
        return length
