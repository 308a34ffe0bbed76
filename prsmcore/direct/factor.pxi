"""A Cholesky factor of a principal submatrix, whose members come and go at O(size^2) each."""


@cython.final
cdef class Factor:
    """U'U = K[members, members], for an upper triangular U whose diagonal is stored inverted."""

    cdef double[:, ::1] U
    cdef double[::1] work
    cdef Py_ssize_t size
    cdef Py_ssize_t[::1] members
    cdef unsigned char[::1] inside

    def __init__(self, Py_ssize_t most):
        self.U = np.empty((0, 0))
        self.work = np.empty(most)
        self.members = np.empty(most, np.intp)
        self.inside = np.zeros(most, np.uint8)

    cdef int reserve(self, Py_ssize_t size) except -1 nogil:
        if size > self.U.shape[0]:
            with gil:
                size = min(size + size // 2 + 32, self.work.shape[0])
                grown = np.empty((size, size))
                grown[:self.size, :self.size] = np.asarray(self.U)[:self.size, :self.size]
                self.U = grown
        return 0

    cdef void clear(self) noexcept nogil:
        while self.size:
            self.size -= 1
            self.inside[self.members[self.size]] = False

    cdef void append(self, Py_ssize_t j, const double *row, double diagonal,
                     double least) noexcept nogil:
        """Takes in variable j, given its row of K. Its pivot is at least `least`."""
        cdef Py_ssize_t n = self.size, i
        cdef double *column = &self.work[0]
        for i in range(n):
            column[i] = row[self.members[i]]
        forward(&self.U[0, 0], n, self.U.shape[1], column)
        for i in range(n):
            self.U[i, n] = column[i]
        self.U[n, n] = 1 / sqrt(max(least, diagonal - dot(column, column, n)))
        self.members[n] = j
        self.inside[j] = True
        self.size += 1

    cdef void remove(self, Py_ssize_t i) noexcept nogil:
        """Drops member i. Rotations fold its row into the later ones, which move up and left."""
        cdef Py_ssize_t n = self.size, tail = (n - 1 - i) * sizeof(double), r, j
        cdef double *carried = &self.work[0]
        cdef const double *old
        cdef double *new
        cdef double pivot, inverse, cosine, sine, entry
        self.inside[self.members[i]] = False
        memcpy(carried + i + 1, &self.U[i, i] + 1, tail)
        for r in range(i):
            memmove(&self.U[r, i], &self.U[r, i] + 1, tail)
        for r in range(i + 1, n):
            old = &self.U[r, 0]
            new = &self.U[r - 1, 0]
            pivot = 1 / old[r]
            inverse = 1 / sqrt(pivot * pivot + carried[r] * carried[r])
            cosine, sine = pivot * inverse, carried[r] * inverse
            new[r - 1] = inverse
            for j in range(r + 1, n):
                entry = old[j]
                new[j - 1] = cosine * entry + sine * carried[j]
                carried[j] = cosine * carried[j] - sine * entry
            self.members[r - 1] = self.members[r]
        self.size -= 1

    cdef void fill_row(self, Py_ssize_t i, const Py_ssize_t *members, Py_ssize_t count,
                       const double *row, double diagonal) noexcept nogil:
        """Writes the row of K for members[i], on the way to `rebuild`."""
        cdef Py_ssize_t j
        self.U[i, i] = diagonal
        for j in range(i + 1, count):
            self.U[i, j] = row[members[j]]

    cdef bint rebuild(self, const Py_ssize_t *members, Py_ssize_t count) noexcept nogil:
        """Factors the filled rows at once. Leaves no members, and returns False, if rounding makes
        the matrix indefinite."""
        cdef int n = <int> count, stride = <int> self.U.shape[1], failed = 0
        cdef Py_ssize_t i
        self.clear()
        dpotrf("L", &n, &self.U[0, 0], &stride, &failed)
        if failed:
            return False
        for i in range(count):
            self.U[i, i] = 1 / self.U[i, i]
            self.members[i] = members[i]
            self.inside[members[i]] = True
        self.size = count
        return True

    cdef void solve(self, double *v) noexcept nogil:
        forward(&self.U[0, 0], self.size, self.U.shape[1], v)
        backward(&self.U[0, 0], self.size, self.U.shape[1], v)
