"""Proximal operators in a diagonal metric: argmin_z g(z) + sum_j metric_j (z_j - v_j)^2 / 2."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t

from prsmcore._base cimport dot

cdef enum:
    MOST_NEWTON_STEPS = 100  # a group's radius takes a few

cdef double LAST_MOVE = 1e-8  # relative; Newton's next move would be below rounding
cdef double TINY = 1e-300  # keeps a divisor off zero
cdef double NO_CENTER = 0  # gives the entries without a centre an address to read


@cython.final
cdef class Entries:
    """An `Entry` for each place of a vector. The table has the rows l1, ridge, lower and upper,
    and a column for each place, or one column for all of them."""

    def __init__(self, const double[:, :] table, const double[:] center=None):
        cdef Py_ssize_t count = table.shape[1], j
        cdef Py_ssize_t step = table.strides[1] // <Py_ssize_t> sizeof(double) if count > 1 else 0
        self.owner = table.base, center is not None and center.base
        self.center = Values(&NO_CENTER, 0) if center is None else values_of(center)
        self.only_l1 = center is None
        if count:
            self.l1, self.ridge = Values(&table[0, 0], step), Values(&table[1, 0], step)
            self.lower, self.upper = Values(&table[2, 0], step), Values(&table[3, 0], step)
        for j in range(count):
            self.has_ridge |= table[1, j] > 0
            self.only_l1 &= not table[1, j] and -table[2, j] == table[3, j] == INFINITY


cdef class Prox:
    cdef int apply(self, const double *v, const double *metric, double *out) except -1 nogil:
        with gil:
            raise NotImplementedError

    def __call__(self, const double[::1] v, const double[::1] metric):
        if not v.shape[0] == metric.shape[0] == self.size:
            raise ValueError(f"the point and the metric must have {self.size} entries")
        result = np.empty(self.size)
        cdef double[::1] out = result
        if self.size:
            with nogil:
                self.apply(&v[0], &metric[0], &out[0])
        return result


@cython.final
cdef class Separable(Prox):
    """g(z) = sum_j l1_j |z_j| + ridge_j z_j^2 / 2, on lower <= z <= upper

    The methods are those of `Function` in prsm/_terms/functions/base.py.
    """

    cdef Entries entries

    def __init__(self, Entries entries, Py_ssize_t size):
        self.entries = entries
        self.size = size

    cdef int apply(self, const double *v, const double *metric, double *out) except -1 nogil:
        cdef Py_ssize_t j
        for j in range(self.size):
            out[j] = entry_prox(entry_at(self.entries, j), metric[j] * v[j], metric[j])
        return 0

    def value(self, const double[::1] z):
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(self.size):
            if z[j] != 0:
                total += entry_value(entry_at(self.entries, j), z[j])
        return total

    def subgradient(self, const double[::1] z, const double[::1] u):
        result = np.empty(self.size)
        cdef double[::1] out = result
        cdef Py_ssize_t j
        for j in range(self.size):
            out[j] = nearest_slope(entry_at(self.entries, j), z[j], u[j])
        return result

    def curvature(self, const double[::1] z):
        result = np.empty(self.size)
        cdef double[::1] out = result
        cdef Py_ssize_t j
        for j in range(self.size):
            e = entry_at(self.entries, j)
            out[j] = INFINITY if is_active(e, z[j]) else e.ridge
        return result

    def dual_room(self, const double[::1] z, const double[::1] u, double price):
        """Past g's slope at z, the gap grows by the distance to a bound, or as a ridge allows."""
        result = np.empty(self.size)
        cdef double[::1] out = result
        cdef Py_ssize_t j
        cdef double ridge, up, down
        cdef Entry e
        for j in range(self.size):
            e = entry_at(self.entries, j)
            ridge = sqrt(2 * e.ridge * price)
            up = max(max(greatest_slope(e, z[j]), e.l1) - u[j], 0)
            down = max(u[j] - min(least_slope(e, z[j]), -e.l1), 0)
            out[j] = min(up + max(ridge, price / (e.upper - z[j])),
                         down + max(ridge, price / (z[j] - e.lower)))
        return result

    def fenchel_gap(self, const double[::1] z, const double[::1] u, const double[::1] moves):
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(self.size):
            total += worst_gap(entry_at(self.entries, j), z[j], u[j], moves[j])
        return total

    def kkt_violation(self, const double[::1] u):
        result = np.empty(self.size)
        cdef double[::1] out = result
        cdef Py_ssize_t j
        for j in range(self.size):
            out[j] = entry_violation(entry_at(self.entries, j), 0, u[j])
        return result


@cython.final
cdef class Groups(Prox):
    """g(z) = sum_k strengths_k |z[starts_k:starts_{k+1}]|_2"""

    cdef const int64_t[::1] starts
    cdef const double[::1] strengths

    def __init__(self, starts, strengths):
        self.starts = starts
        self.strengths = strengths
        self.size = starts[len(strengths)]

    cdef int apply(self, const double *v, const double *metric, double *out) except -1 nogil:
        cdef Py_ssize_t k, start
        for k in range(self.strengths.shape[0]):
            start = self.starts[k]
            shrink(v + start, metric + start, self.starts[k + 1] - start, self.strengths[k],
                   0, out + start)
        return 0

    cdef inline double norm(self, Py_ssize_t k, const double *z) noexcept:
        cdef Py_ssize_t start = self.starts[k]
        return sqrt(dot(z + start, z + start, self.starts[k + 1] - start))

    def norms(self, const double[::1] z):
        result = np.empty(self.strengths.shape[0])
        cdef double[::1] out = result
        cdef Py_ssize_t k
        for k in range(out.shape[0]):
            out[k] = self.norm(k, &z[0])
        return result

    def subgradient(self, const double[::1] z, const double[::1] u):
        """strength z / |z| on a group that is not zero, and otherwise u pulled into the ball."""
        result = np.empty(self.size)
        cdef double[::1] out = result
        cdef const double *direction
        cdef Py_ssize_t k, j
        cdef double length, factor
        for k in range(self.strengths.shape[0]):
            direction = &z[0]
            length = self.norm(k, &z[0])
            if not length > 0:
                direction = &u[0]
                length = max(self.norm(k, &u[0]), self.strengths[k])
            factor = self.strengths[k] / max(length, TINY)
            for j in range(self.starts[k], self.starts[k + 1]):
                out[j] = factor * direction[j]
        return result


def soft_thresholds(const double[::1] v, const double[::1] thresholds):
    result = np.empty(v.shape[0])
    cdef double[::1] out = result
    cdef Py_ssize_t j
    with nogil:
        for j in range(v.shape[0]):
            out[j] = soft_threshold(v[j], thresholds[j])
    return result


def largest_factor(const double[::1] values, const double[::1] limits):
    """The largest s <= 1 for which s |values| <= limits."""
    cdef Py_ssize_t j
    cdef double factor = 1
    for j in range(values.shape[0]):
        if factor * fabs(values[j]) > limits[j]:
            factor = limits[j] / fabs(values[j])
    return factor


cdef void shrink(const double *v, const double *metric, Py_ssize_t n, double strength,
                 double guess, double *out) noexcept nogil:
    """z_j = r m_j v_j / (r m_j + strength), where r = |z| makes q_j = z_j / r a unit vector.

    1 / |q| is concave in r, so Newton's method climbs to the root. Its least start is the root
    itself if the metric is constant. From a guess above the root, the first step lands below it.
    """
    cdef Py_ssize_t j, _
    cdef double norm = 0, largest = 0, least, radius, slope, inverse, q, move
    for j in range(n):
        norm += metric[j] * v[j] * metric[j] * v[j]
        largest = max(largest, metric[j])
    least = (sqrt(norm) - strength) / largest
    radius = max(least, guess)
    if least <= 0 or strength == 0:
        for j in range(n):
            out[j] = v[j] if strength == 0 else 0
        return
    for _ in range(MOST_NEWTON_STEPS):
        norm = slope = 0
        for j in range(n):
            inverse = metric[j] / (radius * metric[j] + strength)
            q = v[j] * inverse
            norm += q * q
            slope += q * q * inverse
        move = norm * (sqrt(norm) - 1) / slope
        radius = max(radius + move, least)
        if not fabs(move) > LAST_MOVE * radius:
            break
    for j in range(n):
        out[j] = v[j] * radius * metric[j] / (radius * metric[j] + strength)


cdef class Callback(Prox):
    """A Python function of (v, metric)."""

    cdef object function

    def __init__(self, function, Py_ssize_t size):
        self.function = function
        self.size = size

    cdef int apply(self, const double *v, const double *metric, double *out) except -1 nogil:
        with gil:
            np.asarray(<double[:self.size]> out)[:] = self.function(
                np.array(<double[:self.size]> <double *> v),
                np.array(<double[:self.size]> <double *> metric))
        return 0


cdef class Pair(Prox):
    """Two functions side by side, each on its own entries."""

    cdef Prox head, tail

    def __init__(self, Prox head, Prox tail):
        self.head = head
        self.tail = tail
        self.size = head.size + tail.size

    cdef int apply(self, const double *v, const double *metric, double *out) except -1 nogil:
        cdef Py_ssize_t split = self.head.size
        self.head.apply(v, metric, out)
        return self.tail.apply(v + split, metric + split, out + split)


def falling_fit(const double[::1] values, const unsigned char[::1] breaks):
    """The nearest sequence that never rises, except into a place that is marked as a break."""
    cdef Py_ssize_t n = values.shape[0], count = 0, j, k
    result = np.empty(n)
    cdef double[::1] out = result, sums = np.empty(n)
    cdef Py_ssize_t[::1] starts = np.empty(n + 1, np.intp)
    with nogil:
        for j in range(n):  # pools each violator with the run before it
            starts[count], sums[count] = j, values[j]
            while count and not breaks[starts[count]] and (
                    sums[count] * (starts[count] - starts[count - 1])
                    >= sums[count - 1] * (j + 1 - starts[count])):
                count -= 1
                sums[count] += sums[count + 1]
            count += 1
        starts[count] = n
        for k in range(count):
            for j in range(starts[k], starts[k + 1]):
                out[j] = sums[k] / (starts[k + 1] - starts[k])
    return result
