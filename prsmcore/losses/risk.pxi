"""Cox's partial likelihood, in linear time on entries that are sorted once.

The entries come in groups, which form a forest in preorder. A group is either events of one time
and stratum, or rows without an event there. At risk with it are the groups on its way to the root.
If all rows are at risk from the start, each is one entry, and a stratum is a chain from its latest
time back. See prsm/_losses/timeline.py.

With r = weight * exp(t), let T be a group's sum of r and P that of its ancestors. A group of events
with the weight W has the terms

    c log(P + phi T):    c = W and phi = 1 (Breslow), or c = W / d and phi = 1/d, ..., 1 (Efron)

less its weighted sum of t. Nothing is ever taken out of a sum, so none cancels.

A group's r are counted from its `top`, which is never far above the largest t at risk, so that one
far row does not make the risk sets without it underflow. Its `decay` converts from its parent's.
"""

cdef double LEAST_RISK = 1e-140  # of the top's r: its square is not yet subnormal
cdef double TOP_RANGE = 30  # of t below its top, which would otherwise cost the loss its digits


@cython.final
cdef class RiskSets:
    cdef const Py_ssize_t[::1] starts  # of the groups, and the end
    cdef const Py_ssize_t[::1] parents  # -1 for a root
    cdef const Py_ssize_t[::1] lines  # where `Spread.fold` keeps each one's mean for its children
    cdef const Py_ssize_t[::1] terms  # of each group; none unless it is events
    cdef const double[::1] weights
    cdef double[::1] masses  # W
    cdef double copies  # the most entries of one row

    def __init__(self, starts, parents, lines, terms, weights, double copies):
        self.starts, self.parents, self.lines, self.terms = starts, parents, lines, terms
        self.weights, self.copies = weights, copies
        self.masses = np.add.reduceat(weights, starts[:len(terms)])


@cython.final
cdef class Risks:
    """The risk sums at one predictor. `excess` is the loss less its infimum, and infinite if a sum
    underflows.

    `divergence` is Pearson's, of the events that were seen from those that are expected.
    """

    cdef RiskSets sets
    cdef double[::1] r, totals, befores, decays
    cdef readonly object slopes, hazards, tops
    cdef readonly double excess, divergence, squares, size

    def __init__(self, RiskSets sets, const double[::1] t):
        cdef Py_ssize_t n = t.shape[0], groups = sets.terms.shape[0], g, parent, i, k
        self.sets = sets
        self.r, self.slopes = np.empty(n), np.empty(n)
        self.totals, self.befores, self.decays, self.tops = np.empty((4, groups))
        self.hazards = np.zeros(groups)
        cdef double[::1] slopes = self.slopes, hazards = self.hazards, tops = self.tops
        cdef double[::1] own = np.zeros(groups), laters = np.zeros(groups)
        cdef double before, total, inverse, share, phi, risk, expected
        cdef double excess = 0, divergence = 0, squares = 0
        with nogil:
            self.lower(&t[0], &tops[0])
        np.exp(self.r, out=np.asarray(self.r))  # several times as fast as a loop
        with nogil:
            for g in range(groups):
                parent, before = sets.parents[g], 0
                if parent >= 0:
                    before = (self.befores[parent] + self.totals[parent]) * self.decays[g]
                total = inverse = 0
                for i in range(sets.starts[g], sets.starts[g + 1]):
                    self.r[i] *= sets.weights[i]
                    total += self.r[i]
                    if sets.terms[g]:
                        excess -= sets.weights[i] * (t[i] - tops[g])
                        inverse += sets.weights[i] * (sets.weights[i] / self.r[i])
                for k in range(sets.terms[g]):
                    share, phi = sets.masses[g] / sets.terms[g], (k + 1.) / sets.terms[g]
                    risk = before + phi * total
                    excess += share * log(risk / (phi * sets.masses[g])) if (
                        risk > LEAST_RISK * sets.masses[g]) else INFINITY
                    divergence += share * risk / phi * inverse / sets.masses[g] ** 2
                    hazards[g] += share / risk
                    own[g] += share * phi / risk
                self.befores[g], self.totals[g] = before, total
            for g in range(groups - 1, -1, -1):
                for i in range(sets.starts[g], sets.starts[g + 1]):
                    expected = self.r[i] * (laters[g] + own[g])
                    slopes[i] = expected - sets.weights[i] * (sets.terms[g] > 0)
                    squares += (2 * expected - slopes[i]) ** 2 / sets.weights[i]
                if sets.parents[g] >= 0:
                    laters[sets.parents[g]] += (laters[g] + hazards[g]) * self.decays[g]
        self.excess = max(excess, 0.) if excess < INFINITY else INFINITY
        # A row's slope is the sum of its entries', and a sum over those has more terms to round.
        self.divergence, self.squares = divergence, squares * sets.copies ** 2

    cdef void lower(self, const double *t, double *tops) noexcept nogil:
        """Chooses the tops, and leaves t less its top in r. A parent takes a child's if it can."""
        cdef const Py_ssize_t *starts = &self.sets.starts[0]
        cdef const Py_ssize_t *parents = &self.sets.parents[0]
        cdef double *largest = &self.totals[0]  # at risk with each group
        cdef Py_ssize_t groups = self.totals.shape[0], g, i
        cdef double top, size = 0
        for g in range(groups):
            top = largest[parents[g]] if parents[g] >= 0 else -INFINITY
            for i in range(starts[g], starts[g + 1]):
                top, size = max(top, t[i]), max(size, fabs(t[i]))
            tops[g] = largest[g] = top
        for g in range(groups - 1, -1, -1):
            if parents[g] >= 0 and not largest[parents[g]] < tops[g] - TOP_RANGE:
                tops[parents[g]] = max(tops[parents[g]], tops[g])
        for g in range(groups):
            top = tops[parents[g]] if parents[g] >= 0 else tops[g]
            self.decays[g] = 1 if top == tops[g] else exp(top - tops[g])
            for i in range(starts[g], starts[g + 1]):
                self.r[i] = t[i] - tops[g]
        self.size = size


@cython.final
cdef class Spread:
    """The sum over the terms of (c / (P + phi T))^power times the risk set's sum of squared
    deviations, its entries weighted by (phi r)^power. For a power of 1, that is the Hessian.

    It is a sum of squares: of each entry from its group's mean, and of each group's mean from that
    of its ancestors.
    """

    cdef RiskSets sets
    cdef double[::1] r, totals, befores, within, between, decays

    def __init__(self, Risks risks, int power):
        cdef RiskSets sets = risks.sets
        cdef Py_ssize_t groups = sets.terms.shape[0], g, parent, k
        self.sets = sets
        self.r = r = np.asarray(risks.r) ** power
        self.decays = np.asarray(risks.decays) ** power
        self.totals = np.add.reduceat(r, sets.starts[:groups]) + LEAST_RISK ** 2
        self.befores, self.within, self.between = np.zeros((3, groups))
        cdef double[::1] factors = np.zeros(groups), laters = np.zeros(groups)
        cdef double before, factor, phi, part
        with nogil:
            for g in range(groups):
                parent, before = sets.parents[g], 0
                if parent >= 0:
                    before = (self.befores[parent] + self.totals[parent]) * self.decays[g]
                for k in range(sets.terms[g]):
                    phi = (k + 1.) / sets.terms[g]
                    factor = sets.masses[g] / sets.terms[g] / (
                        risks.befores[g] + phi * risks.totals[g])
                    if power == 2:
                        factor, phi = factor * factor, phi * phi
                    part = phi * self.totals[g]
                    factors[g] += factor
                    self.within[g] += factor * phi
                    self.between[g] += factor * part * (before / (before + part))
                self.befores[g] = before
            for g in range(groups - 1, -1, -1):
                before, part = self.befores[g], self.totals[g]
                self.within[g] += laters[g]
                self.between[g] += laters[g] * part * (before / (before + part))
                if sets.parents[g] >= 0:
                    laters[sets.parents[g]] += (laters[g] + factors[g]) * self.decays[g]

    def bounds(self):
        """Weights of the entries whose plain sum of squares is no smaller."""
        return np.repeat(self.within, np.diff(self.sets.starts)) * self.r

    def times(self, const double[::1] v):
        """The product with v, and the sum of squares itself."""
        cdef RiskSets sets = self.sets
        cdef Py_ssize_t groups = sets.terms.shape[0], g, i
        result = np.empty(v.shape[0])
        cdef double[::1] out = result, pulls, means, laters
        pulls, means, laters = np.zeros((3, groups))
        cdef double mean, earlier, later, form = 0
        with nogil:
            for g in range(groups):
                mean, earlier = 0, means[sets.parents[g]] if sets.parents[g] >= 0 else 0
                for i in range(sets.starts[g], sets.starts[g + 1]):
                    mean += self.r[i] * v[i]
                mean /= self.totals[g]
                for i in range(sets.starts[g], sets.starts[g + 1]):
                    out[i] = self.within[g] * self.r[i] * (v[i] - mean)
                    form += out[i] * (v[i] - mean)
                pulls[g] = self.between[g] * (mean - earlier)
                form += pulls[g] * (mean - earlier)
                means[g] = earlier + (mean - earlier) * (
                    self.totals[g] / (self.befores[g] + self.totals[g]))
            for g in range(groups - 1, -1, -1):
                for i in range(sets.starts[g], sets.starts[g + 1]):
                    out[i] += self.r[i] * (pulls[g] / self.totals[g] - laters[g])
                if sets.parents[g] >= 0:
                    later = laters[g] + (pulls[g] / self.befores[g] if pulls[g] else 0)
                    laters[sets.parents[g]] += later * self.decays[g]
        return result, form

    def first_means(self, Py_ssize_t width):
        return np.zeros((np.max(self.sets.lines) + 1, width))

    def fold(self, Py_ssize_t start, const double[:, ::1] rows, double[:, ::1] means):
        """Turns the next entries of some columns into rows whose Gram matrix is that sum, by
        Welford's updates. From call to call, `means` carries the group's and its ancestors'."""
        cdef RiskSets sets = self.sets
        cdef Py_ssize_t width = rows.shape[1], count = 0, i, j, at, line, above
        cdef Py_ssize_t g = np.searchsorted(sets.starts, start, "right") - 1
        cdef double mass = np.sum(self.r[sets.starts[g]:start]), share, root, step
        result = np.empty((rows.shape[0] + 1, width))
        cdef double[:, ::1] out = result
        with nogil:
            for i in range(rows.shape[0]):
                at = start + i
                share = self.r[at] / (mass + self.r[at]) if mass else 1
                root = sqrt(self.within[g] * mass * share)
                mass += self.r[at]
                for j in range(width):
                    step = rows[i, j] - means[0, j]
                    out[count, j] = root * step
                    means[0, j] = rows[i, j] if share == 1 else means[0, j] + share * step
                count += at > sets.starts[g]
                if at + 1 < sets.starts[g + 1]:
                    continue
                share = self.totals[g] / (self.befores[g] + self.totals[g])
                root = sqrt(self.between[g])
                line = sets.lines[g]
                above = sets.lines[sets.parents[g]] if sets.parents[g] >= 0 else line
                for j in range(width):
                    step = means[0, j] - means[above, j]
                    out[count, j] = root * step
                    means[line, j] = means[0, j] if share == 1 else means[above, j] + share * step
                count, mass, g = count + 1, 0, g + 1
        return result[:count]
