"""Passes over the rows of X. The callers check shapes; each pass releases the GIL."""

cdef extern from "<fenv.h>" nogil:
    int FE_UNDERFLOW
    int feclearexcept(int)
    int fetestexcept(int)

cdef double LEAST_DOUBLE = 5e-324
cdef double ONES[TILE]
for _place in range(TILE):
    ONES[_place] = 1

cdef enum:
    CACHED_COLUMNS = 256  # up to here, a TILE of its rows stays in the second-level cache
    CACHED_ENTRIES = 1536  # of a row-major X stay in the first-level cache, beside the vectors


cdef Py_ssize_t tile_rows(Rows X) noexcept nogil:
    """Rows to take at once, so that their second use finds them in cache if it can."""
    if X.by_column:
        return TILE if X.p <= CACHED_COLUMNS else RUN
    return max(4, min(<Py_ssize_t> TILE, CACHED_ENTRIES * X.n // (X.size + 1)) // 4 * 4)


cdef void add_losses(ScalarLoss loss, RowValues rows, Py_ssize_t start, Py_ssize_t stop,
                     double intercept, double *weighted, double *sums) noexcept nogil:
    """Completes t from X w on those rows, and adds to the ROW_SUMS. Gives their weighted slopes."""
    cdef double values[TILE]
    cdef double own_slopes[TILE]
    cdef double own_curvatures[TILE]
    cdef double *slopes = own_slopes
    cdef double *curvatures = own_curvatures
    cdef const double *weights = ONES
    cdef Py_ssize_t count, i
    while start < stop:
        count = min(<Py_ssize_t> TILE, stop - start)
        for i in range(start, start + count if rows.offset == NULL else start):
            rows.t[i] += intercept
        for i in range(start, start + count if rows.offset != NULL else start):
            rows.t[i] += intercept + rows.offset[i]
        if rows.slopes != NULL:
            slopes, curvatures = rows.slopes + start, rows.curvatures + start
        loss.tile(rows.t + start, rows.y + start, count, values, slopes, curvatures)
        if rows.weights != NULL:
            weights = rows.weights + start
        simd.weigh(count, weights, slopes, weighted)
        sums[<int> SLOPE] += dot(ONES, weighted, count)
        sums[<int> VALUE] += weighted_sum(weights, values, count)
        sums[<int> CURVATURE] += weighted_sum(weights, curvatures, count)
        sums[<int> SQUARED_SLOPE] += weighted_sum(weighted, slopes, count)
        start += count
        weighted += count


cdef void sweep_rows(Rows X, ScalarLoss loss, const double *x, RowValues rows, Py_ssize_t start,
                     Py_ssize_t stop, double *sums) noexcept nogil:
    cdef double weighted[RUN]
    cdef Py_ssize_t step = tile_rows(X), end
    while start < stop:
        end = min(start + step, stop)
        X.dots(start, end, x, rows.t + start, True)
        add_losses(loss, rows, start, end, x[X.p], weighted, sums + X.p)
        X.axpys(start, end, weighted, sums)
        start = end


def sweep(Rows X, ScalarLoss loss, const double[::1] x, const double[::1] y,
          const double[::1] weights, const double[::1] offset, double[::1] t):
    """Predictor, loss and gradient at x = (coefficients, intercept), in one read of X.

    Fills t with the predictor. Returns the weighted sums (gradient, excess loss, curvature)
    end to end.
    """
    totals = np.zeros(X.p + ROW_SUMS)
    cdef double[::1] sums = totals
    cdef RowValues rows
    if X.n:
        rows = RowValues(&y[0], first_of(weights), first_of(offset), &t[0], NULL, NULL)
        with nogil:
            sweep_rows(X, loss, &x[0], rows, 0, X.n, &sums[0])
    return totals[:X.p + SQUARED_SLOPE]


def losses(ScalarLoss loss, double[:, ::1] t, const double[::1] intercepts, const double[::1] y,
           const double[::1] weights, const double[::1] offset):
    """The weighted sum of the excess loss, for each row of t = X w. Overwrites t."""
    cdef double[:, ::1] sums = np.zeros((t.shape[0], ROW_SUMS))
    cdef double[::1] slopes = np.empty(t.shape[1])
    cdef RowValues rows = RowValues(&y[0], first_of(weights), first_of(offset), NULL, NULL, NULL)
    cdef Py_ssize_t k
    with nogil:
        for k in range(t.shape[0]):
            rows.t = &t[k, 0]
            add_losses(loss, rows, 0, t.shape[1], intercepts[k], &slopes[0], &sums[k, 0])
    return np.array(sums[:, <int> VALUE])


def predictor(Rows X, const double[::1] x, const double[::1] offset):
    """The very bits that `sweep` gives, so that it does not matter which of the two ran."""
    cdef Py_ssize_t step = tile_rows(X), start = 0, i
    cdef bint shifted = offset is not None
    result = np.empty(X.n)
    cdef double[::1] t = result
    with nogil:
        while start < X.n:
            X.dots(start, min(start + step, X.n), &x[0], &t[start], True)
            start += step
        for i in range(X.n):
            t[i] += x[X.p] + offset[i] if shifted else x[X.p]
    return result


def gram_times(Rows X, const double[::1] weights, const double[::1] d):
    """Z' diag(weights) Z d for Z = [X, 1], in one read of X."""
    cdef double t[RUN]
    cdef Py_ssize_t p = X.p, step = tile_rows(X), start = 0, count, i
    cdef double total = 0
    result = np.zeros(p + 1)
    cdef double[::1] out = result
    with nogil:
        while start < X.n:
            count = min(step, X.n - start)
            X.dots(start, start + count, &d[0], t, True)
            for i in range(count):
                t[i] = weights[start + i] * (t[i] + d[p])
                total += t[i]
            X.axpys(start, start + count, t, &out[0])
            start += count
        out[p] = total
    return result


cdef void column_moments(Rows X, const double *weights, const double *center, double *first,
                         double *second) noexcept nogil:
    cdef double piece[RUN]
    cdef double factors[RUN]
    cdef double sums[2]
    cdef double weighted[RUN]
    cdef Py_ssize_t start = 0, count, i, j
    while start < X.n:
        count = min(<Py_ssize_t> RUN, X.n - start)
        for i in range(count):
            factors[i] = 1 if weights == NULL else weights[start + i]
        for j in range(X.p):
            widen(column_of(X, j, start), count, center[j], piece)
            for i in range(count if weights != NULL else 0):
                weighted[i] = factors[i] * piece[i]
            simd.dot2(piece, count, factors, &piece[0] if weights == NULL else &weighted[0], sums,
                      column_of(X, j + 1, start).data)
            first[j] += sums[0]
            second[j] += sums[1]
        start += count


def moments(Rows X, const double[::1] weights, const double[::1] center):
    """Each column's weighted sums of x - center and of its square. Sparse rows take center 0."""
    cdef Buffer buffer = Buffer(X)
    cdef Row row
    cdef Py_ssize_t i, k
    cdef double weight
    cdef bint weighted = weights is not None
    if X.binary:  # the squares of its entries are those entries
        return np.tile(X.transposed_times(weights if weighted else np.ones(X.n)), (2, 1))
    result = np.zeros((2, X.p + 1))
    cdef double[:, ::1] out = result
    cdef double *first = &out[0, 0]
    cdef double *second = &out[1, 0]
    with nogil:
        if X.by_column:
            column_moments(X, &weights[0] if weighted else NULL, &center[0], first, second)
        for i in range(0 if X.by_column else X.n):
            row = load(X, i, buffer)
            weight = weights[i] if weighted else 1
            if not X.sparse:
                simd.moments(row.values, row.count, &center[0], weight, first, second)
                continue
            for k in range(row.count):
                first[row.columns[k]] += weight * row.values[k]
                second[row.columns[k]] += weight * row.values[k] * row.values[k]
    return result[:, :X.p]


def mean_and_squares(Rows X, const double[::1] weights, double weight, Py_ssize_t pivot):
    """Each column's weighted mean, and its sum of squared deviations from that mean.

    Dense rows are summed as deviations from the row `pivot`, which avoids cancellation.
    """
    if not 0 <= pivot < X.n:
        raise ValueError("X has no rows")
    cdef Buffer buffer = Buffer(X)
    cdef Row row = load(X, pivot, buffer)
    cdef Py_ssize_t j
    cdef double step
    cdef double[::1] origin = np.zeros(X.p)
    for j in range(0 if X.sparse else X.p):
        origin[j] = row.values[j]
    feclearexcept(FE_UNDERFLOW)
    result = moments(X, weights, origin)
    cdef bint underflowed = fetestexcept(FE_UNDERFLOW)
    cdef double[:, :] sums = result
    for j in range(X.p):
        step = sums[0, j] / (weight or 1)
        sums[1, j] -= sums[0, j] * step
        sums[0, j] = origin[j] + step
        sums[1, j] = 0 if sums[1, j] < 0 else sums[1, j]
    if underflowed:
        keep_tiny_columns(X, weights, origin, sums[1])
    return result


def vector_moments(const double[::1] y, const double[::1] weights, double weight):
    """One vector's weighted mean and its sum of squared deviations, as a column."""
    cdef Py_ssize_t pivot = 0 if weights is None else np.argmax(weights), i
    cdef double first = 0, second = 0, largest = 0, deviation, share, step
    cdef bint weighted = weights is not None
    for i in range(y.shape[0]):
        share = weights[i] if weighted else 1
        deviation = y[i] - y[pivot] if share else 0
        first += share * deviation
        second += share * deviation * deviation
        largest = max(largest, deviation, -deviation)
    step = first / (weight or 1)
    second -= first * step
    return np.array([[y[pivot] + step], [LEAST_DOUBLE * (largest > 0) if second <= 0 else second]])


cdef keep_tiny_columns(Rows X, const double[::1] weights, const double[::1] origin,
                       double[:] squares):
    """A column that varies, but whose squares all underflow, must not pass for a constant."""
    cdef Buffer buffer = Buffer(X)
    cdef Row row
    cdef Py_ssize_t i, j, k
    for i in range(X.n):
        if weights is None or weights[i] > 0:
            row = load(X, i, buffer)
            for k in range(row.count):
                j = row.columns[k] if X.sparse else k
                if squares[j] == 0 and row.values[k] != origin[j]:
                    squares[j] = LEAST_DOUBLE


def entries_by_column(Rows X):
    """How many entries each column of a sparse X stores."""
    cdef Buffer buffer = Buffer(X)
    cdef Row row
    cdef Py_ssize_t i, k
    result = np.zeros(X.p, np.int64)
    cdef int64_t[::1] out = result
    with nogil:
        for i in range(X.n):
            row = load(X, i, buffer)
            for k in range(row.count):
                out[row.columns[k]] += 1
    return result


cdef void norms_by_column(Rows X, const double *center, const double *scale,
                          double *out) noexcept nogil:
    cdef double piece[RUN]
    cdef Py_ssize_t start = 0, count, i, j
    while start < X.n:
        count = min(<Py_ssize_t> RUN, X.n - start)
        for j in range(X.p):
            widen(column_of(X, j, start), count, center[j], piece)
            for i in range(count):
                out[start + i] += (piece[i] * scale[j]) * (piece[i] * scale[j])
        start += count


def row_norms(Rows X, const double[::1] center, const double[::1] scale):
    """The squared norm of (row - center) * scale, for each row."""
    cdef Buffer buffer = Buffer(X)
    cdef Row row
    cdef Py_ssize_t i, j, k
    cdef double total, empty = 0
    result = np.zeros(X.n)
    cdef double[::1] out = result
    with nogil:
        if X.by_column:
            norms_by_column(X, &center[0], &scale[0], &out[0])
        for j in range(X.p):
            empty += center[j] * scale[j] * center[j] * scale[j]
        for i in range(0 if X.by_column else X.n):
            row = load(X, i, buffer)
            if not X.sparse:
                out[i] = simd.distance(row.values, row.count, &center[0], &scale[0])
                continue
            total = empty
            for k in range(row.count):
                j = row.columns[k]
                total += row.values[k] * (row.values[k] - 2 * center[j]) * scale[j] * scale[j]
            out[i] = max(total, 0)
    return result


def systematic_sample(const double[::1] sizes, double spacing, double phase):
    """Lays the sizes end to end and picks a row every `spacing`, the first at phase * spacing.

    Returns the rows that were hit and how often; row i is hit sizes[i] / spacing times on average.
    """
    cdef Py_ssize_t i, count = 0
    cdef int64_t passed = 0, reached
    cdef double total = 1 - phase, rate = 1 / spacing
    picked = np.empty(sizes.shape[0], np.int64)
    repeats = np.empty(sizes.shape[0], np.int64)
    cdef int64_t[::1] rows = picked, hits = repeats
    with nogil:
        for i in range(sizes.shape[0]):
            total += sizes[i] * rate
            reached = <int64_t> total
            rows[count] = i
            hits[count] = reached - passed
            count += reached > passed
            passed = reached
    return picked[:count], repeats[:count]


def center_sums(const double[:, :] sums, const double[::1] totals, const double[::1] center,
                const double[::1] factors, double[::1] out):
    """Writes factors (X - center)' V into `out`, row by row, given X' V and V's column sums."""
    cdef Py_ssize_t K = totals.shape[0], j, k
    with nogil:
        for j in range(sums.shape[0]):
            for k in range(K):
                out[j * K + k] = (sums[j, k] - center[j] * totals[k]) * factors[j]
