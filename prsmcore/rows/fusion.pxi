"""Finds the rows of a matrix that are edges of a graph, and makes fused variables exactly equal."""


def edges(Rows A):
    """Each row as factor * (x[head] - x[tail]), with tail < head. Any other has the factor 0."""
    cdef Buffer buffer = Buffer(A)
    cdef Row row
    cdef Py_ssize_t r
    result = np.empty(A.n, np.int32), np.empty(A.n, np.int32), np.empty(A.n)
    cdef int32_t[::1] tails = result[0], heads = result[1]
    cdef double[::1] factors = result[2]
    with nogil:
        for r in range(A.n):
            row = load(A, r, buffer)
            if row.count == 2 and row.values[0] == -row.values[1]:
                tails[r], heads[r], factors[r] = row.columns[0], row.columns[1], row.values[1]
            else:
                tails[r], heads[r], factors[r] = 0, 0, 0
    return result


@cython.final
cdef class Fusion:
    """The edges among the rows of A, between `size` variables. One thread may use it at a time."""

    def __init__(self, Rows A, allowed=True):
        tails, heads, factors = edges(A)
        self.rows = rows = np.flatnonzero((factors != 0) & allowed)
        members, ends = np.unique([tails[rows], heads[rows]], return_inverse=True)
        self.size = len(members)
        self.members = np.append(members, 0).astype(np.intp)
        self.tails, self.heads = ends.reshape(2, -1).astype(np.int32)
        self.parents = np.empty(self.size + 1, np.int32)
        self.masses, self.levels = np.empty((2, self.size + 1))

    cdef void level(self, double *x, const double *z, const double *weights,
                    const unsigned char *pinned) noexcept nogil:
        """Gives each set of variables that are joined by zeros of z one value: that of a pinned
        member, or else their weighted mean. The pinned ones never move."""
        cdef int32_t *parents = &self.parents[0]
        cdef int32_t k, root
        cdef Py_ssize_t r, j
        for k in range(self.size):
            parents[k] = k
            self.masses[k] = 0
        for r in range(self.rows.shape[0]):
            if z[self.rows[r]] == 0:
                unite(parents, self.tails[r], self.heads[r])
        for k in range(self.size):
            root, j = root_of(parents, k), self.members[k]
            if not self.masses[root] or pinned[j]:
                self.levels[root] = x[j]
            self.masses[root] += INFINITY if pinned[j] else weights[j]
            self.levels[root] += (x[j] - self.levels[root]) * (weights[j] / self.masses[root])
        for k in range(self.size):
            if not pinned[self.members[k]]:
                x[self.members[k]] = self.levels[root_of(parents, k)]

    def __call__(self, double[::1] x, const double[::1] z, const double[::1] weights,
                 const unsigned char[::1] pinned):
        self.level(&x[0], &z[0], &weights[0], &pinned[0])
