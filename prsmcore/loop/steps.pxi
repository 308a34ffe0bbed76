"""x1 steps. Each gets the force A'(rho (A x + B x2 - b) - multiplier) and moves x1."""

cdef enum:
    BATCH_ROW_WORK = 50  # operations that a row costs beyond its entries
    ROWS_AHEAD = 2  # are fetched while one is used


cdef class Step:
    cdef const double[::1] anchor  # where the force is evaluated; None means at x1
    cdef readonly double cost  # rough operations per step, which pace the checks for Ctrl-C

    cdef int advance(self, const double *force, double *x1) except -1 nogil:
        with gil:
            raise NotImplementedError


cdef class CallbackStep(Step):
    """x1 = function(x1, force), for steps that take whole passes over the data."""

    cdef object function
    cdef Py_ssize_t size

    def __init__(self, function, Py_ssize_t size):
        self.function = function
        self.size = size
        self.anchor = None
        self.cost = np.inf

    cdef int advance(self, const double *force, double *x1) except -1 nogil:
        with gil:
            view = np.asarray(<double[:self.size]> x1)
            view[:] = self.function(view.copy(), np.array(<double[:self.size]> <double *> force))
        return 0


cdef class ModelStep(Step):
    """The exact step on a quadratic model with Hessian H, with the solver of K = H + A' rho A + S:

    x1 = anchor - K^-1 (gradient + force - S (x1 - anchor))
    """

    cdef LinearSolver solver
    cdef Rows S
    cdef const double[::1] gradient
    cdef double[::1] move

    def __init__(self, LinearSolver solver, anchor, gradient, Rows S=None):
        self.solver = solver
        self.anchor = anchor
        self.gradient = gradient
        self.S = S
        self.move = np.empty(solver.size)
        self.cost = solver.cost

    cdef int advance(self, const double *force, double *x1) except -1 nogil:
        cdef Py_ssize_t j, size = self.solver.size
        cdef double *move = &self.move[0]
        if self.S is None:
            memset(move, 0, size * sizeof(double))
        else:
            for j in range(size):
                x1[j] -= self.anchor[j]
            self.S.dots(0, size, x1, move, False)
        for j in range(size):
            move[j] -= self.gradient[j] + force[j]
        self.solver.apply(move, 0)
        for j in range(size):
            x1[j] = self.anchor[j] + move[j]
        return 0


cdef class BatchStep(Step):
    """x1 -= (K + decay sqrt(k) units)^-1 (sampled gradient + force), at the k-th step.

    The rows are z_i = (x_i - center, ones). The sampled gradient is `gradient` plus the batch's
    mean of factors_i (l'(margins_i + z_i . (x1 - snapshot)) - slopes_i) z_i: SVRG's estimate, or
    plain SGD's when the snapshot, its gradient and its slopes are zero.
    """

    cdef Rows X
    cdef ScalarLoss loss
    cdef LinearSolver solver
    cdef Buffer buffer
    cdef const double[::1] y, factors, center, snapshot, gradient, predictor, slopes
    cdef const int64_t[:, ::1] batches
    cdef double[::1] moved, move
    cdef double ones, decay
    cdef Py_ssize_t taken, earlier

    def __init__(self, Rows X, ScalarLoss loss, y, center, double ones, LinearSolver solver,
                 batches, factors, snapshot, gradient, predictor, slopes, double decay=0,
                 Py_ssize_t earlier=0):
        self.X = X
        self.loss = loss
        self.y = y
        self.center = center
        self.ones = ones
        self.solver = solver
        self.batches = batches
        self.factors = factors
        self.snapshot = snapshot
        self.gradient = gradient
        self.predictor = predictor
        self.slopes = slopes
        self.decay = decay
        self.earlier = earlier
        self.anchor = None
        self.buffer = Buffer(X)
        self.moved = np.empty(solver.size)
        self.move = np.empty(solver.size)
        self.cost = solver.cost + batches.shape[1] * (BATCH_ROW_WORK + 2 * X.size / X.n)

    cdef int advance(self, const double *force, double *x1) except -1 nogil:
        cdef Py_ssize_t p = self.X.p, size = self.batches.shape[1], j, k, i
        cdef const int64_t *batch = &self.batches[self.taken % self.batches.shape[0], 0]
        cdef double *move = &self.move[0]
        cdef double *moved = &self.moved[0]
        cdef double base, change, total = 0
        cdef Row row
        for j in range(self.solver.size):
            moved[j] = x1[j] - self.snapshot[j]
            move[j] = self.gradient[j] + force[j]
        base = self.ones * moved[p] - dot(&self.center[0], moved, p)
        for k in range(size):
            prefetch(self.X, batch[min(k + ROWS_AHEAD, size - 1)])
            i = batch[k]
            row = load(self.X, i, self.buffer)
            change = self.loss.slope(self.predictor[i] + row_dot(row, moved) + base, self.y[i])
            change = (change - self.slopes[i]) * self.factors[i] / size
            row_axpy(row, change, move)
            total += change
        for j in range(p):
            move[j] -= total * self.center[j]
        move[p] += total * self.ones
        self.taken += 1
        self.solver.apply(move, self.decay * sqrt(<double> (self.earlier + self.taken)))
        for j in range(self.solver.size):
            x1[j] -= move[j]
        return 0


cdef class OutputsBatchStep(Step):
    """The step of `BatchStep`, for rows with several outputs."""

    cdef OutputRows rows
    cdef LinearSolver solver
    cdef const double[::1] factors, snapshot, gradient
    cdef const double[:, ::1] predictor, slopes
    cdef const int64_t[:, ::1] batches
    cdef double[::1] moved, move
    cdef double decay
    cdef Py_ssize_t taken, earlier

    def __init__(self, OutputRows rows, LinearSolver solver, batches, factors, snapshot, gradient,
                 predictor, slopes, double decay, Py_ssize_t earlier):
        self.rows, self.solver, self.batches, self.factors = rows, solver, batches, factors
        self.snapshot, self.gradient = snapshot, gradient
        self.predictor, self.slopes = predictor, slopes
        self.decay, self.earlier = decay, earlier
        self.anchor = None
        self.moved, self.move = np.empty((2, solver.size))
        self.cost = solver.cost + 2 * batches.shape[1] * solver.size

    cdef int advance(self, const double *force, double *x1) except -1 nogil:
        cdef Py_ssize_t size = self.batches.shape[1], j, k, i
        for j in range(self.solver.size):
            self.moved[j] = x1[j] - self.snapshot[j]
            self.move[j] = self.gradient[j] + force[j]
        for k in range(size):
            i = self.batches[self.taken % self.batches.shape[0], k]
            self.rows.add_change(i, self.factors[i] / size, &self.predictor[i, 0],
                                 &self.slopes[i, 0], &self.moved[0], &self.move[0])
        self.taken += 1
        self.solver.apply(&self.move[0], self.decay * sqrt(<double> (self.earlier + self.taken)))
        for j in range(self.solver.size):
            x1[j] -= self.move[j]
        return 0
