"""Chooses the direct engine's working set. The proof still covers all the columns."""

cdef double NEAR_MISS = 0.1  # of its L1 weight: a column this close to entering comes along
cdef double RANKED_NEAR_MISS = 0.02  # under a sorted norm, where they add up
cdef double OVERSIZE = 2  # a set this much larger than needed is worth copying anew


cdef int ascending(const void *a, const void *b) noexcept nogil:
    return 1 if (<const Py_ssize_t *> a)[0] > (<const Py_ssize_t *> b)[0] else -1


@cython.final
cdef class Screen:
    """`settled` says that no column outside the set wanted to enter at the last update.

    The `kept` columns always lead the set. A group is a candidate by its first column.
    """

    cdef Fit fit
    cdef PenaltyTable table
    cdef Py_ssize_t first_size, support
    cdef double crowd
    cdef double width  # the columns of a candidate, on average
    cdef const Py_ssize_t[::1] kept
    cdef Py_ssize_t[::1] candidates
    cdef double[::1] scores
    cdef bint settled, restarted

    def __init__(self, Fit fit, PenaltyTable table, Py_ssize_t first_size, double crowd, kept):
        """More violators than `crowd`, in columns, raise `Outgrown` at once."""
        self.crowd = crowd
        self.fit = fit
        self.table = table
        self.first_size = first_size
        self.kept = kept
        self.width = 1
        if table.groups:
            self.width = fit.p / <double> (fit.p - table.members.shape[0] + table.groups)
        self.candidates = np.empty(fit.p + 1, np.intp)
        self.scores = np.empty(fit.p)

    cdef bint is_inside(self, Py_ssize_t j) noexcept nogil:
        return self.fit.position[j] >= 0

    cdef Py_ssize_t add_support(self, const double *x, bint everything,
                                Py_ssize_t count) noexcept nogil:
        """Appends to the `count` candidates those outside the set that are not zero."""
        cdef Py_ssize_t j
        for j in range(self.fit.p):
            if self.table.roles[j] & GROUPED:
                if self.table.group(j)[0] != j or not everything and self.table.is_zero(j, x):
                    continue
            elif not (everything or x[j]):
                continue
            self.candidates[count] = j
            count += not self.is_inside(j)
        return count

    cdef Py_ssize_t score(self, const double *x, const Py_ssize_t *listed, const double *pulls,
                          Py_ssize_t length) noexcept nogil:
        """Lists the zeros that violate the KKT conditions, or nearly so, with their violations.

        Counts the support, and returns the length of that list.
        """
        cdef Py_ssize_t count = 0, k = 0, span, i, j
        cdef double violation, weight, size, threshold = self.threshold(listed, pulls, length)
        while k < length:
            j, span = listed[k], self.table.span(listed[k])
            k += span
            if not self.table.is_zero(j, x):
                self.support += 1
                continue
            if self.table.roles[j] & GROUPED:
                weight, violation, size = self.table.radius(j), 0, 0
                for i in range(k - span, k):
                    violation += (soft_threshold(pulls[i], coef_l1(self.table, listed[i]))
                                  / self.table.scales[listed[i]]) ** 2
                    size += self.fit.mean_squares[listed[i]] / self.table.scales[listed[i]] ** 2
                violation = sqrt(violation) - weight
            else:
                weight, size = coef_l1(self.table, j), self.fit.mean_squares[j]
                violation = entry_violation(coef_entry(self.table, j), 0, -pulls[k - 1])
                if self.table.roles[j] & RANKED:
                    violation, weight = self.ranked_size(j, pulls[k - 1]) - threshold, 0
            if violation > -NEAR_MISS * weight:
                self.candidates[count] = j
                self.scores[count] = violation / (sqrt(size) or 1)
                count += 1
        return count

    cdef inline double ranked_size(self, Py_ssize_t j, double pull) noexcept nogil:
        """What a pull leaves to the sorted norm, raised so that near misses come along."""
        pull = fabs(pull) * (1 + RANKED_NEAR_MISS) / self.table.strength
        return soft_threshold(pull, at(self.table.coefs.l1, j))

    cdef double threshold(self, const Py_ssize_t *listed, const double *pulls,
                          Py_ssize_t length) noexcept nogil:
        cdef Py_ssize_t k
        if self.table.ranks is None or not self.table.strength:
            return 0
        self.table.ranks.count = 0
        for k in range(length):
            if self.table.roles[listed[k]] & RANKED:
                self.table.ranks.add(self.ranked_size(listed[k], pulls[k]))
        return self.table.ranks.threshold()

    cdef int admit(self, Py_ssize_t count) except -1 nogil:
        """Admits the first candidates. Groups become their columns in place, from the back."""
        cdef Py_ssize_t total = 0, end, span, j, k
        for k in range(count):
            total += self.table.span(self.candidates[k])
        end = total
        for k in range(count - 1 if total > count else -1, -1, -1):
            j, span = self.candidates[k], self.table.span(self.candidates[k])
            end -= span
            memcpy(&self.candidates[end], self.table.group(j) if span > 1 else &j, span * sizeof(j))
        return self.fit.admit(&self.candidates[0], total) if total else 0

    cdef int admit_kept(self) except -1 nogil:
        return self.fit.admit(&self.kept[0], self.kept.shape[0]) if self.kept.shape[0] else 0

    cdef int admit_support(self, const double *x) except -1 nogil:
        if self.fit.count == 1:
            self.admit_kept()
        return self.admit(self.add_support(x, self.first_size >= self.fit.p, 0))

    cdef int update(self, const double *x, const Py_ssize_t *listed, const double *pulls,
                    Py_ssize_t length) except -1 nogil:
        """At most doubles the support, by the listed columns whose pull most exceeds their penalty.

        The list includes the support.
        """
        cdef Py_ssize_t count, outside = 0, room, k
        cdef Py_ssize_t violators = 0
        self.settled = True
        self.restarted = False
        if self.first_size >= self.fit.p:
            return 0
        self.support = 0
        count = self.score(x, listed, pulls, length)
        room = max(<Py_ssize_t> (self.first_size / self.width), self.support, 1)
        # With rows of C, the multipliers are not unique, and a dropped column may return for ever.
        self.restarted = not self.table.m and self.fit.count - self.first_size > (
            OVERSIZE * self.width * (self.support + min(count, room)))
        if self.restarted:
            self.fit.clear()
            self.admit_kept()
        for k in range(count):
            if not self.is_inside(self.candidates[k]):
                self.candidates[outside], self.scores[outside] = self.candidates[k], self.scores[k]
                violators += self.scores[k] > 0
                outside += 1
        if violators * self.width > self.crowd:
            with gil:
                raise Outgrown("most of the columns of a large X want to enter the model")
        if not (violators or self.restarted):
            return 0
        count = min(outside, room)
        self.keep_best(outside, count)
        for k in range(count, outside):
            self.settled &= self.scores[k] <= 0
        if self.restarted:
            count = self.add_support(x, False, count)
        qsort(&self.candidates[0], count, sizeof(Py_ssize_t), ascending)
        return self.admit(count)

    cdef void keep_best(self, Py_ssize_t count, Py_ssize_t kept) noexcept nogil:
        """Moves the candidates with the highest scores to the front, by Hoare's selection."""
        cdef Py_ssize_t low = 0, high = count - 1, i, j
        cdef double pivot
        while kept < count and low < high:
            pivot = self.scores[(low + high) // 2]
            i, j = low, high
            while i <= j:
                while self.scores[i] > pivot:
                    i += 1
                while self.scores[j] < pivot:
                    j -= 1
                if i <= j:
                    self.scores[i], self.scores[j] = self.scores[j], self.scores[i]
                    self.candidates[i], self.candidates[j] = self.candidates[j], self.candidates[i]
                    i, j = i + 1, j - 1
            if kept <= j:
                high = j
            elif kept >= i:
                low = i
            else:
                return
