"""The Peaceman-Rachford loop, with its two multiplier updates.

Each method of the splitting engine is this loop with its own x1 step, from loop/steps.pxi.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, exp, fabs, log, sqrt
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memset

from prsmcore._base cimport DOUBLES, EPSILON, FETCH, Anderson, LinearSolver, Meter, simd
from prsmcore._losses cimport DualStep, ScalarLoss
from prsmcore._prox cimport Prox, Values, at, soft_threshold, values_of
from prsmcore._rows cimport (
    CACHED_VECTOR, BatchRows, Buffer, Row, Rows, integer, load, load_columns, prefetch, row_axpy)

include "loop/steps.pxi"
include "loop/pulls.pxi"
include "loop/ascent.pxi"
include "loop/rho.pxi"

cdef enum:
    WORK_PER_ROW = 20  # of the vector updates in an iteration

cdef double NEARLY_SUBNORMAL = 1e-250  # a decaying iterate is cleared before it turns slow


cdef inline void ascend(double *multiplier, double factor, const double *rho, const double *a,
                        double sign, const double *b, Py_ssize_t m) noexcept nogil:
    """multiplier -= factor rho (a + sign b)"""
    cdef Py_ssize_t r
    for r in range(m):
        multiplier[r] -= factor * rho[r] * (a[r] + sign * b[r])


def update_multiplier(double[::1] multiplier, double factor, const double[::1] rho,
                      const double[::1] residual):
    if multiplier.shape[0]:
        with nogil:
            ascend(&multiplier[0], factor, &rho[0], &residual[0], 0, &residual[0],
                   multiplier.shape[0])


@cython.final
cdef class Loop:
    """Iterates on A x1 + B x2 = b in place, where B = None stands for -I and b = None for 0.

    `rho` is each row's own beta and `tau` the diagonal of B' rho B + T. `state`
    is (x1, x2, multiplier), end to end, and each new state is added to `total`. `error` is the last
    iteration's primal and dual residual, in the norms of `weights` and of its inverse; it is
    measured only in a run with a tolerance.
    """

    cdef Rows A, B
    cdef Prox prox
    cdef Meter meter
    cdef const double[::1] b, weights
    cdef double[::1] state, total, force, target, point
    cdef double[:, ::1] work
    cdef double alpha, gamma
    cdef readonly double error

    def __init__(self, Rows A, Rows B, b, Prox prox, double alpha, double gamma, weights, state,
                 total, Meter meter):
        if not (len(weights) == A.n > 0 and (b is None or len(b) == A.n)
                and (A.n if B is None else B.p) == prox.size
                and len(state) == len(total) == A.p + prox.size + A.n):
            raise ValueError("the parts of the splitting do not fit together")
        self.meter = meter
        self.A = A
        self.B = B
        self.b = b
        self.prox = prox
        self.weights = weights
        self.alpha = alpha
        self.gamma = gamma
        self.state = state
        self.total = total
        self.force = np.empty(A.p)
        self.work = np.empty((5, A.n))
        self.error = INFINITY
        self.target, self.point = np.empty((2, prox.size))

    cdef void times_A(self, const double *x, double *out) noexcept nogil:
        """out = A x - b"""
        cdef Py_ssize_t r
        self.A.dots(0, self.A.n, x, out, False)
        if self.b is not None:
            for r in range(self.A.n):
                out[r] -= self.b[r]

    cdef void times_B(self, const double *x2, double *out) noexcept nogil:
        if self.B is not None:
            self.B.dots(0, self.B.n, x2, out, False)

    cdef void aim(self, const double *Ax1, const double *Bx2, const double *x2,
                  const double *multiplier, const double *rho, const double *tau) noexcept nogil:
        """target = x2 - B' (rho (A x1 + B x2 - b) - multiplier) / tau, whose prox is the new x2"""
        cdef double *target = &self.target[0]
        cdef double *pull = &self.work[0, 0]
        cdef Py_ssize_t j
        if self.B is None:
            for j in range(self.prox.size):
                target[j] = x2[j] + (rho[j] * (Ax1[j] - x2[j]) - multiplier[j]) / tau[j]
            return
        for j in range(self.A.n):
            pull[j] = rho[j] * (Ax1[j] + Bx2[j]) - multiplier[j]
        memset(target, 0, self.prox.size * sizeof(double))
        self.B.axpys(0, self.B.n, pull, target)
        for j in range(self.prox.size):
            target[j] = x2[j] - target[j] / tau[j]

    def run(self, Step step, const double[::1] rho, const double[::1] tau, Py_ssize_t count,
            double tolerance=-1, bint accelerate=False):
        """Takes `count` iterations, or stops once error <= tolerance. Returns how many it took.

        To accelerate, the prox's argument must determine the state: B = -I, gamma = 1, S = T = 0.
        """
        cdef Py_ssize_t m = self.A.n, r, done = 0, measured = m if tolerance >= 0 else 0
        cdef double *x1 = &self.state[0]
        cdef double *x2 = x1 + self.A.p
        cdef double *multiplier = x2 + self.prox.size
        cdef double *pull = &self.work[0, 0]
        cdef double *Ax1 = &self.work[1, 0]
        cdef double *A_anchor = Ax1 if step.anchor is None else &self.work[2, 0]
        cdef double *implied = &self.work[3, 0]  # the multiplier that makes x1 stationary
        cdef double *target = &self.target[0]
        cdef double *total = &self.total[0]
        # B x2 is sign * Bx2, which spares B = -I a copy.
        cdef double *Bx2 = x2 if self.B is None else &self.work[4, 0]
        cdef double sign = -1 if self.B is None else 1, squares, primal, dual
        cdef Anderson anderson = Anderson(rho) if accelerate else None

        self.times_A(<const double *> x1 if step.anchor is None else &step.anchor[0], A_anchor)
        self.times_B(x2, Bx2)
        with nogil:
            while done < count:
                done += 1
                # x1 = argmin f(x1) - multiplier . A x1 + |A x1 + B x2 - b|^2_rho / 2 + S's term
                for r in range(m):
                    pull[r] = rho[r] * (A_anchor[r] + sign * Bx2[r]) - multiplier[r]
                memset(&self.force[0], 0, self.A.p * sizeof(double))
                self.A.axpys(0, m, pull, &self.force[0])
                step.advance(&self.force[0], x1)
                self.times_A(x1, Ax1)
                for r in range(measured):
                    implied[r] = multiplier[r] - rho[r] * (Ax1[r] + sign * Bx2[r])
                if accelerate:
                    for r in range(m):
                        self.point[r] = x2[r] - multiplier[r] / rho[r]

                # multiplier -= alpha rho (A x1 + B x2 - b)
                if self.alpha:
                    ascend(multiplier, self.alpha, &rho[0], Ax1, sign, Bx2, m)

                # x2 = argmin g(x2) - multiplier . B x2 + |A x1 + B x2 - b|^2_rho / 2 + T's term
                self.aim(Ax1, Bx2, x2, multiplier, &rho[0], &tau[0])
                if accelerate:
                    anderson.improve(&self.point[0], target, done == count)
                    for r in range(m):
                        multiplier[r] = rho[r] * (Ax1[r] - target[r])
                self.prox.apply(target, &tau[0], x2)
                self.times_B(x2, Bx2)
                squares = 0
                for r in range(measured):
                    primal = Ax1[r] + sign * Bx2[r]
                    dual = multiplier[r] - rho[r] * primal - implied[r]
                    squares += self.weights[r] * primal * primal + dual * dual / self.weights[r]

                # multiplier -= gamma rho (A x1 + B x2 - b)
                ascend(multiplier, self.gamma, &rho[0], Ax1, sign, Bx2, m)

                for r in range(self.state.shape[0]):
                    total[r] += x1[r]
                self.error = sqrt(squares)
                if not self.error > tolerance:
                    break
                if self.meter.tick(step.cost + 2 * self.A.size + WORK_PER_ROW * m):
                    for r in range(self.state.shape[0]):
                        x1[r] = 0 if fabs(x1[r]) < NEARLY_SUBNORMAL else x1[r]
        return done
