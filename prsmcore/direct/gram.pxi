"""The Gram matrix of a working set, which a minimiser keeps from point to point."""

# Along a null direction, a step is then so long that a variable leaves, as it should.
cdef double PIVOT_DAMPING = 1e-12
cdef double STIFFNESS = 1e5  # rho over its row's scale: the factor keeps enough digits beside it


cdef class OnGram(Minimizer):
    """K is the Hessian of the model plus rho (C w - z)^2 / 2, and `slopes` their gradient."""

    cdef double[:, ::1] K
    cdef double[::1] damping, slopes, direction, coefficients
    cdef Py_ssize_t[::1] free
    cdef Factor factor

    def __init__(self, Fit fit, PenaltyTable table, Py_ssize_t largest):
        Minimizer.__init__(self, fit, table, largest)
        self.has_gram = True
        most = min(table.m + fit.p + 1, largest)
        self.K = np.empty((0, 0))
        self.damping, self.slopes, self.direction, self.coefficients = np.empty((4, most))
        self.free = np.empty(most, np.intp)
        self.factor = Factor(most)

    cdef void forget(self) noexcept nogil:
        self.known = 0
        self.factor.clear()

    cdef int extend(self, Quadratic model) except -1 nogil:
        """Fills K for the variables that are new."""
        cdef Py_ssize_t m = self.table.m, size = model.size, i, j
        cdef Py_ssize_t first = m + self.known if self.known else 0
        if size > self.K.shape[0]:
            with gil:
                if size > self.largest:
                    raise Outgrown("the fit uses more variables than are worth factoring")
                width = min(size + size // 2, self.free.shape[0])
                grown = np.empty((width, width))
                grown[:first, :first] = np.asarray(self.K)[:first, :first]
                self.K = grown
        self.fit.gram(self.known, size - m, &self.K[m, m], self.K.shape[1])
        for i in range(first, size):
            for j in range(min(m, i + 1)):
                self.K[i, j] = 0
        for i in range(m):
            self.add_row(i, first)
        for i in range(first, size):
            for j in range(i):
                self.K[j, i] = self.K[i, j]
            self.damping[i] = PIVOT_DAMPING * (fabs(self.K[i, i]) + model.usual[i])
        self.known = size - m
        return 0

    cdef void add_row(self, Py_ssize_t r, Py_ssize_t first) noexcept nogil:
        """Adds rho a a' to K's lower triangle from row `first` on, where a . v = C_r w - z_r."""
        cdef Row row = load(self.table.C, r, self.table.buffer)
        cdef double rho = STIFFNESS * self.table.row_scales[r]
        cdef double *a = &self.coefficients[0]
        cdef Py_ssize_t *places = &self.free[0]
        cdef Py_ssize_t count = 1, i, j
        places[0], a[0] = r, -1
        for i in range(row.count):
            if self.fit.position[row.columns[i]] >= 0:
                places[count] = self.table.m + self.fit.position[row.columns[i]]
                a[count] = row.values[i]
                count += 1
        for i in range(count):
            for j in range(count if places[i] >= first else 0):
                if places[j] <= places[i]:
                    self.K[places[i], places[j]] += rho * a[i] * a[j]

    cdef inline void add_line(self, Py_ssize_t size, Py_ssize_t j, double factor) noexcept nogil:
        simd.axpys(<char *> &self.K[j, 0], DOUBLES, 0, 1, size, &factor, &self.slopes[0], 0)
        self.work += size

    cdef void correct(self, Quadratic model, const double *step,
                      const double *change) noexcept nogil:
        """Corrects K by BFGS. A step keeps z = C w, so the ties have no part in it."""
        cdef Py_ssize_t m = self.table.m, size = model.size - m, stride = 8 * self.K.shape[1], j
        cdef double *predicted = &self.direction[0]
        simd.dots(<char *> &self.K[m, 0], DOUBLES, stride, size, model.size, step, predicted, 0)
        cdef double observed = dot(change + m, step + m, size)
        cdef double expected = dot(predicted, step + m, size), factor
        if not bfgs_pays(observed, expected):
            return
        for j in range(size):
            factor = change[m + j] / observed
            simd.axpys(<char *> &change[m], DOUBLES, 0, 1, size, &factor, &self.K[m + j, m], 0)
            factor = -predicted[j] / expected
            simd.axpys(<char *> predicted, DOUBLES, 0, 1, size, &factor, &self.K[m + j, m], 0)
        self.factor.clear()
