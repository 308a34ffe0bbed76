"""The loss's side of a dual point theta, row by row: its room, and its share of a duality gap."""

# A theta that has covered all but this share of its way to an end of its range is put on that end.
cdef double SNAP = 1e-3
# Over a share s of the room, the second derivative of each loss's conjugate grows by at most
# 1 / (1 - s). Up to this share, that bounds the conjugate closely, and without cancellation.
cdef double NEAR = 0.5


def predicted_slopes(ScalarLoss loss, const double[::1] t, const double[::1] y,
                     const double[::1] moves):
    """l'(t) + l''(t) moves, kept in the conjugate's domain.

    A row whose predictor is running off to infinity lands exactly on the domain's end.
    """
    cdef double values[TILE]
    cdef double slopes[TILE]
    cdef double curvatures[TILE]
    cdef Py_ssize_t n = t.shape[0], start = 0, count, i
    cdef double low, high, theta
    result = np.empty(n)
    cdef double[::1] out = result
    with nogil:
        while start < n:
            count = min(<Py_ssize_t> TILE, n - start)
            loss.tile(&t[start], &y[start], count, values, slopes, curvatures)
            for i in range(count):
                low, high = loss.dual_range(y[start + i])
                theta = slopes[i] + curvatures[i] * moves[start + i]
                if theta - low < SNAP * (slopes[i] - low):
                    theta = low
                elif high - theta < SNAP * (high - slopes[i]):
                    theta = high
                out[start + i] = theta
            start += count
    return result


cdef void fill_rooms(ScalarLoss loss, Py_ssize_t n, const double *y, const double *thetas,
                     double scaling, double cap, double *out) noexcept nogil:
    """How far scaling * theta can move either way inside the conjugate's domain, up to `cap`.

    Like the next function, it takes at most a TILE of rows.
    """
    cdef double low[TILE]
    cdef double high[TILE]
    loss.range_tile(y, n, low, high)
    simd.rooms(n, thetas, low, high, scaling, cap, out)


def rooms(ScalarLoss loss, const double[::1] theta, double scaling, const double[::1] y,
          double cap):
    cdef Py_ssize_t n = y.shape[0], start = 0
    result = np.empty(n)
    cdef double[::1] out = result
    with nogil:
        while start < n:
            fill_rooms(loss, min(<Py_ssize_t> TILE, n - start), &y[start], &theta[start], scaling,
                       cap, &out[start])
            start += TILE
    return result


def descent_signs(ScalarLoss loss, const double[::1] y):
    """+1 or -1 where the loss never rises as t moves that way, and otherwise 0."""
    cdef Py_ssize_t i
    cdef double low, high
    result = np.empty(y.shape[0])
    cdef double[::1] out = result
    for i in range(y.shape[0]):
        low, high = loss.dual_range(y[i])
        out[i] = (high == 0) - (low == 0)
    return result


def far_slopes(ScalarLoss loss, const double[::1] y, const double[::1] moves):
    """How fast each row's loss rises in the end, as its predictor keeps making that move."""
    cdef Py_ssize_t i
    cdef double low, high
    result = np.zeros(y.shape[0])
    cdef double[::1] out = result
    for i in range(y.shape[0]):
        low, high = loss.dual_range(y[i])
        if moves[i]:
            out[i] = moves[i] * (high if moves[i] > 0 else low)
    return result


cdef inline double far_gap(ScalarLoss loss, double excess, double t, double y,
                           double theta) noexcept nogil:
    """l(t) + l*(theta) - theta t, rounded up. The loss's least value is -l*(0)."""
    cdef double least = -loss.conjugate(0, y), conjugate = loss.conjugate(theta, y)
    cdef double terms = excess + fabs(least) + fabs(conjugate) + fabs(theta * t)
    return excess + least + conjugate - theta * t + ROUNDING * terms


cdef void row_gaps(ScalarLoss loss, Py_ssize_t n, const double *t, const double *y,
                   const double *slopes, const double *curvatures, const double *thetas,
                   double scaling, const double *radii, double *gaps,
                   double *growths) noexcept nogil:
    """Bounds e = l(t) + l*(theta) - theta t at scaling * thetas, and how much e can grow within
    those radii. `slopes` and `curvatures` are l's at t."""
    cdef double low[TILE]
    cdef double high[TILE]
    loss.range_tile(y, n, low, high)
    gaps_within(loss, n, t, y, slopes, curvatures, thetas, scaling, radii, low, high, gaps, growths)


cdef void gaps_within(ScalarLoss loss, Py_ssize_t n, const double *t, const double *y,
                      const double *slopes, const double *curvatures, const double *thetas,
                      double scaling, const double *radii, const double *low, const double *high,
                      double *gaps, double *growths) noexcept nogil:
    """As `row_gaps`, given the ends of each row's dual range."""
    cdef double theta, excess, unused
    cdef Py_ssize_t i
    if not simd.near_gaps(n, slopes, curvatures, thetas, low, high, radii, scaling,
                          loss.steadiness(), ROUNDING, NEAR, gaps, growths):
        return
    for i in range(n):
        if gaps[i] != -1:
            continue
        theta = scaling * thetas[i]
        loss.tile(t + i, y + i, 1, &excess, &unused, &unused)
        gaps[i] = far_gap(loss, excess, t[i], y[i], theta)
        growths[i] = 0
        if radii[i] > 0 and gaps[i] < INFINITY:
            growths[i] = max(far_gap(loss, excess, t[i], y[i], theta - radii[i]),
                             far_gap(loss, excess, t[i], y[i], theta + radii[i])) - gaps[i]


cdef void add_fenchel_sums(ScalarLoss loss, Py_ssize_t n, const double *t, const double *y,
                           const double *weights, double total, const double *slopes,
                           const double *curvatures, const double *thetas, Neighbourhood near,
                           FenchelSums *sums) noexcept nogil:
    """With s the shares weights / total, and e as in `row_gaps`, the sums of

        s e(theta),  (s c)^2,  s t^2

    where c is how much e can grow within the neighbourhood.
    """
    cdef double radii[TILE]
    cdef double low[TILE]
    cdef double high[TILE]
    cdef double each_gap[TILE]
    cdef double each_growth[TILE]
    cdef double shares[TILE]
    cdef double unit = 1 / total
    cdef Py_ssize_t i
    loss.range_tile(y, n, low, high)
    simd.rooms(n, thetas, low, high, near.scaling, near.cap, radii)
    for i in range(n):
        radii[i] *= near.reach
        shares[i] = unit if weights == NULL else weights[i] * unit
    gaps_within(loss, n, t, y, slopes, curvatures, thetas, near.scaling, radii, low, high, each_gap,
                each_growth)
    sums.gaps += weighted_sum(shares, each_gap, n)
    simd.weigh(n, shares, each_growth, each_growth)
    sums.growths += dot(each_growth, each_growth, n)
    simd.weigh(n, shares, t, each_gap)
    sums.squares += weighted_sum(each_gap, t, n)


def fenchel_sums(ScalarLoss loss, const double[::1] t, const double[::1] y,
                 const double[::1] weights, double total, const double[::1] thetas, double scaling,
                 double cap, double reach):
    """The three sums of `add_fenchel_sums`, over all the rows."""
    cdef double excesses[TILE]
    cdef double slopes[TILE]
    cdef double curvatures[TILE]
    cdef Py_ssize_t n = t.shape[0], start = 0, count
    cdef FenchelSums sums = FenchelSums(0, 0, 0)
    cdef bint weighted = weights is not None
    with nogil:
        while start < n:
            count = min(<Py_ssize_t> TILE, n - start)
            loss.tile(&t[start], &y[start], count, excesses, slopes, curvatures)
            add_fenchel_sums(loss, count, &t[start], &y[start],
                             &weights[start] if weighted else NULL, total, slopes, curvatures,
                             &thetas[start], Neighbourhood(scaling, cap, reach), &sums)
            start += count
    return np.array([sums.gaps, sums.growths, sums.squares])
