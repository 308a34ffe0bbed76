"""The last solutions of a path, extended to the next strength by Lagrange's polynomial.

The gradients are extended with the points, so that a model can be anchored there without a pass.
"""

cdef double FARTHEST = 2  # times the last stretch: beyond it, a guess does more harm than good

cdef enum:
    KEPT = 3  # points, for a parabola

cdef enum Extended:
    POINT, GRADIENT


@cython.final
cdef class Trail:
    cdef double[:, :, ::1] vectors
    cdef double strengths[KEPT]
    cdef double weights[KEPT]
    cdef Py_ssize_t count

    def __init__(self, Py_ssize_t size):
        self.vectors = np.empty((2, KEPT, size))

    cdef void add(self, double strength, const double *x, const double *gradient) noexcept nogil:
        cdef Py_ssize_t slot = self.count % KEPT, size = self.vectors.shape[2] * sizeof(double)
        self.strengths[slot] = strength
        memcpy(&self.vectors[<int> POINT, slot, 0], x, size)
        memcpy(&self.vectors[<int> GRADIENT, slot, 0], gradient, size)
        self.count += 1

    cdef int aim(self, double strength, int most) noexcept nogil:
        """Sets the weights, on at most that many of the last points. Returns how many it uses."""
        cdef int used = 0, a, b
        cdef double nodes[KEPT]
        cdef double stretch = 0, weight
        while used < min(most, self.count):
            nodes[used] = self.strengths[(self.count - 1 - used) % KEPT]
            if used and not 0 < stretch <= FARTHEST * (nodes[used] - nodes[used - 1]):
                break
            stretch = nodes[used] - (nodes[used - 1] if used else strength)
            used += 1
        memset(self.weights, 0, sizeof(self.weights))
        for a in range(used):
            weight = 1
            for b in range(used):
                weight *= 1 if a == b else (strength - nodes[b]) / (nodes[a] - nodes[b])
            self.weights[(self.count - 1 - a) % KEPT] = weight
        return used

    cdef double extend(self, Extended which, Py_ssize_t j) noexcept nogil:
        """Entry j of that vector, at the strength of the last `aim`."""
        cdef double total = 0
        cdef Py_ssize_t k
        for k in range(min(self.count, <Py_ssize_t> KEPT)):
            total += self.weights[k] * self.vectors[<int> which, k, j]
        return total
