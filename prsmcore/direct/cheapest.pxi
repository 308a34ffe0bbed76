"""Chooses among sweeps of the columns, the Gram matrix and the rows' space, by their work."""

cdef double LEAST_SWEEPS = 10  # that a model takes without a Gram matrix
cdef double FREE_WORK = 1e5  # is lost beside the call, and buys an exact answer
cdef double LARGE_GRAM = 4  # times the columns' entries: beyond, only its factor can repay it
cdef double PIVOTS = 0.25  # for each variable that can be free, on the way to a solution


@cython.final
cdef class Cheapest(Minimizer):
    """Sweeps the columns until that has cost as much as the Gram matrix would have."""

    cdef Sweeps by_columns
    cdef Minimizer by_gram
    cdef RowSpace by_rows  # None unless a ridge can free more columns than there are rows
    cdef Lines lines
    cdef double patience
    cdef double sweep_work  # the work of the sweeps that the Gram matrix would have spared
    cdef double sweeps_needed  # for one model, as far as is known
    cdef double gram_work  # of its last model

    def __init__(self, ColumnFit fit, Sweeps by_columns, Minimizer by_gram, RowSpace by_rows,
                 double patience):
        """Sweeps that spend that much work on one model raise `Outgrown`."""
        Minimizer.__init__(self, fit, by_gram.table, fit.p + 1)
        self.lines = fit.lines
        self.by_columns = by_columns
        self.by_gram = by_gram
        self.by_rows = by_rows
        self.patience = patience
        self.sweeps_needed = LEAST_SWEEPS

    cdef void forget(self) noexcept nogil:
        self.by_columns.forget()
        self.by_gram.forget()
        if not self.has_gram:  # with one, the sweeps have already shown themselves the dearer
            self.sweep_work = 0
        self.has_gram = False

    cdef int minimize(self, Quadratic model, Accuracy accuracy, double most_work) except -1 nogil:
        cdef Py_ssize_t free = 0, k
        cdef bint done = False
        for k in range(model.size if self.by_rows is not None else 0):
            free += not is_active(model.entries[k], model.v[k])
        if free > self.fit.n and self.table.strength:
            done = self.in_row_space(model, accuracy, self.by_rows.price(free))
        if not done:
            done = self.in_column_space(model, accuracy, most_work)
        self.sweeps = self.by_columns.sweeps + self.by_gram.sweeps
        self.sweeps += self.by_rows.sweeps if self.by_rows is not None else 0
        return done

    cdef int in_row_space(self, Quadratic model, Accuracy accuracy, double price) except -1 nogil:
        self.has_gram = False
        if price > self.sweeps_needed * self.lines.sweep_cost():
            if self.sweep(model, accuracy, price):
                return True
        self.ran |= BY_ROW_SPACE
        cdef bint done = self.by_rows.minimize(model, accuracy, INFINITY)
        self.work = self.by_rows.work
        return done

    cdef int sweep(self, Quadratic model, Accuracy accuracy, double most_work) except -1 nogil:
        self.ran |= BY_SWEEPS
        cdef bint done = self.by_columns.minimize(model, accuracy, min(most_work, self.patience))
        if not done and self.by_columns.work >= self.patience:
            with gil:
                raise Outgrown("sweeps of its columns are slower than epochs of its rows")
        memcpy(model.guess, model.v, model.size * sizeof(double))
        self.work = self.by_columns.work
        self.sweep_work += self.work
        self.sweeps_needed = max(self.work / self.lines.sweep_cost() * (1 if done else 2),
                                 LEAST_SWEEPS)
        return done

    cdef int in_column_space(self, Quadratic model, Accuracy accuracy,
                             double most_work) except -1 nogil:
        cdef double size = model.size, sweep = self.lines.sweep_cost()
        cdef double most = min(self.by_columns.most_work(), most_work)
        cdef double forming = self.lines.gram_cost(self.by_gram.known)
        cdef double price = forming + LEAST_SWEEPS * size * size
        cdef bint done = False
        if size * size > LARGE_GRAM * sweep:
            price += PIVOTS * min(size, self.fit.n) * size * size
            self.sweep_work = 0
            self.has_gram &= self.gram_work < self.sweeps_needed * sweep
        if size > self.by_gram.largest:
            price, self.has_gram = INFINITY, False
        self.work = 0
        if not self.has_gram and price > max(self.sweep_work, LEAST_SWEEPS * sweep, FREE_WORK):
            done = self.sweep(model, accuracy, min(price - self.sweep_work, most))
        if not done and self.work < most:
            self.ran |= BY_ACTIVE_SET
            self.has_gram = True
            done = self.by_gram.minimize(model, accuracy, most_work)
            self.gram_work = forming + self.by_gram.work
            self.work += self.gram_work
        return done

    cdef void correct(self, Quadratic model, const double *step,
                      const double *change) noexcept nogil:
        if self.has_gram:
            self.by_gram.correct(model, step, change)
