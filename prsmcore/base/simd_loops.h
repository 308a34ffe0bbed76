/* Loops over a tile of rows, in plain C that a compiler can vectorise. Both simd_body.h and
   simd_plain.h include this, so that they too are compiled for each instruction set. */

#define LEAST(a, b) ((a) < (b) ? (a) : (b))

/* How far scaling * theta can move either way between low and high, up to `cap`. */
TARGET static void NAME(rooms)(ptrdiff_t n, const double *restrict thetas,
                               const double *restrict low, const double *restrict high,
                               double scaling, double cap, double *restrict out) {
    for (ptrdiff_t i = 0; i < n; i++) {
        double theta = scaling * thetas[i], room = LEAST(theta - low[i], high[i] - theta);
        out[i] = room < 0 ? 0 : cap < room ? cap : room;
    }
}

/* The gaps and growths of `row_gaps`, for rows that use at most the share `near` of their room.
   Any other row gets a gap of -1. Returns whether there is one. */
TARGET static int NAME(near_gaps)(ptrdiff_t n, const double *restrict slopes,
                                  const double *restrict curvatures, const double *restrict thetas,
                                  const double *restrict low, const double *restrict high,
                                  const double *restrict radii, double scaling, double steadiness,
                                  double rounding, double near, double *restrict gaps,
                                  double *restrict growths) {
    int64_t far = 0;
    for (ptrdiff_t i = 0; i < n; i++) {
        double slope = slopes[i], curvature = curvatures[i], radius = radii[i];
        double distance = fabs(scaling * thetas[i] - slope) + rounding * fabs(slope);
        double room = LEAST(slope - low[i], high[i] - slope), steady = steadiness * curvature;
        double used = (distance + radius) / LEAST(steady, room);
        double bend = 1 / (2 * curvature * (1 - used - rounding));
        int64_t is_near = (curvature > 0) & (0 <= used) & (used <= near);
        gaps[i] = is_near ? bend * distance * distance : -1;
        growths[i] = bend * radius * (2 * distance + radius);
        far |= !is_near;
    }
    return far != 0;
}

/* out = weights * values, where a weight of zero ignores a value that has overflowed. */
TARGET static void NAME(weigh)(ptrdiff_t n, const double *restrict weights, const double *values,
                               double *out) {
    for (ptrdiff_t i = 0; i < n; i++) out[i] = weights[i] != 0 ? weights[i] * values[i] : 0;
}

#undef LEAST
