"""The penalties that the compiled driver takes."""

import numpy as np

from prsmcore._rows cimport Rows


cdef class Table:
    """An `Entry` for each of the p coefficients, and then for each of the m rows of C w.

    L1 and ridge weights count `strength` times. `z` is the rows' own copy of C w, and `multiplier`
    is its subgradient there, which is the loop's multiplier with the other sign.
    """

    def __init__(self, table, Rows C, row_scales, Py_ssize_t longest_column):
        self.l1, self.ridge, self.lower, self.upper, self.center = table
        self.C = C
        self.m = C.n
        self.p = table.shape[1] - self.m
        self.row_scales = row_scales
        self.longest_column = longest_column
        self.z, self.multiplier = np.zeros((2, self.m + 1))
        cdef Py_ssize_t j
        self.only_l1 = True
        for j in range(self.p + self.m):
            self.has_ridge |= self.ridge[j] > 0
            if j < self.p and (self.ridge[j] or self.center[j] or self.lower[j] > -INFINITY
                               or self.upper[j] < INFINITY):
                self.only_l1 = False

    cdef void image(self, const double *x, double *out) noexcept nogil:
        if self.m:
            self.C.dots(0, self.m, x, out, False)

    cdef double norms(self, const double *x, const Py_ssize_t *columns,
                      Py_ssize_t count) noexcept nogil:
        """Whatever the penalty has on those columns beyond their entries."""
        return 0

    cdef double slack(self, Py_ssize_t j) noexcept nogil:
        """The pull that a coefficient can take while it stays zero."""
        return self.strength * self.l1[j]
