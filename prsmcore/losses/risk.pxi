"""Cox's partial likelihood, in linear time on rows that are sorted once.

The rows run through each stratum from the latest time back, in groups that share their time and
whether it is an event, the censored first. With r = weight * exp(t), let T be a group's sum of r
and P that of the stratum's earlier groups. A group of events with the weight W has the terms

    c log(P + phi T):    c = W and phi = 1 (Breslow), or c = W / d and phi = 1/d, ..., 1 (Efron)

less its weighted sum of t. Vectors over the rows are in that order.

A group's r are counted from its `top`, which is never far above the largest t at risk, so that one
far row does not make the risk sets without it underflow. Its `decay` converts from the last top.
"""

cdef double LEAST_RISK = 1e-140  # of the top's r: its square is not yet subnormal
cdef double TOP_RANGE = 30  # of t below its top, which would otherwise cost the loss its digits


@cython.final
cdef class RiskSets:
    cdef const Py_ssize_t[::1] starts  # of the groups, and the end
    cdef const Py_ssize_t[::1] strata  # their first groups, and the end
    cdef const Py_ssize_t[::1] terms  # of each group; none if it is censored
    cdef const double[::1] weights
    cdef double[::1] masses  # W

    def __init__(self, starts, strata, terms, weights):
        self.starts, self.strata, self.terms, self.weights = starts, strata, terms, weights
        self.masses = np.add.reduceat(weights, starts[:len(terms)])


@cython.final
cdef class Risks:
    """The risk sums at one predictor. `excess` is the loss less its infimum, and infinite if a sum
    underflows.

    `divergence` is Pearson's, of the events that were seen from those that are expected.
    """

    cdef RiskSets sets
    cdef double[::1] r, totals, decays
    cdef readonly object slopes, hazards, tops
    cdef readonly double excess, divergence, squares, size

    def __init__(self, RiskSets sets, const double[::1] t):
        cdef Py_ssize_t n = t.shape[0], groups = sets.terms.shape[0], s, g, i, k, first, last
        self.sets = sets
        self.r, self.slopes = np.empty(n), np.empty(n)
        self.totals, self.hazards = np.empty(groups), np.zeros(groups)
        self.tops, self.decays = np.empty(groups), np.empty(groups)
        cdef double[::1] slopes = self.slopes, hazards = self.hazards, own = np.zeros(groups)
        cdef double[::1] tops = self.tops
        cdef double before, total, inverse, share, phi, risk, later, expected
        cdef double excess = 0, divergence = 0, squares = 0
        with nogil:
            for s in range(sets.strata.shape[0] - 1):
                self.lower(sets.strata[s], sets.strata[s + 1], &t[0], &tops[0])
        np.exp(self.r, out=np.asarray(self.r))  # several times as fast as a loop
        with nogil:
            for s in range(sets.strata.shape[0] - 1):
                first, last = sets.strata[s], sets.strata[s + 1]
                before = later = 0
                for g in range(first, last):
                    before *= self.decays[g]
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
                    self.totals[g] = total
                    before += total
                for g in range(last - 1, first - 1, -1):
                    for i in range(sets.starts[g], sets.starts[g + 1]):
                        expected = self.r[i] * (later + own[g])
                        slopes[i] = expected - sets.weights[i] * (sets.terms[g] > 0)
                        squares += (2 * expected - slopes[i]) ** 2 / sets.weights[i]
                    later = (later + hazards[g]) * self.decays[g]
        self.excess = max(excess, 0.) if excess < INFINITY else INFINITY
        self.divergence, self.squares = divergence, squares

    cdef void lower(self, Py_ssize_t first, Py_ssize_t last, const double *t,
                    double *tops) noexcept nogil:
        """Chooses the tops of one stratum's groups, and leaves t less its top in r."""
        cdef const Py_ssize_t *starts = &self.sets.starts[0]
        cdef double top = -INFINITY, size = self.size
        cdef Py_ssize_t g, i
        for g in range(first, last):
            for i in range(starts[g], starts[g + 1]):
                top, size = max(top, t[i]), max(size, fabs(t[i]))
            tops[g], self.decays[g] = top, 1
        for g in range(last - 1, first - 1, -1):
            if tops[g] < top - TOP_RANGE:
                self.decays[g + 1], top = exp(tops[g] - top), tops[g]
            tops[g] = top
            for i in range(starts[g], starts[g + 1]):
                self.r[i] = t[i] - top
        self.size = size


@cython.final
cdef class Spread:
    """The sum over the terms of (c / (P + phi T))^power times the risk set's sum of squared
    deviations, its rows weighted by (phi r)^power. For a power of 1, that is the Hessian.

    It is a sum of squares: of each row from its group's mean, and of each group's mean from that of
    the groups before it.
    """

    cdef RiskSets sets
    cdef double[::1] r, totals, befores, within, between, decays

    def __init__(self, Risks risks, int power):
        cdef RiskSets sets = risks.sets
        self.sets = sets
        self.r = r = np.asarray(risks.r) ** power
        self.decays = np.asarray(risks.decays) ** power
        self.totals = np.add.reduceat(r, sets.starts[:sets.terms.shape[0]]) + LEAST_RISK ** 2
        self.befores, self.within, self.between = np.zeros((3, sets.terms.shape[0]))
        cdef double[::1] factors = np.zeros(sets.terms.shape[0])
        cdef double plain, before, later, factor, phi, part
        cdef Py_ssize_t s, g, k
        with nogil:
            for s in range(sets.strata.shape[0] - 1):
                plain = before = later = 0
                for g in range(sets.strata[s], sets.strata[s + 1]):
                    plain, before = plain * risks.decays[g], before * self.decays[g]
                    for k in range(sets.terms[g]):
                        phi = (k + 1.) / sets.terms[g]
                        factor = sets.masses[g] / sets.terms[g] / (plain + phi * risks.totals[g])
                        if power == 2:
                            factor, phi = factor * factor, phi * phi
                        part = phi * self.totals[g]
                        factors[g] += factor
                        self.within[g] += factor * phi
                        self.between[g] += factor * part * (before / (before + part))
                    self.befores[g] = before
                    plain += risks.totals[g]
                    before += self.totals[g]
                for g in range(sets.strata[s + 1] - 1, sets.strata[s] - 1, -1):
                    before, part = self.befores[g], self.totals[g]
                    self.within[g] += later
                    self.between[g] += later * part * (before / (before + part))
                    later = (later + factors[g]) * self.decays[g]

    def bounds(self):
        """Row weights whose plain sum of squares is no smaller."""
        return np.repeat(self.within, np.diff(self.sets.starts)) * self.r

    def times(self, const double[::1] v):
        """The product with v, and the sum of squares itself."""
        cdef RiskSets sets = self.sets
        result = np.empty(v.shape[0])
        cdef double[::1] out = result, pulls = np.empty(sets.terms.shape[0])
        cdef double mean, earlier, later, form = 0
        cdef Py_ssize_t s, g, i
        with nogil:
            for s in range(sets.strata.shape[0] - 1):
                earlier = later = 0
                for g in range(sets.strata[s], sets.strata[s + 1]):
                    mean = 0
                    for i in range(sets.starts[g], sets.starts[g + 1]):
                        mean += self.r[i] * v[i]
                    mean /= self.totals[g]
                    for i in range(sets.starts[g], sets.starts[g + 1]):
                        out[i] = self.within[g] * self.r[i] * (v[i] - mean)
                        form += out[i] * (v[i] - mean)
                    pulls[g] = self.between[g] * (mean - earlier)
                    form += pulls[g] * (mean - earlier)
                    earlier += (mean - earlier) * (
                        self.totals[g] / (self.befores[g] + self.totals[g]))
                for g in range(sets.strata[s + 1] - 1, sets.strata[s] - 1, -1):
                    for i in range(sets.starts[g], sets.starts[g + 1]):
                        out[i] += self.r[i] * (pulls[g] / self.totals[g] - later)
                    later += pulls[g] / self.befores[g] if pulls[g] else 0
                    later *= self.decays[g]
        return result, form

    def fold(self, Py_ssize_t start, const double[:, ::1] rows, double[:, ::1] means):
        """Turns the next rows of some columns into rows whose Gram matrix is that sum, by Welford's
        updates. `means` carries the group's and the earlier groups' from call to call."""
        cdef RiskSets sets = self.sets
        cdef Py_ssize_t width = rows.shape[1], count = 0, i, j, at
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
                for j in range(width):
                    step = means[0, j] - means[1, j]
                    out[count, j] = root * step
                    means[1, j] = means[0, j] if share == 1 else means[1, j] + share * step
                count, mass, g = count + 1, 0, g + 1
        return result[:count]
