"""The sorted L1 norm: the sum of weights_k |w|_(k), for falling weights and falling |w|_(k)."""


cdef int descending(const void *a, const void *b) noexcept nogil:
    return ((<const double *> a)[0] < (<const double *> b)[0]) - (
        (<const double *> a)[0] > (<const double *> b)[0])


@cython.final
cdef class Ranks:
    """Its methods take the first `count` of the `sizes`, which they reorder, at a strength of 1."""

    cdef const double[::1] weights
    cdef double[::1] sizes
    cdef Py_ssize_t count

    def __init__(self, weights):
        self.weights, self.sizes = weights, np.empty(len(weights) + 1)

    cdef inline void add(self, double size) noexcept nogil:
        self.sizes[self.count] = size
        self.count += size != 0

    cdef double value(self) noexcept nogil:
        qsort(&self.sizes[0], self.count, sizeof(double), descending)
        return dot(&self.weights[0], &self.sizes[0], self.count)

    cdef void sort_those_that_matter(self) noexcept nogil:
        """In the dual ball, the k largest sizes add up to no more than the first k weights. Among c
        sizes, one below the c-th weight cannot break that, which spares sorting most of them."""
        cdef double *sizes = &self.sizes[0]
        cdef double least
        cdef Py_ssize_t before = -1, k
        while 0 < self.count != before:
            before, self.count, least = self.count, 0, self.weights[self.count - 1]
            for k in range(before):
                sizes[self.count] = sizes[k]
                self.count += not sizes[k] <= least
        qsort(sizes, self.count, sizeof(double), descending)

    cdef double share(self) noexcept nogil:
        """The largest multiple of the sizes, up to 1, that is in the dual ball; rounded down."""
        cdef double share = 1, total = 0, limit = 0
        cdef Py_ssize_t k
        self.sort_those_that_matter()
        for k in range(self.count):
            total += self.sizes[k] * (1 + 2 * sum_rounding(self.count))
            limit += self.weights[k]
            share = share if total * share <= limit else limit / total
        return share if share >= 0 else 0

    cdef double threshold(self) noexcept nogil:
        """Just below the least size that the prox would not set to zero."""
        cdef double excess = 0, most = 0, threshold = INFINITY
        cdef Py_ssize_t k
        self.sort_those_that_matter()
        for k in range(self.count):
            excess += self.sizes[k] - self.weights[k]
            if excess > most:
                most, threshold = excess, self.sizes[k] * (1 - ROUNDING)
        return threshold
