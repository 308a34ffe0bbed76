"""A matrix D whose columns each meet a few neighbouring rows, and solves with D C D' + diagonal.

The factor comes from rotations of D's own columns, without square roots (Gentleman, 1973). Forming
D C D' would square a condition number that grows as a run's length to the power of the order.
Vectors over the rows have `width` spare places at their end.
"""

cdef enum BandJob:
    IMAGE, STEP, FACTOR, SOLVE

cdef enum:
    WIDEST = 24  # rows that meet one column; each factor costs its square


@cython.final
cdef class Band:
    """Column j is stored from row firsts[j] on, which never falls. A width of 0 says that D, whose
    rows must have entries and be sorted by their first column, is too wide."""

    cdef readonly Py_ssize_t n, m, width
    cdef Py_ssize_t span  # of the longest row
    cdef Rows D
    cdef int32_t[::1] firsts
    cdef double[:, ::1] columns

    def __init__(self, Rows D):
        cdef Buffer buffer = Buffer(D)
        cdef Row row
        cdef Py_ssize_t width = 1, r, j, k
        cdef int32_t[::1] lasts = np.zeros(D.p, np.int32)
        self.D = D
        self.n, self.m = D.p, D.n
        self.firsts = np.full(D.p, D.n, np.int32)
        for r in range(D.n):
            row = load(D, r, buffer)
            self.span = max(self.span, row.columns[row.count - 1] + 1 - row.columns[0])
            for j in row.columns[:row.count]:
                self.firsts[j], lasts[j] = min(self.firsts[j], r), <int32_t> r
        for j in range(D.p - 1, -1, -1):
            self.firsts[j] = min(self.firsts[j], self.firsts[min(j + 1, D.p - 1)])
            width = max(width, lasts[j] + 1 - self.firsts[j])
        if max(width, self.span) > WIDEST:
            return
        self.width = width
        self.columns = np.zeros((D.p, width))
        for r in range(D.n):
            row = load(D, r, buffer)
            for k in range(row.count):
                self.columns[row.columns[k], r - self.firsts[row.columns[k]]] = row.values[k]

    cdef void add_image(self, const double *w, double *out) noexcept nogil:
        """out += D w"""
        run_job(self, IMAGE, w, NULL, NULL, out)

    cdef void step(self, const double *residual, const double *u, const double *compliance,
                   double *out) noexcept nogil:
        """out = compliance * (residual - D'u)"""
        run_job(self, STEP, residual, u, compliance, out)

    cdef void factor(self, const double *compliance, const double *diagonal,
                     double *R) noexcept nogil:
        """U' diag(d) U. Each row of R holds 1 / d, and then U to the right of its unit diagonal."""
        cdef Py_ssize_t r
        memset(R, 0, (self.m + self.width) * self.width * sizeof(double))
        for r in range(self.m + self.width):
            R[r * self.width] = diagonal[r] if r < self.m else 1
        run_job(self, FACTOR, compliance, NULL, NULL, R)
        for r in range(self.m):
            R[r * self.width] = 1 / R[r * self.width]

    cdef void solve(self, const double *R, double *v) noexcept nogil:
        run_job(self, SOLVE, R, NULL, NULL, v)

    def nearest(self, const double[::1] w, const double[:] metric, const double[:] level,
                const double[::1] weights):
        """The v that minimises metric . (v - w)^2 + weights . (D v - level)^2.

        These rotations are stable however heavy the rows, so D v - level ends as mere rounding.
        """
        cdef Py_ssize_t span = self.span, r, j, k
        cdef double[:, ::1] R = np.zeros((self.n + span, span))
        cdef double[::1] moves = np.zeros(self.n + span)
        cdef double line[WIDEST]
        cdef Buffer buffer = Buffer(self.D)
        cdef Row row
        with nogil:
            for j in range(self.n + span):
                R[j, 0] = metric[j] if j < self.n else 1
            for r in range(self.m):
                if weights[r]:
                    row = load(self.D, r, buffer)
                    j = row.columns[0]
                    memset(line, 0, span * sizeof(double))
                    for k in range(row.count):
                        line[row.columns[k] - j] = row.values[k]
                    rotate_in(line, weights[r], span, &R[j, 0],
                              <double> (level[r] - extended_dot(row, &w[0])), &moves[j])
            for j in range(self.n - 1, -1, -1):
                for k in range(span - 1, 0, -1):
                    moves[j] -= R[j, k] * moves[j + k]
        return np.add(w, moves[:self.n])


cdef inline long double extended_dot(Row row, const double *w) noexcept nogil:
    cdef long double total = 0
    cdef Py_ssize_t k
    for k in range(row.count):
        total += <long double> row.values[k] * w[row.columns[k]]
    return total


cdef void run_job(Band band, BandJob job, const double *a, const double *b, const double *c,
                  double *out) noexcept nogil:
    """Passes the usual widths as constants, so that the inner loops unroll."""
    if band.width == 3:
        run_at(band, 3, job, a, b, c, out)
    elif band.width == 4:
        run_at(band, 4, job, a, b, c, out)
    elif band.width == 5:
        run_at(band, 5, job, a, b, c, out)
    else:
        run_at(band, band.width, job, a, b, c, out)


cdef inline void run_at(Band band, Py_ssize_t width, BandJob job, const double *a, const double *b,
                        const double *c, double *out) noexcept nogil:
    cdef const double *columns = &band.columns[0, 0]
    cdef const int32_t *firsts = &band.firsts[0]
    cdef Py_ssize_t j, k
    cdef double total
    if job == IMAGE:
        add_columns(columns, firsts, band.n, width, a, out)
    elif job == STEP:
        for j in range(band.n):
            total = 0
            for k in range(width):
                total += columns[j * width + k] * b[firsts[j] + k]
            out[j] = c[j] * (a[j] - total)
    elif job == FACTOR:
        for j in range(band.n):
            rotate_in(columns + j * width, a[j], width, out + firsts[j] * width, 0, NULL)
    else:
        substitute(a, band.m, width, out)


cdef inline void add_columns(const double *columns, const int32_t *firsts, Py_ssize_t n,
                             Py_ssize_t width, const double *w, double *out) noexcept nogil:
    """The open rows' sums stay in registers."""
    cdef double sums[WIDEST]
    cdef Py_ssize_t r = 0, j, k
    for k in range(width):
        sums[k] = 0
    for j in range(n):
        while r < firsts[j]:
            out[r] += sums[0]
            for k in range(1, width):
                sums[k - 1] = sums[k]
            sums[width - 1] = 0
            r += 1
        for k in range(width):
            sums[k] += columns[j * width + k] * w[j]
    for k in range(width):
        out[r + k] += sums[k]


cdef inline void rotate_in(const double *column, double weight, Py_ssize_t width,
                           double *R, double target, double *targets) noexcept nogil:
    """Adds weight * column column' to the factor's next rows. For least squares, the column's own
    target is rotated into theirs."""
    cdef double x[WIDEST]
    cdef double pivot, inverse, cosine, sine, above
    cdef Py_ssize_t i, k
    for k in range(width):
        x[k] = column[k]
    for i in range(width):
        pivot = R[i * width] + weight * x[i] * x[i]
        inverse = 1 / pivot
        cosine, sine = R[i * width] * inverse, weight * x[i] * inverse
        weight *= cosine
        R[i * width] = pivot
        for k in range(i + 1, width):
            above = R[i * width + k - i]
            R[i * width + k - i] = cosine * above + sine * x[k]
            x[k] -= x[i] * above
        if targets != NULL:
            targets[i], target = cosine * targets[i] + sine * target, target - x[i] * targets[i]


cdef inline void substitute(const double *R, Py_ssize_t m, Py_ssize_t width,
                            double *v) noexcept nogil:
    cdef double near[WIDEST]
    cdef double value
    cdef Py_ssize_t r, k
    for k in range(width):
        near[k] = 0
    for r in range(m):
        value = v[r] - near[0]
        for k in range(1, width):
            near[k - 1] = near[k] + R[r * width + k] * value
        v[r] = value * R[r * width]
    for k in range(width):
        near[k] = 0
    for r in range(m - 1, -1, -1):
        value = v[r]
        for k in range(width - 1, 0, -1):
            value -= R[r * width + k] * near[k - 1]
            near[k] = near[k - 1]
        v[r] = near[0] = value


def band_side(Rows D, const double[::1] w, const double[:] strengths, const double[::1] u):
    """For z = D w, summed in extended precision where there is one: strengths . |z|, u . z, the
    largest factor that keeps |u| within the strengths, and the rounding of the first two."""
    cdef Buffer buffer = Buffer(D)
    cdef Row row
    cdef double value = 0, pairing = 0, scaling = 1, rounding = 0, z, terms
    cdef Py_ssize_t r, k
    with nogil:
        for r in range(D.n):
            row = load(D, r, buffer)
            z, terms = <double> extended_dot(row, &w[0]), 0
            for k in range(row.count):
                terms += fabs(row.values[k] * w[row.columns[k]])
            value += strengths[r] * fabs(z)
            pairing += u[r] * z
            rounding += 2 * strengths[r] * terms * row.count
            if fabs(u[r]) > strengths[r]:
                scaling = min(scaling, strengths[r] / fabs(u[r]))
    return value, pairing, scaling, rounding * <double> LDBL_EPSILON
