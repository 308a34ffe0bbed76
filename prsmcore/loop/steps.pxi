"""x1 steps. Each gets the force A'(rho (A x + B x2 - b) - multiplier) and moves x1."""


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

    The sampled gradient is `gradient` plus the batch's mean change of slope since the snapshot:
    SVRG's estimate, or plain SGD's when the snapshot, its gradient and its slopes are zero.
    """

    cdef BatchRows rows
    cdef LinearSolver solver
    cdef const double[::1] factors, snapshot, gradient, predictor, slopes
    cdef const int64_t[:, ::1] batches
    cdef double[::1] moved, move
    cdef double decay
    cdef Py_ssize_t taken, earlier

    def __init__(self, BatchRows rows, LinearSolver solver, batches, factors, snapshot, gradient,
                 predictor, slopes, double decay, Py_ssize_t earlier):
        self.rows, self.solver, self.batches, self.factors = rows, solver, batches, factors
        self.snapshot, self.gradient = snapshot, gradient
        self.predictor, self.slopes = predictor.ravel(), slopes.ravel()
        self.decay, self.earlier = decay, earlier
        self.anchor = None
        self.moved, self.move = np.empty((2, solver.size))
        self.cost = solver.cost + batches.shape[1] * rows.row_work

    cdef int advance(self, const double *force, double *x1) except -1 nogil:
        cdef const int64_t *batch = &self.batches[self.taken % self.batches.shape[0], 0]
        cdef double *move = &self.move[0]
        cdef double *moved = &self.moved[0]
        cdef Py_ssize_t j
        for j in range(self.solver.size):
            moved[j] = x1[j] - self.snapshot[j]
            move[j] = self.gradient[j] + force[j]
        self.rows.add_mean_change(batch, self.batches.shape[1], &self.factors[0],
                                  &self.predictor[0], &self.slopes[0], moved, move)
        self.taken += 1
        self.solver.apply(move, self.decay * sqrt(<double> (self.earlier + self.taken)))
        for j in range(self.solver.size):
            x1[j] -= move[j]
        return 0
