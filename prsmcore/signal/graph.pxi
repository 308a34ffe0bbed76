"""A graph cut into chains, and its links' part in a proof.

The chains lie end to end. Link k joins nodes[k] to nodes[k + 1] as in chain.pxi, and the last
place of a chain has no link. The chains of one layer share no node, except in layer 64.
"""


def chains(const int32_t[::1] tails, const int32_t[::1] heads, const Py_ssize_t[::1] order,
           Py_ssize_t n):
    """The nodes, the edge of each link or -1, the chains' starts, and each layer's first chain.

    In the given order, each edge takes the first layer in which it can extend a chain upwards. If
    equal steps head - tail come together, the layers of a grid are its axes.
    """
    cdef Py_ssize_t m = tails.shape[0], size = 0, count = 0, e, k, layer
    cdef uint64_t[::1] leaving = np.zeros(n, np.uint64), entering = np.zeros(n, np.uint64)
    cdef uint64_t taken
    layer_of = np.empty(m, np.uint8)
    cdef unsigned char[::1] assigned = layer_of
    for k in range(m):
        e = order[k]
        taken, layer = leaving[tails[e]] | entering[heads[e]], 0
        while layer < 64 and taken >> layer & 1:
            layer += 1
        assigned[e] = layer
        if layer < 64:
            leaving[tails[e]] |= <uint64_t> 1 << layer
            entering[heads[e]] |= <uint64_t> 1 << layer
    for e in range(m):
        count += assigned[e] == 64 or not entering[tails[e]] >> assigned[e] & 1

    result = np.empty(m + count, np.int32), np.empty(m + count, np.int32), np.empty(count + 1, "p")
    cdef int32_t[::1] nodes = result[0], links = result[1], onward = np.empty(n, np.int32)
    cdef Py_ssize_t[::1] starts = result[2], members
    layers, count = [0], 0
    for layer in range(layer_of.max(initial=0) + 1):
        members = np.flatnonzero(layer_of == layer)
        for k in range(members.shape[0]):
            onward[tails[members[k]]] = <int32_t> members[k]
        for k in range(members.shape[0]):
            e = members[k]
            if layer < 64 and entering[tails[e]] >> layer & 1:
                continue
            starts[count] = size
            count += 1
            nodes[size] = tails[e]
            while True:
                links[size] = <int32_t> e
                size += 1
                nodes[size] = heads[e]
                if layer == 64 or not leaving[heads[e]] >> layer & 1:
                    break
                e = onward[heads[e]]
            links[size] = -1
            size += 1
        layers.append(count)
    starts[count] = size
    return *result, np.array(layers, np.intp)


cdef inline void add_exactly(double *total, double *error, double term) noexcept nogil:
    """Knuth's two-sum, which gives the very amount that an addition loses."""
    cdef double rounded = total[0] + term, kept = rounded - total[0]
    error[0] += fabs((total[0] - (rounded - kept)) + (term - kept))
    total[0] = rounded


@cython.final
cdef class Graph:
    cdef readonly Py_ssize_t n, size, longest
    cdef Py_ssize_t paths
    cdef const int32_t[::1] nodes
    cdef const Py_ssize_t[::1] starts, layers
    cdef object owner
    cdef Values low, high

    def __init__(self, Py_ssize_t n, nodes, starts, layers, const double[:] low,
                 const double[:] high):
        self.n = n
        self.nodes, self.starts, self.layers = nodes, starts, layers
        self.size = len(nodes)
        self.paths = len(starts) - 1
        self.longest = np.diff(starts).max(initial=1)
        self.owner = low, high
        if self.size:
            self.low, self.high = values_of(low), values_of(high)

    def pulls(self, const double[::1] u):
        """-D'u, and what each sum has lost to rounding: nothing at all, where it is exact."""
        result = np.zeros(self.n), np.zeros(self.n)
        cdef double[::1] pulls = result[0], errors = result[1]
        cdef Py_ssize_t path, k, j
        cdef double before
        with nogil:
            for path in range(self.paths):
                before = 0
                for k in range(self.starts[path], self.starts[path + 1] - 1):
                    j = self.nodes[k]
                    add_exactly(&pulls[j], &errors[j], -before)
                    add_exactly(&pulls[j], &errors[j], u[k])
                    before = u[k]
                j = self.nodes[self.starts[path + 1] - 1]
                add_exactly(&pulls[j], &errors[j], -before)
        return result

    def side(self, const double[::1] w, const double[::1] u):
        """The links' value g(z), u . z, and the largest factor that keeps u within their slopes."""
        cdef double value = 0, pairing = 0, scaling = 1, z, low, high
        cdef bint broken = False
        cdef Py_ssize_t path, k
        with nogil:
            for path in range(self.paths):
                for k in range(self.starts[path], self.starts[path + 1] - 1):
                    z = w[self.nodes[k + 1]] - w[self.nodes[k]]
                    low, high = at(self.low, k), at(self.high, k)
                    value += max(min(high, DBL_MAX) * z, max(low, -DBL_MAX) * z)
                    broken |= (high * z == INFINITY) | (low * z == INFINITY)
                    pairing += u[k] * z
                    if not low <= u[k] <= high:
                        scaling = min(scaling, (high if u[k] > 0 else low) / u[k])
        return INFINITY if broken else value, pairing, scaling
