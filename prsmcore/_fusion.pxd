cimport cython
from libc.stdint cimport int32_t


cdef inline int32_t root_of(int32_t *parents, int32_t j) noexcept nogil:
    while parents[j] != j:
        parents[j] = parents[parents[j]]
        j = parents[j]
    return j


cdef inline void unite(int32_t *parents, int32_t a, int32_t b) noexcept nogil:
    """The lesser root stays, so no parent exceeds its child."""
    a, b = root_of(parents, a), root_of(parents, b)
    parents[max(a, b)] = min(a, b)


@cython.final
cdef class Fusion:
    cdef readonly Py_ssize_t size
    cdef Py_ssize_t[::1] rows, members
    cdef int32_t[::1] tails, heads, parents
    cdef double[::1] masses, levels

    cdef void level(self, double *x, const double *z, const double *weights,
                    const unsigned char *pinned) noexcept nogil
