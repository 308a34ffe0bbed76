"""The SVRG inner iteration: Algorithm 3 of Na, Ma and Kolar."""

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport fabs
from libc.stdint cimport int64_t

from prsmcore._losses cimport Loss
from prsmcore._rows cimport Buffer, Row, Rows, load, prefetch, row_axpy, row_dot
from prsmcore._simd cimport FETCH, dot, simd

cdef enum:
    WORK_BETWEEN_SIGNALS = 10000000


@cython.final
cdef class Epoch:
    """SVRG steps on the rows z_i = ((x_i - center) * scale, ones), whose last entry is the intercept.

    With e = x - snapshot, each step is
    e -= step * (factor_i (l'(z_i . x) - l'(z_i . snapshot)) z_i + curvature @ e + mu).
    Both runs return the mean of the iterates e_first, ..., e_last.
    """

    cdef Rows X
    cdef Loss loss
    cdef Buffer buffer
    cdef const double[::1] y, offset, factors, center, scale
    cdef double[::1] shift  # sparse rows stay sparse: z_i = x_i * scale - shift
    cdef double ones
    cdef bint transformed, has_offset, has_factors

    def __init__(self, Rows X, Loss loss, y, offset=None, factors=None, center=None, scale=None,
                 double ones=0):
        self.X, self.loss, self.y, self.buffer = X, loss, y, Buffer(X)
        self.offset, self.factors, self.ones = offset, factors, ones
        self.center, self.scale, self.transformed = center, scale, scale is not None
        self.has_offset, self.has_factors = offset is not None, factors is not None
        self.shift = center * scale if X.sparse and self.transformed else np.zeros(X.p)

    cdef inline Row row(self, Py_ssize_t i) noexcept nogil:
        cdef Row row = load(self.X, i, self.buffer)
        cdef double *out = self.buffer.values
        cdef Py_ssize_t k
        if not self.transformed:
            return row
        if self.X.sparse:
            for k in range(row.count):
                out[k] = row.values[k] * self.scale[row.columns[k]]
        else:
            for k in range(row.count):
                out[k] = (row.values[k] - self.center[k]) * self.scale[k]
        row.values = out
        return row

    cdef inline double slope_change(self, Py_ssize_t i, double margin, double move) noexcept nogil:
        if self.has_offset:
            margin += self.offset[i]
        cdef double change = (self.loss.slope(margin + move, self.y[i])
                              - self.loss.slope(margin, self.y[i]))
        return change * self.factors[i] if self.has_factors else change

    def run_scalar(self, const double[::1] snapshot, const double[::1] mu,
                   const int64_t[::1] indices, double step, double curvature, Py_ssize_t first=0):
        """For a curvature that is a multiple of the identity, the intercept's being zero.

        Holds e = a v + b mu + c shift, so that a step touches only the row's own entries of v.
        """
        cdef Rows X = self.X
        cdef Py_ssize_t p = X.p, steps = indices.shape[0], t, j, k, work = 0
        cdef double keep = 1 - step * curvature, a = 1, b = 0, c = 0, intercept = 0
        cdef double b_sum = 0, c_sum = 0, intercept_sum = 0, push, overlap = 0, change, share
        cdef double dots[3]
        cdef const char *upcoming
        cdef double *cell
        cdef Row row

        # A push at step t adds reach[t] times itself to the sum of the iterates.
        cdef double[::1] reach = np.zeros(steps + 1)
        for t in range(steps - 1, -1, -1):
            reach[t] = (t + 1 >= first) + keep * reach[t + 1]

        # A sparse row visits columns at random, so a column's four numbers share a cache line.
        padded = (p + 7) // 8 * 8 + 8
        memory = np.zeros(4 * padded + 8)
        memory = memory[-memory.ctypes.data % 64 // 8:][:4 * padded]
        table = memory.reshape(padded, 4).T if X.sparse else memory.reshape(4, padded)
        table[2, :p], table[3, :p] = mu[:p], snapshot[:p]
        cdef double[:, :] cells = table
        cdef double *v = &cells[0, 0]
        cdef double *total = &cells[1, 0]
        cdef const double *shift = &self.shift[0]
        cdef bint shifted = X.sparse and self.transformed
        cdef double shift_v = 0, shift_shift = dot(shift, shift, p), shift_mu = dot(shift, &mu[0], p)
        cdef double base = self.ones * snapshot[p] - dot(shift, &snapshot[0], p)

        with nogil:
            for t in range(steps):
                FETCH(&self.y[indices[min(t + 4, steps - 1)]], 0)
                if X.sparse:
                    FETCH(X.indptr, indices[min(t + 4, steps - 1)] * (8 if X.long_indptr else 4))
                prefetch(X, indices[min(t + 2, steps - 1)])
                upcoming = X.data + indices[min(t + 1, steps - 1)] * X.row_stride
                row = self.row(indices[t])
                if X.sparse:
                    dots[0] = dots[1] = dots[2] = 0
                    for k in range(row.count):
                        cell = v + 4 * <Py_ssize_t> row.columns[k]
                        dots[0] += row.values[k] * cell[0]
                        dots[1] += row.values[k] * cell[2]
                        dots[2] += row.values[k] * cell[3]
                    if shifted:
                        overlap = row_dot(row, shift)
                else:
                    simd.dot3(row.values, p, v, &cells[2, 0], &cells[3, 0], dots, upcoming)
                push = -step * self.slope_change(
                    indices[t], dots[2] + base,
                    a * (dots[0] - shift_v) + b * (dots[1] - shift_mu)
                    + c * (overlap - shift_shift) + self.ones * intercept)

                a, b, c = keep * a, keep * b - step, keep * c - push
                intercept += self.ones * push - step * mu[p]
                if not 1e-150 < fabs(a) < 1e150:
                    for j in range(p):
                        cells[0, j] = a * cells[0, j] if fabs(a * cells[0, j]) > 1e-290 else 0
                    shift_v, a, work = a * shift_v, 1, work + p
                change, share = push / a, push * reach[t]
                shift_v += change * overlap
                if X.sparse:
                    for k in range(row.count):
                        cell = v + 4 * <Py_ssize_t> row.columns[k]
                        cell[0] += change * row.values[k]
                        cell[1] += share * row.values[k]
                else:
                    simd.axpy2(row.values, p, change, v, share, total,
                               upcoming if X.single else upcoming + 4 * p)
                if t + 1 >= first:
                    b_sum, c_sum, intercept_sum = b_sum + b, c_sum + c, intercept_sum + intercept

                work += row.count + 50
                if work > WORK_BETWEEN_SIGNALS:
                    work = 0
                    with gil:
                        PyErr_CheckSignals()

        mean = b_sum * np.asarray(mu)
        mean[:p] += table[1, :p] + c_sum * np.asarray(self.shift)
        mean[p] = intercept_sum
        return mean / (steps + 1 - first)

    def run_matrix(self, const double[::1] snapshot, const double[::1] mu,
                   const int64_t[::1] indices, double step, Rows curvature, Py_ssize_t first=0):
        """For any curvature matrix, which may leave out trailing entries of e."""
        cdef Py_ssize_t p = self.X.p, size = mu.shape[0], steps = indices.shape[0], t, j, work = 0
        cdef double[::1] e = np.zeros(size), total = np.zeros(size), pull = np.zeros(size)
        cdef const double *shift = &self.shift[0]
        cdef double push, base = self.ones * snapshot[p] - dot(shift, &snapshot[0], p)
        cdef Row row
        with nogil:
            for t in range(steps):
                prefetch(self.X, indices[min(t + 2, steps - 1)])
                row = self.row(indices[t])
                push = -step * self.slope_change(
                    indices[t], row_dot(row, &snapshot[0]) + base,
                    row_dot(row, &e[0]) - dot(shift, &e[0], p) + self.ones * e[p])
                curvature.dots(0, curvature.n, &e[0], &pull[0])
                for j in range(size):
                    e[j] -= step * (pull[j] + mu[j])
                for j in range(p):
                    e[j] -= push * shift[j]
                row_axpy(row, push, &e[0])
                e[p] += self.ones * push
                if t + 1 >= first:
                    for j in range(size):
                        total[j] += e[j]

                work += curvature.size + 4 * size + 50
                if work > WORK_BETWEEN_SIGNALS:
                    work = 0
                    with gil:
                        PyErr_CheckSignals()
        return np.asarray(total) / (steps + 1 - first)
