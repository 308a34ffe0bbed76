"""Minimises sum_j metric_j w_j^2 / 2 - pull_j w_j + entry_j(w_j), plus a chain's links, directly.

Dynamic programming. The derivative of the best cost of w_0, ..., w_j as a function of w_j is
piecewise linear and increasing. A link clips it to [low, high], which removes knots from both ends
of a queue and adds one at each, so the time is linear.
"""

cdef enum:
    FIRST_KNOTS = 512  # on the stack: a queue is seldom longer than a few dozen

# Link k charges z = w[k + 1] - w[k] by high z where it rises, and by low z where it falls. Then
# low <= 0 <= high bound its dual variable u, and an infinite one forbids that direction.
cdef struct Chain:
    Py_ssize_t n
    double *pull
    Values metric, low, high
    double cap  # on |u|, if known: larger slopes count as infinite, which spares the digits
    const Entry *entries  # may be NULL


# Passing a knot to the right adds slope w + intercept to the derivative.
cdef struct Knot:
    double place, slope, intercept


cdef inline bint is_negative_at(const Knot *knot, double slope, double intercept) noexcept nogil:
    """Whether a line is negative at the knot. One without a jump lies at -intercept / slope, so the
    test waits for no division."""
    return (intercept * knot.slope < slope * knot.intercept) != (knot.slope < 0)


cdef inline bint forward(Chain chain, bint has_entries, double *lows,
                         double *highs) noexcept nogil:
    """Fills the intervals: w[j] is the point of [lows[j], highs[j]] that is nearest to w[j + 1].
    Returns False if memory runs out."""
    cdef Knot own[FIRST_KNOTS]
    cdef Knot *knots = own
    cdef Knot *grown
    cdef Py_ssize_t size = FIRST_KNOTS, first = size // 2, last = first - 1, kink = -1, j, shift
    cdef double left_slope = 0, left = 0, right_slope = 0, right = 0  # the two outermost pieces
    cdef double floor = -INFINITY, ceiling = INFINITY  # of the cost's domain
    cdef double low, high, least, most, metric, place
    for j in range(chain.n):
        if first < 2 or last > size - 3:
            size = max(4 * (last - first), <Py_ssize_t> FIRST_KNOTS)
            shift = (size - last - first) // 2
            grown = <Knot *> malloc(size * sizeof(Knot))
            if grown != NULL:
                memcpy(grown + first + shift, knots + first, (last + 1 - first) * sizeof(Knot))
            if knots != &own[0]:
                free(knots)
            if grown == NULL:
                return False
            knots, first, last, kink = grown, first + shift, last + shift, kink + shift

        metric = at(chain.metric, j) + (chain.entries[j].ridge if has_entries else 0)
        left_slope += metric
        right_slope += metric
        left -= chain.pull[j]
        right -= chain.pull[j]
        if has_entries:
            floor = max(floor, chain.entries[j].lower)
            ceiling = min(ceiling, chain.entries[j].upper)
            # If the knot at zero has left the queue, zero lies beyond one of its ends.
            if not (first <= kink <= last and knots[kink].place == 0):
                if first > last or knots[first].place >= 0:
                    kink = first = first - 1
                else:
                    kink = last = last + 1
                knots[kink] = Knot(0, 0, 0)
            knots[kink].intercept += 2 * chain.entries[j].l1
            left -= chain.entries[j].l1
            right += chain.entries[j].l1

        low = at(chain.low, j) if j < chain.n - 1 else 0
        high = at(chain.high, j) if j < chain.n - 1 else 0
        least, most = floor, ceiling
        if low > -chain.cap:
            while first <= last:
                place = knots[first].place
                if not has_entries:
                    if not is_negative_at(knots + first, left_slope, left - low):
                        break
                elif place > ceiling or (place > floor and left_slope * place + left >= low):
                    break
                left_slope += knots[first].slope
                left += knots[first].intercept
                first += 1
                least = max(least, place) if has_entries else least
            least = max(least, (low - left) / left_slope)
            if has_entries:
                least = min(least, knots[first].place if first <= last else ceiling, ceiling)
        if high < chain.cap:
            while first <= last:
                place = knots[last].place
                if not has_entries:
                    if is_negative_at(knots + last, right_slope, right - high):
                        break
                elif place < floor or (place < ceiling and right_slope * place + right <= high):
                    break
                right_slope -= knots[last].slope
                right -= knots[last].intercept
                last -= 1
                most = min(most, place) if has_entries else most
            most = min(most, (high - right) / right_slope)
            if has_entries:
                most = max(most, knots[last].place if first <= last else least, least)
            if has_entries and most == least and low > -chain.cap:  # one jump spans both slopes
                left_slope, right_slope, left, right, last = 0, 0, low, low, first - 1
            last += 1
            knots[last] = Knot(most, -right_slope, high - right)
            right_slope, right, ceiling = 0, high, INFINITY
        if low > -chain.cap:
            first -= 1
            knots[first] = Knot(least, left_slope, left - low)
            left_slope, left, floor = 0, low, -INFINITY
        lows[j], highs[j] = least, most
    if knots != &own[0]:
        free(knots)
    return True


cdef bint solve_chain(Chain chain, double *w, double *u, double *work) noexcept nogil:
    """Fills w, and the links' u with a last 0. Says whether there was memory.

    Without entries, `work` may be u itself.
    """
    cdef Py_ssize_t j
    cdef double value, before, flow = 0, low, high
    if chain.entries != NULL:
        u[chain.n - 1] = 0
        if not forward(chain, True, w, work):
            return False
        for j in range(chain.n - 2, -1, -1):
            w[j] = min(max(w[j + 1], w[j]), work[j])
        duals_with_entries(chain, w, u, work)
        return True
    if not forward(chain, False, w, work):
        return False
    value, u[chain.n - 1] = w[chain.n - 1], 0
    for j in range(chain.n - 2, -1, -1):  # stationarity telescopes along the chain
        flow += chain.pull[j + 1] - at(chain.metric, j + 1) * value
        before = min(max(value, w[j]), work[j])
        low, high = at(chain.low, j), at(chain.high, j)
        flow = max(flow, high if before < value else low)
        u[j] = flow = min(flow, low if before > value else high)
        w[j] = value = before
    return True


cdef void duals_with_entries(Chain chain, const double *w, double *u, double *work) noexcept nogil:
    """Goes forwards for the range of u that the nodes allow, and backwards to pick one."""
    cdef double least = 0, most = 0, flow = 0, low, high, slope
    cdef Py_ssize_t j
    for j in range(chain.n - 1):
        slope = at(chain.metric, j) * w[j] - chain.pull[j]
        low = at(chain.high if w[j + 1] > w[j] else chain.low, j)
        high = at(chain.low if w[j + 1] < w[j] else chain.high, j)
        least += slope + least_slope(chain.entries[j], w[j])
        most += slope + greatest_slope(chain.entries[j], w[j])
        u[j] = least = min(max(least, low), high)
        work[j] = most = min(max(most, low), high)
    for j in range(chain.n - 1, 0, -1):
        flow += chain.pull[j] - at(chain.metric, j) * w[j]
        flow -= nearest_slope(chain.entries[j], w[j], 0)
        u[j - 1] = flow = min(max(flow, u[j - 1]), work[j - 1])


cdef bint solve_chain_near(Chain chain, const double *hint, double *w, double *u) noexcept nogil:
    """Solves a chain without entries, given a u that is nearly right. Trying its runs as they stand
    is several times quicker. One that fails is solved again, with its last neighbour if need be."""
    cdef Py_ssize_t n = chain.n, start = 0, stop, wasted = 0
    cdef double before, after
    while start < n:
        stop = start
        while stop < n - 1 and is_fused(chain, hint, stop):
            stop += 1
        after = at(chain.high if hint[stop] >= at(chain.high, stop) else chain.low,
                   stop) if stop < n - 1 else 0
        stop += 1
        while True:
            before = u[start - 1] if start else 0
            if not (is_flat(chain, start, stop, before, after, w, u)
                    or solve_part(chain, start, stop, before, after, w, u)):
                return False
            u[stop - 1] = after
            if not start or (w[start] >= w[start - 1] if before >= at(chain.high, start - 1)
                             else w[start] <= w[start - 1]):
                break
            start -= 1
            while start and is_fused(chain, u, start - 1):
                start -= 1
            wasted += stop - start
            if wasted > 2 * n:
                return solve_chain(chain, w, u, u)
        start = stop
    return True


cdef inline bint is_fused(Chain chain, const double *u, Py_ssize_t k) noexcept nogil:
    return (at(chain.low, k) < u[k]) & (u[k] < at(chain.high, k))


cdef inline bint is_flat(Chain chain, Py_ssize_t start, Py_ssize_t stop, double before,
                         double after, double *w, double *u) noexcept nogil:
    """Whether one value solves those nodes, between the two given u. If so, it is filled in."""
    cdef double pull = after - before, metric = 0, value
    cdef bint inside = True
    cdef Py_ssize_t j
    for j in range(start, stop):
        pull += chain.pull[j]
        metric += at(chain.metric, j)
    w[stop - 1] = value = pull / metric
    for j in range(start, stop - 1):
        before += at(chain.metric, j) * value - chain.pull[j]
        inside &= (at(chain.low, j) <= before) & (before <= at(chain.high, j))
        w[j], u[j] = value, before
    return inside


cdef inline bint solve_part(Chain chain, Py_ssize_t start, Py_ssize_t stop, double before,
                            double after, double *w, double *u) noexcept nogil:
    cdef double first = chain.pull[start], last = chain.pull[stop - 1]
    chain.pull[start] -= before
    chain.pull[stop - 1] += after
    cdef bint solved = solve_chain(
        Chain(stop - start, chain.pull + start, skip(chain.metric, start), skip(chain.low, start),
              skip(chain.high, start), chain.cap, NULL), w + start, u + start, u + start)
    chain.pull[start], chain.pull[stop - 1] = first, last
    return solved
