"""Sweeps the rows of a coefficient matrix under the squared loss, whose tasks share one Hessian."""


@cython.final
cdef class TaskSweeps(Minimizer):
    """The working set holds whole rows of K coefficients, each a group or else free.

    `G` is their columns' Gram matrix. The state is v, and then the model's gradient with a line for
    each task.
    """

    cdef object source
    cdef Py_ssize_t tasks
    cdef const double[:, ::1] G
    cdef double[::1] state, before, new
    cdef Anderson anderson

    def __init__(self, CallbackFit fit, PenaltyTable table, Py_ssize_t tasks):
        Minimizer.__init__(self, fit, table, fit.p + 1)
        self.source, self.tasks = fit.source, tasks
        self.new = np.empty(tasks)

    cdef int prepare(self, Quadratic model) except -1 with gil:
        self.fit.meter.count(self.fit.count / (self.fit.p + 1.), self.fit.pass_work)
        G = self.source.gram(np.asarray(self.fit.variables)[1:self.fit.count], 0)
        self.state, self.before = np.empty(2 * model.size), np.empty(model.size)
        self.anderson = Anderson(G.diagonal().repeat(self.tasks), model.size)
        self.G, self.known = G, model.size
        return 0

    cdef int minimize(self, Quadratic whole, Accuracy accuracy, double most_work) except -1 nogil:
        cdef Quadratic model = from_place(whole, 1)
        cdef Py_ssize_t size = model.size, K = self.tasks, lines = size // K, j, k
        cdef double residual, goal
        self.ran |= BY_SWEEPS
        self.work = 0
        if not size:
            return True
        if self.known != size:
            self.prepare(model)
        self.anderson.forget()
        memcpy(&self.state[0], model.anchor, size * sizeof(double))
        for j in range(lines):
            for k in range(K):
                self.state[size + k * lines + j] = model.slope[j * K + k]
        for j in range(lines):
            self.set(j, model.guess + j * K)
        residual = self.sweep(model)
        goal = max(accuracy.goal, accuracy.forcing * residual)
        while residual > goal and self.work < MOST_SWEEPS * size * lines + SMALL_WORK:
            self.anderson.improve(&self.before[0], &self.state[0], False)
            residual = self.sweep(model)
        memcpy(model.v, &self.state[0], size * sizeof(double))
        return residual <= goal

    cdef double set(self, Py_ssize_t j, const double *new) noexcept nogil:
        """Moves row j there, and returns the squared distance."""
        cdef Py_ssize_t K = self.tasks, lines = self.G.shape[0], k
        cdef double move, squares = 0
        for k in range(K):
            move = new[k] - self.state[j * K + k]
            if move:
                self.state[j * K + k] = new[k]
                squares += move * move
                simd.axpys(<const char *> &self.G[j, 0], DOUBLES, 0, 1, lines, &move,
                           &self.state[(K + k) * lines], 0)
        return squares

    cdef double sweep(self, Quadratic model) except -1 nogil:
        """Minimises over each row in turn, and returns the largest residual that it met."""
        cdef Py_ssize_t K = self.tasks, lines = self.G.shape[0], j, k
        cdef double *new = &self.new[0]
        cdef double largest = 0, diagonal, radius, norm
        cdef Entry e
        memcpy(&self.before[0], &self.state[0], model.size * sizeof(double))
        for j in range(lines):
            e, diagonal = model.entries[j * K], self.G[j, j] + DAMPING * model.usual[j * K]
            radius = model.radii[j * K] * model.scales[j * K] if model.spans[j * K] else 0
            for k in range(K):
                new[k] = soft_threshold(
                    diagonal * self.state[j * K + k] - self.state[(K + k) * lines + j],
                    model.entries[j * K + k].l1)
            norm = sqrt(dot(new, new, K))
            for k in range(K):
                new[k] = new[k] * (1 - radius / norm) / (diagonal + e.ridge) if norm > radius else 0
            norm = sqrt(self.set(j, new) / K)
            largest = max(largest, norm * (diagonal + e.ridge) * model.units[j * K])
        self.sweeps += 1
        self.work += model.size * lines
        self.fit.meter.tick(model.size * lines)
        return largest
