"""A loss whose formulas are Python functions of arrays."""


@cython.final
cdef class ArrayLoss(ScalarLoss):
    """It has no conjugate, and its values are not counted from their least.

    A kernel that holds no GIL cannot raise. It gets NaN, and the next call from Python raises.
    """

    by_arrays = True
    cdef object functions, failure

    def __init__(self, functions):
        """The value, the slope and the curvature, each a function of t and y."""
        self.functions = functions

    def __reduce__(self):
        return ArrayLoss, (self.functions,)

    cdef call(self, int order, t, y):
        failure, self.failure = self.failure, None
        if failure is not None:
            raise failure
        return self.functions[order](np.asarray(t), np.asarray(y))

    def values(self, t, y):
        return self.call(0, t, y)

    def slopes(self, t, y):
        return self.call(1, t, y)

    def curvatures(self, t, y, double majorant_weight):
        return self.call(2, t, y)

    def evaluate(self, t, y):
        return np.array([self.call(order, t, y) for order in range(3)])

    cdef void fill(self, int order, const double *t, const double *y, Py_ssize_t n,
                   double *out) noexcept with gil:
        if not n:
            return
        written = np.asarray(<double[:n]> out)
        try:
            written[:] = self.call(order, np.array(<double[:n]> t), np.array(<double[:n]> y))
        except BaseException as error:
            self.failure, written[:] = error, NAN

    cdef double one(self, int order, double t, double y) noexcept nogil:
        cdef double out
        self.fill(order, &t, &y, 1, &out)
        return out

    cdef double value(self, double t, double y) noexcept nogil:
        return self.one(0, t, y)

    cdef double slope(self, double t, double y) noexcept nogil:
        return self.one(1, t, y)

    cdef double curvature(self, double t, double y) noexcept nogil:
        return self.one(2, t, y)

    cdef void tile(self, const double *t, const double *y, Py_ssize_t n, double *value,
                   double *slope, double *curvature) noexcept nogil:
        self.fill(0, t, y, n, value)
        self.fill(1, t, y, n, slope)
        self.fill(2, t, y, n, curvature)

    cdef void curvature_tile(self, const double *t, const double *y, Py_ssize_t n,
                             double majorant_weight, double *out) noexcept nogil:
        self.fill(2, t, y, n, out)
