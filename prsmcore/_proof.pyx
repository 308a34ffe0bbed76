"""Judges the compiled driver's points: a cheap estimate of the gap, and the proof of it.

The proof is that of prsm/_certificate/proof.py, where the intercept is the one free variable. The
dual point is theta = s slopes, u = s multiplier on the rows of C, and on each coefficient the u
that cancels its pull, gradient + C' multiplier. Only `bound` decides what is claimed.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

from prsmcore._bound cimport (
    ROOM_SHARE, ROUNDING, allowed_violation, sum_rounding, total_gap)
from prsmcore._fit cimport Fit, LossSide
from prsmcore._prox cimport (
    Entry, entry_clip, entry_value, entry_violation, nearest_slope, worst_gap)
from prsmcore._rows cimport Buffer, Row, load
from prsmcore._rules cimport EXACT_SCALING, NEAR_THE_L1_BOUND
from prsmcore._table cimport Table, coef_entry, row_entry

cdef double FIRST_SPILL = 2  # for a unit of the intercept's residual: rooms vary about that much
cdef double LISTED_SHARE = 0.6  # of the strength: the list then serves the next strength too
cdef double SAFE_SHARE = 0.999  # leaves room for any rounding of the test itself
cdef double SPILL_MARGIN = 1.1  # over the last one seen


cdef struct Scalings:
    double needed  # for the conjugate to be finite
    double strict  # for a u that is near its L1 bound to keep within it


cdef inline void fit_in(Entry e, double u, double move, Scalings *s) noexcept nogil:
    """Lowers the scalings for a u that may move by so much."""
    cdef double size = fabs(u) + move
    if s.needed * size <= e.l1:
        return
    if not e.ridge and ((e.upper == INFINITY and u + move > e.l1)
                        or (e.lower == -INFINITY and u - move < -e.l1)):
        s.needed = e.l1 / size
    if e.l1 and size < NEAR_THE_L1_BOUND * e.l1:
        s.strict = min(s.strict, e.l1 / size)


@cython.final
cdef class Judge:
    def __init__(self, Fit fit, Table table, double tol):
        self.fit = fit
        self.table = table
        self.tol = tol
        self.buffer = Buffer(table.C)
        self.spill_per_residual = FIRST_SPILL
        self.sizes = np.sqrt(fit.mean_squares)
        self.term_sizes = fit.term_sizes
        self.image, self.inside, self.u, self.row_terms = np.empty((4, table.m + 1))
        self.column_terms, self.pulls = np.empty((2, fit.p + 1 if table.m else 1))
        self.listed = np.empty(fit.p + 1, np.intp)
        self.evaluation = -1
        cdef Py_ssize_t j
        for j in range(fit.p):
            if table.l1[j]:
                self.size_per_l1 = max(self.size_per_l1, self.sizes[j] / table.l1[j])
                self.terms_per_l1 = max(self.terms_per_l1, self.term_sizes[j] / table.l1[j])
        self.pull = &self.pulls[0] if table.m else &fit.gradient[0]

    cdef inline double intercept_residual(self) noexcept nogil:
        cdef double rounding = sum_rounding(self.fit.n) * self.fit.summed_norm
        return fabs(self.fit.gradient[self.fit.p]) + rounding * self.fit.intercept

    cdef inline double move(self, Py_ssize_t j, double spill, double of_rows,
                            double of_C) noexcept nogil:
        """How far a coefficient's u may have to move: by the spill, and by its pull's rounding."""
        cdef double needed = spill * self.sizes[j] + of_rows * self.term_sizes[j]
        needed += ROUNDING * fabs(self.pull[j]) + (of_C * self.column_terms[j] if of_C else 0)
        return needed * (1 / ROOM_SHARE)

    cdef void list_columns(self, const double *x, double spill, double of_rows) noexcept nogil:
        """Makes sure that every other column is zero, with a u that stays inside its L1 bound
        however far it moves. Such a column adds nothing to the gap."""
        cdef double moves = (spill * self.size_per_l1 + of_rows * self.terms_per_l1) / ROOM_SHARE
        cdef double safe = 0 if self.table.m else (self.table.strength - moves) * SAFE_SHARE
        if self.evaluation == self.fit.evaluations and self.level <= max(safe, 0):
            return
        cdef double level = min(safe, LISTED_SHARE * self.table.strength) if safe > 0 else 0
        cdef const double *l1 = &self.table.l1[0]
        cdef Py_ssize_t *listed = &self.listed[0]
        cdef Py_ssize_t count = 0, j
        for j in range(self.fit.p):
            listed[count] = j
            count += (x[j] != 0) | (not fabs(self.pull[j]) < level * l1[j])
        self.count, self.level, self.evaluation = count, level, self.fit.evaluations

    cdef void look(self, const double *x) noexcept nogil:
        """At the latest evaluation, on the columns that its gradient covers."""
        cdef bint complete = self.fit.complete
        cdef Py_ssize_t j, k
        cdef double of_rows = sum_rounding(self.fit.n) * self.fit.summed_norm
        cdef double of_C = sum_rounding(self.table.longest_column) if self.table.m else 0
        cdef double spill = self.spill_per_residual * self.intercept_residual()
        cdef double penalty = 0, squares = 0, moved = 0, violation, move, other
        cdef Scalings s = Scalings(1, 1)
        cdef Entry e
        cdef bint stationary = True
        self.look_at_rows(x)
        for k in range(self.table.m):
            e = row_entry(self.table, k)
            penalty += entry_value(e, self.inside[k])
            fit_in(e, self.u[k], 0, &s)
        if complete:
            self.list_columns(x, spill, of_rows)
        for k in range(self.count if complete else self.fit.count - 1):
            j = self.listed[k] if complete else self.fit.variables[k + 1]
            move = self.move(j, spill, of_rows, of_C)
            e = coef_entry(self.table, j)
            penalty += entry_value(e, x[j])
            moved += 0 if e.ridge else move * fabs(x[j])
            fit_in(e, -self.pull[j], move, &s)
            violation = max(entry_violation(e, x[j], -self.pull[j]), 0)
            squares += violation * violation
            stationary &= violation <= (1 - EXACT_SCALING) * fabs(self.pull[j])
        self.stationary = stationary
        self.penalty = penalty
        self.objective = self.fit.value + penalty
        self.goal = self.tol * self.objective
        self.dual_residual = sqrt(squares + self.fit.gradient[self.fit.p] ** 2)

        self.scaling = s.needed * (1 - ROUNDING)
        self.estimate = self.gap_at(x, self.scaling)
        if s.strict < s.needed:
            other = self.gap_at(x, s.strict * (1 - ROUNDING))
            if other < self.estimate:
                self.scaling, self.estimate = s.strict * (1 - ROUNDING), other
        self.estimate += moved

    cdef void look_at_rows(self, const double *x) noexcept nogil:
        cdef Py_ssize_t p = self.fit.p, r, k
        cdef double price = 0, squares = 0, terms, outside
        cdef Entry e
        cdef Row row
        self.feasible = True
        if not self.table.m:
            return
        self.table.image(x, &self.image[0])
        memcpy(&self.pulls[0], &self.fit.gradient[0], (p + 1) * sizeof(double))
        memset(&self.column_terms[0], 0, (p + 1) * sizeof(double))
        for r in range(self.table.m):
            e = row_entry(self.table, r)
            self.inside[r] = entry_clip(e, self.image[r])
            self.u[r] = nearest_slope(e, self.table.z[r], self.table.multiplier[r])
            row = load(self.table.C, r, self.buffer)
            terms = 0
            for k in range(row.count):
                self.pulls[row.columns[k]] += row.values[k] * self.u[r]
                self.column_terms[row.columns[k]] += fabs(row.values[k] * self.u[r])
                terms += fabs(row.values[k] * x[row.columns[k]])
            self.row_terms[r] = terms
            outside = fabs(self.image[r] - self.inside[r])
            self.feasible &= outside <= allowed_violation(self.tol, terms, row.count, 0)
            price += fabs(self.u[r]) * outside
            squares += (self.image[r] - self.table.z[r]) ** 2
        # A violation also buys an objective below the optimum, at the multiplier's price.
        self.feasible &= price <= self.tol * self.fit.value / 2
        self.primal_residual = sqrt(squares)

    cdef double gap_at(self, const double *x, double scaling) noexcept nogil:
        """The gap to expect."""
        cdef bint complete = self.fit.complete
        cdef Py_ssize_t j, k
        cdef double gap = (1 - scaling) ** 2 * self.fit.value, slope = self.fit.gradient[self.fit.p]
        for k in range(self.table.m):
            gap += worst_gap(row_entry(self.table, k), self.inside[k], scaling * self.u[k], 0)
        for k in range(self.count if complete else self.fit.count - 1):
            j = self.listed[k] if complete else self.fit.variables[k + 1]
            gap += worst_gap(coef_entry(self.table, j), x[j], -scaling * self.pull[j], 0)
        return gap + (slope * slope / (2 * self.fit.curvature) if slope else 0)

    cdef double prove(self, const double *x) except? -1 nogil:
        """After a look with a complete gradient. Looks again if the spill was misjudged."""
        cdef double expected = self.spill_per_residual, gap = self.bound(x)
        if gap <= self.goal or not self.spill_per_residual > SPILL_MARGIN * expected:
            return gap
        self.look(x)
        return self.bound(x)

    cdef double bound(self, const double *x) except? -1 nogil:
        """On objective - optimum, for the true objective at x and for the computed one."""
        cdef double s = self.scaling, residual = s * self.intercept_residual()
        cdef double of_rows = sum_rounding(self.fit.n) * self.fit.summed_norm
        cdef double of_C = sum_rounding(self.table.longest_column) if self.table.m else 0
        cdef LossSide side
        self.fit.loss_side(s, residual, self.goal, &side)
        cdef double gap = 0, row_part = 0, move, u
        cdef Py_ssize_t j, k, r
        if residual and side.spill:
            self.spill_per_residual = SPILL_MARGIN * side.spill / residual
        self.list_columns(x, side.spill, of_rows)
        for k in range(self.count):
            j = self.listed[k]
            move = self.move(j, side.spill, of_rows, of_C)
            u = -s * self.pull[j]
            gap += worst_gap(coef_entry(self.table, j), x[j], u, move)
            row_part += (fabs(u) + move) * fabs(x[j])
        for r in range(self.table.m):
            u = s * self.u[r]
            gap += worst_gap(row_entry(self.table, r), self.inside[r], u, 0)
            gap += u * (self.inside[r] - self.image[r])  # the point is not charged for that
            row_part += fabs(u) * self.row_terms[r]
        gap = total_gap(self.fit.value, side.gap, side.growths, self.penalty, gap,
                        s * self.fit.norm * side.predictor_error, max(self.table.C.longest, 1),
                        row_part)
        return max(gap, 0) + ROUNDING * self.objective + self.fit.rounding()
