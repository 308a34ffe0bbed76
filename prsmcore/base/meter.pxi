"""A solve's clock and its count of passes over X, which kernels keep without the GIL."""

cdef double WORK_BETWEEN_CHECKS = 2e7  # operations: some tens of milliseconds


cdef class Meter:
    """Only Ctrl-C stops the work on a plain meter. A subclass with limits raises in `spend` and in
    `check`. If it is not `limited`, kernels count their passes without calling it."""

    def __init__(self, bint limited=False):
        self.limited = limited
        self.counting = True
        self.started = perf_counter()

    @property
    def seconds(self):
        return perf_counter() - self.started

    def check(self):
        """Raises if the work must stop."""

    cdef int count(self, double passes, double pass_work) except -1 nogil:
        """Called before that share of a pass, which as a whole takes that many operations."""
        if self.limited:
            with gil:
                self.spend(passes)
        elif self.counting:
            self.passes += passes
        return self.tick(passes * pass_work)

    cdef int tick(self, double work) except -1 nogil:
        """Counts that many operations, and says whether a check was due."""
        self.work += work
        if not self.work > WORK_BETWEEN_CHECKS:
            return False
        self.work = 0
        with gil:
            PyErr_CheckSignals()
            self.check()
        return True

    def next_point(self):
        self.restart()

    cdef void restart(self) noexcept nogil:
        """Each point of a path has its own passes and seconds, but they share the time limit."""
        cdef double now = perf_counter()
        self.earlier += now - self.started
        self.passes, self.started = 0, now
