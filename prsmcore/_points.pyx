"""Where the compiled driver leaves its points, one row for each."""

import numpy as np

cimport cython

from prsmcore._proof cimport Judge
from prsmcore._prox cimport nearest_slope
from prsmcore._table cimport coef_entry


@cython.final
cdef class Points:
    """`intercepts` are those of the centred columns, and `splits` are the m rows' copies of C w.

    `multipliers` are the loop's: on the p coefficients, and then on the rows of C. `records` holds
    the bytes of each point's `rounds` + 1 records.
    """

    def __init__(self, Py_ssize_t count, Py_ssize_t p, Py_ssize_t m):
        self._coefs = self.coefs = np.zeros((count, p))
        self._intercepts = self.intercepts = np.zeros(count)
        self._splits = self.splits = np.empty((count, m))
        self._multipliers = self.multipliers = np.empty((count, p + m))
        self._rounds = self.rounds = np.full(count, -1, np.intp)
        self._records = self.records = np.zeros((count, (MOST_ROUNDS + 1) * sizeof(Record)), "u1")

    cdef Record *records_of(self, Py_ssize_t k) noexcept nogil:
        return <Record *> &self._records[k, 0]

    cdef void write(self, Judge judge, const double *x, Py_ssize_t rounds) noexcept nogil:
        """Fills the first row that is not proved."""
        cdef Py_ssize_t row = self.proved, p = judge.fit.p, j, k
        cdef double *multiplier = &self._multipliers[row, 0]
        cdef const double *pull = judge.pull
        cdef const double *l1 = &judge.table.l1[0]
        cdef double strength = judge.table.strength
        cdef bint only_l1 = judge.table.only_l1
        self._rounds[row] = rounds
        self._intercepts[row] = x[p]
        for j in range(p):
            multiplier[j] = max(-strength * l1[j], min(pull[j], strength * l1[j]))
        for k in range(judge.fit.count - 1 if only_l1 else p):  # the others are right already
            j = judge.fit.variables[k + 1] if only_l1 else k
            multiplier[j] = -nearest_slope(coef_entry(judge.table, j), x[j], -pull[j])
            if x[j]:
                self._coefs[row, j] = x[j]
        for k in range(judge.table.m):
            self._splits[row, k] = judge.table.z[k]
            multiplier[p + k] = -judge.u[k]
