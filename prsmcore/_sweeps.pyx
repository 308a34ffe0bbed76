"""Coordinate sweeps on the working set's columns, with Anderson acceleration."""

import numpy as np

cimport cython
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset

from prsmcore._anderson cimport Anderson
from prsmcore._prox cimport entry_prox, is_active
from prsmcore._quadratic cimport Accuracy, Minimizer, Model
from prsmcore._table cimport Table
from prsmcore._wide cimport ColumnFit

cdef double DAMPING = 1e-12  # of the usual curvature, for a column whose rows have none
cdef double BETWEEN_FULL_SWEEPS = 0.1  # how far the free variables alone reduce the residual


@cython.final
cdef class Sweeps(Minimizer):
    """With h the rows' curvatures, line k counts as sqrt(h) X_k = units_k twin_k.

    The intercept is kept optimal, which centres each twin: it takes away overlaps_k times `roots`,
    the unit vector along sqrt(h). The state is v, and then (roots . s, s) for
    s = sum_k units_k twin_k (v_k - anchor_k).
    """

    cdef ColumnFit source
    cdef double total
    cdef double[::1] roots, units, overlaps, diagonal, means, slopes, state, before
    cdef Py_ssize_t[::1] everything, free
    cdef Anderson anderson

    def __init__(self, ColumnFit fit, Table table):
        Minimizer.__init__(self, fit, table, fit.p + 1)
        self.source = fit
        self.roots = np.empty(fit.n)
        self.units, self.overlaps, self.diagonal, self.means, self.slopes, self.before = np.empty(
            (6, fit.p + 1))
        self.state = np.empty(fit.p + fit.n + 2)
        self.everything, self.free = np.empty((2, fit.p + 1), np.intp)

    cdef int prepare(self, Model model) except -1 nogil:
        cdef Py_ssize_t n = self.fit.n, i, k
        cdef double total = 0, size, overlap, square
        if not self.known:
            for i in range(n):
                total += self.fit.curvatures[i]
            self.total = total / self.fit.total
            total = 1 / total if total else 0
            for i in range(n):
                self.roots[i] = sqrt(self.fit.curvatures[i] * total)
            self.known = 1
        for k in range(self.known, model.size):
            size = sqrt(self.fit.mean_squares[self.fit.variables[k]]) or 1
            overlap, square = self.source.lines.weigh(k, &self.roots[0], 1 / size)
            overlap *= self.fit.intercept
            self.units[k] = sqrt(self.total) * size
            self.overlaps[k] = overlap
            self.means[k] = overlap * size - self.source.line_center(k)
            self.diagonal[k] = self.units[k] ** 2 * max(square - overlap * overlap, 0)
            self.diagonal[k] += DAMPING * model.usual[k]
            self.everything[k - 1] = k
        self.known = model.size
        with gil:
            self.diagonal[0] = 1
            self.anderson = Anderson(self.diagonal[:model.size], n + 1)
        return 0

    cdef double sweep(self, Model model, const Py_ssize_t *order,
                      Py_ssize_t count) except -1 nogil:
        """Returns the largest residual that it met."""
        cdef double *v = &self.state[0]
        cdef double *along = v + model.size
        cdef double *s = along + 1
        cdef double largest = 0, entries = 0, slope, new, move, metric
        cdef Py_ssize_t i, k
        for i in range(count):
            k = order[i]
            slope = self.source.lines.weighted_dot(k, s) - self.overlaps[k] * along[0]
            slope = self.slopes[k] + self.units[k] * slope
            metric = self.diagonal[k]
            new = entry_prox(model.entries[k], metric * v[k] - slope, metric)
            move = new - v[k]
            if move:
                v[k] = new
                self.source.lines.add_weighted(k, move * self.units[k], s)
                along[0] += move * self.units[k] * self.overlaps[k]
                largest = max(largest,
                              fabs(move) * (metric + model.entries[k].ridge) * model.units[k])
            entries += self.source.lines.starts[k + 1] - self.source.lines.starts[k]
        self.sweeps += 1
        self.work += entries * self.source.lines.entry_cost
        self.fit.meter.spend(entries / (self.fit.X.size + 1))
        return largest

    cdef int minimize(self, Model model, Accuracy accuracy, double most_work) except -1 nogil:
        cdef Py_ssize_t size = model.size, count, k
        cdef double *v = &self.state[0]
        cdef double residual, goal, stage, move
        self.prepare(model)
        self.work = 0
        memcpy(v, model.guess, size * sizeof(double))
        memset(v + size, 0, (self.fit.n + 1) * sizeof(double))
        for k in range(1, size):
            self.slopes[k] = model.slope[k] - self.means[k] * model.slope[0]
            move = (v[k] - model.anchor[k]) * self.units[k]
            if move:
                self.source.lines.add_weighted(k, move, v + size + 1)
                v[size] += move * self.overlaps[k]

        residual = self.sweep(model, &self.everything[0], size - 1)
        goal = max(accuracy.goal, accuracy.forcing * residual)
        while residual > goal and self.work < most_work:
            count = 0
            for k in range(1, size):
                self.free[count] = k
                count += not is_active(model.entries[k], v[k])
            stage = max(goal, BETWEEN_FULL_SWEEPS * residual)
            while residual > stage and self.work < most_work:
                memcpy(&self.before[0], v, size * sizeof(double))
                residual = self.sweep(model, &self.free[0], count)
                self.anderson.improve(&self.before[0], v, False)
            memcpy(&self.before[0], v, size * sizeof(double))
            residual = self.sweep(model, &self.everything[0], size - 1)
            self.anderson.improve(&self.before[0], v, residual <= goal or self.work >= most_work)

        v[0] = model.anchor[0] - (model.slope[0] / self.total if model.slope[0] else 0)
        for k in range(1, size):
            v[0] -= self.means[k] * (v[k] - model.anchor[k])
        memcpy(model.v, v, size * sizeof(double))
        return residual <= goal
