"""A growing copy of some columns of X, each contiguous. Line 0 is a column of ones.

Dense lines are centred as they are copied, and sparse ones stay as they are. Each line also has a
weighted float32 twin, which is accurate enough for a quadratic model and is read twice as fast.
"""

cdef enum:
    GRAM_LINES = 64  # weighted at once: enough for BLAS to run at speed
    GRAM_ROWS = 2048  # of those lines, which then fit the second-level cache
    GROWTH = 2  # of the storage, which then holds the next doubling of the set
    # A page takes memory only once it is written, and a copy would hold the lines twice.
    LARGE_GROWTH = 8
    LARGE_STORAGE = 4_000_000

# Costs count the entries of a dense sweep.
cdef double BLAS_SPEED = 8  # multiply-adds in a matrix product, for each of those
cdef double SPARSE_ENTRY = 3

ctypedef fused value_t:
    float
    double


cdef inline double sparse_dot(const value_t *values, const int32_t *rows, Py_ssize_t count,
                              const double *v) noexcept nogil:
    cdef double a = 0, b = 0, c = 0, d = 0
    cdef Py_ssize_t k, whole = count - count % 4
    for k in range(0, whole, 4):
        a += values[k] * v[rows[k]]
        b += values[k + 1] * v[rows[k + 1]]
        c += values[k + 2] * v[rows[k + 2]]
        d += values[k + 3] * v[rows[k + 3]]
    for k in range(whole, count):
        a += values[k] * v[rows[k]]
    return (a + b) + (c + d)


cdef inline void sparse_add(const value_t *values, const int32_t *rows, Py_ssize_t count,
                            double factor, double *out) noexcept nogil:
    cdef Py_ssize_t k, whole = count - count % 4
    cdef double a, b, c, d
    for k in range(0, whole, 4):  # a line has each row once, so no load need wait for a store
        a = out[rows[k]] + factor * values[k]
        b = out[rows[k + 1]] + factor * values[k + 1]
        c = out[rows[k + 2]] + factor * values[k + 2]
        d = out[rows[k + 3]] + factor * values[k + 3]
        out[rows[k]], out[rows[k + 1]], out[rows[k + 2]], out[rows[k + 3]] = a, b, c, d
    for k in range(whole, count):
        out[rows[k]] += factor * values[k]


cdef grown(old, Py_ssize_t used, Py_ssize_t size, dtype):
    new = np.empty(size, dtype)
    if used:
        new[:used] = old[:used]
    return new


@cython.final
cdef class Lines:
    cdef Rows X, by_column
    cdef bint scans  # whether finding a column takes a pass
    cdef Buffer buffer
    cdef double entry_cost
    cdef Py_ssize_t n, count
    cdef const double[::1] center
    cdef const int64_t[::1] lengths
    cdef int64_t[::1] starts, cursors
    cdef unsigned char[::1] wanted
    cdef double[::1] values, scratch
    cdef float[::1] weighted
    cdef int32_t[::1] rows

    def __init__(self, Rows X, Rows by_column, center, Lines other=None):
        """`by_column` is X', if that is stored too. Other lines of X spare counting its columns."""
        self.by_column = by_column
        self.scans = X.sparse and by_column is None
        self.entry_cost = SPARSE_ENTRY if X.sparse else 1
        self.X = X
        self.n = X.n
        self.center = center
        self.starts = np.zeros(X.p + 2, np.int64)
        self.values = np.empty(0)
        self.weighted = np.empty(0, np.float32)
        self.rows = np.empty(0, np.int32)
        self.reserve(X.n)
        self.values[:X.n] = 1
        self.starts[1] = X.n
        self.count = 1
        self.scratch = np.zeros(X.n if X.sparse else min(X.n, GRAM_ROWS) * min(X.p + 1, GRAM_LINES))
        if X.sparse:
            np.asarray(self.rows)[:X.n] = np.arange(X.n)
            self.buffer = Buffer(X if self.scans else by_column)
            if other is not None:
                self.lengths = other.lengths
            else:
                self.lengths = entries_by_column(X) if self.scans else by_column.lengths()
        if self.scans:
            self.cursors = np.empty(X.p, np.int64)
            self.wanted = np.zeros(X.p, np.uint8)

    cdef int reserve(self, Py_ssize_t entries) except -1:
        cdef Py_ssize_t used = self.starts[self.count], size = entries + 1
        self.values = grown(self.values, used, size, np.float64)
        self.weighted = grown(self.weighted, used, size, np.float32)
        if self.X.sparse:
            self.rows = grown(self.rows, used, size, np.int32)
        return 0

    cdef int make_room(self, const Py_ssize_t *columns, Py_ssize_t count) except -1 nogil:
        cdef int64_t *starts = &self.starts[self.count]
        cdef Py_ssize_t k, growth
        for k in range(count):
            starts[k + 1] = starts[k] + (self.lengths[columns[k]] if self.X.sparse else self.n)
        if starts[count] >= self.values.shape[0]:
            with gil:
                growth = GROWTH if starts[count] < LARGE_STORAGE else LARGE_GROWTH
                self.reserve(min(growth * starts[count], self.n + self.X.size))
        return 0

    cdef int append_from(self, Lines other, const int32_t *position, const Py_ssize_t *columns,
                         Py_ssize_t count) except -1 nogil:
        """Appends columns that those lines hold, each at its position there."""
        cdef Py_ssize_t start, size, source, j
        self.make_room(columns, count)
        for j in columns[:count]:
            start, source = self.starts[self.count], other.starts[position[j]]
            self.count += 1
            size = self.starts[self.count] - start
            memcpy(&self.values[start], &other.values[source], size * sizeof(double))
            if self.X.sparse:
                memcpy(&self.rows[start], &other.rows[source], size * sizeof(int32_t))
        return 0

    cdef int append(self, const Py_ssize_t *columns, Py_ssize_t count) except -1 nogil:
        self.make_room(columns, count)
        if self.scans:
            with gil:
                self.gather_sparse(columns, count)
        elif self.X.sparse:
            self.copy_sparse(columns, count)
        else:
            self.gather_dense(columns, count)
        self.count += count
        return 0

    cdef int gather_sparse(self, const Py_ssize_t *columns, Py_ssize_t count) except -1:
        cdef unsigned char *wanted = &self.wanted[0]
        cdef int64_t *cursors = &self.cursors[0]
        cdef double *values = &self.values[0]
        cdef int32_t *rows = &self.rows[0]
        cdef int32_t[::1] hits = np.empty(self.X.longest + 1, np.int32)
        cdef Py_ssize_t i, j, k, found
        cdef Row row
        with nogil:
            for k in range(count):
                wanted[columns[k]] = True
                cursors[columns[k]] = self.starts[self.count + k]
            for i in range(self.n):
                row = load(self.X, i, self.buffer)
                found = 0
                for k in range(row.count):  # without a branch
                    hits[found] = <int32_t> k
                    found += wanted[row.columns[k]]
                for k in range(found):
                    j = row.columns[hits[k]]
                    values[cursors[j]] = row.values[hits[k]]
                    rows[cursors[j]] = <int32_t> i
                    cursors[j] += 1
            for k in range(count):
                wanted[columns[k]] = False
        return 0

    cdef void copy_sparse(self, const Py_ssize_t *columns, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t k, start
        cdef Row column
        for k in range(count):
            column = load(self.by_column, columns[k], self.buffer)
            start = self.starts[self.count + k]
            memcpy(&self.values[start], column.values, column.count * sizeof(double))
            memcpy(&self.rows[start], column.columns, column.count * sizeof(int32_t))

    cdef void gather_dense(self, const Py_ssize_t *columns, Py_ssize_t count) noexcept nogil:
        # A few rows of a row-major X stay in cache while their columns are picked.
        cdef Py_ssize_t height = self.n if self.X.by_column else 8, start = 0, k
        while start < self.n:
            for k in range(count):
                widen(column_of(self.X, columns[k], start), min(height, self.n - start),
                      self.center[columns[k]], &self.values[self.starts[self.count + k] + start])
            start += height

    cdef void dots(self, Py_ssize_t count, const double *v, double *out) noexcept nogil:
        """Writes the product of v with each of the first `count` lines."""
        cdef Py_ssize_t k, start
        if not self.X.sparse:
            simd.dots(<char *> &self.values[0], DOUBLES, 8 * self.n, count, self.n, v, out, 0)
            return
        for k in range(count):
            start = self.starts[k]
            out[k] = sparse_dot(&self.values[start], &self.rows[start], self.starts[k + 1] - start,
                                v)

    cdef void add(self, Py_ssize_t k, double factor, double *out) noexcept nogil:
        """out += factor * line k"""
        cdef Py_ssize_t start = self.starts[k], count = self.starts[k + 1] - start
        if self.X.sparse:
            sparse_add(&self.values[start], &self.rows[start], count, factor, out)
        else:
            simd.axpys(<char *> &self.values[start], DOUBLES, 0, 1, count, &factor, out, 0)

    cdef void add_all(self, Py_ssize_t count, const double *factors, double *out) noexcept nogil:
        """Adds each of the first `count` lines times its factor."""
        cdef Py_ssize_t k = 0, stop
        while k < count:
            stop = k + 1
            if factors[k] and self.X.sparse:
                self.add(k, factors[k], out)
            elif factors[k]:  # a run of dense lines is added four at a time
                while stop < count and factors[stop]:
                    stop += 1
                simd.axpys(<char *> &self.values[self.starts[k]], DOUBLES, 8 * self.n, stop - k,
                           self.n, factors + k, out, 0)
            k = stop

    cdef Py_ssize_t entries_of(self, const Py_ssize_t *columns, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t total = 0, j
        for j in columns[:count]:
            total += self.lengths[j] if self.X.sparse else self.n
        return total

    cdef double sweep_cost(self) noexcept nogil:
        return self.starts[self.count] * self.entry_cost

    cdef double gram_cost(self, Py_ssize_t first) noexcept nogil:
        """The work of the Gram matrix's rows from `first` on."""
        cdef double pairs = (self.starts[self.count] + self.starts[first]) / 2.
        pairs *= self.count - first
        return pairs * SPARSE_ENTRY if self.X.sparse else pairs / BLAS_SPEED

    cdef Py_ssize_t gram_rows(self, Py_ssize_t first, Py_ssize_t end, const double *weights,
                              double *G, Py_ssize_t width) except -1 nogil:
        """Fills some rows of the weighted Gram matrix's lower triangle, and returns their end."""
        cdef double *scratch = &self.scratch[0]
        cdef const double *line
        cdef Py_ssize_t i, k, start = 0
        if self.X.sparse:
            for k in range(self.starts[first], self.starts[first + 1]):
                scratch[self.rows[k]] = self.values[k] * weights[self.rows[k]]
            self.dots(first + 1, scratch, G + first * width)
            for k in range(self.starts[first], self.starts[first + 1]):
                scratch[self.rows[k]] = 0
            return first + 1
        cdef int stop = <int> min(first + GRAM_LINES, end), lines = stop - <int> first
        cdef int height, n = <int> self.n, stride = <int> width
        cdef double one = 1
        for k in range(first, stop):
            memset(G + k * width, 0, stop * sizeof(double))
        while start < n:
            height = <int> min(<Py_ssize_t> GRAM_ROWS, n - start)
            for k in range(lines):
                line = &self.values[self.starts[first + k] + start]
                for i in range(height):
                    scratch[k * height + i] = line[i] * weights[start + i]
            dgemm("T", "N", &stop, &lines, &height, &one, &self.values[start], &n, scratch, &height,
                  &one, G + first * width, &stride)
            start += height
        return stop

    cdef (double, double) weigh(self, Py_ssize_t k, const double *roots,
                                double scale) noexcept nogil:
        """Makes the twin scale * roots * line. Returns its products with roots and with itself."""
        cdef Py_ssize_t start = self.starts[k], count = self.starts[k + 1] - start, i
        cdef const double *values = &self.values[start]
        cdef float *twin = &self.weighted[start]
        cdef double overlap = 0, square = 0, root, part
        cdef Py_ssize_t height
        if self.X.sparse:
            for i in range(count):
                root = roots[self.rows[start + i]]
                twin[i] = <float> (scale * root * values[i])
                overlap += root * twin[i]
                square += <double> twin[i] * twin[i]
            return overlap, square
        for i in range(count):
            twin[i] = <float> (scale * roots[i] * values[i])
        start = 0
        while start < count:
            height = min(self.scratch.shape[0], count - start)
            for i in range(height):
                self.scratch[i] = twin[start + i]
            simd.dots(<char *> (twin + start), FLOATS, 0, 1, height, &self.scratch[0], &part, 0)
            square += part
            start += height
        return self.weighted_dot(k, roots), square

    cdef double weighted_dot(self, Py_ssize_t k, const double *v) noexcept nogil:
        cdef Py_ssize_t start = self.starts[k], count = self.starts[k + 1] - start
        cdef double total = 0
        if self.X.sparse:
            return sparse_dot(&self.weighted[start], &self.rows[start], count, v)
        simd.dots(<char *> &self.weighted[start], FLOATS, 0, 1, count, v, &total, 0)
        return total

    cdef void add_weighted(self, Py_ssize_t k, double factor, double *out) noexcept nogil:
        cdef Py_ssize_t start = self.starts[k], count = self.starts[k + 1] - start
        if self.X.sparse:
            sparse_add(&self.weighted[start], &self.rows[start], count, factor, out)
        else:
            simd.axpys(<char *> &self.weighted[start], FLOATS, 0, 1, count, &factor, out, 0)
