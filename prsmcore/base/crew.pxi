"""Shares the parts of a job between threads, without the GIL.

Waking a thread takes as long as a short pass, so a helper stays awake for a moment after each job.
Nobody waits for a helper that has not come: the caller takes whatever parts are left.
"""

cdef double PATIENCE = 2e-3  # seconds awake without work: several times what waking up takes


cdef class Crew:
    """Each part has two locks, which are free while it is on offer and once it is done. Each
    helper has one, which is free while it is away."""

    def __init__(self, Meter meter, Py_ssize_t parts, Py_ssize_t threads):
        cdef Py_ssize_t helpers = min(threads, parts) - 1, k
        self.meter = meter
        self.locks = <PyThread_type_lock *> PyMem_Malloc((2 * parts + helpers) * sizeof(void *))
        if self.locks == NULL:
            raise MemoryError
        self.parts, self.helpers = parts, helpers
        for k in range(2 * parts + helpers):
            self.locks[k] = PyThread_allocate_lock()
        for k in range(2 * parts + helpers):
            if self.locks[k] == NULL:
                raise MemoryError
            if k < 2 * parts:
                PyThread_acquire_lock(self.locks[k], NOWAIT_LOCK)

    def __dealloc__(self):
        cdef Py_ssize_t k
        for k in range(2 * self.parts + self.helpers):
            if self.locks[k] != NULL:
                PyThread_acquire_lock(self.locks[k], NOWAIT_LOCK)
                PyThread_release_lock(self.locks[k])
                PyThread_free_lock(self.locks[k])
        PyMem_Free(self.locks)

    cdef void work_on(self, Py_ssize_t part) noexcept nogil:
        """Does one part, whose result must not depend on the thread that calls it."""

    cdef bint take(self, Py_ssize_t part) noexcept nogil:
        if not PyThread_acquire_lock(self.locks[part], NOWAIT_LOCK):
            return False
        if not self.cancelled:
            self.work_on(part)
        PyThread_release_lock(self.locks[self.parts + part])
        return True

    def serve(self, Py_ssize_t helper):
        cdef double last_work = perf_counter()
        cdef Py_ssize_t part
        with nogil:
            while perf_counter() - last_work < PATIENCE:
                for part in range(self.parts - 1, -1, -1):  # so that parts tend to keep their core
                    if self.take(part):
                        last_work = perf_counter()
            PyThread_release_lock(self.locks[2 * self.parts + helper])

    cdef int share_out(self, double work) except -1 nogil:
        """Does all the parts, whose total is `work` operations, and returns once they are done."""
        cdef Py_ssize_t k
        cdef double start
        cdef int sleeps = NOWAIT_LOCK
        cdef bint raised = True
        self.cancelled = False
        for k in range(self.parts):
            PyThread_release_lock(self.locks[k])
        try:
            for k in range(self.helpers):
                if PyThread_acquire_lock(self.locks[2 * self.parts + k], NOWAIT_LOCK):
                    with gil:
                        start_helper(self.serve, k)
            for k in range(self.parts):
                if self.take(k):
                    self.meter.tick(work / self.parts)
            raised = False
        finally:
            self.cancelled = raised
            for k in range(self.parts):
                self.take(k)
            start = perf_counter()
            for k in range(self.parts, 2 * self.parts):
                while not PyThread_acquire_lock(self.locks[k], sleeps):
                    sleeps = WAIT_LOCK if perf_counter() - start > PATIENCE else NOWAIT_LOCK
        return 0
