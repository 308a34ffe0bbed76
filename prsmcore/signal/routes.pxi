"""Mends a graph's dual point: a node's pull beyond what it can take is routed to one with room.

Only the gap's size depends on this. All sums are exact, so a node that can take nothing, as one
that is not observed, is left with exactly nothing.
"""

cdef double ROOMY = 0.99  # of its slopes: a link with a smaller u can carry more
cdef double AMPLE = 4  # times the largest excess: the room of a node at which routes may end

cdef enum:
    UNSEEN = -2
    ROOT = -1


@cython.final
cdef class Rerouter:
    """Lists each node's link ends: 2 k for the tail of link k, and 2 k + 1 for its head."""

    cdef Graph graph
    cdef Py_ssize_t[::1] firsts, ends

    def __init__(self, Graph graph):
        self.graph = graph
        nodes = np.asarray(graph.nodes)
        links = np.delete(np.arange(graph.size), np.asarray(graph.starts[1:]) - 1)
        degrees = np.bincount(np.append(nodes[links], nodes[links + 1]), minlength=graph.n)
        self.firsts = np.append(0, degrees.cumsum())
        self.ends = np.empty(2 * len(links), np.intp)
        cdef Py_ssize_t[::1] cursors = np.array(self.firsts), listed = links
        cdef Py_ssize_t k, side, j
        for k in range(listed.shape[0]):
            for side in range(2):
                j = graph.nodes[listed[k] + side]
                self.ends[cursors[j]] = 2 * listed[k] + side
                cursors[j] += 1

    def mended(self, given, const double[:] least, const double[:] most):
        """A copy of u, with each node's pull -D'u within [least, most] if routes allow."""
        degree = np.diff(self.firsts).max()
        cdef double quantum = np.spacing(4 * degree * np.abs(given).max()), kept, excess
        result = np.trunc(given / quantum) * quantum
        pulls = self.graph.pulls(result)[0]
        rooms = np.minimum(pulls - least, most - pulls)
        cdef Py_ssize_t[::1] parents = np.where(rooms > -AMPLE * rooms.min(), ROOT, UNSEEN)
        cdef int32_t[::1] queue = np.empty(self.graph.n, np.int32)
        cdef double[::1] u = result, pull = pulls
        cdef Py_ssize_t k, j, end
        with nogil:
            self.grow_forest(&u[0], &parents[0], &queue[0])
            for k in range(self.graph.n - 1, -1, -1):
                j = queue[k]
                end = parents[j]
                if end != ROOT:
                    kept = trunc(min(max(pull[j], least[j]), most[j]) / quantum) * quantum
                    excess = pull[j] - kept
                    u[end // 2] += -excess if end & 1 else excess
                    pull[self.graph.nodes[end // 2 + (end & 1)]] += excess
        return result

    cdef void grow_forest(self, const double *u, Py_ssize_t *parents,
                          int32_t *queue) noexcept nogil:
        """Searches breadth first from the roots, through a full link only if no roomy one is left.
        Each node's parent is the other end of the link that reached it."""
        cdef Py_ssize_t n = self.graph.n, count = 0, eager = 0, patient = 0, unseen = 0, j, k, end
        cdef bint roomy_only
        for j in range(n):
            queue[count] = <int32_t> j
            count += parents[j] == ROOT
        while count < n:
            if patient == count:  # a part of the graph that has no root
                while parents[unseen] != UNSEEN:
                    unseen += 1
                parents[unseen], queue[count] = ROOT, <int32_t> unseen
                count += 1
            roomy_only = eager < count
            j = queue[eager if roomy_only else patient]
            for k in range(self.firsts[j], self.firsts[j + 1]):
                end = self.ends[k]
                if self.reaches(end, u, parents, roomy_only):
                    queue[count] = self.graph.nodes[end // 2 + 1 - (end & 1)]
                    parents[queue[count]] = end
                    count += 1
                    if not roomy_only:
                        break
            else:
                eager += roomy_only
                patient += not roomy_only

    cdef inline bint reaches(self, Py_ssize_t end, const double *u, const Py_ssize_t *parents,
                             bint roomy_only) noexcept nogil:
        cdef Py_ssize_t k = end // 2
        if parents[self.graph.nodes[k + 1 - (end & 1)]] != UNSEEN:
            return False
        return not roomy_only or (
            ROOMY * at(self.graph.low, k) < u[k] < ROOMY * at(self.graph.high, k))
