cimport cython
from libc.stdint cimport int32_t, int64_t, uint16_t

from prsmcore._base cimport BYTES, DOUBLES, FETCH, FLOATS, SIGNED_BYTES, Number, dot, simd
from prsmcore._losses cimport ScalarLoss

cdef enum:
    DOWN_A_COLUMN = 2048  # the bytes to fetch ahead in a column-major matrix
    CACHED_VECTOR = 100_000  # numbers that stay in the second-level cache, with no fetching
    FETCHED_ENTRIES = 128  # of a row, after which the hardware carries on by itself


cdef struct Row:
    const double *values
    const int32_t *columns  # NULL in a dense row
    Py_ssize_t count


# Numbers of one kind, `stride` bytes apart
cdef struct Line:
    const char *data
    Py_ssize_t stride
    Number kind


@cython.final
cdef class Buffer:
    cdef double *values
    cdef int32_t *columns


# A `Multiplier`, with the index of its last interval and its `steps`
cdef struct Operand:
    Py_ssize_t source, degree, stride, last
    const double *steps


@cython.final
cdef class Expansion:
    cdef Operand *sides
    cdef Py_ssize_t[::1] firsts  # of each code among the sides, and the end
    cdef Py_ssize_t[::1] spans  # from each code's first column to its last
    cdef Py_ssize_t width, entries  # of a row: its places, and what its codes become
    cdef list owner

    cdef Py_ssize_t expand(self, Py_ssize_t slot, int32_t column, const double *places,
                           double *values, int32_t *columns) noexcept nogil


@cython.final
cdef class Rows:
    cdef readonly Py_ssize_t n, p, size, longest
    cdef readonly bint sparse, canonical
    cdef object owner
    cdef const char *data
    cdef const char *indices
    cdef const char *indptr
    cdef Number kind
    cdef bint long_indices, long_indptr, by_column
    cdef bint binary  # every stored value is 1
    cdef Py_ssize_t row_stride, column_stride
    cdef Py_ssize_t unit_rows  # how many of the first rows are those of the identity
    # A `Coded` matrix has these. It counts as sparse, but has no `data`, `indices` or `indptr`.
    cdef Rows numbers
    cdef const char *codes
    cdef Py_ssize_t n_codes
    cdef bint long_codes
    cdef Expansion products  # None if each code is a plain 1
    cdef const double *places
    cdef Rows left, right  # of dense blocks side by side, which have no `data` of their own

    cdef void read_codes(self, X, Py_ssize_t start, Py_ssize_t stop) except *
    cdef void join(self, Rows left, Rows right) noexcept
    cdef void check_structure(self, Py_ssize_t stored) except *
    cdef void dots(self, Py_ssize_t start, Py_ssize_t stop, const double *w, double *out,
                   bint in_pass) noexcept nogil
    cdef void axpys(self, Py_ssize_t start, Py_ssize_t stop, const double *factors,
                    double *out) noexcept nogil


cdef inline int64_t integer(const char *array, bint wide, Py_ssize_t k) noexcept nogil:
    return (<const int64_t *> array)[k] if wide else (<const int32_t *> array)[k]


cdef inline double real(const char *address, Number kind) noexcept nogil:
    if kind == DOUBLES:
        return (<const double *> address)[0]
    if kind == FLOATS:
        return (<const float *> address)[0]
    if kind == SIGNED_BYTES:
        return (<const signed char *> address)[0]
    return (<const unsigned char *> address)[0]


cdef void widen(Line line, Py_ssize_t count, double center, double *out) noexcept nogil
cdef void widen_row(Rows X, Py_ssize_t i, double *out) noexcept nogil
cdef void column_dots(Rows X, Py_ssize_t first, Py_ssize_t end, const double *v,
                      double *out) noexcept nogil


cdef inline Line column_of(Rows X, Py_ssize_t j, Py_ssize_t start) noexcept nogil:
    """Column j of a dense X, from that row on."""
    if X.left is None:
        return Line(X.data + j * X.column_stride + start * X.row_stride, X.row_stride, X.kind)
    if j < X.left.p:
        return column_of(X.left, j, start)
    return column_of(X.right, j - X.left.p, start)


cdef inline int32_t code(const char *codes, bint wide, Py_ssize_t k) noexcept nogil:
    return (<const int32_t *> codes)[k] if wide else (<const uint16_t *> codes)[k]


cdef inline Row load(Rows X, Py_ssize_t i, Buffer buffer) noexcept nogil:
    """Row i as doubles and int32 columns: in place if it is stored so, else in the buffer."""
    return load_coded(X, i, buffer) if X.n_codes else load_stored(X, i, buffer)


cdef inline Row load_coded(Rows X, Py_ssize_t i, Buffer buffer) noexcept nogil:
    cdef Row row = load_stored(X.numbers, i, buffer)
    cdef Py_ssize_t k
    for k in range(row.count):
        buffer.values[k] = row.values[k]
        buffer.columns[k] = <int32_t> k if row.columns == NULL else row.columns[k]
    row.values = buffer.values
    row.columns = buffer.columns
    if X.products is not None:
        for k in range(X.n_codes):
            row.count += X.products.expand(k, code(X.codes, X.long_codes, i * X.n_codes + k),
                                           X.places + i * X.products.width,
                                           buffer.values + row.count, buffer.columns + row.count)
        return row
    for k in range(X.n_codes):
        buffer.values[row.count + k] = 1
        buffer.columns[row.count + k] = code(X.codes, X.long_codes, i * X.n_codes + k)
    row.count += X.n_codes
    return row


cdef inline Row load_columns(Rows X, Py_ssize_t i, Buffer buffer) noexcept nogil:
    """Row i of a CSR matrix, without its values."""
    cdef Py_ssize_t k, start = integer(X.indptr, X.long_indptr, i)
    cdef Row row = Row(NULL, <const int32_t *> X.indices + start,
                       integer(X.indptr, X.long_indptr, i + 1) - start)
    if X.long_indices:
        for k in range(row.count):
            buffer.columns[k] = <int32_t> (<const int64_t *> X.indices)[start + k]
        row.columns = buffer.columns
    return row


cdef inline Row load_stored(Rows X, Py_ssize_t i, Buffer buffer) noexcept nogil:
    cdef Row row = load_columns(X, i, buffer) if X.sparse else Row(NULL, NULL, X.p)
    row.values = buffer.values
    if X.left is not None:
        widen_row(X, i, buffer.values)
        return row
    cdef const char *data = X.data + i * X.row_stride
    if X.sparse:
        data += integer(X.indptr, X.long_indptr, i) * X.column_stride
    if X.kind == DOUBLES and not X.by_column:
        row.values = <const double *> data
    else:
        widen(Line(data, X.column_stride, X.kind), row.count, 0, buffer.values)
    return row


cdef inline void prefetch(Rows X, Py_ssize_t i, bint values) noexcept nogil:
    """Starts to fetch row i, a cache line at a time, and perhaps without its values."""
    cdef Py_ssize_t k, start = 0, count = X.p, width = X.n_codes * (4 if X.long_codes else 2)
    if X.n_codes:
        for k in range(0, width + 63, 64):
            FETCH(X.codes, i * width + k)
        FETCH(X.numbers.data, i * X.numbers.row_stride)
        if X.products is not None:
            FETCH(X.places, 8 * i * X.products.width)
        return
    if X.sparse:
        start = integer(X.indptr, X.long_indptr, i)
        count = integer(X.indptr, X.long_indptr, i + 1) - start
    for k in range(0, min(count, <Py_ssize_t> FETCHED_ENTRIES) + 7, 8):
        if values:
            FETCH(X.data, i * X.row_stride + (start + k) * X.column_stride)
        if X.sparse:
            FETCH(X.indices, (start + k) * (8 if X.long_indices else 4))


cdef inline double row_dot(Row row, const double *w) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t k
    if row.columns == NULL:
        return dot(row.values, w, row.count)
    for k in range(row.count):
        total += row.values[k] * w[row.columns[k]]
    return total


cdef inline void row_axpy(Row row, double factor, double *out) noexcept nogil:
    cdef Py_ssize_t k
    if row.columns == NULL:
        simd.axpys(<const char *> row.values, DOUBLES, 0, 1, row.count, &factor, out, 0)
        return
    for k in range(row.count):
        out[row.columns[k]] += factor * row.values[k]


# What follows the gradient in the sums of a sweep.
cdef enum:
    SLOPE, VALUE, CURVATURE, SQUARED_SLOPE, ROW_SUMS


# One number for each row. `weights` and `offset` may be NULL, and so may the last two together.
cdef struct RowValues:
    const double *y
    const double *weights
    const double *offset
    double *t
    double *slopes
    double *curvatures


cdef inline const double *first_of(const double[::1] values) except? NULL:
    if values is None:
        return NULL
    return &values[0]


cdef void add_losses(ScalarLoss loss, RowValues rows, Py_ssize_t start, Py_ssize_t stop,
                     double intercept, double *weighted, double *sums) noexcept nogil
cdef void sweep_rows(Rows X, ScalarLoss loss, const double *x, RowValues rows, Py_ssize_t start,
                     Py_ssize_t stop, double *sums) noexcept nogil


cdef inline int32_t root_of(int32_t *parents, int32_t j) noexcept nogil:
    while parents[j] != j:
        parents[j] = parents[parents[j]]
        j = parents[j]
    return j


cdef inline void unite(int32_t *parents, int32_t a, int32_t b) noexcept nogil:
    """The lesser root stays, so no parent exceeds its child."""
    a, b = root_of(parents, a), root_of(parents, b)
    parents[max(a, b)] = min(a, b)


@cython.final
cdef class Fusion:
    cdef readonly Py_ssize_t size
    cdef Py_ssize_t[::1] rows, members
    cdef int32_t[::1] tails, heads, parents
    cdef double[::1] masses, levels

    cdef void level(self, double *x, const double *z, const double *weights,
                    const unsigned char *pinned) noexcept nogil


cdef class BatchRows:
    cdef Rows X
    cdef Buffer buffer
    cdef const double[::1] center
    cdef double row_work

    cdef void add_mean_change(self, const int64_t *batch, Py_ssize_t size, const double *factors,
                              const double *predictor, const double *before, const double *e,
                              double *out) noexcept nogil


@cython.final
cdef class OutputRows(BatchRows):
    cdef const double[::1] live
    cdef const double[:, ::1] targets
    cdef double[::1] z, t
    cdef Py_ssize_t size
    cdef bint softmax

    cdef void add_change(self, Py_ssize_t i, double factor, const double *predictor,
                         const double *before, const double *e, double *out) noexcept nogil
