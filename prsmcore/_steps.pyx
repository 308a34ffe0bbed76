"""x1 steps. Each gets the force A'(rho (A x + B x2 - b) - multiplier) and moves x1."""

import numpy as np

from libc.math cimport INFINITY, exp, fabs, log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset
from scipy.linalg.cython_lapack cimport dpotrf

from prsmcore._losses cimport Loss
from prsmcore._rows cimport Buffer, Row, Rows, load, prefetch, row_axpy, row_dot
from prsmcore._simd cimport dot, simd


def adapt_levels(double[::1] levels, unsigned char[::1] pinned, const int64_t[::1] rows,
                 const double[::1] wanted, double pace, double lowest, double highest,
                 bint coupled):
    """Moves levels[rows] towards `wanted`, by at most the factor `pace` and within the limits.
    A row with a curvature of its own may follow it down to the cube of the lower limit.

    A row that has become pinned (infinite `wanted`) or free starts again from 1, or among `coupled`
    rows, from halfway on a log scale to the pinned ones. Changes nothing, and returns False, if no
    level would change by a factor of 2.
    """
    cdef double[::1] moved = np.empty(rows.shape[0])
    cdef Py_ssize_t k, count = 0
    cdef double level, start, restart = 0
    cdef bint worthwhile = False
    for k in range(0, rows.shape[0], 1 + rows.shape[0] // 1000):
        if coupled and wanted[k] == INFINITY:
            restart, count = restart + log(levels[rows[k]]), count + 1
    restart = exp(max(restart, 0) / max(2 * count, 1))
    for k in range(rows.shape[0]):
        start = level = levels[rows[k]]
        if pinned[rows[k]] != (wanted[k] == INFINITY):
            pinned[rows[k]] = wanted[k] == INFINITY
            start = restart if pinned[rows[k]] else max(restart / pace, 1)
        moved[k] = min(max(start / pace, min(wanted[k], start * pace)), highest)
        moved[k] = max(moved[k], lowest * lowest * lowest if wanted[k] > 0 else lowest)
        worthwhile |= not level / 2 < moved[k] < 2 * level
    if worthwhile:
        for k in range(rows.shape[0]):
            levels[rows[k]] = moved[k]
    return worthwhile


cdef class Metric:
    """Solves (K + shift diag(units)) d = v in place. Only decaying steps ask for a shift."""

    cdef readonly Py_ssize_t size
    cdef readonly double cost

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


cdef class Diagonal(Metric):
    cdef const double[::1] diagonal, units

    def __init__(self, diagonal, units):
        self.diagonal, self.units = diagonal, units
        self.cost = self.size = len(diagonal)

    cdef int apply(self, double *v, double shift) except -1 nogil:
        cdef Py_ssize_t j
        for j in range(self.size):
            v[j] /= self.diagonal[j] + shift * self.units[j]
        return 0


cdef class Cholesky(Metric):
    """Factors K = L L' in place, from K's upper triangle, with `damping` times (its diagonal plus
    `floor`) added to its diagonal."""

    cdef double[:, ::1] factor
    cdef readonly bint definite

    def __init__(self, double[:, ::1] K, const double[::1] floor, double damping):
        cdef int n = <int> K.shape[0], failed = 0, j
        self.factor, self.size, self.cost = K, n, <double> n * n
        with nogil:
            for j in range(n):
                K[j, j] += damping * (fabs(K[j, j]) + floor[j])
            dpotrf("L", &n, &K[0, 0], &n, &failed)
        self.definite = not failed

    cdef int apply(self, double *v, double shift) except -1 nogil:
        # Four rows of L' at a time: BLAS's dtrsv is several times slower on small factors.
        cdef Py_ssize_t n = self.size, stride = n * sizeof(double), block, start, stop, i, j
        cdef double *U = &self.factor[0, 0]
        cdef double part[4]
        for block in range((n + 3) // 4):
            start, stop = 4 * block, min(4 * block + 4, n)
            for i in range(start, stop):
                for j in range(start, i):
                    v[i] -= U[j * n + i] * v[j]
                v[i] /= U[i * n + i]
                part[i - start] = -v[i]
            simd.axpys(<char *> (U + start * n + stop), False, stride, stop - start, n - stop, part,
                       v + stop, 4 * stride)
        for block in range((n + 3) // 4 - 1, -1, -1):
            start, stop = 4 * block, min(4 * block + 4, n)
            simd.dots(<char *> (U + start * n + stop), False, stride, stop - start, n - stop,
                      v + stop, part)
            for i in range(stop - 1, start - 1, -1):
                for j in range(i + 1, stop):
                    v[i] -= U[i * n + j] * v[j]
                v[i] = (v[i] - part[i - start]) / U[i * n + i]
        return 0


cdef class CallbackMetric(Metric):
    """A Python function of (v, shift)."""

    cdef object function

    def __init__(self, function, Py_ssize_t size):
        self.function, self.size, self.cost = function, size, np.inf

    cdef int apply(self, double *v, double shift) except -1 nogil:
        with gil:
            view = np.asarray(<double[:self.size]> v)
            view[:] = self.function(view, shift)
        return 0


cdef class Step:
    cdef int advance(self, const double *force, double *x1) except -1 nogil:
        with gil:
            raise NotImplementedError


cdef class CallbackStep(Step):
    """x1 = function(x1, force), for steps that take whole passes over the data."""

    cdef object function
    cdef Py_ssize_t size

    def __init__(self, function, Py_ssize_t size):
        self.function, self.size, self.anchor, self.cost = function, size, None, np.inf

    cdef int advance(self, const double *force, double *x1) except -1 nogil:
        with gil:
            view = np.asarray(<double[:self.size]> x1)
            view[:] = self.function(view.copy(), np.array(<double[:self.size]> <double *> force))
        return 0


cdef class ModelStep(Step):
    """The exact step on a quadratic model with Hessian H, for the metric K = H + A' rho A + S:

    x1 = anchor - K^-1 (gradient + force - S (x1 - anchor))
    """

    cdef Metric metric
    cdef Rows S
    cdef const double[::1] gradient
    cdef double[::1] move

    def __init__(self, Metric metric, anchor, gradient, Rows S=None):
        self.metric, self.anchor, self.gradient, self.S = metric, anchor, gradient, S
        self.move, self.cost = np.empty(metric.size), metric.cost

    cdef int advance(self, const double *force, double *x1) except -1 nogil:
        cdef Py_ssize_t j, size = self.metric.size
        cdef double *move = &self.move[0]
        if self.S is None:
            memset(move, 0, size * sizeof(double))
        else:
            for j in range(size):
                x1[j] -= self.anchor[j]
            self.S.dots(0, size, x1, move)
        for j in range(size):
            move[j] -= self.gradient[j] + force[j]
        self.metric.apply(move, 0)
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
    cdef Loss loss
    cdef Metric metric
    cdef Buffer buffer
    cdef const double[::1] y, factors, center, snapshot, gradient, margins, slopes
    cdef const int64_t[:, ::1] batches
    cdef double[::1] moved, move
    cdef double ones, decay
    cdef Py_ssize_t taken, earlier

    def __init__(self, Rows X, Loss loss, y, center, double ones, Metric metric, batches, factors,
                 snapshot, gradient, margins, slopes, double decay=0, Py_ssize_t earlier=0):
        self.X, self.loss, self.y, self.center, self.ones = X, loss, y, center, ones
        self.metric, self.batches, self.factors = metric, batches, factors
        self.snapshot, self.gradient = snapshot, gradient
        self.margins, self.slopes = margins, slopes
        self.decay, self.earlier, self.anchor, self.buffer = decay, earlier, None, Buffer(X)
        self.moved, self.move = np.empty(metric.size), np.empty(metric.size)
        self.cost = metric.cost + batches.shape[1] * (50 + 2 * X.size / X.n)

    cdef int advance(self, const double *force, double *x1) except -1 nogil:
        cdef Py_ssize_t p = self.X.p, size = self.batches.shape[1], j, k, i
        cdef const int64_t *batch = &self.batches[self.taken % self.batches.shape[0], 0]
        cdef double *move = &self.move[0]
        cdef double *moved = &self.moved[0]
        cdef double base, change, total = 0
        cdef Row row
        for j in range(self.metric.size):
            moved[j] = x1[j] - self.snapshot[j]
            move[j] = self.gradient[j] + force[j]
        base = self.ones * moved[p] - dot(&self.center[0], moved, p)
        for k in range(size):
            prefetch(self.X, batch[min(k + 2, size - 1)])
            i = batch[k]
            row = load(self.X, i, self.buffer)
            change = self.loss.slope(self.margins[i] + row_dot(row, moved) + base, self.y[i])
            change = (change - self.slopes[i]) * self.factors[i] / size
            row_axpy(row, change, move)
            total += change
        for j in range(p):
            move[j] -= total * self.center[j]
        move[p] += total * self.ones
        self.taken += 1
        self.metric.apply(move, self.decay * sqrt(<double> (self.earlier + self.taken)))
        for j in range(self.metric.size):
            x1[j] -= move[j]
        return 0
