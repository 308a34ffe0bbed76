"""One view of a matrix's rows, whatever its storage, precision and index width."""

cdef enum:
    RUN = 2048  # rows of a column-major X that make a long enough read of each column
    ENTRIES_AHEAD = 200  # of a sparse X, whose places in a long vector are fetched
    COLUMNS_AT_ONCE = 64  # of a column-major matrix, whose sums wait on the stack

ctypedef fused value_t:
    float
    double

ctypedef fused entry_t:
    float
    double
    int8_t
    uint8_t

ctypedef fused index_t:
    int32_t
    int64_t

ctypedef fused code_t:
    uint16_t
    int32_t


cdef const char *address(array) except? NULL:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_STRIDED_RO)
    cdef const char *start = <const char *> view.buf
    PyBuffer_Release(&view)
    return start


cdef bint is_native(array, types) except -1:
    return isinstance(array, np.ndarray) and array.dtype in types and array.flags.aligned


class Csr(namedtuple("Csr", "data indices indptr shape")):
    """The arrays of a CSR matrix. SciPy takes longer to wrap them than a round to use them."""

    @property
    def dtype(self):
        return self.data.dtype


class Coded(namedtuple("Coded", "numbers codes p places multipliers", defaults=(None, ()))):
    """The matrix [numbers, indicators], whose row i has ones in the rising columns codes[i].

    With `places`, each code has a list of `Multiplier`s, which turn its one into their products.
    """

    @property
    def shape(self):
        return len(self.codes), self.p

    def take(self, rows):
        places = None if self.places is None else self.places[rows]
        return self._replace(numbers=self.numbers[rows], codes=self.codes[rows], places=places)

    def copy(self):
        places = None if self.places is None else self.places.copy()
        return self._replace(numbers=self.numbers.copy(), codes=self.codes.copy(), places=places)


class Blocks(tuple):
    """Dense matrices side by side, each with its own kind of number."""

    @property
    def shape(self):
        return len(self[0]), sum([block.shape[1] for block in self])

    def copy(self):
        return Blocks([block.copy("K") for block in self])


cdef dict KINDS = {np.dtype(np.float64): DOUBLES, np.dtype(np.float32): FLOATS,
                   np.dtype(np.int8): SIGNED_BYTES, np.dtype(np.uint8): BYTES,
                   np.dtype(bool): BYTES}


cdef inline void widen_as(const entry_t *data, Py_ssize_t stride, Py_ssize_t count, double center,
                          double *out) noexcept nogil:
    cdef Py_ssize_t k
    if stride == sizeof(entry_t):  # a loop that the compiler can vectorise
        for k in range(count):
            out[k] = data[k] - center
        return
    for k in range(count):
        out[k] = (<const entry_t *> (<const char *> data + k * stride))[0] - center


cdef void widen(Line line, Py_ssize_t count, double center, double *out) noexcept nogil:
    """out = line[:count] - center"""
    if line.kind == DOUBLES:
        widen_as(<const double *> line.data, line.stride, count, center, out)
    elif line.kind == FLOATS:
        widen_as(<const float *> line.data, line.stride, count, center, out)
    elif line.kind == SIGNED_BYTES:
        widen_as(<const int8_t *> line.data, line.stride, count, center, out)
    else:
        widen_as(<const uint8_t *> line.data, line.stride, count, center, out)


cdef void widen_row(Rows X, Py_ssize_t i, double *out) noexcept nogil:
    """Row i of a dense X."""
    if X.left is None:
        widen(Line(X.data + i * X.row_stride, X.column_stride, X.kind), X.p, 0, out)
    else:
        widen_row(X.left, i, out)
        widen_row(X.right, i, out + X.left.p)


cdef void column_dots(Rows X, Py_ssize_t first, Py_ssize_t end, const double *v,
                      double *out) noexcept nogil:
    """out[j] = column j . v, from `first` to `end`, for a column-major X."""
    if X.left is not None:
        column_dots(X.left, first, min(end, X.left.p), v, out)
        column_dots(X.right, max(first - X.left.p, 0), end - X.left.p, v, out + X.left.p)
    elif first < end:
        simd.dots(X.data + first * X.column_stride, X.kind, X.column_stride, end - first, X.n, v,
                  out + first, 0)


def readable(X):
    """Whether Rows can read X where it lies."""
    if isinstance(X, Blocks):
        return len(X) > 1 and all([
            isinstance(block, np.ndarray) and readable(block) and len(block) == len(X[0])
            for block in X
        ])
    if isinstance(X, Coded):
        parts = [(X.codes, (np.uint16, np.int32))]
        parts += [] if X.places is None else [(X.places, (np.float64,))]
        return readable(X.numbers) and all([
            is_native(part, types) and part.ndim == 2 and part.flags.c_contiguous
            and part.shape[0] == X.numbers.shape[0] and part.shape[1] > 0 for part, types in parts
        ])
    reals = (np.float64, np.float32)
    integers = (np.int32, np.int64)
    if isinstance(X, np.ndarray):
        return X.ndim == 2 and is_native(X, KINDS) and (X.itemsize in X.strides or X.size <= 1)
    is_csr = isinstance(X, Csr) or (sp.issparse(X) and X.format == "csr")
    return is_csr and len(X.shape) == 2 and all([
        is_native(part, types) and part.ndim == 1 and part.flags.c_contiguous
        for part, types in ((X.data, reals), (X.indices, integers), (X.indptr, integers))
    ])


def restore(X, start, stop):
    """Unpickles. Arrays that came over a network may be misaligned."""
    return Rows(X if readable(X) else X.copy(), start, stop)


cdef inline void sparse_rows(Rows X, const value_t *values, const index_t *columns,
                             Py_ssize_t start, Py_ssize_t stop, const double *vector, double *out,
                             bint transposed) noexcept nogil:
    if X.binary:
        sparse_loop(X, values, True, columns, start, stop, vector, out, transposed)
    else:
        sparse_loop(X, values, False, columns, start, stop, vector, out, transposed)


cdef inline void sparse_loop(Rows X, const value_t *values, bint ones, const index_t *columns,
                             Py_ssize_t start, Py_ssize_t stop, const double *vector, double *out,
                             bint transposed) noexcept nogil:
    """With `ones`, the values are not read, which spares two thirds of the memory traffic."""
    cdef Py_ssize_t i, k, first, last = integer(X.indptr, X.long_indptr, start)
    cdef Py_ssize_t fetched = integer(X.indptr, X.long_indptr, X.n) if X.p > CACHED_VECTOR else 0
    cdef bint distinct = X.canonical
    cdef double factor, a, b, c, d
    for i in range(stop - start):
        first = last
        last = integer(X.indptr, X.long_indptr, start + i + 1)
        for k in range(first + ENTRIES_AHEAD, min(last + ENTRIES_AHEAD, fetched)):
            FETCH(<const double *> out if transposed else vector, 8 * <Py_ssize_t> columns[k])
        if transposed:
            factor = vector[i]
            while distinct and first + 4 <= last:  # no load waits for a store
                a = out[columns[first]] + (factor if ones else factor * values[first])
                b = out[columns[first + 1]] + (factor if ones else factor * values[first + 1])
                c = out[columns[first + 2]] + (factor if ones else factor * values[first + 2])
                d = out[columns[first + 3]] + (factor if ones else factor * values[first + 3])
                out[columns[first]], out[columns[first + 1]] = a, b
                out[columns[first + 2]], out[columns[first + 3]] = c, d
                first += 4
            for k in range(first, last):
                out[columns[k]] += factor if ones else factor * values[k]
        else:
            a = b = 0
            for k in range(first, last - 1, 2):
                a += vector[columns[k]] * (1 if ones else values[k])
                b += vector[columns[k + 1]] * (1 if ones else values[k + 1])
            if (last - first) & 1:
                a += vector[columns[last - 1]] * (1 if ones else values[last - 1])
            out[i] = a + b


cdef inline void sparse_product(Rows X, Py_ssize_t start, Py_ssize_t stop, const double *vector,
                                double *out, bint transposed) noexcept nogil:
    cdef const float *floats = <const float *> X.data
    cdef const double *doubles = <const double *> X.data
    cdef const int32_t *narrow = <const int32_t *> X.indices
    cdef const int64_t *wide = <const int64_t *> X.indices
    cdef Py_ssize_t i, skip = max(0, min(stop, X.unit_rows) - start)
    if transposed:
        for i in range(skip):
            out[start + i] += vector[i]
        vector += skip
    else:
        for i in range(skip):
            out[i] = vector[start + i]
        out += skip
    start += skip
    if X.kind == FLOATS and X.long_indices:
        sparse_rows(X, floats, wide, start, stop, vector, out, transposed)
    elif X.kind == FLOATS:
        sparse_rows(X, floats, narrow, start, stop, vector, out, transposed)
    elif X.long_indices:
        sparse_rows(X, doubles, wide, start, stop, vector, out, transposed)
    else:
        sparse_rows(X, doubles, narrow, start, stop, vector, out, transposed)


cdef inline void coded_loop(const code_t *codes, Py_ssize_t width, Py_ssize_t count,
                            const double *vector, double *out, bint transposed) noexcept nogil:
    cdef Py_ssize_t i, k
    cdef double value
    for i in range(count):
        if transposed:
            value = vector[i]
            for k in range(width):
                out[codes[k]] += value
        else:
            value = out[i]
            for k in range(width):
                value += vector[codes[k]]
            out[i] = value
        codes += width


cdef void add_coded(Rows X, Py_ssize_t start, Py_ssize_t stop, const double *vector, double *out,
                    bint transposed) noexcept nogil:
    """Adds the product with the indicators."""
    cdef Py_ssize_t width = X.n_codes, first = start * width, count = stop - start
    if X.products is not None:
        add_products(X, start, stop, vector, out, transposed)
    elif X.long_codes:
        coded_loop(<const int32_t *> X.codes + first, width, count, vector, out, transposed)
    else:
        coded_loop(<const uint16_t *> X.codes + first, width, count, vector, out, transposed)


cdef void add_dots(Rows X, Py_ssize_t start, Py_ssize_t stop, const double *w, double *out,
                   bint in_pass) noexcept nogil:
    cdef double products[RUN]
    cdef Py_ssize_t count, i
    while start < stop:
        count = min(<Py_ssize_t> RUN, stop - start)
        X.dots(start, start + count, w, products, in_pass)
        for i in range(count):
            out[i] += products[i]
        start, out = start + count, out + count


cdef Py_ssize_t count_descents(const index_t *columns, Py_ssize_t first, Py_ssize_t last,
                               int32_t p) noexcept nogil:
    """How often an index fails to exceed the one before, or -1 if one is out of range."""
    cdef Py_ssize_t k, descents = 0
    cdef index_t bad = 0
    for k in range(first, last):
        bad |= (columns[k] < 0) | (columns[k] >= p)
    for k in range(first + 1, last):
        descents += columns[k] <= columns[k - 1]
    return -1 if bad else descents


@cython.final
cdef class Buffer:
    """Room for one converted row. Each thread needs its own."""

    def __cinit__(self, Rows X):
        self.values = <double *> PyMem_Malloc((X.longest + 1) * sizeof(double))
        self.columns = <int32_t *> PyMem_Malloc((X.longest + 1) * sizeof(int32_t))
        if self.values == NULL or self.columns == NULL:
            raise MemoryError

    def __dealloc__(self):
        PyMem_Free(self.values)
        PyMem_Free(self.columns)


@cython.final
cdef class Rows:
    """Rows start to stop of an array, `Blocks`, or a CSR or `Coded` matrix, never copied."""

    def __init__(self, X, Py_ssize_t start=0, stop=None):
        if not readable(X):
            raise TypeError("X must be a 2-D array or a CSR matrix of native float32 or float64")
        stop = X.shape[0] if stop is None else stop
        if not 0 <= start <= stop <= X.shape[0]:
            raise ValueError(f"rows {start} to {stop} are not rows of X")
        if X.shape[1] >= 2 ** 31 - 1:
            raise ValueError("X must have fewer than 2^31 - 1 columns")
        self.owner = (X, start, stop)
        self.n, self.p = stop - start, X.shape[1]
        self.sparse = not isinstance(X, (np.ndarray, Blocks))
        self.canonical = True
        if isinstance(X, Coded):
            self.read_codes(X, start, stop)
            return
        if isinstance(X, Blocks):
            halves = X[:len(X) // 2], X[len(X) // 2:]
            left, right = [Blocks(half) if len(half) > 1 else half[0] for half in halves]
            self.join(Rows(left, start, stop), Rows(right, start, stop))
            self.by_column = all([block.strides[0] == block.itemsize for block in X])
            return
        self.kind = KINDS[X.dtype]
        if not self.sparse:
            self.row_stride, self.column_stride = X.strides
            self.by_column = self.column_stride != X.itemsize
            self.data = address(X) + start * self.row_stride
            self.size = self.n * self.p
            self.longest = self.p
            return
        if len(X.indptr) != X.shape[0] + 1:
            raise ValueError("X has a bad indptr: its length must be the number of rows plus 1")
        self.owner += (X.data, X.indices, X.indptr)  # alive even if X lets go of them
        self.row_stride = 0
        self.column_stride = X.data.itemsize
        self.long_indices = X.indices.itemsize == 8
        self.long_indptr = X.indptr.itemsize == 8
        self.data = address(X.data)
        self.indices = address(X.indices)
        self.indptr = address(X.indptr[start:])
        self.check_structure(min(len(X.data), len(X.indices)))

    cdef void join(self, Rows left, Rows right) noexcept:
        self.left, self.right = left, right
        self.size, self.longest = self.n * self.p, self.p

    cdef void read_codes(self, X, Py_ssize_t start, Py_ssize_t stop) except *:
        cdef Py_ssize_t i, k, column, last, entries = X.codes.shape[1]
        cdef Py_ssize_t[::1] spans = np.zeros(entries, np.intp)
        cdef bint bad = False
        if X.places is not None:
            if len(X.multipliers) != entries:
                raise ValueError("X must have a list of multipliers for each code")
            self.products = Expansion(X.multipliers, X.places.shape[1])
            self.places = <const double *> address(X.places[start:])
            spans, entries = self.products.spans, self.products.entries
        self.numbers = Rows(X.numbers, start, stop)
        self.n_codes = X.codes.shape[1]
        self.long_codes = X.codes.itemsize == 4
        self.codes = address(X.codes[start:])
        self.canonical = self.numbers.canonical
        self.size = self.numbers.size + self.n * entries
        self.longest = self.numbers.longest + entries
        for i in range(self.n):
            last = self.numbers.p - 1
            for k in range(self.n_codes):
                column = code(self.codes, self.long_codes, i * self.n_codes + k)
                bad |= column <= last
                last = column + spans[k]
            bad |= last >= self.p
        if bad or self.numbers.p > self.p:
            raise ValueError("X has codes that do not rise within its indicator columns")

    cdef void check_structure(self, Py_ssize_t stored) except *:
        cdef int64_t first = integer(self.indptr, self.long_indptr, 0), begin, end = first
        cdef Py_ssize_t i, descents, between_rows = 0, longest = 0
        cdef const char *indptr = self.indptr
        cdef const char *indices = self.indices
        cdef bint long_indptr = self.long_indptr, long_indices = self.long_indices
        for i in range(self.n):
            begin = end
            end = integer(indptr, long_indptr, i + 1)
            if begin < 0 or end < begin or <uint64_t> end > <uint64_t> stored:
                raise ValueError("X has a bad indptr: it must rise within the stored entries")
            longest = max(longest, end - begin)
            if first < begin < end:
                between_rows += (integer(indices, long_indices, begin)
                                 <= integer(indices, long_indices, begin - 1))
        self.longest = longest
        with nogil:
            if self.long_indices:
                descents = count_descents(<const int64_t *> self.indices, first, end, self.p)
            else:
                descents = count_descents(<const int32_t *> self.indices, first, end, self.p)
        if descents < 0:
            raise ValueError(f"X has column indices out of range for its {self.p} columns")
        self.size = end - first
        self.canonical = descents == between_rows
        i = first
        while i < end and real(self.data + i * self.column_stride, self.kind) == 1:
            i += 1
        self.binary = i == end
        begin, i = i - first, 0  # that many entries are ones
        while (i < min(self.n, begin) and integer(indptr, long_indptr, i + 1) == first + i + 1
               and integer(indices, long_indices, first + i) == i):
            i += 1
        self.unit_rows = i

    @property
    def is_identity(self):
        return self.unit_rows == self.n == self.p

    def __reduce__(self):
        return restore, self.owner[:3]

    def matrix(self):
        """These rows as an array, `Blocks`, or a CSR or `Coded` matrix."""
        X, start, stop = self.owner[:3]
        if self.n_codes:
            return X if stop - start == X.shape[0] else X.take(slice(start, stop))
        if isinstance(X, Blocks):
            return Blocks([block[start:stop] for block in X])
        if isinstance(X, Csr):
            X = sp.csr_matrix(X[:3], X.shape)
        return X if stop - start == X.shape[0] else X[start:stop]

    def lengths(self):
        """How many entries each row of a CSR matrix stores."""
        X, start, stop = self.owner[:3]
        return np.diff(X.indptr[start:stop + 1]).astype(np.int64)

    def part(self, Py_ssize_t start, Py_ssize_t stop):
        """Some of these rows, without checking them again."""
        if not 0 <= start <= stop <= self.n:
            raise ValueError(f"rows {start} to {stop} are not rows of X")
        cdef Rows part = Rows.__new__(Rows)
        X, first = self.owner[:2]
        part.owner = (X, first + start, first + stop, self)
        part.n = stop - start
        part.p = self.p
        part.longest = self.longest
        part.sparse = self.sparse
        part.canonical = self.canonical
        part.binary = self.binary
        part.kind = self.kind
        part.long_indices = self.long_indices
        part.long_indptr = self.long_indptr
        part.row_stride = self.row_stride
        part.column_stride = self.column_stride
        part.by_column = self.by_column
        if self.left is not None:
            part.join(self.left.part(start, stop), self.right.part(start, stop))
            return part
        if self.n_codes:
            part.numbers = self.numbers.part(start, stop)
            part.n_codes = self.n_codes
            part.long_codes = self.long_codes
            part.codes = self.codes + start * self.n_codes * (4 if self.long_codes else 2)
            part.size = part.numbers.size + part.n * (self.longest - self.numbers.longest)
            if self.products is not None:
                part.products = self.products
                part.places = self.places + start * self.products.width
            return part
        part.size = part.n * part.p
        part.data = self.data + start * self.row_stride
        part.indices = self.indices
        if self.sparse:
            part.indptr = self.indptr + start * (8 if self.long_indptr else 4)
            part.size = (integer(part.indptr, part.long_indptr, part.n)
                         - integer(part.indptr, part.long_indptr, 0))
        return part

    cdef void dots(self, Py_ssize_t start, Py_ssize_t stop, const double *w, double *out,
                   bint in_pass) noexcept nogil:
        """out = X[start:stop] @ w

        In a pass over checked data, the rows that follow are fetched meanwhile, and a column-major
        X is read only where w is not zero. Otherwise a NaN shows wherever it is.
        """
        cdef Py_ssize_t count = stop - start, first = 0, j
        if self.left is not None:
            self.left.dots(start, stop, w, out, in_pass)
            add_dots(self.right, start, stop, w + self.left.p, out, in_pass)
            return
        if self.n_codes:
            if self.numbers.p:
                self.numbers.dots(start, stop, w, out, in_pass)
            else:
                memset(out, 0, count * sizeof(double))
            add_coded(self, start, stop, w, out, False)
            return
        cdef const char *data = self.data + start * self.row_stride
        if self.sparse:
            sparse_product(self, start, stop, w, out, False)
            return
        if not self.by_column:
            simd.dots(data, self.kind, self.row_stride, count, self.p, w, out,
                      in_pass * count * self.row_stride)
            return
        memset(out, 0, count * sizeof(double))
        for j in range(self.p + 1):
            if j == self.p or (in_pass and w[j] == 0):
                if first < j:
                    simd.axpys(data + first * self.column_stride, self.kind, self.column_stride,
                               j - first, count, w + first, out, in_pass * DOWN_A_COLUMN)
                first = j + 1

    cdef void axpys(self, Py_ssize_t start, Py_ssize_t stop, const double *factors,
                    double *out) noexcept nogil:
        """out += factors @ X[start:stop], while the rows that follow are fetched."""
        if self.left is not None:
            self.left.axpys(start, stop, factors, out)
            self.right.axpys(start, stop, factors, out + self.left.p)
            return
        if self.n_codes:
            if self.numbers.p:
                self.numbers.axpys(start, stop, factors, out)
            add_coded(self, start, stop, factors, out, True)
            return
        cdef const char *data = self.data + start * self.row_stride
        cdef double sums[COLUMNS_AT_ONCE]
        cdef Py_ssize_t j = 0, k, count
        if self.sparse:
            sparse_product(self, start, stop, factors, out, True)
        elif self.by_column:
            while j < self.p:
                count = min(<Py_ssize_t> COLUMNS_AT_ONCE, self.p - j)
                simd.dots(data + j * self.column_stride, self.kind, self.column_stride, count,
                          stop - start, factors, sums, DOWN_A_COLUMN)
                for k in range(count):
                    out[j + k] += sums[k]
                j += count
        else:
            simd.axpys(data, self.kind, self.row_stride, stop - start, self.p, factors, out,
                       (stop - start) * self.row_stride)

    def times(self, const double[::1] w):
        """X @ w; entries of w beyond the columns of X are ignored."""
        if w.shape[0] < self.p:
            raise ValueError("w is shorter than a row")
        result = np.zeros(self.n)
        cdef double[::1] out = result
        if self.n and self.p:
            with nogil:
                self.dots(0, self.n, &w[0], &out[0], False)
        return result

    def transposed_times(self, const double[::1] factors):
        """factors @ X"""
        if factors.shape[0] != self.n:
            raise ValueError("there must be one factor for each row")
        result = np.zeros(self.p)
        cdef double[::1] out = result
        if self.n and self.p:
            with nogil:
                self.axpys(0, self.n, &factors[0], &out[0])
        return result

    def term_sizes(self, const double[::1] v, bint transposed):
        """|X| @ |v|, or its like for X', for a sparse X."""
        if not self.sparse or v.shape[0] != (self.n if transposed else self.p):
            raise ValueError("X must be sparse, and v must fit it")
        result = np.zeros(self.p if transposed else self.n)
        cdef double[::1] out = result
        cdef Buffer buffer = Buffer(self)
        cdef Row row
        cdef Py_ssize_t i, k
        with nogil:
            for i in range(self.n):
                row = load(self, i, buffer)
                for k in range(row.count):
                    if transposed:
                        out[row.columns[k]] += fabs(row.values[k] * v[i])
                    else:
                        out[i] += fabs(row.values[k] * v[row.columns[k]])
        return result
