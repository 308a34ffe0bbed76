"""The SVRG inner iteration: Algorithm 3 of Na, Ma and Kolar."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, NAN, fabs
from libc.stdint cimport int64_t
from libc.string cimport memset

from prsmcore._base cimport DOUBLES, FETCH, Meter, dot, simd
from prsmcore._losses cimport ScalarLoss
from prsmcore._rows cimport (
    Buffer, OutputRows, Row, Rows, integer, load, prefetch, row_axpy, row_dot)

cdef enum:
    WORK_PER_STEP = 50  # beyond the row's entries
    ROWS_AHEAD = 3  # steps, which cover the wait for memory; a row's address is fetched before that
    UNCACHED_COLUMNS = 100000  # from here, the columns' cells outgrow the second-level cache

# The lazy form is folded or cleared before it overflows, or turns subnormal and slow.
cdef double LAZY_RANGE = 1e150
cdef double NEGLIGIBLE_REACH = 1e-200
cdef double NEARLY_SUBNORMAL = 1e-290

cdef enum:  # the facts of a row; the overlap is (x_i * scale) . shift
    LABEL, FACTOR, PREDICTOR, OVERLAP


cdef aligned(Py_ssize_t size):
    memory = np.zeros(size + 8)
    return memory[-memory.ctypes.data % 64 // 8:][:size]


@cython.final
cdef class Epoch:
    """SVRG steps on the rows z_i = ((x_i - center) * scale, ones); `ones` is for the intercept.

    With e = x - snapshot, each step is
    e -= step * (factor_i (l'(t_i + z_i . e) - l'(t_i)) z_i + curvature @ e + mu).
    Both runs return the mean of the iterates e_first, ..., e_last. Callers may change `factors`
    from 1. They fill `predictor` with the t_i, or for rows that are used as they are, give a run
    the snapshot, so that it finds each t_i while the row is in cache.
    """

    cdef Rows X
    cdef ScalarLoss loss
    cdef Buffer buffer
    cdef Meter meter
    cdef const double[::1] center, scale
    cdef double[::1] shift  # sparse rows stay sparse: z_i = x_i * scale - shift
    cdef double[:, ::1] facts  # what a step needs to know of its row, in one cache line
    cdef readonly object factors, predictor
    cdef double ones
    cdef bint standardized

    def __init__(self, Rows X, ScalarLoss loss, y, Meter meter, center=None, scale=None,
                 double ones=0):
        self.meter = meter
        self.X = X
        self.loss = loss
        self.ones = ones
        self.buffer = Buffer(X)
        self.standardized = scale is not None
        self.center = center
        self.scale = scale if self.standardized else np.ones(X.p)
        self.shift = center * scale if X.sparse and self.standardized else np.zeros(X.p)
        self.facts = facts = aligned(4 * X.n).reshape(X.n, 4)
        facts[:, LABEL] = y
        facts[:, FACTOR] = 1
        self.factors = facts[:, FACTOR]
        self.predictor = facts[:, PREDICTOR]
        if np.any(self.shift):
            facts[:, OVERLAP] = X.times(center * scale * scale)

    cdef inline Row row(self, const int64_t *indices, Py_ssize_t t, Py_ssize_t last) noexcept nogil:
        """Step t's row, standardised if it is dense. Later steps' rows are fetched meanwhile."""
        cdef Py_ssize_t later = indices[min(t + 2 * ROWS_AHEAD, last)]
        FETCH(&self.facts[later, 0], 0)
        if self.X.indptr != NULL:
            FETCH(self.X.indptr, later * (8 if self.X.long_indptr else 4))
        prefetch(self.X, indices[min(t + ROWS_AHEAD, last)], True)
        cdef Row row = load(self.X, indices[t], self.buffer)
        if self.standardized and not self.X.sparse:
            simd.standardize(row.values, row.count, &self.center[0], &self.scale[0], 1,
                             <char *> self.buffer.values, False)
            row.values = self.buffer.values
        return row

    cdef inline double slope_change(self, const double *fact, double t_i,
                                    double move) noexcept nogil:
        cdef double before = self.loss.slope(t_i, fact[LABEL])
        if not fabs(t_i) < INFINITY:
            return NAN
        return fact[FACTOR] * (self.loss.slope(t_i + move, fact[LABEL]) - before)

    def run_scalar(self, const double[::1] mu, const int64_t[::1] indices, double step,
                   double curvature, Py_ssize_t first=0, const double[::1] snapshot=None):
        """Takes the steps for a curvature that is a multiple of I, and zero on the intercept.

        Holds e = a v + b mu + c shift, so that a step touches only the row's own entries of v.
        """
        cdef Rows X = self.X
        cdef Py_ssize_t p = X.p, steps = indices.shape[0], t, j, k
        cdef double keep = 1 - step * curvature, a = 1, b = 0, c = 0, intercept = 0
        cdef double b_sum = 0, c_sum = 0, intercept_sum = 0, push, change, share, z, z_v, z_mu
        cdef double t_i
        cdef double dots[2]
        cdef bint known = snapshot is None, spread_out = X.indptr != NULL and p > UNCACHED_COLUMNS
        cdef Py_ssize_t ahead = 0, end = 0
        cdef const char *upcoming
        cdef const double *fact
        cdef double *cell
        cdef Row row

        # A push at step t adds reach[t] times itself to the sum of the iterates.
        cdef double[::1] reach = np.zeros(steps + 1)
        for t in range(steps - 1, -1, -1):
            reach[t] = (t + 1 >= first) + keep * reach[t + 1]
            reach[t] *= not fabs(reach[t]) < NEGLIGIBLE_REACH

        # A sparse row visits columns at random, so a column's four numbers share a cache line.
        padded = (p + 7) // 8 * 8 + 8
        memory = aligned(4 * padded)
        table = memory.reshape(padded, 4).T if X.sparse else memory.reshape(4, padded)
        table[2, :p] = mu[:p]
        table[3, :p] = self.scale if known else snapshot
        cdef double[:, :] cells = table
        cdef double *v = &cells[0, 0]
        cdef double *total = &cells[1, 0]
        cdef const double *shift = &self.shift[0]
        cdef double shift_v = 0, shift_mu = dot(shift, &mu[0], p)
        cdef double shift_shift = dot(shift, shift, p)

        with nogil:
            for t in range(steps):
                row = self.row(&indices[0], t, steps - 1)
                fact = &self.facts[indices[t], 0]
                upcoming = X.data
                if upcoming != NULL:
                    upcoming += indices[min(t + 1, steps - 1)] * X.row_stride
                if X.sparse:
                    z_v = z_mu = t_i = 0
                    for k in range(row.count):
                        cell = v + 4 * <Py_ssize_t> row.columns[k]
                        z = row.values[k] * cell[3]
                        if not known:
                            t_i += z
                            z = row.values[k]
                        z_v += z * cell[0]
                        z_mu += z * cell[2]
                else:
                    simd.dot2(row.values, p, v, &cells[2, 0], dots, upcoming)
                    z_v, z_mu = dots[0], dots[1]
                    t_i = 0 if known else dot(row.values, &cells[3, 0], p)
                push = -step * self.slope_change(
                    fact, fact[PREDICTOR] + t_i, a * (z_v - shift_v) + b * (z_mu - shift_mu)
                    + c * (fact[OVERLAP] - shift_shift) + self.ones * intercept)

                a *= keep
                b = keep * b - step
                c = keep * c - push
                intercept += self.ones * push - step * mu[p]
                if not 1 / LAZY_RANGE < fabs(a) < LAZY_RANGE:
                    for j in range(p):
                        z = a * cells[0, j]
                        cells[0, j] = z if fabs(z) > NEARLY_SUBNORMAL else 0
                    shift_v *= a
                    a = 1
                    self.meter.tick(p)
                change = push * (1 / a)
                share = push * reach[t]
                shift_v += change * fact[OVERLAP]
                if spread_out:  # the next row's cells will miss the cache, so fetch them meanwhile
                    j = indices[min(t + 1, steps - 1)]
                    ahead = integer(X.indptr, X.long_indptr, j)
                    end = integer(X.indptr, X.long_indptr, j + 1)
                if X.sparse:
                    for k in range(row.count):
                        if ahead + k < end:
                            FETCH(v, 32 * integer(X.indices, X.long_indices, ahead + k))
                        cell = v + 4 * <Py_ssize_t> row.columns[k]
                        z = row.values[k] * cell[3] if known else row.values[k]
                        cell[0] += change * z
                        cell[1] += share * z
                else:
                    simd.axpy2(row.values, p, change, v, share, total,
                               upcoming + 4 * p if X.kind == DOUBLES else upcoming)
                if t + 1 >= first:
                    b_sum += b
                    c_sum += c
                    intercept_sum += intercept
                self.meter.tick(row.count + WORK_PER_STEP)

        result = b_sum * np.asarray(mu)
        cdef double[::1] mean = result
        for j in range(p):
            mean[j] += cells[1, j] + c_sum * shift[j]
        mean[p] = intercept_sum
        result /= steps + 1 - first
        return result

    def run_matrix(self, const double[::1] mu, const int64_t[::1] indices, double step,
                   Rows curvature, Py_ssize_t first=0, const double[::1] snapshot=None):
        """Takes the steps for any curvature matrix, which may leave out trailing entries of e."""
        cdef Py_ssize_t p = self.X.p, size = mu.shape[0], steps = indices.shape[0], t, j
        cdef double[::1] e = np.zeros(size), total = np.zeros(size), pull = np.zeros(size)
        cdef const double *shift = &self.shift[0]
        cdef const double *fact
        cdef double push, t_i
        cdef bint known = snapshot is None
        cdef Row row
        with nogil:
            for t in range(steps):
                row = self.row(&indices[0], t, steps - 1)
                if self.X.sparse:
                    for j in range(row.count):
                        self.buffer.values[j] = row.values[j] * self.scale[row.columns[j]]
                    row.values = self.buffer.values
                fact = &self.facts[indices[t], 0]
                t_i = fact[PREDICTOR] if known else row_dot(row, &snapshot[0])
                push = -step * self.slope_change(
                    fact, t_i,
                    row_dot(row, &e[0]) - dot(shift, &e[0], p) + self.ones * e[p])
                curvature.dots(0, curvature.n, &e[0], &pull[0], False)
                for j in range(size):
                    e[j] -= step * (pull[j] + mu[j])
                for j in range(p):
                    e[j] -= push * shift[j]
                row_axpy(row, push, &e[0])
                e[p] += self.ones * push
                if t + 1 >= first:
                    for j in range(size):
                        total[j] += e[j]
                self.meter.tick(curvature.size + 4 * size + WORK_PER_STEP)
        return np.asarray(total) / (steps + 1 - first)


@cython.final
cdef class OutputsEpoch:
    """The steps of `Epoch` for rows with several outputs, in variables that are `root` times the
    plain ones. `slopes(predictor)` gives the rows' slopes."""

    cdef OutputRows rows
    cdef Meter meter
    cdef object slopes
    cdef const double[::1] scale
    cdef readonly object factors, predictor

    def __init__(self, OutputRows rows, root, slopes, Meter meter):
        self.rows = rows
        self.scale = 1 / root
        self.slopes, self.meter = slopes, meter
        self.factors, self.predictor = np.ones(rows.X.n), np.zeros_like(rows.targets)

    def run_scalar(self, mu, indices, double step, double curvature, Py_ssize_t first):
        return self.run(mu, indices, step, curvature, None, first)

    def run_matrix(self, mu, indices, double step, Rows curvature, Py_ssize_t first):
        return self.run(mu, indices, step, 0, curvature, first)

    cdef run(self, const double[::1] mu, const int64_t[::1] indices, double step, double scalar,
             Rows matrix, Py_ssize_t first):
        cdef Py_ssize_t size = mu.shape[0], t, i, j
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
                self.meter.tick(4 * size)
        return np.asarray(total) / (indices.shape[0] + 1 - first)
