"""Counts work without the GIL, and reports it to a solve's budget now and then."""

cdef extern from "<time.h>" nogil:
    cdef struct timespec:
        long tv_sec, tv_nsec
    int TIME_UTC
    int timespec_get(timespec *, int)

cdef double WORK_BETWEEN_REPORTS = 2e7  # operations: some tens of milliseconds


cdef double now() noexcept nogil:
    cdef timespec moment
    timespec_get(&moment, TIME_UTC)
    return moment.tv_sec + 1e-9 * moment.tv_nsec


@cython.final
cdef class Meter:
    """The budget decides when to stop, by raising. Under a limit, it hears of every pass. Without
    a budget, only Ctrl-C stops the work."""

    def __init__(self, budget=None, double pass_work=0):
        self.budget = budget
        self.limited = budget is not None and budget.limited
        self.pass_work = pass_work

    cdef int start(self) except -1:
        """Takes up the budget's counts."""
        self.spent = self.budget.passes
        self.origin = now() - self.budget.seconds
        self.budget.check()
        return 0

    cdef int spend(self, double passes) except -1 nogil:
        """Called before that share of X is read."""
        if self.limited:
            with gil:
                self.budget.spend(passes)
        self.spent += passes
        return self.tick(passes * self.pass_work)

    cdef int tick(self, double work) except -1 nogil:
        """Counts that many operations, and says whether a report was due."""
        self.work += work
        if not self.work > WORK_BETWEEN_REPORTS:
            return False
        self.work = 0
        self.raised = True
        with gil:
            PyErr_CheckSignals()
            if self.budget is not None:
                self.budget.check()
        self.raised = False
        return True

    cdef int next_point(self) except -1 nogil:
        self.spent = 0
        self.origin = now()
        if self.limited:
            with gil:
                self.budget.next_point()
                self.budget.check()
        return 0

    cdef int settle(self) except -1:
        """Brings the budget up to date, before Python uses it."""
        if not self.limited:
            self.budget.set_counts(self.spent, self.seconds())
        return 0

    cdef double seconds(self) noexcept nogil:
        return now() - self.origin
