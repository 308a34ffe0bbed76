"""Losses of y hits and some misses: -y log(p) - misses log(1 - p), for a chance p that rises
with t."""

cdef double FAR_TAIL = 30  # deviations, beyond which the normal tail nears underflow
cdef int TAIL_TERMS = 8  # of its continued fraction, which is then exact to rounding
cdef double SMALL_HAZARD = 1e-5  # below which two terms of a series are more exact than a formula
cdef double ROOT_OF_TWO_PI = 2.5066282746310002


# Minus the logarithm of a chance, and its two derivatives in t
cdef struct Surprise:
    double value, slope, curvature


cdef inline Surprise mirrored(Surprise at_minus_t) noexcept nogil:
    return Surprise(at_minus_t.value, -at_minus_t.slope, at_minus_t.curvature)


cdef inline double weighed(double a, double of_a, double b, double of_b) noexcept nogil:
    """A count of zero ignores what it would multiply, which may be infinite."""
    return (a * of_a if a else 0) + (b * of_b if b else 0)


cdef inline double log_share(double a, double b) noexcept nogil:
    """log(a / (a + b))"""
    return log(a / (a + b)) if a < b else -log1p(b / a)


cdef inline double divergence(double a, double hit, double b, double miss) noexcept nogil:
    """a hit + b miss less its least value. The tangents that this takes away add up to zero."""
    if not (a and b):
        return weighed(a, hit, b, miss)
    return a * above_tangent(-hit - log_share(a, b)) + b * above_tangent(-miss - log_share(b, a))


cdef class Trials(ScalarLoss):
    """By default y is a share, and the conjugate is known only at zero."""

    has_floor = True

    def __reduce__(self):
        return type(self), ()

    def check_targets(self, y):
        for share in y[(y < 0) | (y > 1)][:1]:
            raise ValueError(f"y must be a share from 0 to 1 for the binomial loss, but has "
                             f"{share:g}; divide by the trials, and pass those as sample_weight")

    cdef Surprise hit(self, double t) noexcept nogil:
        return Surprise(NAN, NAN, NAN)

    cdef Surprise miss(self, double t) noexcept nogil:
        return mirrored(self.hit(-t))

    cdef double misses(self, double y) noexcept nogil:
        return 1 - y

    cdef double value(self, double t, double y) noexcept nogil:
        return weighed(y, self.hit(t).value, self.misses(y), self.miss(t).value)

    cdef double excess(self, double t, double y) noexcept nogil:
        return divergence(y, self.hit(t).value, self.misses(y), self.miss(t).value)

    cdef double slope(self, double t, double y) noexcept nogil:
        return weighed(y, self.hit(t).slope, self.misses(y), self.miss(t).slope)

    cdef double curvature(self, double t, double y) noexcept nogil:
        return weighed(y, self.hit(t).curvature, self.misses(y), self.miss(t).curvature)

    cdef double majorant(self, double t, double y) noexcept nogil:
        return max(self.curvature(t, y), 1 / max(4, 2 * fabs(t)))  # as under the logistic loss

    cdef double conjugate(self, double u, double y) noexcept nogil:
        return NAN if u else weighed(y, log(y), 1 - y, log1p(-y))

    cdef (double, double) dual_range(self, double y) noexcept nogil:
        return -INFINITY if y else 0, INFINITY if y < 1 else 0

    cdef void tile(self, const double *t, const double *y, Py_ssize_t n, double *value,
                   double *slope, double *curvature) noexcept nogil:
        cdef Surprise hit = Surprise(0, 0, 0), miss = hit
        cdef Py_ssize_t i
        for i in range(n):
            if y[i]:
                hit = self.hit(t[i])
            if y[i] < 1:
                miss = self.miss(t[i])
            value[i] = divergence(y[i], hit.value, 1 - y[i], miss.value)
            slope[i] = weighed(y[i], hit.slope, 1 - y[i], miss.slope)
            curvature[i] = weighed(y[i], hit.curvature, 1 - y[i], miss.curvature)


cdef class Probit(Trials):
    """p is the normal distribution function."""

    cdef Surprise hit(self, double t) noexcept nogil:
        cdef double tail = erfc(fabs(t) / sqrt(2.)) / 2, ratio, rest = 0
        cdef int k
        if t > -FAR_TAIL:
            ratio = exp(-t * t / 2) / ROOT_OF_TWO_PI / (1 - tail if t > 0 else tail)
            return Surprise(-log1p(-tail) if t > 0 else -log(tail), -ratio, ratio * (ratio + t))
        for k in range(TAIL_TERMS, 0, -1):  # Laplace's fraction for the density over the tail
            rest = k / (rest - t)
        ratio = rest - t
        return Surprise(t * t / 2 + log(ROOT_OF_TWO_PI * ratio), -ratio, ratio * rest)


cdef class Cloglog(Trials):
    """p = 1 - exp(-h), for the hazard h = exp(t)"""

    cdef Surprise hit(self, double t) noexcept nogil:
        cdef double h = exp(min(t, LARGEST_EXPONENT)), ratio
        if h < SMALL_HAZARD:
            return Surprise(h / 2 - h * h / 24 - t, h / 2 - h * h / 12 - 1, h / 2 - h * h / 6)
        ratio = h / expm1(h)
        return Surprise(-log(-expm1(-h)) if h < 1 else -log1p(-exp(-h)), -ratio,
                        ratio * (ratio + h - 1))

    cdef Surprise miss(self, double t) noexcept nogil:
        cdef double h = exp(t)
        return Surprise(h, h, h)


cdef class Logit(Trials):
    """p = 1 / (1 + exp(even - t)). A theta stands for y + theta hits, among the same trials."""

    cdef double even  # the t of even odds

    cdef Surprise hit(self, double t) noexcept nogil:
        cdef double z = t - self.even, small = exp(-fabs(z))
        return Surprise(log1p(small) + max(-z, 0.), -(small if z > 0 else 1) / (1 + small),
                        small / ((1 + small) * (1 + small)))

    cdef Surprise miss(self, double t) noexcept nogil:
        return mirrored(self.hit(2 * self.even - t))

    cdef double slope(self, double t, double y) noexcept nogil:
        cdef double small = exp(-fabs(t - self.even)), b = self.misses(y)
        return (b - y * small if t > self.even else b * small - y) / (1 + small)

    cdef double value(self, double t, double y) noexcept nogil:
        return Trials.value(self, t, y) - y * self.even

    cdef double conjugate(self, double u, double y) noexcept nogil:
        cdef double hits = y + u, misses = self.misses(y) - u
        if not (hits >= 0 and misses >= 0):
            return INFINITY
        return weighed(hits, log_share(hits, misses) + self.even, misses, log_share(misses, hits))

    cdef (double, double) dual_range(self, double y) noexcept nogil:
        return -y, self.misses(y)

    cdef DualStep dual_step(self, double t, double y, double theta, double q) noexcept nogil:
        cdef double slope = Logit.slope(self, t, y), b = self.misses(y)
        cdef double nearest = max(min(theta, slope), min(max(theta, slope), (b - y) / 2))  # to even
        return damped_step(theta, slope, max((y + nearest) * (b - nearest) / (y + b), ROUNDING), q)

    cdef void tile(self, const double *t, const double *y, Py_ssize_t n, double *value,
                   double *slope, double *curvature) noexcept nogil:
        cdef double z[TILE + 4]
        cdef double of_hits[TILE]
        cdef double of_misses[TILE]
        cdef double p[TILE]
        cdef double q[TILE]
        cdef double b
        cdef Py_ssize_t i
        z[n] = z[n + 1] = z[n + 2] = 0
        for i in range(n):
            z[i] = t[i] - self.even
        simd.softplus(z, n, of_misses, p)
        for i in range(n):
            z[i] = -z[i]
        simd.softplus(z, n, of_hits, q)
        for i in range(n):
            b = self.misses(y[i])
            value[i] = divergence(y[i], of_hits[i], b, of_misses[i])
            slope[i] = b * p[i] - y[i] * q[i]
            curvature[i] = (y[i] + b) * p[i] * q[i]

    cdef void curvature_tile(self, const double *t, const double *y, Py_ssize_t n,
                             double majorant_weight, double *out) noexcept nogil:
        cdef double small, z
        cdef Py_ssize_t i
        for i in range(n):
            out[i] = -fabs(t[i] - self.even)
        simd.exponentials(out, n, out)
        for i in range(n):
            small, z = out[i], t[i] - self.even
            out[i] = (y[i] + self.misses(y[i])) * small / ((1 + small) * (1 + small))
            if majorant_weight:
                out[i] += majorant_weight * max(self.far_curvature(z, y[i]) - out[i], 0.)

    cdef double far_curvature(self, double z, double y) noexcept nogil:
        return 1 / max(4, 2 * fabs(z))

    cdef double majorant(self, double t, double y) noexcept nogil:
        return max(self.curvature(t, y), self.far_curvature(t - self.even, y))


cdef class NegativeBinomial(Logit):
    """(y + size) log(1 + exp(t) / size) - y t: the y hits that came before `size` misses."""

    cdef readonly double size

    def __init__(self, double size):
        self.size, self.even = size, log(size)

    def __reduce__(self):
        return NegativeBinomial, (self.size,)

    cdef double misses(self, double y) noexcept nogil:
        return self.size

    cdef double far_curvature(self, double z, double y) noexcept nogil:
        """That at the row's own minimiser, as under Poisson's loss, unless t is past the peak."""
        cdef double trials = y + self.size
        return trials / max(4, 2 * z) if z > 0 else y * self.size / trials
