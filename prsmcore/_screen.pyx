"""Chooses the compiled driver's working set. The proof still covers all the columns."""

import numpy as np

cimport cython
from libc.math cimport fabs, sqrt
from libc.stdlib cimport qsort

from prsmcore._fit cimport Fit
from prsmcore._prox cimport Entry, entry_violation
from prsmcore._table cimport Table, coef_entry

cdef double NEAR_MISS = 0.1  # of its L1 weight: a column this close to entering comes along
cdef double OVERSIZE = 2  # a set this much larger than needed is worth copying anew


cdef int ascending(const void *a, const void *b) noexcept nogil:
    return 1 if (<const Py_ssize_t *> a)[0] > (<const Py_ssize_t *> b)[0] else -1


@cython.final
cdef class Screen:
    """`settled` says that no column outside the set wanted to enter at the last update."""

    def __init__(self, Fit fit, Table table, Py_ssize_t first_size):
        self.fit = fit
        self.table = table
        self.first_size = first_size
        self.candidates = np.empty(fit.p, np.intp)
        self.scores = np.empty(fit.p)

    cdef int admit_support(self, const double *x) except -1 nogil:
        cdef Py_ssize_t count = 0, j
        for j in range(self.fit.p):
            if self.fit.position[j] < 0 and (x[j] or self.first_size >= self.fit.p):
                self.candidates[count] = j
                count += 1
        return self.fit.admit(&self.candidates[0], count) if count else 0

    cdef int update(self, const double *x, const Py_ssize_t *listed, const double *pulls,
                    Py_ssize_t length) except -1 nogil:
        """At most doubles the support, by the listed columns whose pull most exceeds their penalty.

        The list is sorted, and includes the support.
        """
        cdef Py_ssize_t support = 0, useful = 0, count = 0, violators = 0, room, j, k
        cdef double violation
        cdef Entry e
        self.settled = True
        self.restarted = False
        if self.first_size >= self.fit.p:
            return 0
        for k in range(length):
            j = listed[k]
            e = coef_entry(self.table, j)
            if x[j]:
                support += 1
            elif fabs(pulls[k]) > (1 - NEAR_MISS) * e.l1:
                violation = entry_violation(e, 0, -pulls[k])
                if not violation > -NEAR_MISS * e.l1:
                    continue
                useful += 1
                violators += violation > 0 and self.fit.position[j] < 0
                self.candidates[count] = j
                self.scores[count] = violation / (sqrt(self.fit.mean_squares[j]) or 1)
                count += 1
        room = max(self.first_size, support)
        # With rows of C, the multipliers are not unique, and a dropped column may return for ever.
        self.restarted = not self.table.m and self.fit.count > OVERSIZE * (
            support + min(useful, room)) + self.first_size
        if self.restarted:
            self.fit.clear()
        elif not violators:
            return 0

        useful = 0
        for k in range(count):
            if self.fit.position[self.candidates[k]] < 0:
                self.candidates[useful], self.scores[useful] = self.candidates[k], self.scores[k]
                useful += 1
        count = min(useful, room)
        self.keep_best(useful, count)
        for k in range(count, useful):
            self.settled &= self.scores[k] <= 0
        for k in range(length if self.restarted else 0):
            if x[listed[k]]:
                self.candidates[count] = listed[k]
                count += 1
        qsort(&self.candidates[0], count, sizeof(Py_ssize_t), ascending)
        return self.fit.admit(&self.candidates[0], count)

    cdef void keep_best(self, Py_ssize_t count, Py_ssize_t kept) noexcept nogil:
        """Moves the candidates with the highest scores to the front, by Hoare's selection."""
        cdef Py_ssize_t low = 0, high = count - 1, i, j
        cdef double pivot
        while kept < count and low < high:
            pivot = self.scores[(low + high) // 2]
            i, j = low, high
            while i <= j:
                while self.scores[i] > pivot:
                    i += 1
                while self.scores[j] < pivot:
                    j -= 1
                if i <= j:
                    self.scores[i], self.scores[j] = self.scores[j], self.scores[i]
                    self.candidates[i], self.candidates[j] = self.candidates[j], self.candidates[i]
                    i, j = i + 1, j - 1
            if kept <= j:
                high = j
            elif kept >= i:
                low = i
            else:
                return
