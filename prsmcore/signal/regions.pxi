"""Reads a graph's w off its dual point, so that fused neighbours are exactly equal.

Links whose u lies strictly within their slopes join nodes into regions. Each region takes its best
common value, given the u on its border. That errs only at second order in the dual's error.
"""

cdef int MOST_MERGERS = 50  # passes over the borders; near the optimum, two or three end them

cdef struct Region:
    double pull, metric, value
    double heaviest  # metric of a node
    double noise  # in the pull

cdef struct Border:
    int32_t lower, upper  # the regions that its u says are so


cdef inline void absorb(Entry *total, Entry e) noexcept nogil:
    total.l1 += e.l1
    total.ridge += e.ridge
    total.lower = max(total.lower, e.lower)
    total.upper = min(total.upper, e.upper)


def level_regions(Graph graph, const double[::1] u, metric, const double[::1] pull,
                  Entries entries, double weightless):
    """A region with no metric above `weightless` can slide, and so joins a neighbour."""
    result = np.empty(graph.n)
    cdef double[::1] w = result
    cdef int32_t[::1] labels = np.arange(graph.n, dtype=np.int32)
    cdef int32_t[::1] links = np.empty(graph.size + 1, np.int32)
    cdef Py_ssize_t cuts, count = 0, parent, j, k
    cdef bint has_entries = entries is not None
    cdef Values metrics = values_of(metric)
    with nogil:
        cuts = join(graph, &u[0] if graph.size else NULL, &labels[0], &links[0])
        for j in range(graph.n):  # a root reads its own new label, which spares a branch
            parent, labels[j] = labels[j], <int32_t> count
            labels[j] = labels[parent]
            count += parent == j

    cdef unsigned char[::1] memory = np.zeros(
        count * (sizeof(Region) + has_entries * sizeof(Entry)) + cuts * sizeof(Border), np.uint8)
    cdef int32_t[::1] parents = np.arange(count, dtype=np.int32)
    cdef Region *regions = <Region *> &memory[0]
    cdef Entry *sums = <Entry *> (regions + count)
    cdef Border *borders = <Border *> (sums + count * has_entries)
    cdef Region *region
    with nogil:
        cuts = add_borders(graph, &u[0] if graph.size else NULL, &labels[0], &links[0], cuts,
                           regions, borders)
        for k in range(count * has_entries):
            sums[k] = Entry(0, 0, -INFINITY, INFINITY, 0)
        for j in range(graph.n):
            region = regions + labels[j]
            region.pull += pull[j]
            region.noise += fabs(pull[j])
            region.metric += at(metrics, j)
            region.heaviest = max(region.heaviest, at(metrics, j))
            if has_entries:
                absorb(sums + labels[j], entry_at(entries, j))
        sums = sums if has_entries else NULL
        for k in range(count):
            settle(regions, sums, k)
        for _ in range(MOST_MERGERS):
            if not merge(regions, sums, &parents[0], borders, cuts, weightless):
                break
        for k in range(count):
            regions[k].value = regions[parents[k]].value
        for j in range(graph.n):
            w[j] = regions[labels[j]].value
            if has_entries:
                w[j] = entry_clip(entry_at(entries, j), w[j])
    return result


cdef Py_ssize_t join(Graph graph, const double *u, int32_t *parents, int32_t *links) noexcept nogil:
    """Leaves the links that stay cut in `links`, and counts them. No branch could predict which
    those are, so the others wait at the far end until all are sorted."""
    cdef const int32_t *nodes = &graph.nodes[0] if graph.size else NULL
    cdef Values low = graph.low, high = graph.high
    cdef Py_ssize_t cuts = 0, waiting = graph.size, path, k
    cdef int32_t parent
    cdef bint joined, alone
    for path in range(graph.paths):
        alone = path < graph.layers[1]  # as the nodes of the first layer still are
        parent = nodes[graph.starts[path]]
        for k in range(graph.starts[path], graph.starts[path + 1] - 1):
            joined = (at(low, k) < u[k]) & (u[k] < at(high, k))
            links[cuts] = <int32_t> k
            cuts += 1 - joined
            if alone:
                parent += (nodes[k + 1] - parent) * (1 - joined)
                parents[nodes[k + 1]] = parent
            else:
                links[waiting] = <int32_t> k
                waiting -= joined
    for k in range(graph.size, waiting, -1):
        unite(parents, nodes[links[k]], nodes[links[k] + 1])
    return cuts


cdef Py_ssize_t add_borders(Graph graph, const double *u, const int32_t *labels,
                            const int32_t *links, Py_ssize_t cuts, Region *regions,
                            Border *borders) noexcept nogil:
    cdef Py_ssize_t count = 0, k
    cdef int32_t tail, head, swap
    for k in links[:cuts]:
        tail, head = labels[graph.nodes[k]], labels[graph.nodes[k + 1]]
        if tail != head and at(graph.low, k) < at(graph.high, k):
            regions[tail].pull += u[k]
            regions[head].pull -= u[k]
            regions[tail].noise += fabs(u[k])
            regions[head].noise += fabs(u[k])
            swap = (head - tail) * (u[k] < at(graph.high, k))
            borders[count] = Border(tail + swap, head - swap)
            count += 1
    return count


cdef inline void settle(Region *regions, const Entry *sums, Py_ssize_t k) noexcept nogil:
    if sums == NULL:
        regions[k].value = regions[k].pull / regions[k].metric
    else:
        regions[k].value = entry_prox(sums[k], regions[k].pull, regions[k].metric)


cdef bint merge(Region *regions, Entry *sums, int32_t *parents, const Border *borders,
                Py_ssize_t count, double weightless) noexcept nogil:
    """Joins the regions whose step is rounding, or goes the wrong way. Says whether any were."""
    cdef bint merged = False
    cdef Py_ssize_t k
    cdef int32_t a, b
    cdef double noise
    for k in range(count):
        a, b = root_of(parents, borders[k].lower), root_of(parents, borders[k].upper)
        noise = ROUNDING * (regions[a].noise + regions[b].noise)
        if a == b or (min(regions[a].heaviest, regions[b].heaviest) > weightless and (
                regions[b].value - regions[a].value) * (regions[a].metric + regions[b].metric)
                > noise):
            continue
        a, b = min(a, b), max(a, b)
        parents[b] = a
        regions[a].pull += regions[b].pull
        regions[a].metric += regions[b].metric
        regions[a].noise += regions[b].noise
        regions[a].heaviest = max(regions[a].heaviest, regions[b].heaviest)
        if sums != NULL:
            absorb(sums + a, sums[b])
        settle(regions, sums, a)
        merged = True
    return merged
