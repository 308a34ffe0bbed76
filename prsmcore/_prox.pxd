cimport cython
from libc.math cimport INFINITY, copysign, fabs

from prsmcore._base cimport ROUNDING


cdef class Prox:
    cdef readonly Py_ssize_t size
    cdef int apply(self, const double *v, const double *metric, double *out) except -1 nogil


# The function l1 |z - center| + ridge z^2 / 2 of one number, on lower <= z <= upper.
cdef struct Entry:
    double l1, ridge, lower, upper, center


# A vector, or with a step of 0, one number that stands for all its entries
cdef struct Values:
    const double *data
    Py_ssize_t step


cdef inline Values values_of(const double[:] vector) noexcept nogil:
    return Values(&vector[0], vector.strides[0] // <Py_ssize_t> sizeof(double))


cdef inline double at(Values values, Py_ssize_t k) noexcept nogil:
    return values.data[k * values.step]


cdef inline Values skip(Values values, Py_ssize_t k) noexcept nogil:
    return Values(values.data + k * values.step, values.step)


@cython.final
cdef class Entries:
    cdef object owner
    cdef Values l1, ridge, lower, upper, center
    cdef readonly bint only_l1, has_ridge


cdef inline Entry entry_at(Entries e, Py_ssize_t j) noexcept nogil:
    if e.only_l1:
        return Entry(at(e.l1, j), 0, -INFINITY, INFINITY, 0)
    return Entry(at(e.l1, j), at(e.ridge, j), at(e.lower, j), at(e.upper, j), at(e.center, j))


cdef inline double soft_threshold(double u, double l1) noexcept nogil:
    """sign(u) max(|u| - l1, 0): the part of u that an L1 term of that weight cannot take."""
    return u - max(-l1, min(u, l1))


cdef inline double entry_value(Entry e, double z) noexcept nogil:
    return e.l1 * fabs(z - e.center) + e.ridge * z * z / 2


cdef inline double entry_clip(Entry e, double z) noexcept nogil:
    return min(e.upper, max(e.lower, z))


cdef inline double entry_prox(Entry e, double pull, double metric) noexcept nogil:
    """The z that minimises the function plus metric z^2 / 2 - pull z."""
    metric += e.ridge
    return entry_clip(e, e.center + soft_threshold(pull - metric * e.center, e.l1) / metric)


# These two take the sign without a branch, which could not be predicted. Adding 0 makes a zero +0.
cdef inline double least_slope(Entry e, double z) noexcept nogil:
    return -INFINITY if z <= e.lower else e.ridge * z - copysign(e.l1, e.center - z + 0.0)


cdef inline double greatest_slope(Entry e, double z) noexcept nogil:
    return INFINITY if z >= e.upper else e.ridge * z + copysign(e.l1, z - e.center + 0.0)


cdef inline bint is_active(Entry e, double z) noexcept nogil:
    """Whether z is at a kink or a bound."""
    return least_slope(e, z) < greatest_slope(e, z)


cdef inline double nearest_slope(Entry e, double z, double u) noexcept nogil:
    return min(max(u, least_slope(e, z)), greatest_slope(e, z))


cdef inline double entry_violation(Entry e, double z, double u) noexcept nogil:
    """How far u lies outside the subdifferential at z; negative inside."""
    return max(least_slope(e, z) - u, u - greatest_slope(e, z))


cdef inline double entry_gap(Entry e, double z, double u) noexcept nogil:
    """g(z) - g(best) - u (z - best), where `best` attains the conjugate at u."""
    cdef double pull = soft_threshold(u - e.ridge * e.center, e.l1)
    cdef double best = entry_clip(e, e.center + (pull / e.ridge if pull else 0))
    if not fabs(best) < INFINITY:
        return INFINITY
    return (e.l1 * (fabs(z - e.center) - fabs(best - e.center))
            + (e.ridge * (z + best) / 2 - u) * (z - best))


cdef inline double worst_gap(Entry e, double z, double u, double move) noexcept nogil:
    """The largest `entry_gap` within that distance of u. The gap is convex in u, and so is largest
    at an end."""
    if z == e.center and fabs(u - e.ridge * z) + move < e.l1:
        return 0
    cdef double distance
    if e.ridge and e.upper == -e.lower == INFINITY:  # a parabola, unless u passes the kink's slopes
        distance = fabs(u - nearest_slope(e, z, u)) + move + ROUNDING * fabs(u)
        if distance < e.ridge * fabs(z - e.center) or not e.l1:
            return distance * distance / (2 * e.ridge)
    if not move:
        return entry_gap(e, z, u)
    return max(entry_gap(e, z, u - move), entry_gap(e, z, u + move))


cdef void shrink(const double *v, const double *metric, Py_ssize_t n, double strength,
                 double guess, double *out) noexcept nogil
