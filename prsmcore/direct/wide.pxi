"""The form of the loss for a wide X, on a copy of the working set's columns."""

cdef enum:
    ROWS_AT_ONCE = 4  # of a row-major X, while the next are fetched


class Outgrown(Exception):
    """There are too many columns to copy. The message is the reason for the user."""


cdef class ColumnFit(Fit):
    """The loss on a wide X, which it reads only to copy columns and to complete the gradient."""

    cdef double[::1] weighted, products
    cdef double most_entries

    def __init__(self, data, block, meter, parts, threads, double most_entries):
        Fit.__init__(self, data, block, meter, parts, threads)
        self.lines = self.new_lines()
        if self.X.by_column or self.lines.by_column is not None:  # a part then has its own columns
            self.partial = self.partial[:1]
        self.weighted = np.empty(self.n)
        self.products = np.empty(self.p + 1)
        self.most_entries = most_entries
        self.exact = self.incremental = True

    cdef double line_center(self, Py_ssize_t k) noexcept nogil:
        """The centre that is still to be taken from line k."""
        return self.center[self.variables[k]] if k and self.X.sparse else 0

    cdef double share(self) noexcept nogil:
        """The share of X that the working set holds."""
        return min(self.lines.starts[self.count] / (self.X.size + 1.), 1)

    cdef int admit(self, const Py_ssize_t *columns, Py_ssize_t count) except -1 nogil:
        cdef double entries = self.lines.starts[self.count] + self.lines.entries_of(columns, count)
        if entries > self.most_entries:
            with gil:
                raise Outgrown("the fit uses more columns than are worth copying")
        self.meter.count(1 if self.lines.scans else count / <double> self.p, self.pass_work)
        self.lines.append(columns, count)
        return Fit.admit(self, columns, count)

    cdef void clear(self) noexcept nogil:
        Fit.clear(self)
        self.lines.count = 1

    cdef int evaluate(self, const double *x) except -1 nogil:
        cdef double sums[ROW_SUMS]
        cdef double intercept = x[self.p] if self.intercept else 0, mean
        cdef Py_ssize_t k, j
        self.meter.count(self.share(), self.pass_work)
        memset(sums, 0, sizeof(sums))
        memset(self.rows.t, 0, self.n * sizeof(double))
        for k in range(1, self.count):
            self.products[k] = x[self.variables[k]]
            intercept -= self.line_center(k) * self.products[k]
        self.products[0] = 0
        self.lines.add_all(self.count, &self.products[0], self.rows.t)
        add_losses(self.loss, self.rows, 0, self.n, intercept, &self.weighted[0], sums)
        self.take_sums(sums, x)
        self.lines.dots(self.count, &self.weighted[0], &self.products[0])
        mean = self.gradient[self.p]
        for k in range(1, self.count):
            j = self.variables[k]
            self.gradient[j] = self.products[k] / self.total - self.line_center(k) * mean
            self.gradient[j] *= self.mean_squares[j] > 0
        self.complete = self.count == self.p + 1
        return 0

    cdef int complete_gradient(self) except -1 nogil:
        if not self.complete:
            self.add_up(PASS)
            self.take_gradient(&self.partial[0, 0])
        return 0

    cdef void pass_over(self, Py_ssize_t part, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        cdef Py_ssize_t step = self.n if self.X.sparse else ROWS_AT_ONCE, end
        cdef Py_ssize_t first = self.p * part // self.parts
        cdef Py_ssize_t last = self.p * (part + 1) // self.parts
        if self.X.by_column:
            column_dots(self.X, first, last, &self.weighted[0], &self.partial[0, 0])
            return
        if self.lines.by_column is not None:
            self.lines.by_column.dots(first, last, &self.weighted[0], &self.partial[0, first], 0)
            return
        while start < stop:
            end = min(start + step, stop)
            self.X.axpys(start, end, &self.weighted[start], &self.partial[part, 0])
            start = end

    cdef int gram(self, Py_ssize_t first, Py_ssize_t end, double *G,
                  Py_ssize_t width) except -1 nogil:
        cdef Py_ssize_t i, j, stop
        cdef double *line
        cdef double center, mean, unit = 1 / self.total
        self.meter.count(self.share() * end / self.count, self.pass_work)
        while first < end:
            stop = self.lines.gram_rows(first, end, &self.curvatures[0], G, width)
            self.meter.tick((stop - first) * self.lines.starts[stop])
            for i in range(first, stop):
                line = G + i * width
                center = self.line_center(i)
                mean = line[0] * unit
                for j in range(i + 1):
                    line[j] *= unit
                # Column 0 holds each earlier line's mean, already centred.
                for j in range(i + 1 if i and self.X.sparse else 0):
                    line[j] -= center * G[j * width] + self.line_center(j) * mean
            first = stop
        return 0
