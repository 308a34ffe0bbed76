"""Single rows with several outputs. A step on one costs O(variables), also if it is sparse.

Variable j K + k multiplies column j of z_i = (x_i - center, 1) in output k. The last ones may be
missing, and are then zero.
"""


@cython.final
cdef class OutputRows:
    """The loss is softmax's, or else the squared one. `live` masks the constant columns."""

    def __init__(self, Rows X, center, live, targets, Py_ssize_t size, bint softmax):
        self.X = X
        self.buffer = Buffer(X)
        self.center, self.live, self.targets = center, live, targets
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
