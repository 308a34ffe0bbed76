"""The prox of a weighted chain of absolute differences, in linear time."""

import numpy as np


def chain_prox(const double[::1] v, const double[::1] metric, const double[::1] strengths):
    """argmin_z sum_j metric_j (z_j - v_j)^2 / 2 + sum_j strengths_j |z_{j+1} - z_j|

    Dynamic programming. The derivative of the best cost of z_0, ..., z_j as a function of
    z_j is piecewise linear and increasing. An edge clips it to +-strength, which
    removes knots from both ends of a queue and adds one at each.
    """
    cdef Py_ssize_t n = v.shape[0], first = n, last = n - 1, j
    if not n == metric.shape[0] == strengths.shape[0] + 1:
        raise ValueError("a chain needs one metric entry for each point and one strength fewer")
    # Passing knot k to the right adds slopes[k] z + intercepts[k] to the derivative.
    cdef double[::1] knots = np.empty(2 * n), slopes = np.empty(2 * n), intercepts = np.empty(2 * n)
    cdef double[::1] low = np.empty(n), high = np.empty(n)
    cdef double slope, intercept, right_slope, right_intercept, before = 0, bound
    with nogil:
        for j in range(n):
            bound = strengths[j] if j < n - 1 else 0
            slope = metric[j]
            intercept = -metric[j] * v[j] - before
            while first <= last and slope * knots[first] + intercept < -bound:
                slope += slopes[first]
                intercept += intercepts[first]
                first += 1
            low[j] = (-bound - intercept) / slope

            right_slope = metric[j]
            right_intercept = -metric[j] * v[j] + before
            while first <= last and right_slope * knots[last] + right_intercept > bound:
                right_slope -= slopes[last]
                right_intercept -= intercepts[last]
                last -= 1
            high[j] = (bound - right_intercept) / right_slope

            first -= 1
            last += 1
            before = bound
            knots[first] = low[j]
            slopes[first] = slope
            intercepts[first] = intercept + bound
            knots[last] = high[j]
            slopes[last] = -right_slope
            intercepts[last] = bound - right_intercept
        for j in range(n - 2, -1, -1):
            low[j] = min(max(low[j + 1], low[j]), high[j])
    return np.asarray(low)
