"""Codes that stand for several entries: the products of numbers and B-splines, made as they are
read."""

cdef enum:
    MOST_ENTRIES = 256  # of one code, which wait on the stack
    CUBIC = 3  # the usual degree, for which the compiler unrolls the recursion

globals().update(MOST_ENTRIES=MOST_ENTRIES)  # for Python


class Multiplier(namedtuple("Multiplier", "source knots degree stride", defaults=((), 0, 0))):
    """A column of `Coded.places`. Without knots, it is a number that multiplies the code's entries.

    With them, it is the index of a row's interval plus its share of the way across. Each entry then
    becomes degree + 1, `stride` columns apart. The knots go on for `degree` more at either end.
    """

    def steps(self):
        """For each interval, the shares of Cox and de Boor's recursion, as lines in that share."""
        knots, degree = np.asarray(self.knots, float), self.degree
        left = np.arange(degree, len(knots) - degree - 1)[:, None]
        order, entry = np.tril_indices(degree)
        first, last = knots[left - order + entry], knots[left + 1 + entry]
        rises = np.broadcast_arrays(knots[left] - first, knots[left + 1] - knots[left])
        return np.ascontiguousarray(np.stack(rises / (last - first), axis=2))


cdef inline void splines(const double *steps, Py_ssize_t degree, double share,
                         double *out) noexcept nogil:
    """The B-splines that are not zero on an interval. Each step splits a value between two."""
    cdef Py_ssize_t order, k
    cdef double carried, moved
    out[0] = 1
    for order in range(1, degree + 1):
        carried = 0
        for k in range(order):
            moved = out[k] * (steps[0] + share * steps[1])
            out[k], carried = carried + (out[k] - moved), moved
            steps += 2
        out[order] = carried


@cython.final
cdef class Expansion:
    """The multipliers of each code."""

    def __init__(self, multipliers, Py_ssize_t width):
        cdef Py_ssize_t k = 0, count, slot
        cdef const double[:, :, ::1] steps
        self.width, self.owner = width, []
        self.firsts = np.cumsum([0, *map(len, multipliers)], dtype=np.intp)
        self.spans = np.zeros(len(multipliers), np.intp)
        self.sides = <Operand *> PyMem_Malloc((sum(map(len, multipliers)) + 1) * sizeof(Operand))
        if self.sides == NULL:
            raise MemoryError
        for slot, own in enumerate(multipliers):
            count, stride = 1, 2 ** 31
            for each in own:
                if not (0 <= each.source < width and each.degree >= 0):
                    raise ValueError("X has a multiplier that is not among its places")
                self.sides[k] = Operand(each.source, each.degree, each.stride, 0, NULL)
                count *= each.degree + 1
                if each.degree:
                    if not (0 < each.degree * each.stride < stride and count <= MOST_ENTRIES
                            and len(each.knots) > 2 * each.degree + 1):
                        raise ValueError("X has splines that overlap, or are too many")
                    steps, stride = each.steps(), each.stride
                    self.owner.append(steps)
                    self.sides[k].last, self.sides[k].steps = len(steps) - 1, &steps[0, 0, 0]
                    self.spans[slot] += each.degree * stride
                k += 1
            self.entries += count

    def __dealloc__(self):
        PyMem_Free(self.sides)

    cdef Py_ssize_t expand(self, Py_ssize_t slot, int32_t column, const double *places,
                           double *values, int32_t *columns) noexcept nogil:
        """Writes the entries of a row's code in rising order, and counts them."""
        cdef double basis[MOST_ENTRIES]
        cdef Py_ssize_t count = 1, size, interval, s, a, k
        cdef double place, value
        cdef const Operand *side
        cdef const double *steps
        values[0], columns[0] = 1, column
        for s in range(self.firsts[slot], self.firsts[slot + 1]):
            side = self.sides + s
            place, size = places[side.source], side.degree + 1
            if not side.degree:
                for a in range(count):
                    values[a] *= place
                continue
            interval = <Py_ssize_t> min(place, <double> side.last) if place > 0 else 0
            steps = side.steps + interval * side.degree * size
            if side.degree == CUBIC:
                splines(steps, CUBIC, place - interval, basis)
            else:
                splines(steps, side.degree, place - interval, basis)
            for a in range(count - 1, -1, -1):
                value, column = values[a], columns[a]
                for k in range(size):
                    values[a * size + k] = value * basis[k]
                    columns[a * size + k] = column + <int32_t> (k * side.stride)
            count *= size
        return count


cdef void add_products(Rows X, Py_ssize_t start, Py_ssize_t stop, const double *vector, double *out,
                       bint transposed) noexcept nogil:
    """As `add_coded`, for codes with multipliers."""
    cdef double values[MOST_ENTRIES]
    cdef int32_t columns[MOST_ENTRIES]
    cdef Row row = Row(&values[0], &columns[0], 0)
    cdef Py_ssize_t i, k
    for k in range(X.n_codes):
        for i in range(start, stop):
            row.count = X.products.expand(k, code(X.codes, X.long_codes, i * X.n_codes + k),
                                          X.places + i * X.products.width, values, columns)
            if transposed:
                row_axpy(row, vector[i - start], out)
            else:
                out[i - start] += row_dot(row, vector)
