"""Copies of chosen columns of X, and their Gram matrices. Columns come sorted."""

cdef enum:
    LINE = 16  # floats in a cache line
    ROWS_AHEAD = 4  # are fetched while one is used
    SMALL_GRAM = 224  # up to this width, `small_gram` beats BLAS
    # The rows in a tile: enough for BLAS to run at speed, and few enough to stay in cache.
    SHORTEST_TILE = 256
    TALLEST_TILE = 1024


cdef int32_t[::1] positions(Rows X, const int64_t[::1] columns):
    """Where each column of X stands among `columns`, or -1."""
    cdef int32_t[::1] position = np.full(X.p, -1, np.int32)
    cdef Py_ssize_t k
    for k in range(columns.shape[0]):
        position[columns[k]] = <int32_t> k
    return position


@cython.final
cdef class Gatherer:
    """Writes factors[i] (X[rows[i], columns] - center) scale as dense lines."""

    cdef Rows X
    cdef Buffer buffer
    cdef const int64_t[::1] columns
    cdef const double[::1] center, scale
    cdef int32_t[::1] position
    cdef double[:, ::1] lines

    def __init__(self, Rows X, columns, center, scale):
        self.X = X
        self.columns = columns
        self.center = center
        self.scale = scale
        self.buffer = Buffer(X)
        self.lines = np.empty((LINE if X.by_column else 1, len(columns) + 1))
        self.position = positions(X, columns) if X.sparse else None

    cdef void fill(self, const int64_t *rows, const double *factors, Py_ssize_t n, char *out,
                   Py_ssize_t stride, bint single) noexcept nogil:
        cdef Py_ssize_t width = self.columns.shape[0], i, j, k
        cdef Line column
        cdef double *line = &self.lines[0, 0]
        cdef const double *values = line
        cdef Row row
        for i in range(n if width else 0):
            if self.X.by_column:  # sixteen rows at once use each cache line that is read
                for k in range(width if i % LINE == 0 else 0):
                    column = column_of(self.X, self.columns[k], 0)
                    for j in range(min(<Py_ssize_t> LINE, n - i)):
                        FETCH(column.data, rows[min(i + j + LINE, n - 1)] * column.stride)
                        self.lines[j, k] = real(column.data + rows[i + j] * column.stride,
                                                column.kind)
                values = &self.lines[i % LINE, 0]
            else:
                prefetch(self.X, rows[min(i + ROWS_AHEAD, n - 1)], True)
                row = load(self.X, rows[i], self.buffer)
                if self.X.sparse:
                    for k in range(width):
                        line[k] = 0
                    for j in range(row.count):
                        k = self.position[row.columns[j]]
                        line[k if k >= 0 else width] = row.values[j]
                elif width == self.X.p:
                    values = row.values
                else:
                    for k in range(width):
                        line[k] = row.values[self.columns[k]]
            simd.standardize(values, width, &self.center[0], &self.scale[0], factors[i],
                             out + i * stride, single)

    def copy(self, const int64_t[::1] rows, bint single):
        cdef Py_ssize_t n = rows.shape[0]
        cdef double[::1] ones = np.ones(n)
        result = np.empty((n, self.columns.shape[0]), np.float32 if single else np.float64)
        cdef unsigned char[:, ::1] out = result.view(np.uint8)
        if result.size:
            with nogil:
                self.fill(&rows[0], &ones[0], n, <char *> &out[0, 0], out.shape[1], single)
        return result

    def gram(self, const int64_t[::1] rows, const double[::1] factors, bint single):
        """The upper triangle of Z'Z, for Z = [these lines, factors]. Tiles add up in doubles."""
        cdef int size = <int> self.columns.shape[0] + 1, count, i, j
        cdef bint small = single and size <= SMALL_GRAM and simd.small_gram != NULL
        cdef int width = (size + LINE - 1) // LINE * LINE
        cdef int tallest = SHORTEST_TILE if small else TALLEST_TILE
        cdef int height = max(<int> SHORTEST_TILE, min(2 * size, tallest))
        cdef Py_ssize_t n = rows.shape[0], start = 0, stride = width * (4 if single else 8)
        # The spare rows are for alignment, and for what `small_gram` reads and writes past the end.
        cdef unsigned char[::1] memory = np.zeros((min(height, n) + 3) * stride, np.uint8)
        cdef float[:, ::1] part = np.empty((size + LINE if single else 1, width), np.float32)
        result = np.zeros((size, size))
        cdef double[:, ::1] out = result
        cdef char *tile = <char *> &memory[0]
        tile += -<size_t> tile % 64  # whole cache lines
        cdef float one = 1, zero = 0
        cdef double unit = 1
        cdef double *sums
        cdef float *terms
        with nogil:
            while start < n:
                count = <int> min(height, n - start)
                self.fill(&rows[start], &factors[start], count, tile, stride, single)
                if single:
                    for i in range(count):
                        (<float *> (tile + i * stride))[size - 1] = <float> factors[start + i]
                    if small:
                        simd.small_gram(<float *> tile, count, size, width, &part[0, 0])
                    else:
                        ssyrk("L", "N", &size, &count, &one, <float *> tile, &width, &zero,
                              &part[0, 0], &width)
                    for i in range(size):
                        sums = &out[i, 0]
                        terms = &part[i, 0]
                        for j in range(i, size):
                            sums[j] += terms[j]
                else:
                    for i in range(count):
                        (<double *> (tile + i * stride))[size - 1] = factors[start + i]
                    dsyrk("L", "N", &size, &count, &unit, <double *> tile, &width, &unit,
                          &out[0, 0], &size)
                start += count
        return result


def symmetrize(double[:, ::1] G, const double[::1] units):
    """Fills G from its upper triangle, and scales its rows and columns by the units."""
    cdef Py_ssize_t i, j
    with nogil:
        for i in range(G.shape[0]):
            for j in range(i, G.shape[0]):
                G[i, j] *= units[i] * units[j]
                G[j, i] = G[i, j]


cdef inline Py_ssize_t keep(Row row, const int32_t *position, double *values,
                            int32_t *columns) noexcept nogil:
    """Copies the entries that have a position, without a branch. Writes one slot beyond them."""
    cdef Py_ssize_t k, count = 0
    cdef int32_t column
    for k in range(row.count):
        column = position[row.columns[k]]
        values[count] = row.values[k]
        columns[count] = column
        count += column >= 0
    return count


def select(Rows X, const int64_t[::1] columns):
    """The CSR arrays of X[:, columns], for a sparse X."""
    cdef Buffer buffer = Buffer(X)
    cdef int32_t[::1] position = positions(X, columns)
    cdef Py_ssize_t i
    # Only the pages that get written take memory.
    data = np.empty(X.size + 1)
    indices = np.empty(X.size + 1, np.int32)
    indptr = np.zeros(X.n + 1, np.int64)
    cdef double[::1] values = data
    cdef int32_t[::1] kept = indices
    cdef int64_t[::1] starts = indptr
    with nogil:
        for i in range(X.n):
            starts[i + 1] = starts[i] + keep(load(X, i, buffer), &position[0], &values[starts[i]],
                                             &kept[starts[i]])
    data.resize(starts[X.n], refcheck=False)
    indices.resize(starts[X.n], refcheck=False)
    return data, indices, indptr


def add_sparse_gram(Rows X, const int64_t[::1] rows, const double[::1] weights,
                    const int64_t[::1] columns, double[::1] out, Py_ssize_t stride, bint ones):
    """Adds entry (i, j >= i) of Z' diag(weights) Z to out[i stride + j], for Z = X[rows, columns].

    That is a dense matrix's upper triangle, or LAPACK's band storage if `stride` is the bandwidth.
    X is sparse with sorted rows. With `ones`, Z has a last column of ones.
    """
    cdef Buffer buffer = Buffer(X), kept = Buffer(X)
    cdef int32_t[::1] position = positions(X, columns)
    cdef Py_ssize_t n = rows.shape[0], i, a, b, count
    cdef double *values = kept.values
    cdef int32_t *places = kept.columns
    cdef double *line
    cdef double factor
    with nogil:
        for i in range(n):
            prefetch(X, rows[min(i + ROWS_AHEAD, n - 1)], True)
            count = keep(load(X, rows[i], buffer), &position[0], values, places)
            values[count] = 1
            places[count] = <int32_t> columns.shape[0]
            count += ones
            for a in range(count):
                factor = weights[i] * values[a]
                line = &out[places[a] * stride]
                for b in range(a, count):
                    line[places[b]] += factor * values[b]
