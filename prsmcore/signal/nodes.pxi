"""The part of a signal's objective that is a sum over its nodes, and that part of its proof.

Node j has F(w) = share l(scale w + offset, y) + entry(w). Its ties pull on it with q, so the dual
point is stationary if share scale theta + v = q, for the loss's theta and the entry's v. Choosing
one of those two fixes the other, up to rounding, which is charged at its worst.
"""

cdef double ENTRY_ROOM = 4  # times the rounding, for which v retreats in case theta has no room


cdef inline (double, double) entry_range(Entry e) noexcept nogil:
    """The domain of its conjugate."""
    return (-INFINITY if e.ridge or e.lower > -INFINITY else -e.l1,
            INFINITY if e.ridge or e.upper < INFINITY else e.l1)


@cython.final
cdef class Nodes:
    cdef ScalarLoss loss
    cdef object owner
    cdef const double[::1] y
    cdef Values shares, scale, offset
    cdef Entries entries
    cdef bint has_entries

    def __init__(self, ScalarLoss loss, y, shares, scale, offset, Entries entries,
                 bint has_entries):
        self.loss = loss
        self.y = y
        self.owner = shares, scale, offset
        self.shares = values_of(shares)
        self.scale, self.offset = values_of(scale), values_of(offset)
        self.entries = entries
        self.has_entries = has_entries

    def ranges(self):
        """The least and the largest pull that each node can take."""
        result = np.empty((2, self.y.shape[0]))
        cdef double[:, ::1] out = result
        cdef double low, high, factor
        cdef Py_ssize_t j
        with nogil:
            for j in range(self.y.shape[0]):
                out[0, j], out[1, j] = entry_range(entry_at(self.entries, j))
                factor = at(self.shares, j) * at(self.scale, j)
                if factor:
                    low, high = self.loss.dual_range(self.y[j])
                    out[0, j] += min(factor * low, factor * high)
                    out[1, j] += max(factor * low, factor * high)
        return result

    cdef void predict(self, const double *w, Py_ssize_t start, Py_ssize_t count,
                      double *t) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(count):
            t[i] = at(self.scale, start + i) * w[start + i] + at(self.offset, start + i)

    def evaluate(self, const double[::1] w, double[::1] gradient=None):
        """The loss, the entries' value, the mean curvature, and the rounding of the predictor's
        effect on the loss. Fills the loss's gradient, if it is given one."""
        cdef double t[TILE]
        cdef double values[TILE]
        cdef double slopes[TILE]
        cdef double curvatures[TILE]
        cdef double loss = 0, penalty = 0, curvature = 0, rounding = 0, share, error, part
        cdef Py_ssize_t n = w.shape[0], start = 0, count, i, j
        cdef bint exact = not (self.scale.step or self.offset.step or at(self.offset, 0))
        cdef bint differentiates = gradient is not None
        exact &= at(self.scale, 0) == 1
        with nogil:
            while start < n:
                count = min(<Py_ssize_t> TILE, n - start)
                self.predict(&w[0], start, count, t)
                self.loss.tile(t, &self.y[start], count, values, slopes, curvatures)
                part = 0
                for i in range(count):
                    j = start + i
                    share = at(self.shares, j)
                    if share:  # a dropped row may overflow
                        part += share * values[i]
                        curvature += share * curvatures[i]
                    if share and not exact:
                        error = 2 * EPSILON * (fabs(t[i]) + fabs(at(self.offset, j)))
                        rounding += share * error * (fabs(slopes[i]) + curvatures[i] * error)
                    if differentiates:
                        gradient[j] = share * at(self.scale, j) * slopes[i] if share else 0
                for i in range(count if self.has_entries else 0):
                    penalty += entry_value(entry_at(self.entries, start + i), w[start + i])
                loss += part
                start += count
        return loss, penalty, curvature, rounding

    def side(self, const double[::1] w, const double[::1] pulls, const double[::1] errors,
             double scaling):
        """For q = scaling * (pulls +- errors): the loss's and the entries' Fenchel gaps at their
        worst, the rounding of the predictor beside theta, and the squares of the residuals."""
        cdef double t[TILE]
        cdef double values[TILE]
        cdef double slopes[TILE]
        cdef double curvatures[TILE]
        cdef double low[TILE]
        cdef double high[TILE]
        cdef double thetas[TILE]
        cdef double radii[TILE]
        cdef double gaps[TILE]
        cdef double growths[TILE]
        cdef double loss_gap = 0, entry_gap = 0, rounding = 0, squares = 0
        cdef double factor, q, error, v, theta, radius, slope, share, inverse
        cdef Py_ssize_t n = w.shape[0], start = 0, count, i, j
        cdef Entry e = entry_at(self.entries, 0)
        with nogil:
            while start < n:
                count = min(<Py_ssize_t> TILE, n - start)
                self.predict(&w[0], start, count, t)
                self.loss.tile(t, &self.y[start], count, values, slopes, curvatures)
                self.loss.range_tile(&self.y[start], count, low, high)
                for i in range(count):
                    j = start + i
                    factor = at(self.shares, j) * at(self.scale, j)
                    slope = factor * slopes[i] if factor else 0
                    q, v = scaling * pulls[j], 0
                    if self.has_entries:
                        e = entry_at(self.entries, j)
                        v = nearest_slope(e, w[j], q - slope)
                    error = 2 * errors[j] + ROUNDING * (fabs(q) + fabs(v))
                    v = soft_threshold(v, ENTRY_ROOM * error)
                    inverse = 1 / factor
                    theta, radius = (q - v) * inverse, error * fabs(inverse)
                    squares += (q - v - slope) * (q - v - slope)
                    if factor and low[i] <= theta - radius and theta + radius <= high[i]:
                        entry_gap += worst_gap(e, w[j], v, 0) if self.has_entries else 0
                    else:
                        theta, radius = min(max(theta, low[i]), high[i]) if factor else 0, 0
                        error += ROUNDING * fabs(factor * theta)
                        entry_gap += worst_gap(e, w[j], q - factor * theta, error)
                    thetas[i], radii[i] = theta, radius
                row_gaps(self.loss, count, t, &self.y[start], slopes, curvatures, thetas, 1, radii,
                         gaps, growths)
                for i in range(count):
                    share = at(self.shares, start + i)
                    if share:
                        loss_gap += share * (gaps[i] + growths[i])
                        error = fabs(t[i]) + fabs(at(self.offset, start + i))
                        rounding += share * fabs(thetas[i] - slopes[i]) * error
                start += count
        return loss_gap, entry_gap, 2 * EPSILON * rounding, squares
