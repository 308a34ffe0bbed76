"""What a few rows z_i = (x_i - center, 1) add to a sampled gradient."""

cdef enum:
    BATCH_ROW_WORK = 50  # operations that a row costs beyond its entries
    BATCH_AHEAD = 2  # rows that are fetched while one is used


cdef class BatchRows:
    cdef void add_mean_change(self, const int64_t *batch, Py_ssize_t size, const double *factors,
                              const double *predictor, const double *before, const double *e,
                              double *out) noexcept nogil:
        """out += the batch's mean of factors_i z_i (l'(predictor_i + z_i . e) - before_i)"""


@cython.final
cdef class ScalarRows(BatchRows):
    """Rows with one output. `ones` stands for z's last entry, and is 0 without an intercept."""

    cdef ScalarLoss loss
    cdef const double[::1] y
    cdef double ones

    def __init__(self, Rows X, center, ScalarLoss loss, y, double ones):
        self.X, self.buffer, self.center = X, Buffer(X), center
        self.loss, self.y, self.ones = loss, y, ones
        self.row_work = BATCH_ROW_WORK + 2 * X.size / X.n

    cdef void add_mean_change(self, const int64_t *batch, Py_ssize_t size, const double *factors,
                              const double *predictor, const double *before, const double *e,
                              double *out) noexcept nogil:
        cdef Py_ssize_t p = self.X.p, j, k, i
        cdef double base = self.ones * e[p] - dot(&self.center[0], e, p), change, total = 0
        cdef Row row
        for k in range(size):
            prefetch(self.X, batch[min(k + BATCH_AHEAD, size - 1)], True)
            i = batch[k]
            row = load(self.X, i, self.buffer)
            change = self.loss.slope(predictor[i] + row_dot(row, e) + base, self.y[i])
            change = (change - before[i]) * factors[i] / size
            row_axpy(row, change, out)
            total += change
        for j in range(p):
            out[j] -= total * self.center[j]
        out[p] += total * self.ones


@cython.final
cdef class OutputRows(BatchRows):
    """Rows with several outputs, under softmax or else the squared loss. `live` masks the constant
    columns. Variable j K + k multiplies column j in output k, and missing last ones are zero. A row
    costs O(variables), also if it is sparse."""

    def __init__(self, Rows X, center, live, targets, Py_ssize_t size, bint softmax):
        self.X, self.buffer, self.center, self.row_work = X, Buffer(X), center, 2 * size
        self.live, self.targets = live, targets
        self.z, self.t = np.ones(X.p + 1), np.empty(targets.shape[1])
        self.size = size
        self.softmax = softmax

    cdef void add_change(self, Py_ssize_t i, double factor, const double *predictor,
                         const double *before, const double *e, double *out) noexcept nogil:
        """out += factor z_i (l'(predictor + z_i . e) - before)'"""
        cdef Py_ssize_t K = self.t.shape[0], j, k
        cdef Row row = load(self.X, i, self.buffer)
        cdef double *z = &self.z[0]
        cdef double *t = &self.t[0]
        cdef double top = -INFINITY, total = 0
        for j in range(self.X.p):
            z[j] = -self.center[j] * self.live[j]
        for k in range(row.count):
            j = row.columns[k] if self.X.sparse else k
            z[j] += row.values[k] * self.live[j]
        for k in range(K):
            t[k] = predictor[k]
        for j in range(self.X.p + 1):
            for k in range(min(K, self.size - j * K)):
                t[k] += z[j] * e[j * K + k]
        for k in range(K if self.softmax else 0):
            top = max(top, t[k])
        for k in range(K if self.softmax else 0):
            t[k] = exp(t[k] - top)
            total += t[k]
        for k in range(K):
            t[k] = factor * (t[k] / (total or 1) - self.targets[i, k] - before[k])
        for j in range(self.X.p + 1):
            for k in range(min(K, self.size - j * K)):
                out[j * K + k] += z[j] * t[k]

    cdef void add_mean_change(self, const int64_t *batch, Py_ssize_t size, const double *factors,
                              const double *predictor, const double *before, const double *e,
                              double *out) noexcept nogil:
        cdef Py_ssize_t K = self.t.shape[0], k, i
        for k in range(size):
            i = batch[k]
            self.add_change(i, factors[i] / size, predictor + i * K, before + i * K, e, out)
