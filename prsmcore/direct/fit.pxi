"""The mean loss on centred columns, for the direct engine. tall.pxi and wide.pxi have its forms."""

# The loss's part in a proof, for theta = scaling * slopes, moved so as to cancel the free
# variables' residuals.
cdef struct LossSide:
    double gap, growths
    double spill  # bounds what that move adds to a column's gradient, over its root mean square
    double predictor_error


# Of theta's rooms. A fit that runs off to infinity needs all of one, and is left to the splitting
# engine, which names the columns.
cdef double FARTHEST_REACH = 0.5
cdef double SMALL_COPY = 1e6  # entries, which any proof may copy
cdef double KEPT_WEIGHT = 0.5  # of its weight in a factor: a row has as much for some path points


cdef inline double keep_squares(const double *values, Py_ssize_t n, const double *earlier,
                                double *out) noexcept nogil:
    """Writes the squares, and says whether any has fallen below its share of the earlier one."""
    cdef Py_ssize_t fallen = 0, i
    for i in range(n):
        out[i] = values[i] * values[i]
        fallen |= not out[i] >= KEPT_WEIGHT * earlier[i]
    return fallen


cdef enum RowJob:
    PASS, ROOMS, FENCHEL


cdef class Fit(Crew):
    """The mean loss of a `Dataset` and its one `Block`. The parts of a sum are added in one order,
    whatever the number of threads."""

    cdef Rows X
    cdef object design
    cdef ScalarLoss loss
    cdef object owner
    cdef RowValues rows
    cdef Py_ssize_t n, p
    cdef double pass_work
    cdef bint intercept, quadratic, jumps
    cdef double total, heaviest_share, curvature_scale, t_mean, t_spread
    cdef const double[::1] center, mean_squares, term_sizes, magnitudes
    cdef const double[::1] origin  # what the store has taken from each row; None if nothing
    cdef double level_size, max_curvature  # the first is of what it has taken from y and the offset
    cdef RowJob job
    cdef Neighbourhood near
    cdef double[:, ::1] partial, row_sums
    cdef double[::1] curvatures
    # If they are wanted, a sum of the rooms leaves each row's here, and counts those that fell.
    cdef double *rooms
    cdef const double *earlier_rooms

    # The working set: the intercept, then columns in the order in which they came.
    cdef Py_ssize_t count, restarts
    cdef Py_ssize_t[::1] variables
    cdef int32_t[::1] position
    cdef Lines lines  # a copy of their columns, in a form that keeps one

    # The latest evaluation
    cdef Py_ssize_t evaluations
    cdef double[::1] gradient
    cdef double value, curvature, norm
    cdef double terms  # of the predictor, in root mean square
    cdef double summed_norm  # stands for `norm` in the gradient's rounding
    cdef double value_error  # beyond that of a pass
    cdef bint complete  # whether the gradient covers all the columns, or only the working set
    cdef bint incremental  # whether its Gram matrix can grow by rows
    cdef bint exact  # whether the last Gram matrix was

    def __init__(self, data, block, Meter meter, Py_ssize_t parts, Py_ssize_t threads):
        Crew.__init__(self, meter, parts, threads)
        self.n, self.p, self.pass_work = data.n, data.p, data.cost.pass_work
        self.quadratic = data.loss.quadratic
        self.jumps = data.loss.curvature_jumps
        self.intercept = data.intercept
        self.total = data.weight
        self.heaviest_share = data.heaviest_share
        self.curvature_scale = data.curvature_scale
        self.t_mean = data.t_mean
        self.t_spread = sqrt(data.t_variance)
        self.center = data.center
        self.mean_squares = data.mean_squares
        self.term_sizes = data.term_sizes
        self.magnitudes = data.magnitudes
        self.max_curvature = data.loss.max_curvature
        self.origin = data.store.origin if data.intercept else None
        if data.intercept:
            self.level_size = abs(data.store.y_origin) + abs(data.store.offset_origin)

        self.gradient = np.zeros(self.p + 1)
        self.variables = np.empty(self.p + 1, np.intp)
        self.position = np.empty(self.p + 1, np.int32)
        Fit.clear(self)
        if block is None:  # a subclass then takes all the sums over the rows
            return
        self.design = block.design
        self.X = block.design.compiled_rows()
        self.loss = data.loss.kernel
        cdef double[:, ::1] values = np.empty((4, self.n))
        self.owner = block, values
        self.rows = RowValues(first_of(block.y), first_of(block.weights), first_of(block.offset),
                              &values[0, 0], &values[1, 0], &values[2, 0])
        self.curvatures = values[3]
        self.partial = np.empty((parts, self.p + ROW_SUMS))
        self.row_sums = np.empty((parts, 3))

    cdef int evaluate(self, const double *x) except -1 nogil:
        """Takes the loss and its gradient at an x that is zero outside the working set."""
        with gil:
            raise NotImplementedError

    cdef int complete_gradient(self) except -1 nogil:
        return 0

    cdef int admit(self, const Py_ssize_t *columns, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(count):
            self.position[columns[k]] = self.count
            self.variables[self.count] = columns[k]
            self.count += 1
        return 0

    cdef void clear(self) noexcept nogil:
        self.position[:] = -1
        self.position[self.p] = 0
        self.variables[0] = self.p
        self.count = 1
        self.restarts += 1

    cdef void weigh(self, double majorant_weight) noexcept nogil:
        """Takes the Hessian's row weights, at the latest evaluation."""
        cdef double *h = &self.curvatures[0]
        cdef Py_ssize_t start = 0
        while start < self.n:
            self.loss.curvature_tile(self.rows.t + start, self.rows.y + start,
                                     min(<Py_ssize_t> TILE, self.n - start), majorant_weight,
                                     h + start)
            start += TILE
        if self.rows.weights != NULL:
            simd.weigh(self.n, self.rows.weights, h, h)

    cdef int gram(self, Py_ssize_t first, Py_ssize_t end, double *G,
                  Py_ssize_t width) except -1 nogil:
        """The Hessian's lower triangle on the working set, from row `first` to `end`."""
        with gil:
            raise NotImplementedError

    cdef void fill_point(self, double *x) noexcept nogil:
        """Writes the variables that it keeps optimal by itself."""

    cdef int ask_for_more(self) except -1 nogil:
        """Asks for more rows or digits, after an inexact Gram matrix has served badly."""
        return 0

    cdef double predictor_error(self, double size) noexcept nogil:
        """The rounding of a predictor of that size, in root mean square."""
        return EPSILON * (self.terms + size + fabs(self.t_mean))

    cdef double rounding(self) noexcept nogil:
        """The rounding of the latest value."""
        return self.value_error + loss_rounding(self.value, self.predictor_error(self.t_spread),
                                                self.curvature_scale)

    cdef double intercept_rounding(self, const double *x, double slope) noexcept nogil:
        """What the loss may gain when the intercept, which has that slope, is restated for the
        user's rows. That rounds it once."""
        cdef double size = self.level_size, curvature = self.max_curvature, error
        cdef Py_ssize_t k
        if self.origin is not None:
            for k in range(1, self.count):
                size += fabs(self.origin[self.variables[k]] * x[self.variables[k]])
        if not size:
            return 0
        error = EPSILON * (size + 2 * self.terms)
        if curvature == INFINITY:  # a log link's
            curvature = self.curvature * exp(error)
        return error * (slope + curvature * error / 2)

    cdef int loss_side(self, double scaling, FreeVariables free, double goal,
                       LossSide *side) except -1 nogil:
        """Fills the loss's side of a proof, in which theta moves within its rooms."""
        if self.quadratic:
            return self.squared_side(scaling, free, side)
        cdef double cap = max(scaling * self.norm, sqrt(2 * self.curvature_scale * goal))
        cdef double residual = fabs(free.residuals[0]) + free.roundings[0]
        cdef double *sums = &self.row_sums[0, 0]
        self.near = Neighbourhood(scaling, cap, 0)
        if free.count:
            self.near.reach = self.reach_of(free) / cap
        elif residual:
            self.add_up(ROOMS)
            self.near.reach = residual / sqrt(sums[0]) / cap
        if not self.near.reach <= FARTHEST_REACH:
            side[0] = LossSide(INFINITY, 0, 0, 0)
            return 0
        self.add_up(FENCHEL)
        side[0] = LossSide(sums[0], sums[1], self.near.reach * cap * sqrt(self.heaviest_share),
                           self.predictor_error(sqrt(sums[2])))
        return 0

    cdef double reach_of(self, FreeVariables free) except -1 nogil:
        """The reach times the cap. An old factor serves while no row's weight has fallen far."""
        cdef bint held = self.copy_free(free)
        self.rooms, self.earlier_rooms = &free.new_weights[0], &free.row_weights[0]
        self.add_up(ROOMS)
        self.rooms = NULL
        if held and not self.row_sums[0, 1] and free.shortest.safety < INFINITY:
            return self.free_length(free) / sqrt(KEPT_WEIGHT)
        memcpy(&free.row_weights[0], &free.new_weights[0], self.n * sizeof(double))
        free.factor_lines(self.intercept, &free.row_weights[0])
        return self.free_length(free)

    cdef int squared_side(self, double scaling, FreeVariables free,
                          LossSide *side) except -1 nogil:
        """Under the squared loss, theta moves by a combination of the free columns, and
        l(t) + l*(theta) - theta t is half the squared distance from theta to the slope."""
        cdef double error = self.predictor_error(self.t_spread + self.norm)
        cdef double move = fabs(free.residuals[0]) + free.roundings[0]
        if free.count:
            move = self.least_move(free)
        cdef double distance = (1 - scaling) * self.norm + move + error
        side[0] = LossSide(distance * distance / 2, 0, move if move < INFINITY else 0, error)
        return 0

    cdef double least_move(self, FreeVariables free) except -1 nogil:
        """The root mean square of that move."""
        cdef Py_ssize_t i
        if not self.copy_free(free):
            for i in range(self.n):
                free.row_weights[i] = self.rows.weights[i] if self.rows.weights else 1
                free.row_weights[i] /= self.total
            free.factor_lines(self.intercept, &free.row_weights[0])
        return self.free_length(free)

    cdef int copy_free(self, FreeVariables free) except -1 nogil:
        """Makes the free columns' lines, and says whether they were there already."""
        if free.is_held():
            return True
        if free.lines is None:
            with gil:
                free.lines = self.new_lines()
                free.row_weights, free.new_weights = np.zeros((2, self.n))
        if free.lines.entries_of(&free.columns[1], free.count) > max(self.X.size / 2, SMALL_COPY):
            free.held_count = -1
            with gil:
                raise Outgrown("its proof would copy most of X")
        free.lines.count = 1
        if self.lines is None:
            free.lines.append(&free.columns[1], free.count)
        else:
            free.lines.append_from(self.lines, &self.position[0], &free.columns[1], free.count)
        return False

    cdef Lines new_lines(self):
        by_column = self.design.compiled_columns() if self.lines is None else self.lines.by_column
        return Lines(self.X, by_column, self.center, self.lines)

    cdef double free_length(self, FreeVariables free) noexcept nogil:
        return free.length(&self.center[0] if self.X.sparse else NULL)

    # Sums over the rows

    cdef int add_up(self, RowJob job) except -1 nogil:
        """Leaves the sums in the first row of `partial`, for a pass, or else of `row_sums`."""
        cdef double *sums = &self.partial[0, 0] if job == PASS else &self.row_sums[0, 0]
        cdef Py_ssize_t width = self.partial.shape[1] if job == PASS else 3, k, j
        cdef Py_ssize_t count = self.partial.shape[0] if job == PASS else self.parts
        self.meter.count(job == PASS, self.pass_work)
        self.job = job
        memset(sums, 0, count * width * sizeof(double))
        self.share_out(self.X.size if job == PASS else self.n)
        for k in range(1, count):
            for j in range(width):
                sums[j] += sums[k * width + j]
        return 0

    cdef void pass_over(self, Py_ssize_t part, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        """Adds those rows' part of a pass to `partial`."""

    cdef void work_on(self, Py_ssize_t part) noexcept nogil:
        cdef Py_ssize_t start = self.n * part // self.parts, count, i
        cdef Py_ssize_t stop = self.n * (part + 1) // self.parts
        cdef double rooms[TILE]
        cdef double unit = 1 / self.total
        cdef RowValues rows = self.rows
        cdef FenchelSums sums = FenchelSums(0, 0, 0)
        cdef const double *weights = NULL
        if self.job == PASS:
            self.pass_over(part, start, stop)
            return
        while start < stop:
            count = min(<Py_ssize_t> TILE, stop - start)
            if rows.weights != NULL:
                weights = rows.weights + start
            if self.job == FENCHEL:
                add_fenchel_sums(self.loss, count, rows.t + start, rows.y + start, weights,
                                 self.total, rows.slopes + start, rows.curvatures + start,
                                 rows.slopes + start, self.near, &sums)
            else:  # the squares of share * room / cap
                fill_rooms(self.loss, count, rows.y + start, rows.slopes + start,
                           self.near.scaling, self.near.cap, rooms)
                for i in range(count):
                    rooms[i] *= unit / self.near.cap
                if weights != NULL:
                    simd.weigh(count, weights, rooms, rooms)
                sums.gaps += dot(rooms, rooms, count)
                if self.rooms != NULL:
                    sums.growths += keep_squares(rooms, count, self.earlier_rooms + start,
                                                 self.rooms + start)
            start += count
        (<FenchelSums *> &self.row_sums[part, 0])[0] = sums

    cdef void take_sums(self, const double *sums, const double *x) noexcept nogil:
        """The ROW_SUMS of an evaluation at x."""
        cdef Py_ssize_t k
        self.value = sums[<int> VALUE] / self.total
        self.curvature = sums[<int> CURVATURE] / self.total
        self.summed_norm = self.norm = sqrt(sums[<int> SQUARED_SLOPE] / self.total)
        self.gradient[self.p] = sums[<int> SLOPE] / self.total if self.intercept else 0
        self.value_error = 0
        self.evaluations += 1
        self.terms = fabs(x[self.p])
        for k in range(1, self.count):
            self.terms += fabs(x[self.variables[k]]) * self.magnitudes[self.variables[k]]

    cdef void take_gradient(self, const double *sums) noexcept nogil:
        """Takes the gradient from X' times the weighted slopes. A constant column has none."""
        cdef double *gradient = &self.gradient[0]
        cdef const double *center = &self.center[0]
        cdef const double *mean_squares = &self.mean_squares[0]
        cdef double unit = 1 / self.total, mean = gradient[self.p]
        cdef Py_ssize_t j
        for j in range(self.p):
            gradient[j] = (sums[j] * unit - center[j] * mean) * (mean_squares[j] > 0)
        self.complete = True
