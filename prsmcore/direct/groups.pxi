"""What the minimisers do with one group of a quadratic model, given from its first place on."""

cdef double BLOCK_FORCING = 0.03  # how far a group's own steps reduce their first one
cdef double BLOCK_OVERHEAD = 60  # of such a step, for each column, in entries of a dense sweep


cdef inline double group_norm(Quadratic group, const double *v) noexcept nogil:
    cdef double squares = 0
    cdef Py_ssize_t a
    for a in range(group.spans[0]):
        squares += (group.scales[a] * v[a]) ** 2
    return sqrt(squares)


cdef double group_change(Quadratic group, const double *old, const double *new) noexcept nogil:
    """How much the group's norm term rises between those points, without cancellation."""
    cdef double change = 0
    cdef Py_ssize_t a
    for a in range(group.spans[0]):
        change += group.scales[a] ** 2 * (new[a] - old[a]) * (new[a] + old[a])
    if not change:
        return 0
    return group.radii[0] * change / (group_norm(group, old) + group_norm(group, new))


cdef void fill_metric(const double *B, Py_ssize_t size, Py_ssize_t width, const double *damping,
                      double *metric) noexcept nogil:
    """A diagonal above the Gram matrix B, by Gershgorin's bound on its correlations."""
    cdef Py_ssize_t a, b
    cdef double root
    for a in range(size):
        metric[a] = damping[a]
    for b in range(size):
        root = 1 / sqrt(fabs(B[b * width + b]) + damping[b])
        for a in range(size):
            metric[a] += fabs(B[b * width + a]) * root * sqrt(fabs(B[a * width + a]) + damping[a])


@cython.final
cdef class GroupStep:
    """Minimises over one group by proximal gradient steps, from its `gradient` into `new`."""

    cdef double[::1] gradient, new, point, metric

    def __init__(self, Py_ssize_t largest):
        self.gradient, self.new, self.point, self.metric = np.empty((4, largest))

    cdef double take(self, Quadratic group, const double *v, const double *B, Py_ssize_t width,
                     const double *metric, Py_ssize_t most_steps) noexcept nogil:
        """B is the group's Gram matrix, and `metric` lies above it. Returns the first residual."""
        cdef Py_ssize_t size = group.spans[0], a, _
        cdef double *gradient = &self.gradient[0]
        cdef double *new = &self.new[0]
        cdef double *point = &self.point[0]
        cdef double residual = 0, largest, move, total
        memcpy(new, v, size * sizeof(double))
        for _ in range(most_steps):
            for a in range(size):  # `shrink` acts on scales * v
                total = metric[a] + group.entries[a].ridge
                point[a] = soft_threshold(metric[a] * new[a] - gradient[a], group.entries[a].l1)
                point[a] *= group.scales[a] / total
                self.metric[a] = total / group.scales[a] ** 2
            shrink(point, &self.metric[0], size, group.radii[0], group_norm(group, new), point)
            largest = 0
            for a in range(size):
                move = point[a] / group.scales[a] - new[a]
                if move:
                    new[a] = point[a] / group.scales[a]
                    total = metric[a] + group.entries[a].ridge
                    largest = max(largest, fabs(move) * total * group.units[a])
                    simd.axpys(<const char *> (B + a * width), DOUBLES, 0, 1, size, &move, gradient,
                               0)
            residual = max(residual, largest)
            if not largest > BLOCK_FORCING * residual:
                break
        return residual
