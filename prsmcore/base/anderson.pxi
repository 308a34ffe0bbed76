"""Safeguarded Anderson acceleration of a fixed-point iteration."""

cdef double RIDGE = 1e-10  # relative; bounds the leap when the residual hardly changes


@cython.final
cdef class Anderson:
    """Accelerates a map that is nonexpansive in the norm with the given diagonal metric.

    `passengers` more entries, which depend linearly on the others, are mixed but not measured.
    """

    def __init__(self, metric, Py_ssize_t passengers=0):
        self.measured = len(metric)
        self.size = self.measured + passengers
        self.weights = np.sqrt(metric)
        self.residual_steps = np.empty((MEMORY, self.measured))
        self.image_steps = np.empty((MEMORY, self.size))
        self.residual, self.last_residual = np.empty((2, self.measured))
        self.last_image = np.empty(self.size)

    cdef void forget(self) noexcept nogil:
        self.seen = 0
        self.extrapolated = False

    cdef void improve(self, const double *point, double *image, bint last) noexcept nogil:
        """Replaces image = map(point) with the mix of recent images that has least residual."""
        cdef Py_ssize_t n = self.measured, stride = n * sizeof(double), j, k, slot
        cdef Py_ssize_t whole = self.size * sizeof(double)
        cdef double *residual = &self.residual[0]
        cdef const char *steps = <const char *> &self.residual_steps[0, 0]
        cdef double system[MEMORY][MEMORY]
        cdef double mix[MEMORY]
        cdef double norm, move, length = 0
        cdef int count = <int> min(self.seen, <Py_ssize_t> MEMORY), one = 1, stored = MEMORY
        cdef int failed = 0

        for j in range(n):
            residual[j] = self.weights[j] * (image[j] - point[j])
        norm = dot(residual, residual, n)
        if self.extrapolated and not norm <= self.last_norm:
            # A plain step never raises the residual, so take the one that was passed over.
            memcpy(image, &self.last_image[0], whole)
            self.forget()
            return
        if count:
            slot = (self.seen - 1) % MEMORY
            for j in range(self.size):
                self.image_steps[slot, j] = self.last_image[j] - image[j]
            for j in range(n):
                self.residual_steps[slot, j] = residual[j] - self.last_residual[j]
                move = self.image_steps[slot, j]
                length += move * self.weights[j] * move * self.weights[j]
            simd.dots(steps, DOUBLES, stride, count, n, &self.residual_steps[slot, 0], mix, 0)
            for k in range(count):
                self.gram[slot][k] = self.gram[k][slot] = mix[k]
            self.lengths[slot] = length
        memcpy(&self.last_residual[0], residual, stride)
        memcpy(&self.last_image[0], image, whole)
        self.last_norm = norm
        self.seen += 1
        self.extrapolated = False
        if last or not count:
            return

        memcpy(system, self.gram, sizeof(system))
        for k in range(count):
            system[k][k] += RIDGE * (system[k][k] + self.lengths[k])
        simd.dots(steps, DOUBLES, stride, count, n, residual, mix, 0)
        dposv("U", &count, &one, &system[0][0], &stored, mix, &stored, &failed)
        if not failed:
            simd.axpys(<const char *> &self.image_steps[0, 0], DOUBLES, whole, count, self.size,
                       mix, image, 0)
            self.extrapolated = True
