from prsmcore._prox cimport Entry


# A vector, or with a step of 0, one number that stands for all its entries
cdef struct Values:
    const double *data
    Py_ssize_t step

# Link k charges z = w[k + 1] - w[k] by high z where it rises, and by low z where it falls. Then
# low <= 0 <= high bound its dual variable u, and an infinite one forbids that direction.
cdef struct Chain:
    Py_ssize_t n
    double *pull
    Values metric, low, high
    double cap  # on |u|, if known: larger slopes count as infinite, which spares the digits
    const Entry *entries  # may be NULL


cdef inline Values values_of(const double[:] vector) noexcept nogil:
    return Values(&vector[0], vector.strides[0] // <Py_ssize_t> sizeof(double))


cdef inline double at(Values values, Py_ssize_t k) noexcept nogil:
    return values.data[k * values.step]


cdef inline Values skip(Values values, Py_ssize_t k) noexcept nogil:
    return Values(values.data + k * values.step, values.step)


cdef bint solve_chain(Chain chain, double *w, double *u, double *work) noexcept nogil
cdef bint solve_chain_near(Chain chain, const double *hint, double *w, double *u) noexcept nogil
