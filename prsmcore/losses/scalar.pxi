"""Losses as scalar functions of a predictor t and a target y. They never see X."""

cdef int MOST_NEWTON_STEPS = 100  # for a conjugate, which takes a few
cdef double LAST_MOVE = 1e-9  # in t, after which the conjugate is exact to rounding


cdef check_signs(name, y):
    if (np.abs(y) != 1).any():
        raise ValueError(f"y must hold the labels -1 and +1 for the {name} loss")


cdef inline double x_log_x(double x) noexcept nogil:
    return x * log(x) if x > 0 else 0


cdef inline DualStep clipped_step(double theta, double r, double value, double flatness, double q,
                                  double low, double high) noexcept nogil:
    """`dual_step` for a loss of r = t - y whose conjugate is flatness theta^2 / 2 on its range."""
    cdef double pull = r - flatness * theta
    cdef double new = max(low, min(theta + pull / (flatness + q), high)) if pull else theta
    return DualStep(new, value + theta * (flatness * theta / 2 - r),
                    fabs(pull) if new == theta else -fabs(pull))


cdef inline DualStep damped_step(double theta, double slope, double curvature,
                                 double q) noexcept nogil:
    """`dual_step` by Newton's method, under the largest curvature between theta and the slope."""
    cdef double pull = slope - theta
    return DualStep(theta + pull / (1 + q * curvature),
                    pull * (pull / curvature) / 2 if pull else 0, -INFINITY)


cdef inline double above_tangent(double d) noexcept nogil:
    """exp(d) - 1 - d"""
    return expm1(d) - d


@cython.auto_pickle(True)
cdef class ScalarLoss:
    """A subclass is known by its `name`. Old pickles check the fields, so those must not change."""

    name = None  # if `named` cannot build it
    has_floor = False  # whether the least value over t can differ from zero
    by_arrays = False  # whether it is far quicker on a whole block of rows than by the tile

    @classmethod
    def build(cls, threshold, power):
        return cls()

    def check_targets(self, y):
        """Refuses a finite y outside the loss's domain."""

    cdef double value(self, double t, double y) noexcept nogil:
        return NAN

    cdef double excess(self, double t, double y) noexcept nogil:
        """The value less its least one, without cancellation. This is what tiles and passes sum."""
        return self.value(t, y)

    cdef double slope(self, double t, double y) noexcept nogil:
        return NAN

    cdef double curvature(self, double t, double y) noexcept nogil:
        return NAN

    cdef double majorant(self, double t, double y) noexcept nogil:
        """A curvature that still holds far from t: Newton's method leans on it after a bad step."""
        return self.curvature(t, y)

    cdef double conjugate(self, double u, double y) noexcept nogil:
        """sup over t of u t - loss(t, y)."""
        return NAN

    cdef (double, double) dual_range(self, double y) noexcept nogil:
        """The ends of the conjugate's domain."""
        return -INFINITY, INFINITY

    cdef double steadiness(self) noexcept nogil:
        """A lower bound on l'' / |l'''|, if l'' can fall far from the ends of the dual range."""
        return INFINITY

    cdef DualStep dual_step(self, double t, double y, double theta, double q) noexcept nogil:
        """Adds to theta about the d that maximises t d - l*(theta + d) - q d^2 / 2.

        This one is exact for a parabola about y that goes on as lines.
        """
        cdef double low, high
        low, high = self.dual_range(y)
        return clipped_step(theta, t - y, self.value(t, y), 1 / self.majorant(y, y), q, low, high)

    cdef void range_tile(self, const double *y, Py_ssize_t n, double *low,
                         double *high) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(n):
            low[i], high[i] = self.dual_range(y[i])

    cdef void tile(self, const double *t, const double *y, Py_ssize_t n, double *value,
                   double *slope, double *curvature) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(n):
            value[i] = self.excess(t[i], y[i])
            slope[i] = self.slope(t[i], y[i])
            curvature[i] = self.curvature(t[i], y[i])

    cdef void curvature_tile(self, const double *t, const double *y, Py_ssize_t n,
                             double majorant_weight, double *out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(n):
            out[i] = self.curvature(t[i], y[i])
            if majorant_weight:
                out[i] += majorant_weight * (self.majorant(t[i], y[i]) - out[i])

    def values(self, const double[::1] t, const double[::1] y):
        """Each row's loss itself, and not its excess, for a loss that has a floor or a kink."""
        cdef Py_ssize_t i
        result = np.empty(t.shape[0])
        cdef double[::1] out = result
        with nogil:
            for i in range(t.shape[0]):
                out[i] = self.value(t[i], y[i])
        return result

    def evaluate(self, const double[::1] t, const double[::1] y):
        """The excesses, the slopes and the curvatures, as three rows."""
        cdef Py_ssize_t n = t.shape[0], start = 0
        result = np.empty((3, n))
        cdef double[:, ::1] out = result
        with nogil:
            while start < n:
                self.tile(&t[start], &y[start], min(<Py_ssize_t> TILE, n - start), &out[0, start],
                          &out[1, start], &out[2, start])
                start += TILE
        return result

    def slopes(self, const double[::1] t, const double[::1] y):
        cdef double values[TILE]
        cdef double curvatures[TILE]
        cdef Py_ssize_t n = t.shape[0], start = 0, count
        result = np.empty(n)
        cdef double[::1] out = result
        with nogil:
            while start < n:
                count = min(<Py_ssize_t> TILE, n - start)
                self.tile(&t[start], &y[start], count, values, &out[start], curvatures)
                start += count
        return result

    def curvatures(self, const double[::1] t, const double[::1] y, double majorant_weight):
        """l''(t), moved by that weight towards the majorant."""
        cdef Py_ssize_t n = t.shape[0], start = 0, count
        result = np.empty(n)
        cdef double[::1] out = result
        with nogil:
            while start < n:
                count = min(<Py_ssize_t> TILE, n - start)
                self.curvature_tile(&t[start], &y[start], count, majorant_weight, &out[start])
                start += count
        return result

    def conjugates(self, const double[::1] u, const double[::1] y):
        cdef Py_ssize_t i
        result = np.empty(u.shape[0])
        cdef double[::1] out = result
        with nogil:
            for i in range(u.shape[0]):
                out[i] = self.conjugate(u[i], y[i])
        return result


@cython.auto_pickle(True)
cdef class Squared(ScalarLoss):
    """(y - t)^2 / 2"""

    name = "squared"

    cdef double value(self, double t, double y) noexcept nogil:
        return (t - y) * (t - y) / 2

    cdef double slope(self, double t, double y) noexcept nogil:
        return t - y

    cdef double curvature(self, double t, double y) noexcept nogil:
        return 1

    cdef double conjugate(self, double u, double y) noexcept nogil:
        return u * y + u * u / 2

    cdef void tile(self, const double *t, const double *y, Py_ssize_t n, double *value,
                   double *slope, double *curvature) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(n):
            value[i] = Squared.value(self, t[i], y[i])
            slope[i] = t[i] - y[i]
            curvature[i] = 1


@cython.auto_pickle(True)
cdef class Logistic(ScalarLoss):
    """log(1 + exp(-y t)), for y in {-1, +1}. Values and curvatures come by the tile."""

    name = "logistic"

    def check_targets(self, y):
        check_signs(self.name, y)

    cdef double slope(self, double t, double y) noexcept nogil:
        return -y / (1 + exp(min(y * t, LARGEST_EXPONENT)))

    cdef double majorant(self, double t, double y) noexcept nogil:
        return 1 / max(4, 2 * fabs(t))  # >= tanh(t / 2) / (2 t), the tightest quadratic bound

    cdef double conjugate(self, double u, double y) noexcept nogil:
        cdef double q = -y * u
        if not 0 <= q <= 1:
            return INFINITY
        return x_log_x(q) + (1 - q) * log1p(-q) if q < 1 else 0

    cdef (double, double) dual_range(self, double y) noexcept nogil:
        return -(1 + y) / 2, (1 - y) / 2

    cdef DualStep dual_step(self, double t, double y, double theta, double q) noexcept nogil:
        cdef double slope = Logistic.slope(self, t, y), old = fabs(theta), new = fabs(slope)
        cdef double nearest = max(min(old, new), min(max(old, new), 0.5))  # to a chance of a half
        return damped_step(theta, slope, max(nearest * (1 - nearest), ROUNDING), q)

    cdef void range_tile(self, const double *y, Py_ssize_t n, double *low,
                         double *high) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(n):  # a direct call, which the compiler can vectorise
            low[i], high[i] = Logistic.dual_range(self, y[i])

    cdef void tile(self, const double *t, const double *y, Py_ssize_t n, double *value,
                   double *slope, double *curvature) noexcept nogil:
        cdef double z[TILE + 4]
        cdef double softplus[TILE]
        cdef double sigmoid[TILE]
        cdef Py_ssize_t i
        for i in range(n):
            z[i] = -y[i] * t[i]
        z[n] = z[n + 1] = z[n + 2] = 0
        simd.softplus(z, n, softplus, sigmoid)
        for i in range(n):
            value[i] = softplus[i]
            slope[i] = -y[i] * sigmoid[i]
            curvature[i] = sigmoid[i] * (1 - sigmoid[i])

    cdef void curvature_tile(self, const double *t, const double *y, Py_ssize_t n,
                             double majorant_weight, double *out) noexcept nogil:
        cdef double values[TILE]
        cdef double slopes[TILE]
        cdef Py_ssize_t i
        Logistic.tile(self, t, y, n, values, slopes, out)
        for i in range(n):  # a direct call, which the compiler can vectorise
            out[i] += majorant_weight * (Logistic.majorant(self, t[i], y[i]) - out[i])


@cython.auto_pickle(True)
cdef class Huber(ScalarLoss):
    """r^2 / 2 for |r| <= threshold and threshold (|r| - threshold / 2) beyond, with r = y - t."""

    name = "huber"
    cdef readonly double threshold

    @classmethod
    def build(cls, threshold, power):
        return cls(threshold)

    def __init__(self, double threshold):
        self.threshold = threshold

    cdef double value(self, double t, double y) noexcept nogil:
        cdef double inner = min(fabs(t - y), self.threshold)
        return inner * (fabs(t - y) - inner / 2)

    cdef double slope(self, double t, double y) noexcept nogil:
        return max(-self.threshold, min(t - y, self.threshold))

    cdef double curvature(self, double t, double y) noexcept nogil:
        return fabs(t - y) <= self.threshold

    cdef double majorant(self, double t, double y) noexcept nogil:
        return self.threshold / max(fabs(t - y), self.threshold)

    cdef double conjugate(self, double u, double y) noexcept nogil:
        return u * y + u * u / 2 if fabs(u) <= self.threshold else INFINITY

    cdef (double, double) dual_range(self, double y) noexcept nogil:
        return -self.threshold, self.threshold


@cython.auto_pickle(True)
cdef class SquaredHinge(ScalarLoss):
    """max(0, 1 - y t)^2, for y in {-1, +1}"""

    name = "squared_hinge"

    def check_targets(self, y):
        check_signs(self.name, y)

    cdef double value(self, double t, double y) noexcept nogil:
        return max(1 - y * t, 0) * max(1 - y * t, 0)

    cdef double slope(self, double t, double y) noexcept nogil:
        return -2 * y * max(1 - y * t, 0)

    cdef double curvature(self, double t, double y) noexcept nogil:
        return 2 if y * t < 1 else 0

    cdef double majorant(self, double t, double y) noexcept nogil:
        return 2

    cdef double conjugate(self, double u, double y) noexcept nogil:
        return u * y + u * u / 4 if u * y <= 0 else INFINITY

    cdef (double, double) dual_range(self, double y) noexcept nogil:
        return -INFINITY if y > 0 else 0, 0 if y > 0 else INFINITY


@cython.auto_pickle(True)
cdef class Poisson(ScalarLoss):
    """exp(t) - y t"""

    name = "poisson"
    has_floor = True

    def check_targets(self, y):
        if (y < 0).any():
            raise ValueError("y must not be negative for the poisson loss")

    cdef double value(self, double t, double y) noexcept nogil:
        return exp(t) - y * t

    cdef double excess(self, double t, double y) noexcept nogil:
        return y * above_tangent(t - log(y)) if y > 0 else exp(t)

    cdef double slope(self, double t, double y) noexcept nogil:
        return exp(t) - y

    cdef double curvature(self, double t, double y) noexcept nogil:
        return exp(t)

    cdef double majorant(self, double t, double y) noexcept nogil:
        return max(exp(t), y)  # holds between t and the row's own minimiser, log y

    cdef DualStep dual_step(self, double t, double y, double theta, double q) noexcept nogil:
        cdef double mean = exp(min(t, LARGEST_EXPONENT))
        return damped_step(theta, mean - y, max(mean, theta + y), q)

    cdef void tile(self, const double *t, const double *y, Py_ssize_t n, double *value,
                   double *slope, double *curvature) noexcept nogil:
        cdef Py_ssize_t i
        cdef Py_ssize_t counted[TILE]
        cdef Py_ssize_t count = 0
        cdef double d
        simd.exponentials(t, n, curvature)
        memcpy(value, curvature, n * sizeof(double))
        for i in range(n):
            slope[i] = curvature[i] - y[i]
        for i in range(n):  # most counts may be zero, in an order that no branch could predict
            counted[count] = i
            count += y[i] > 0
        for i in counted[:count]:
            d = t[i] - (log(y[i]) if y[i] != 1 else 0)
            value[i] = slope[i] - y[i] * d if fabs(d) > 1 else y[i] * above_tangent(d)

    cdef void range_tile(self, const double *y, Py_ssize_t n, double *low,
                         double *high) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(n):  # a direct call, which the compiler can vectorise
            low[i], high[i] = Poisson.dual_range(self, y[i])

    cdef double conjugate(self, double u, double y) noexcept nogil:
        return x_log_x(u + y) - (u + y) if u + y >= 0 else INFINITY

    cdef (double, double) dual_range(self, double y) noexcept nogil:
        return -y, INFINITY


@cython.auto_pickle(True)
cdef class Gamma(ScalarLoss):
    """y exp(-t) + t"""

    name = "gamma"
    has_floor = True

    def check_targets(self, y):
        if (y <= 0).any():
            raise ValueError("y must be positive for the gamma loss, but has zero or less")

    cdef double value(self, double t, double y) noexcept nogil:
        return y * exp(-t) + t

    cdef double excess(self, double t, double y) noexcept nogil:
        return above_tangent(log(y) - t)

    cdef double slope(self, double t, double y) noexcept nogil:
        return 1 - y * exp(-t)

    cdef double curvature(self, double t, double y) noexcept nogil:
        return y * exp(-t)

    cdef double majorant(self, double t, double y) noexcept nogil:
        return max(y * exp(-t), 1)  # holds between t and the row's own minimiser, log y

    cdef DualStep dual_step(self, double t, double y, double theta, double q) noexcept nogil:
        cdef double ratio = y * exp(min(-t, LARGEST_EXPONENT))
        return damped_step(theta, 1 - ratio, max(ratio, 1 - theta), q)

    cdef double conjugate(self, double u, double y) noexcept nogil:
        return x_log_x(1 - u) - (1 - u) * (1 + log(y)) if u <= 1 else INFINITY

    cdef (double, double) dual_range(self, double y) noexcept nogil:
        return -INFINITY, 1


@cython.auto_pickle(True)
cdef class Tweedie(ScalarLoss):
    """y exp(-a t) / a + exp(b t) / b, with a = power - 1 and b = 2 - power"""

    name = "tweedie"
    has_floor = True
    cdef readonly double a, b

    @classmethod
    def build(cls, threshold, power):
        return Poisson() if power == 1 else Gamma() if power == 2 else cls(power)

    def __init__(self, double power):
        self.a, self.b = power - 1, 2 - power

    def check_targets(self, y):
        if (y < 0).any():
            raise ValueError("y must not be negative for the tweedie loss")

    cdef inline double falling(self, double t, double y) noexcept nogil:
        return y * exp(-self.a * t) if y > 0 else 0

    cdef double value(self, double t, double y) noexcept nogil:
        return self.falling(t, y) / self.a + exp(self.b * t) / self.b

    cdef double excess(self, double t, double y) noexcept nogil:
        if not y > 0:
            return exp(self.b * t) / self.b
        t -= log(y)
        return pow(y, self.b) * (above_tangent(-self.a * t) / self.a
                                 + above_tangent(self.b * t) / self.b)

    cdef double slope(self, double t, double y) noexcept nogil:
        return exp(self.b * t) - self.falling(t, y)

    cdef double curvature(self, double t, double y) noexcept nogil:
        return self.b * exp(self.b * t) + self.a * self.falling(t, y)

    cdef double majorant(self, double t, double y) noexcept nogil:
        return max(self.curvature(t, y), pow(y, self.b) if y > 0 else 0)  # as under Poisson's

    cdef DualStep dual_step(self, double t, double y, double theta, double q) noexcept nogil:
        """Where the slope is theta, the lesser of its two terms is below y^b."""
        t = max(-LARGEST_EXPONENT, min(t, LARGEST_EXPONENT))
        cdef double rising = exp(self.b * t), falling = self.falling(t, y)
        cdef double at_theta = max(self.b * theta, -self.a * theta) + (pow(y, self.b) if y else 0)
        return damped_step(theta, rising - falling,
                           max(self.b * rising + self.a * falling, at_theta), q)

    cdef void tile(self, const double *t, const double *y, Py_ssize_t n, double *value,
                   double *slope, double *curvature) noexcept nogil:
        cdef Py_ssize_t i
        cdef double rising, falling
        for i in range(n):
            rising, falling = exp(self.b * t[i]), self.falling(t[i], y[i])
            value[i] = Tweedie.excess(self, t[i], y[i]) if y[i] > 0 else rising / self.b
            slope[i] = rising - falling
            curvature[i] = self.b * rising + self.a * falling

    cdef double conjugate(self, double u, double y) noexcept nogil:
        """Newton's method on log(exp(b t) + u-) - log(y exp(-a t) + u+), which is nearly linear."""
        if not y > 0:
            return (x_log_x(u) - u) / self.b if u >= 0 else INFINITY
        cdef double t = log(y), rising, falling, move
        cdef Py_ssize_t _
        for _ in range(MOST_NEWTON_STEPS if u else 0):
            rising, falling = exp(self.b * t), self.falling(t, y)
            move = log((rising + max(-u, 0.)) / (falling + max(u, 0.))) / (
                self.b * rising / (rising + max(-u, 0.))
                + self.a * falling / (falling + max(u, 0.)))
            t -= move
            if fabs(move) < LAST_MOVE:
                return u * t - self.value(t, y)
        return INFINITY if u else -self.value(t, y)

    cdef (double, double) dual_range(self, double y) noexcept nogil:
        return -INFINITY if y > 0 else 0, INFINITY

    cdef double steadiness(self) noexcept nogil:
        return 1


@cython.auto_pickle(True)
cdef class Kink(ScalarLoss):
    """max(low r, high r) for r = t - y, where high = low + 1. That is the quantile loss for
    low = -quantile and, with no quantile, the hinge: low is -1 where y is +1, and else 0.

    Within `width` of the kink, a parabola that touches both lines takes its place.
    """

    cdef readonly double quantile, width

    def __init__(self, double quantile, double width=0):
        self.quantile = quantile
        self.width = width

    def check_targets(self, y):
        if not self.quantile:
            check_signs("hinge", y)

    cdef (double, double) dual_range(self, double y) noexcept nogil:
        cdef double low = -(self.quantile or (1 + y) / 2)
        return low, low + 1

    cdef DualStep dual_step(self, double t, double y, double theta, double q) noexcept nogil:
        cdef double low, high, r = t - y
        low, high = Kink.dual_range(self, y)
        return clipped_step(theta, r, max(low * r, high * r), 0, q, low, high)

    cdef double value(self, double t, double y) noexcept nogil:
        cdef double low, high, inside = max(self.width - fabs(t - y), 0.)
        low, high = Kink.dual_range(self, y)
        return max(low * (t - y), high * (t - y)) + (
            inside * inside / (4 * self.width) if inside else 0)

    cdef double slope(self, double t, double y) noexcept nogil:
        cdef double share = (t - y) / self.width if t != y else 0
        return Kink.dual_range(self, y)[0] + (1 + max(-1., min(share, 1.))) / 2

    cdef double curvature(self, double t, double y) noexcept nogil:
        return 1 / (2 * self.width) if fabs(t - y) < self.width else 0

    cdef double majorant(self, double t, double y) noexcept nogil:
        return 1 / (2 * max(fabs(t - y), self.width))

    cdef void tile(self, const double *t, const double *y, Py_ssize_t n, double *value,
                   double *slope, double *curvature) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(n):  # direct calls, which the compiler can inline
            value[i] = Kink.value(self, t[i], y[i])
            slope[i] = Kink.slope(self, t[i], y[i])
            curvature[i] = Kink.curvature(self, t[i], y[i])

    cdef double conjugate(self, double u, double y) noexcept nogil:
        cdef double low, high
        low, high = Kink.dual_range(self, y)
        return u * y - self.width * (u - low) * (high - u) if low <= u <= high else INFINITY


KERNELS = {kind.name: kind for kind in ScalarLoss.__subclasses__() if kind.name}


def named(name, double threshold, double power):
    """The smooth loss of that name, which reads its own parameter if it has one."""
    return choice("loss", name, KERNELS).build(threshold, power)
