"""Passes over the rows of X. The callers check shapes; each pass releases the GIL."""

import numpy as np

from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t

from prsmcore._losses cimport TILE, Loss
from prsmcore._rows cimport Buffer, Row, Rows, load, prefetch, real
from prsmcore._simd cimport simd

ctypedef fused value_t:
    float
    double


cdef Py_ssize_t tile_rows(Rows X) noexcept:
    """Rows to take at once, so that their second use finds them in cache."""
    if X.by_column:
        return TILE
    return max(4, min(<Py_ssize_t> TILE, 1536 * X.n // (X.size + 1)) // 4 * 4)


def sweep(Rows X, Loss loss, const double[::1] x, const double[::1] y,
          const double[::1] weights, const double[::1] offset, double[::1] t):
    """Margins, loss and gradient at x = (coefficients, intercept), in one read of X.

    Fills t with the margins. Returns the weighted sums (gradient, loss, curvature) end to end.
    """
    cdef double values[TILE]
    cdef double slopes[TILE]
    cdef double curvatures[TILE]
    cdef Py_ssize_t p = X.p, step = tile_rows(X), start = 0, count, i
    cdef double weight, value, slope, curvature
    cdef bint weighted = weights is not None, shifted = offset is not None
    totals = np.zeros(p + 3)
    cdef double[::1] sums = totals
    with nogil:
        while start < X.n:
            count = min(step, X.n - start)
            X.dots(start, start + count, &x[0], &t[start])
            for i in range(start, start + count):
                t[i] += x[p] + offset[i] if shifted else x[p]
            loss.tile(&t[start], &y[start], count, values, slopes, curvatures)
            value = slope = curvature = 0
            for i in range(count):
                weight = weights[start + i] if weighted else 1
                if weight == 0:  # a dropped row may overflow
                    slopes[i] = 0
                    continue
                slopes[i] *= weight
                slope += slopes[i]
                value += weight * values[i]
                curvature += weight * curvatures[i]
            X.axpys(start, start + count, slopes, &sums[0])
            sums[p] += slope
            sums[p + 1] += value
            sums[p + 2] += curvature
            start += count
    return totals


def gram_times(Rows X, const double[::1] weights, const double[::1] d):
    """Z' diag(weights) Z d for Z = [X, 1], in one read of X."""
    cdef double t[TILE]
    cdef Py_ssize_t p = X.p, step = tile_rows(X), start = 0, count, i
    cdef double total = 0
    result = np.zeros(p + 1)
    cdef double[::1] out = result
    with nogil:
        while start < X.n:
            count = min(step, X.n - start)
            X.dots(start, start + count, &d[0], t)
            for i in range(count):
                t[i] = weights[start + i] * (t[i] + d[p])
                total += t[i]
            X.axpys(start, start + count, t, &out[0])
            start += count
        out[p] = total
    return result


def moments(Rows X, const double[::1] weights, const double[::1] center):
    """Each column's weighted sums of x - center and of its square. Sparse rows take center 0."""
    cdef Buffer buffer = Buffer(X)
    cdef Row row
    cdef Py_ssize_t i, k
    cdef double weight
    cdef bint weighted = weights is not None
    result = np.zeros((2, X.p + 1))
    cdef double[:, ::1] out = result
    cdef double *first = &out[0, 0]
    cdef double *second = &out[1, 0]
    with nogil:
        for i in range(X.n):
            row = load(X, i, buffer)
            weight = weights[i] if weighted else 1
            if not X.sparse:
                simd.moments(row.values, row.count, &center[0], weight, first, second)
                continue
            for k in range(row.count):
                first[row.columns[k]] += weight * row.values[k]
                second[row.columns[k]] += weight * row.values[k] * row.values[k]
    return result[:, :X.p]


def extents(Rows X, const double[::1] center):
    """Each column's largest |x - center| over its stored entries."""
    cdef Buffer buffer = Buffer(X)
    cdef Row row
    cdef Py_ssize_t i, j, k
    result = np.zeros(X.p)
    cdef double[::1] out = result
    with nogil:
        for i in range(X.n):
            row = load(X, i, buffer)
            for k in range(row.count):
                j = row.columns[k] if X.sparse else k
                out[j] = max(out[j], fabs(row.values[k] - center[j]))
    return result


def row_norms(Rows X, const double[::1] center, const double[::1] scale):
    """The squared norm of (row - center) * scale, for each row."""
    cdef Buffer buffer = Buffer(X)
    cdef Row row
    cdef Py_ssize_t i, j, k
    cdef double total, empty = 0
    result = np.empty(X.n)
    cdef double[::1] out = result
    with nogil:
        for j in range(X.p):
            empty += center[j] * scale[j] * center[j] * scale[j]
        for i in range(X.n):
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


cdef int32_t[::1] positions(Rows X, const int64_t[::1] columns):
    """Where each column of X stands among `columns`, or -1."""
    cdef int32_t[::1] position = np.full(X.p, -1, np.int32)
    cdef Py_ssize_t k
    for k in range(columns.shape[0]):
        position[columns[k]] = <int32_t> k
    return position


def gather(Rows X, const int64_t[::1] rows, const double[::1] factors,
           const int64_t[::1] columns, const double[::1] center, const double[::1] scale,
           value_t[:, ::1] out):
    """out[i, k] = factors[i] (X[rows[i], columns[k]] - center[k]) scale[k], columns sorted."""
    cdef Buffer buffer = Buffer(X)
    cdef int32_t[::1] position = positions(X, columns) if X.sparse else None
    cdef Py_ssize_t n = rows.shape[0], width = columns.shape[0], i, j, k, start
    cdef const char *line
    cdef Row row
    cdef double factor
    with nogil:
        if X.by_column:
            for start in range(0, n, 64):
                for k in range(width):
                    line = X.data + columns[k] * X.column_stride
                    for i in range(start, min(start + 64, n)):
                        out[i, k] = <value_t> (factors[i] * scale[k] * (
                            real(line + rows[i] * X.row_stride, X.single) - center[k]))
        else:
            for i in range(n):
                prefetch(X, rows[min(i + 2, n - 1)])
                row, factor = load(X, rows[i], buffer), factors[i]
                if X.sparse:
                    for k in range(width):
                        out[i, k] = <value_t> (-factor * center[k] * scale[k])
                    for j in range(row.count):
                        k = position[row.columns[j]]
                        if k >= 0:
                            out[i, k] = <value_t> (factor * (row.values[j] - center[k]) * scale[k])
                elif width == X.p:  # without the look-up, the compiler vectorises
                    for k in range(width):
                        out[i, k] = <value_t> (factor * (row.values[k] - center[k]) * scale[k])
                else:
                    for k in range(width):
                        out[i, k] = <value_t> (
                            factor * (row.values[columns[k]] - center[k]) * scale[k])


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
    data, indices = np.empty(X.size + 1), np.empty(X.size + 1, np.int32)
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
                    const int64_t[::1] columns, double[:, ::1] out, bint ones):
    """Adds the lower triangle of Z' diag(weights) Z to out, for Z = X[rows][:, columns].

    X is sparse with sorted rows. With `ones`, Z has a last column of ones.
    """
    cdef Buffer buffer = Buffer(X), kept = Buffer(X)
    cdef int32_t[::1] position = positions(X, columns)
    cdef Py_ssize_t n = rows.shape[0], i, a, b, count
    cdef double factor
    cdef double *line
    with nogil:
        for i in range(n):
            prefetch(X, rows[min(i + 4, n - 1)])
            count = keep(load(X, rows[i], buffer), &position[0], kept.values, kept.columns)
            kept.values[count], kept.columns[count] = 1, <int32_t> columns.shape[0]
            for a in range(count + ones):
                factor, line = weights[i] * kept.values[a], &out[kept.columns[a], 0]
                for b in range(a + 1):
                    line[kept.columns[b]] += factor * kept.values[b]


def systematic_sample(const double[::1] sizes, double spacing, double phase):
    """Lays the sizes end to end and picks a row every `spacing`, the first at phase * spacing.

    Returns the rows that were hit and how often; row i is hit sizes[i] / spacing times on average.
    """
    cdef Py_ssize_t i, count = 0
    cdef int64_t passed = 0, reached
    cdef double total = 1 - phase, rate = 1 / spacing
    picked, repeats = np.empty(sizes.shape[0], np.int64), np.empty(sizes.shape[0], np.int64)
    cdef int64_t[::1] rows = picked, hits = repeats
    with nogil:
        for i in range(sizes.shape[0]):
            total += sizes[i] * rate
            reached = <int64_t> total
            rows[count], hits[count] = i, reached - passed
            count += reached > passed
            passed = reached
    return picked[:count], repeats[:count]
