"""Minimises sum_j metric_j w_j^2 / 2 - pull_j w_j + entry_j(w_j), plus a graph's links.

Each layer's chains are solved directly, given the dual variables u of the others. One layer is thus
the answer. Several take turns, which is block ascent on the dual, with Nesterov's momentum.
"""

cdef enum:
    SERIAL = 64  # the layer whose chains may share nodes
    BATCH = 8  # chains that are gathered together: a grid's columns then use whole cache lines
    LONGEST_BATCHED = 8192
    PADDING = 8  # between those chains, or they would share a set of the cache
    PARTS = 8  # of a layer, so that a slow thread holds up little
    SMALLEST_SHARED = 8000  # places of a layer, from which threads pay
    LINK_WORK = 50  # operations
cdef double MOMENTUM_DELAY = 4  # sweeps: Chambolle and Dossal's rule, which overshoots less than 3


@cython.final
cdef class Layers(Crew):
    """`dual` is u, and then the entries' own dual variables if they are a layer of their own.
    `force` is pull - D'u less those, which is metric * w."""

    cdef Graph graph
    cdef object owner
    cdef Values metric
    cdef Entries entries
    cdef bint has_entries, failed
    cdef double cap
    cdef double conjugates[2]  # of the entries, after the last sweep and the one before
    cdef double[::1] force, last_force, dual, last_dual, overshoots
    cdef double[:, :, ::1] scratch
    cdef double[:, ::1] own_entries
    cdef Py_ssize_t layer, age

    def __init__(self, Graph graph, Meter meter, Py_ssize_t threads):
        cdef bint shared = graph.size >= SMALLEST_SHARED and 2 * PARTS * graph.longest <= graph.size
        Crew.__init__(self, meter, PARTS if shared else 1, threads)
        self.graph = graph
        batched = min(graph.longest, LONGEST_BATCHED) + PADDING if graph.paths > 1 else 0
        self.scratch = np.empty((self.parts, 4, max(BATCH * batched, graph.longest)))
        self.overshoots = np.zeros(self.parts)

    @property
    def one_layer(self):
        return self.graph.layers.shape[0] <= 2

    def pose(self, metric, pull, Entries entries, u, double cap):
        """Takes up a model, and goes on from u. The entries may be None."""
        cdef Graph graph = self.graph
        self.owner = metric
        self.metric = values_of(metric)
        self.cap = cap
        self.has_entries = entries is not None
        self.entries = entries
        if self.one_layer:
            self.force = pull
            self.dual = np.empty(graph.size + 1)
            if self.has_entries:
                self.own_entries = np.empty(
                    (self.parts, graph.longest * sizeof(Entry) // sizeof(double)))
            return
        dual = np.zeros(graph.size + graph.n * self.has_entries)
        if self.age and len(dual) == self.dual.shape[0]:
            dual[graph.size:] = self.dual[graph.size:]
        else:
            self.age = 0
        dual[:graph.size] = u
        self.dual = dual
        if not self.age:
            self.last_dual = dual.copy()
        self.force, self.last_force = (self.force_of(pull, d) for d in (dual, self.last_dual))

    def shift(self, const double[::1] change):
        """Adds that to the pull of a model with several layers. The momentum starts again, since
        it would resonate with that of the steps which move the pull."""
        cdef Py_ssize_t j
        for j in range(self.graph.n):
            self.force[j] += change[j]
        self.age = 0

    def force_of(self, pull, dual):
        force = pull + self.graph.pulls(dual)[0]
        return force - dual[self.graph.size:] if self.has_entries else force

    def sweep(self, Py_ssize_t count):
        """Returns u after that many sweeps."""
        cdef Py_ssize_t _
        cdef bint one_layer = self.one_layer
        with nogil:
            for _ in range(count):
                self.meter.count(1, LINK_WORK * self.graph.size)
                if not one_layer:
                    self.extrapolate()
                self.sweep_layers()
                if self.has_entries and not one_layer:
                    self.sweep_entries()
        if self.failed:
            raise MemoryError
        u = np.asarray(self.dual[:self.graph.size])
        return u if one_layer else u.copy()

    cdef void extrapolate(self) noexcept nogil:
        """A step that turned against the momentum, or lowered the dual value, starts it again."""
        cdef double overshoot = 0, loss = self.conjugates[0] - self.conjugates[1], size = 0
        cdef double momentum, before, after
        cdef Py_ssize_t k
        for k in range(self.parts):
            overshoot += self.overshoots[k]
            self.overshoots[k] = 0
        # With two layers, the momentum is proved to converge.
        for k in range(self.graph.n if self.graph.layers.shape[0] + self.has_entries > 3 else 0):
            before, after = self.last_force[k], self.force[k]
            loss += (after - before) * (after + before) / (2 * at(self.metric, k))
            size += after * after / at(self.metric, k)
        self.age = 1 if overshoot > 0 or (size and loss > ROUNDING * size) else self.age + 1
        momentum = (self.age - 1) / (self.age + MOMENTUM_DELAY - 1)
        push(&self.dual[0], &self.last_dual[0], self.dual.shape[0], momentum)
        push(&self.force[0], &self.last_force[0], self.graph.n, momentum)

    cdef int sweep_layers(self) except -1 nogil:
        cdef Py_ssize_t layer, first, last, size
        for layer in range(self.graph.layers.shape[0] - 1):
            self.layer = layer
            first, last = self.graph.layers[layer], self.graph.layers[layer + 1]
            size = self.graph.starts[last] - self.graph.starts[first]
            if self.parts > 1 and size >= SMALLEST_SHARED and layer != SERIAL:
                self.share_out(size * LINK_WORK)
            else:
                self.solve_chains(0, first, last)
        return 0

    cdef void sweep_entries(self) noexcept nogil:
        cdef double *dual = &self.dual[self.graph.size]
        cdef double pull, metric, new, w
        cdef Py_ssize_t j
        self.conjugates[0], self.conjugates[1] = 0, self.conjugates[0]
        for j in range(self.graph.n):
            pull, metric = self.force[j] + dual[j], at(self.metric, j)
            w = entry_prox(entry_at(self.entries, j), pull, metric)
            self.force[j] = metric * w
            new = pull - self.force[j]
            self.conjugates[0] += new * w - entry_value(entry_at(self.entries, j), w)
            self.overshoots[0] += (dual[j] - new) * (new - self.last_dual[self.graph.size + j])
            dual[j] = new

    cdef void work_on(self, Py_ssize_t part) noexcept nogil:
        cdef Py_ssize_t first = self.graph.layers[self.layer]
        cdef Py_ssize_t count = self.graph.layers[self.layer + 1] - first
        self.solve_chains(part, first + count * part // self.parts,
                          first + count * (part + 1) // self.parts)

    cdef void solve_chains(self, Py_ssize_t part, Py_ssize_t first,
                           Py_ssize_t last) noexcept nogil:
        cdef const Py_ssize_t *starts = &self.graph.starts[0]
        cdef Py_ssize_t length, count, most
        while first < last:
            length, count = starts[first + 1] - starts[first], 1
            most = 1 if length > LONGEST_BATCHED or self.layer == SERIAL else BATCH
            while (count < min(most, last - first)
                   and starts[first + count + 1] - starts[first + count] == length):
                count += 1
            self.solve_batch(part, starts[first], length, count)
            first += count

    cdef void solve_batch(self, Py_ssize_t part, Py_ssize_t start, Py_ssize_t length,
                          Py_ssize_t count) noexcept nogil:
        cdef double *pulls = &self.scratch[part, 0, 0]
        cdef double *metrics = &self.scratch[part, 1, 0]
        cdef double *force = &self.force[0]
        cdef Py_ssize_t stride = length + PADDING, i, b
        cdef Values metric = self.metric
        cdef const int *nodes = <const int *> &self.graph.nodes[start]
        if self.graph.longest == self.graph.n and self.graph.paths == 1:  # its nodes are in order
            self.solve_one(part, start, length, force, metric)
            return
        for i in range(length):
            for b in range(count):
                pulls[b * stride + i] = force[nodes[b * length + i]]
        for i in range(length if metric.step else 0):
            for b in range(count):
                metrics[b * stride + i] = at(metric, nodes[b * length + i])
        for b in range(count):
            self.solve_one(part, start + b * length, length, pulls + b * stride,
                           Values(metrics + b * stride, 1) if metric.step else metric)
        for i in range(length if self.graph.layers.shape[0] > 2 else 0):
            for b in range(count):
                force[nodes[b * length + i]] = pulls[b * stride + i]

    cdef void solve_one(self, Py_ssize_t part, Py_ssize_t start, Py_ssize_t length, double *pull,
                        Values metric) noexcept nogil:
        """Takes the chain's own u out of its nodes' force, and puts the new one in."""
        cdef double *u = &self.dual[start]
        cdef double *w = &self.scratch[part, 2, 0]
        cdef double *work = &self.scratch[part, 3, 0]
        cdef Entry *entries = NULL
        cdef Chain chain = Chain(length, pull, metric, skip(self.graph.low, start),
                                 skip(self.graph.high, start), self.cap, NULL)
        cdef double overshoot = 0
        cdef Py_ssize_t i
        if self.graph.layers.shape[0] <= 2:
            if self.has_entries:
                chain.entries = entries = <Entry *> &self.own_entries[part, 0]
                chain.cap = INFINITY
                for i in range(length):
                    entries[i] = entry_at(self.entries, self.graph.nodes[start + i])
            if not solve_chain(chain, w, u, work if self.has_entries else u):
                self.failed = True
            return
        add_flows(pull, u, length, -1)
        if not solve_chain_near(chain, &self.last_dual[start], w, work):
            self.failed = True
        for i in range(length if self.layer else 0):
            overshoot += (u[i] - work[i]) * (work[i] - self.last_dual[start + i])
        self.overshoots[part] += overshoot
        memcpy(u, work, (length - 1) * sizeof(double))
        add_flows(pull, u, length, 1)


cdef inline void add_flows(double *force, const double *u, Py_ssize_t length,
                           double sign) noexcept nogil:
    """force -= sign D'u, along one chain"""
    cdef Py_ssize_t i
    force[0] += sign * u[0]
    for i in range(1, length):
        force[i] += sign * (u[i] - u[i - 1])


cdef inline void push(double *now, double *last, Py_ssize_t n, double momentum) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(n):
        now[k], last[k] = now[k] + momentum * (now[k] - last[k]), now[k]
