"""The penalties that the direct engine takes."""


cdef class PenaltyTable:
    """The `Entries` of the coefficients w, and those of the m rows of C w.

    L1 and ridge weights count `strength` times. `z` is the rows' own copy of C w, and `multiplier`
    is its subgradient there, which is the loop's multiplier with the other sign.
    """

    cdef Py_ssize_t m, longest_column
    cdef Entries coefs, rows
    cdef readonly bint has_ridge
    cdef Rows C
    cdef const double[::1] row_scales
    cdef double strength
    cdef double[::1] z, multiplier

    def __init__(self, Entries coefs, Entries rows, Rows C, row_scales, Py_ssize_t longest_column):
        self.coefs, self.rows = coefs, rows
        self.has_ridge = coefs.has_ridge or rows.has_ridge
        self.C = C
        self.m = C.n
        self.row_scales = row_scales
        self.longest_column = longest_column
        self.z, self.multiplier = np.zeros((2, self.m + 1))

    cdef void image(self, const double *x, double *out) noexcept nogil:
        if self.m:
            self.C.dots(0, self.m, x, out, False)

    cdef double norms(self, const double *x, const Py_ssize_t *columns,
                      Py_ssize_t count) noexcept nogil:
        """Whatever the penalty has on those columns beyond their entries."""
        return 0

    cdef double slack(self, Py_ssize_t j) noexcept nogil:
        """The pull that a coefficient can take while it stays zero."""
        return coef_l1(self, j)


cdef inline Entry at_strength(Entry e, double strength) noexcept nogil:
    return Entry(strength * e.l1, strength * e.ridge if e.ridge else 0, e.lower, e.upper, e.center)


cdef inline Entry coef_entry(PenaltyTable table, Py_ssize_t j) noexcept nogil:
    return at_strength(entry_at(table.coefs, j), table.strength)


cdef inline Entry row_entry(PenaltyTable table, Py_ssize_t r) noexcept nogil:
    return at_strength(entry_at(table.rows, r), table.strength)


cdef inline double coef_l1(PenaltyTable table, Py_ssize_t j) noexcept nogil:
    return table.strength * at(table.coefs.l1, j)
