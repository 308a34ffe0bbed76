"""The form of the loss for multinomial and Cox models, and softmax at its best intercepts."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, exp, fabs, log1p, sqrt
from libc.string cimport memset
from scipy.linalg.cython_lapack cimport dposv, dpotri

from prsmcore._bound cimport sum_rounding
from prsmcore._fit cimport Fit, LossSide

cdef int MOST_STEPS = 50  # on the intercepts, which from the last ones take two or three
cdef double SETTLED = 1e-12  # a step that is shorter, or than its own rounding, is not taken


@cython.final
cdef class JointFit(Fit):
    """Its sums are a `Source`'s, in prsm/_driver/sources.py, each a few calls of BLAS."""

    cdef object source
    cdef const double[::1] intercepts
    cdef double majorant_weight

    def __init__(self, data, meter, source):
        Fit.__init__(self, data, None, meter, 1, 1)
        self.source = source
        self.intercepts = source.intercepts
        self.exact = True

    cdef int evaluate(self, const double *x) except -1 nogil:
        cdef const double[::1] slopes
        cdef Py_ssize_t k
        self.meter.spend(self.count / (self.p + 1.))
        with gil:
            chosen = np.asarray(self.variables)[1:self.count]
            values = np.asarray(<const double[:self.p]> x)[chosen]
            slopes, (self.value, self.curvature, self.norm, spill, self.terms,
                     self.value_error) = self.source.evaluate(chosen, values)
            self.summed_norm = self.norm + spill / sum_rounding(self.n)
            for k in range(1, self.count):
                self.gradient[self.variables[k]] = slopes[k - 1]
        self.evaluations += 1
        self.complete = self.count + self.intercepts.shape[0] > self.p
        return 0

    cdef int complete_gradient(self) except -1 nogil:
        if not self.complete:
            self.meter.spend(1)
            with gil:
                self.source.fill_gradient(np.asarray(self.gradient))
            self.complete = True
        return 0

    cdef int admit(self, const Py_ssize_t *columns, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(count):
            if columns[k] < self.p - self.intercepts.shape[0]:
                Fit.admit(self, columns + k, 1)
        return 0

    cdef void weigh(self, double majorant_weight) noexcept nogil:
        self.majorant_weight = majorant_weight

    cdef int gram(self, Py_ssize_t first, double *G, Py_ssize_t width) except -1 nogil:
        cdef const double[:, :] H
        cdef Py_ssize_t i, j
        self.meter.spend(self.count / (self.p + 1.))
        with gil:
            chosen = np.asarray(self.variables)[1:self.count]
            H = self.source.gram(chosen, self.majorant_weight)
            self.exact = self.source.exact
            for i in range(self.count):
                for j in range(i + 1):
                    G[i * width + j] = H[i - 1, j - 1] if j else 0
        return 0

    cdef int ask_for_more(self) except -1 nogil:
        with gil:
            self.source.grams.ask_for_more()
        return 0

    cdef void fill_point(self, double *x) noexcept nogil:
        cdef Py_ssize_t count = self.intercepts.shape[0], k
        for k in range(count):
            x[self.p - count + k] = self.intercepts[k]

    cdef int loss_side(self, double scaling, double residual, double goal,
                       LossSide *side) except -1 nogil:
        cdef double gap
        with gil:
            gap = self.source.gap(scaling)
        side[0] = LossSide(gap + self.value_error, 0, 0, self.predictor_error(self.t_spread))
        return 0


def settle_softmax(double[:, ::1] T, const double[::1] y, const double[::1] shares,
                   double[::1] intercepts):
    """Takes Newton steps on the intercepts of all the classes but the last, if there are any.

    T becomes the probabilities. Returns the shares times the slopes, and then the means of the
    loss, of 1 / pi_y - 1 and of the squared slopes, and a bound on the range of the step that would
    make the intercepts' gradient exactly zero.
    """
    cdef Py_ssize_t n = T.shape[0], K = T.shape[1], i, k, h, own, _
    cdef int size = <int> intercepts.shape[0], stride = <int> K, one = 1, failed = 0
    result = np.empty((n, K))
    cdef double[:, ::1] slopes = result, H = np.ones((K + 3, K))
    cdef double *factors = &H[K, 0]
    cdef double *step = &H[K + 1, 0]
    cdef double *sizes = &H[K + 2, 0]
    cdef double top, others, loss = 0, divergence = 0, squares = 0, move = 0, trace, inverse
    cdef double low, high, residual, rounding = 4 * sum_rounding(n)
    cdef double *pi
    with nogil:
        for i in range(n):
            top = -INFINITY
            for k in range(K):
                T[i, k] += intercepts[k] if k < size else 0
                top = max(top, T[i, k])
            for k in range(K):
                T[i, k] = exp(T[i, k] - top) if shares[i] else 1
        for _ in range(MOST_STEPS):
            memset(&H[0, 0], 0, K * K * sizeof(double))
            for k in range(K):
                step[k] = sizes[k] = 0
            for i in range(n):
                pi, own, others = &T[i, 0], <Py_ssize_t> y[i], 0
                for k in range(K):
                    pi[k] *= factors[k]
                    others += pi[k] if k != own else 0
                inverse = 1 / (others + pi[own])
                for k in range(K):
                    pi[k] *= inverse
                    slopes[i, k] = shares[i] * (pi[k] if k != own else -others * inverse)
                    step[k] -= slopes[i, k]
                    sizes[k] += fabs(slopes[i, k])
                    for h in range(k if size else 0):
                        H[k, h] -= shares[i] * pi[k] * pi[h]
            if not size:
                break
            trace = residual = inverse = 0
            for k in range(size):  # each row of the whole Hessian adds up to zero
                for h in range(K):
                    H[k, k] -= H[max(k, h), min(k, h)] if h != k else 0
                trace += H[k, k]
                residual += fabs(step[k]) + rounding * sizes[k]
            dposv("U", &size, &one, &H[0, 0], &stride, step, &size, &failed)
            if not failed:
                dpotri("U", &size, &H[0, 0], &stride, &failed)
            low = high = 0
            for k in range(size):
                inverse += H[k, k]
                low, high = min(low, step[k]), max(high, step[k])
            move = 4 * inverse * residual if not failed and inverse * trace * rounding < 0.5 else (
                INFINITY)
            if failed or not high - low > max(SETTLED, inverse * rounding * trace) or (
                    _ == MOST_STEPS - 1):
                break
            for k in range(size):  # the curvature changes by at most exp(high - low) on the way
                step[k] *= log1p(high - low) / (high - low)
                intercepts[k] += step[k]
                factors[k] = exp(step[k])
        for i in range(n):
            if shares[i]:
                own = <Py_ssize_t> y[i]
                others = -slopes[i, own] / shares[i]
                loss += shares[i] * log1p(others / T[i, own])
                divergence += shares[i] * others / T[i, own]
                squares += 2 * shares[i] * others * others
    return result, loss, divergence, sqrt(squares), move


def center_sums(const double[:, :] sums, const double[:, ::1] slopes, const double[::1] center,
                const double[::1] live, double[::1] out):
    """Writes (X - center)' slopes into `out`, row by row, given X' slopes."""
    cdef Py_ssize_t K = slopes.shape[1], i, j, k
    cdef double total
    with nogil:
        for k in range(K):
            total = 0
            for i in range(slopes.shape[0]):
                total += slopes[i, k]
            for j in range(sums.shape[0]):
                out[j * K + k] = (sums[j, k] - center[j] * total) * live[j]
