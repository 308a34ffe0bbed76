"""Passes over the rows of X. The callers check shapes; each pass releases the GIL."""

import numpy as np

from libc.stdint cimport int64_t

from prsmcore._losses cimport TILE, Loss
from prsmcore._rows cimport Buffer, Row, Rows, load
from prsmcore._simd cimport simd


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
