"""The linear solves inside x1 steps."""


cdef class LinearSolver:
    """Solves (K + shift diag(units)) d = v in place. Only decaying steps ask for a shift."""

    cdef int apply(self, double *v, double shift) except -1 nogil:
        with gil:
            raise NotImplementedError

    def solve(self, v):
        result = np.array(v, dtype=float)
        cdef double[::1] out = result
        if out.shape[0] != self.size:
            raise ValueError(f"the right-hand side must have {self.size} entries")
        self.apply(&out[0], 0)
        return result


cdef class Diagonal(LinearSolver):
    cdef const double[::1] diagonal, units

    def __init__(self, diagonal, units):
        self.diagonal = diagonal
        self.units = units
        self.cost = self.size = len(diagonal)

    cdef int apply(self, double *v, double shift) except -1 nogil:
        cdef Py_ssize_t j
        for j in range(self.size):
            v[j] /= self.diagonal[j] + shift * self.units[j]
        return 0


# The two solves with an upper triangular U of size n, whose rows are `width` apart and whose
# diagonal is stored inverted. They take four rows at a time: BLAS's dtrsv is several times slower
# on small factors.

cdef void forward(const double *U, Py_ssize_t n, Py_ssize_t width, double *v) noexcept nogil:
    """v <- U^-T v"""
    cdef Py_ssize_t stride = width * sizeof(double), block, start, stop, i, j
    cdef double part[4]
    for block in range((n + 3) // 4):
        start, stop = 4 * block, min(4 * block + 4, n)
        for i in range(start, stop):
            for j in range(start, i):
                v[i] -= U[j * width + i] * v[j]
            v[i] *= U[i * width + i]
            part[i - start] = -v[i]
        simd.axpys(<const char *> (U + start * width + stop), DOUBLES, stride, stop - start,
                   n - stop, part, v + stop, 4 * stride)


cdef void backward(const double *U, Py_ssize_t n, Py_ssize_t width, double *v) noexcept nogil:
    """v <- U^-1 v"""
    cdef Py_ssize_t stride = width * sizeof(double), block, start, stop, i, j
    cdef double part[4]
    for block in range((n + 3) // 4 - 1, -1, -1):
        start, stop = 4 * block, min(4 * block + 4, n)
        simd.dots(<const char *> (U + start * width + stop), DOUBLES, stride, stop - start,
                  n - stop, v + stop, part, -4 * stride)
        for i in range(stop - 1, start - 1, -1):
            for j in range(i + 1, stop):
                v[i] -= U[i * width + j] * v[j]
            v[i] = (v[i] - part[i - start]) * U[i * width + i]


cdef class Cholesky(LinearSolver):
    """Factors K = L L' in place, from K's upper triangle, with `damping` times (its diagonal plus
    `floor`) added to its diagonal. With `factored`, that triangle is L' already."""

    cdef double[:, ::1] factor
    cdef readonly bint definite

    def __init__(self, double[:, ::1] K, const double[::1] floor, double damping,
                 bint factored=False):
        cdef int n = <int> K.shape[0], failed = 0, j
        self.factor = K
        self.size = n
        self.cost = <double> n * n
        with nogil:
            if not factored:
                for j in range(n):
                    K[j, j] += damping * (fabs(K[j, j]) + floor[j])
                dpotrf("L", &n, &K[0, 0], &n, &failed)
            for j in range(n):  # each step of a solve would wait for a division
                K[j, j] = 1 / K[j, j]
        self.definite = not failed

    cdef int apply(self, double *v, double shift) except -1 nogil:
        forward(&self.factor[0, 0], self.size, self.size, v)
        backward(&self.factor[0, 0], self.size, self.size, v)
        return 0


cdef class CallbackSolver(LinearSolver):
    """A Python function of (v, shift)."""

    cdef object function

    def __init__(self, function, Py_ssize_t size):
        self.function = function
        self.size = size
        self.cost = np.inf

    cdef int apply(self, double *v, double shift) except -1 nogil:
        with gil:
            view = np.asarray(<double[:self.size]> v)
            view[:] = self.function(view, shift)
        return 0
