"""The loss's side of a dual point theta, row by row: its room, and its share of a duality gap."""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

from prsmcore._losses cimport TILE, Loss

# A theta that has covered all but this share of its way to an end of its range is put on that end.
cdef double SNAP = 1e-3
# Over a share s of the room, the second derivative of each loss's conjugate grows by at most
# 1 / (1 - s). Up to this share, that bounds the conjugate closely, and without cancellation.
cdef double NEAR = 0.5
cdef double ROUNDING = 4 * DBL_EPSILON


cdef inline double room(Loss loss, double theta, double y) noexcept nogil:
    """How far theta can move either way inside the conjugate's domain."""
    cdef double low, high
    low, high = loss.dual_range(y)
    return min(theta - low, high - theta)


def predicted_slopes(Loss loss, const double[::1] t, const double[::1] y, const double[::1] moves):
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


def rooms(Loss loss, const double[::1] theta, double scaling, const double[::1] y, double cap):
    """The room of scaling * theta, up to `cap`."""
    cdef Py_ssize_t i
    result = np.empty(y.shape[0])
    cdef double[::1] out = result
    with nogil:
        for i in range(y.shape[0]):
            out[i] = min(max(room(loss, scaling * theta[i], y[i]), 0), cap)
    return result


def descent_signs(Loss loss, const double[::1] y):
    """+1 or -1 where the loss never rises as t moves that way, and otherwise 0."""
    cdef Py_ssize_t i
    cdef double low, high
    result = np.empty(y.shape[0])
    cdef double[::1] out = result
    for i in range(y.shape[0]):
        low, high = loss.dual_range(y[i])
        out[i] = (high == 0) - (low == 0)
    return result


cdef inline double far_gap(Loss loss, double excess, double t, double y,
                           double theta) noexcept nogil:
    """l(t) + l*(theta) - theta t, rounded up. The loss's least value is -l*(0)."""
    cdef double least = -loss.conjugate(0, y), conjugate = loss.conjugate(theta, y)
    cdef double terms = excess + fabs(least) + fabs(conjugate) + fabs(theta * t)
    return excess + least + conjugate - theta * t + ROUNDING * terms


def fenchel_sums(Loss loss, const double[::1] t, const double[::1] y, const double[::1] weights,
                 double total, const double[::1] thetas, double scaling, double cap, double reach):
    """With s the shares weights / total, and e(theta) = l(t) + l*(theta) - theta t, the sums of

        s e(theta),  (s c)^2,  s t^2

    at theta = scaling * thetas, where c is how much e can grow within `reach` times theta's room.
    """
    cdef double excesses[TILE]
    cdef double slopes[TILE]
    cdef double curvatures[TILE]
    cdef Py_ssize_t n = t.shape[0], start = 0, count, i, k
    cdef double gaps = 0, growths = 0, squares = 0
    cdef double share, theta, radius, distance, gap, growth, bend, used
    with nogil:
        while start < n:
            count = min(<Py_ssize_t> TILE, n - start)
            loss.tile(&t[start], &y[start], count, excesses, slopes, curvatures)
            for k in range(count):
                i = start + k
                share = (1 if weights is None else weights[i]) / total
                if share == 0:  # a dropped row may overflow
                    continue
                theta = scaling * thetas[i]
                radius = reach * min(max(room(loss, theta, y[i]), 0), cap)
                distance = fabs(theta - slopes[k]) + ROUNDING * fabs(slopes[k])
                used = (distance + radius) / room(loss, slopes[k], y[i])
                if curvatures[k] > 0 and 0 <= used <= NEAR:
                    bend = 1 / (2 * curvatures[k] * (1 - used - ROUNDING))
                    gap = bend * distance * distance
                    growth = bend * radius * (2 * distance + radius)
                else:
                    gap = far_gap(loss, excesses[k], t[i], y[i], theta)
                    growth = 0
                    if radius > 0 and gap < INFINITY:
                        growth = max(far_gap(loss, excesses[k], t[i], y[i], theta - radius),
                                     far_gap(loss, excesses[k], t[i], y[i], theta + radius)) - gap
                gaps += share * gap
                growths += share * growth * share * growth
                squares += share * t[i] * t[i]
            start += count
    return np.array([gaps, growths, squares])
