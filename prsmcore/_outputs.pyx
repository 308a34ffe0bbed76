"""`Epoch` and `BatchStep` for rows with several outputs. A step costs O(variables), also if sparse.

Variable j K + k multiplies column j of z_i = (x_i - center, 1) in output k. The last ones may be
missing, and are then zero.
"""

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, exp, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from prsmcore._rows cimport Buffer, Row, Rows, load
from prsmcore._solvers cimport LinearSolver
from prsmcore._steps cimport Step

cdef enum:
    WORK_BETWEEN_SIGNALS = 5000000  # variables moved: some tens of milliseconds


@cython.final
cdef class OutputRows:
    """Under softmax, or else under the squared loss. `live` masks the constant columns."""

    cdef Rows X
    cdef Buffer buffer
    cdef const double[::1] center, live
    cdef const double[:, ::1] targets
    cdef double[::1] z, t
    cdef Py_ssize_t size
    cdef bint softmax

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


@cython.final
cdef class OutputsEpoch:
    """In variables that are `root` times the plain ones. `slopes(predictor)` gives the rows'."""

    cdef OutputRows rows
    cdef object slopes, check
    cdef const double[::1] scale
    cdef readonly object factors, predictor

    def __init__(self, OutputRows rows, root, slopes, check):
        self.rows = rows
        self.scale = 1 / root
        self.slopes, self.check = slopes, check
        self.factors, self.predictor = np.ones(rows.X.n), np.zeros_like(rows.targets)

    def run_scalar(self, mu, indices, double step, double curvature, Py_ssize_t first):
        return self.run(mu, indices, step, curvature, None, first)

    def run_matrix(self, mu, indices, double step, Rows curvature, Py_ssize_t first):
        return self.run(mu, indices, step, 0, curvature, first)

    cdef run(self, const double[::1] mu, const int64_t[::1] indices, double step, double scalar,
             Rows matrix, Py_ssize_t first):
        cdef Py_ssize_t size = mu.shape[0], work = 0, t, i, j
        cdef double[::1] e, plain, change, pull, total
        e, plain, change, pull, total = np.zeros((5, size))
        cdef const double[::1] factors = self.factors
        cdef const double[:, ::1] predictor = self.predictor, before = self.slopes(self.predictor)
        with nogil:
            for t in range(indices.shape[0]):
                i = indices[t]
                memset(&change[0], 0, size * sizeof(double))
                self.rows.add_change(i, factors[i], &predictor[i, 0], &before[i, 0], &plain[0],
                                     &change[0])
                if matrix is not None:
                    matrix.dots(0, matrix.n, &e[0], &pull[0], False)
                for j in range(size):
                    e[j] -= step * (change[j] * self.scale[j] + scalar * e[j] + pull[j] + mu[j])
                    plain[j] = e[j] * self.scale[j]
                    total[j] += e[j] * (t + 1 >= first)
                work += size
                if work > WORK_BETWEEN_SIGNALS:
                    work = 0
                    with gil:
                        PyErr_CheckSignals()
                        self.check()
        return np.asarray(total) / (indices.shape[0] + 1 - first)


cdef class OutputsBatchStep(Step):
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
