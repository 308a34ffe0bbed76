"""The penalties that the direct engine takes."""


# The bits that say what acts on a coefficient
cdef enum:
    GROUPED = 1
    TIED = 2  # a row of C
    FREE = 4  # nothing that could take a residual of either sign
    IMPLIED = 8  # free, and a combination of other free columns, so it needs no proof of its own
    BENT = 16  # a concave term, whose tangent has a lower L1 weight than it had at first
    RANKED = 32  # a sorted L1 norm


@cython.final
cdef class PenaltyTable:
    """The `Entries` of the coefficients w, those of the m rows of C w, and disjoint groups or else
    a sorted L1 norm.

    Group g adds weights_g |scales * w|_2, on the columns members[starts_g:starts_g+1]. Those
    weights, and the L1 and ridge weights, count `strength` times. `z` is the rows' own copy of C w,
    and `multiplier` is its subgradient there, which is the loop's multiplier with the other sign.
    """

    cdef Py_ssize_t m, longest_row, longest_column, groups, largest_group, free_count
    cdef Entries coefs, rows
    cdef readonly bint has_ridge
    cdef Rows C
    cdef Buffer buffer
    cdef const double[::1] row_scales, weights
    cdef const Py_ssize_t[::1] starts, members, group_of, free
    cdef double[::1] scales
    cdef Ranks ranks
    cdef unsigned char[::1] roles
    cdef double strength
    cdef double[::1] z, multiplier

    def __init__(self, Py_ssize_t p, Entries coefs):
        self.coefs, self.has_ridge = coefs, coefs.has_ridge
        self.roles = np.zeros(p + 1, np.uint8)
        self.largest_group = self.longest_row = 1

    def set_rows(self, Entries rows, Rows C, row_scales, Py_ssize_t longest_column):
        self.rows, self.C, self.m, self.buffer = rows, C, C.n, Buffer(C)
        self.has_ridge |= rows.has_ridge
        self.row_scales = row_scales
        self.longest_row, self.longest_column = max(C.longest, 1), longest_column
        self.z, self.multiplier = np.zeros((2, self.m))
        cdef Py_ssize_t r, k
        cdef Row row
        for r in range(self.m):
            row = load(C, r, self.buffer)
            for k in range(row.count):
                self.roles[row.columns[k]] = TIED

    def set_groups(self, members, starts, weights, const double[::1] scales):
        """The scales are in the order of the members, and the weights are positive."""
        self.members, self.starts, self.weights = members, starts, weights
        self.groups = len(weights)
        self.scales = np.empty(self.roles.shape[0])
        cdef Py_ssize_t[::1] group_of = np.empty(self.roles.shape[0], np.intp)
        cdef Py_ssize_t g, i, j
        for g in range(self.groups):
            self.largest_group = max(self.largest_group, self.starts[g + 1] - self.starts[g])
            for i in range(self.starts[g], self.starts[g + 1]):
                j = self.members[i]
                group_of[j], self.scales[j] = g, scales[i]
                self.roles[j] |= GROUPED
        self.group_of = group_of

    def set_ranks(self, const Py_ssize_t[::1] members, weights):
        cdef Py_ssize_t k
        self.ranks = Ranks(weights)
        for k in range(members.shape[0]):
            self.roles[members[k]] |= RANKED

    def set_free(self, const Py_ssize_t[::1] free, const Py_ssize_t[::1] implied, candidates):
        """The candidates are those that are free, or may become so."""
        cdef Py_ssize_t k
        self.free, self.free_count = candidates, len(candidates)
        for k in range(free.shape[0]):
            self.roles[free[k]] |= FREE
        for k in range(implied.shape[0]):
            self.roles[implied[k]] |= IMPLIED

    cdef void image(self, const double *x, double *out) noexcept nogil:
        if self.m:
            self.C.dots(0, self.m, x, out, False)

    cdef inline Py_ssize_t span(self, Py_ssize_t j) noexcept nogil:
        """The size of column j's group, or 1. Every list of columns keeps a group together."""
        if not self.roles[j] & GROUPED:
            return 1
        return self.starts[self.group_of[j] + 1] - self.starts[self.group_of[j]]

    cdef inline const Py_ssize_t *group(self, Py_ssize_t j) noexcept nogil:
        return &self.members[self.starts[self.group_of[j]]]

    cdef inline double radius(self, Py_ssize_t j) noexcept nogil:
        """The weight of column j's group, at the present strength."""
        return self.strength * self.weights[self.group_of[j]]

    cdef double norm(self, Py_ssize_t j, const double *x) noexcept nogil:
        """|scales * x| on column j's group."""
        cdef double squares = 0
        cdef Py_ssize_t i
        for i in self.group(j)[:self.span(j)]:
            squares += (self.scales[i] * x[i]) ** 2
        return sqrt(squares)

    cdef double sorted_norm(self, const double *x, const Py_ssize_t *columns,
                            Py_ssize_t count) noexcept nogil:
        """The sorted L1 term, for an x that is zero outside those columns."""
        cdef Py_ssize_t j
        if self.ranks is None:
            return 0
        self.ranks.count = 0
        for j in columns[:count]:
            if self.roles[j] & RANKED:
                self.ranks.add(fabs(x[j]))
        return self.strength * self.ranks.value()

    cdef bint is_zero(self, Py_ssize_t j, const double *x) noexcept nogil:
        """Whether column j is zero, with all of its group."""
        cdef Py_ssize_t i
        if self.roles[j] & GROUPED:
            for i in self.group(j)[:self.span(j)]:
                if x[i]:
                    return False
        return not x[j]

    cdef inline double unit_slack(self, Py_ssize_t j) noexcept nogil:
        """The pull that a coefficient can take while it stays zero, at a strength of 1."""
        if not self.roles[j] & GROUPED:
            return at(self.coefs.l1, j)
        return at(self.coefs.l1, j) + (
            self.weights[self.group_of[j]] * self.scales[j] / sqrt(self.span(j)))


cdef inline Entry at_strength(Entry e, double strength) noexcept nogil:
    return Entry(strength * e.l1, strength * e.ridge if e.ridge else 0, e.lower, e.upper, e.center)


cdef inline Entry coef_entry(PenaltyTable table, Py_ssize_t j) noexcept nogil:
    return at_strength(entry_at(table.coefs, j), table.strength)


cdef inline Entry row_entry(PenaltyTable table, Py_ssize_t r) noexcept nogil:
    return at_strength(entry_at(table.rows, r), table.strength)


cdef inline double coef_l1(PenaltyTable table, Py_ssize_t j) noexcept nogil:
    return table.strength * at(table.coefs.l1, j)
