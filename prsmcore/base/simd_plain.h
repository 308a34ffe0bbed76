/* The primitives in ISO C11. simd_body.h says what each computes. */

#include <math.h>

/* A compiler may not reorder a sum, so these keep four partial ones, which it can vectorise. */
static inline double plain_dot(const char *line, const int kind, ptrdiff_t n, const double *w) {
    double sums[4] = {0, 0, 0, 0};
    ptrdiff_t j = 0;
    for (; j + 4 <= n; j += 4)
        for (int k = 0; k < 4; k++) sums[k] += AT(line, j + k) * w[j + k];
    for (; j < n; j++) sums[0] += AT(line, j) * w[j];
    return (sums[0] + sums[2]) + (sums[1] + sums[3]);
}

static inline void plain_axpy(const char *line, const int kind, ptrdiff_t n, double factor,
                              double *out) {
    for (ptrdiff_t j = 0; j < n; j++) out[j] += AT(line, j) * factor;
}

static void plain_dots(const char *X, int kind, ptrdiff_t stride, ptrdiff_t lines,
                       ptrdiff_t length, const double *w, double *out, ptrdiff_t ahead) {
    (void)ahead;
#define TYPED(number) out[i] = plain_dot(X + i * stride, number, length, w)
    for (ptrdiff_t i = 0; i < lines; i++) {
        FOR_KIND(TYPED);
    }
#undef TYPED
}

static void plain_axpys(const char *X, int kind, ptrdiff_t stride, ptrdiff_t lines,
                        ptrdiff_t length, const double *k, double *out, ptrdiff_t ahead) {
    (void)ahead;
#define TYPED(number) plain_axpy(X + i * stride, number, length, k[i], out)
    for (ptrdiff_t i = 0; i < lines; i++) {
        FOR_KIND(TYPED);
    }
#undef TYPED
}

static void plain_dot2(const double *x, ptrdiff_t n, const double *a, const double *b, double *out,
                       const char *next) {
    (void)next;
    out[0] = plain_dot((const char *)x, DOUBLES, n, a);
    out[1] = plain_dot((const char *)x, DOUBLES, n, b);
}

static void plain_axpy2(const double *x, ptrdiff_t n, double ka, double *a, double kb, double *b,
                        const char *next) {
    (void)next;
    plain_axpy((const char *)x, DOUBLES, n, ka, a);
    plain_axpy((const char *)x, DOUBLES, n, kb, b);
}

static void plain_moments(const double *x, ptrdiff_t n, const double *center, double weight,
                          double *first, double *second) {
    for (ptrdiff_t j = 0; j < n; j++) {
        const double u = x[j] - center[j];
        first[j] += weight * u;
        second[j] += weight * u * u;
    }
}

static double plain_distance(const double *x, ptrdiff_t n, const double *center,
                             const double *scale) {
    double total = 0;
    for (ptrdiff_t j = 0; j < n; j++) {
        const double u = (x[j] - center[j]) * scale[j];
        total += u * u;
    }
    return total;
}

static void plain_standardize(const double *x, ptrdiff_t n, const double *center,
                              const double *scale, double factor, char *out, int single) {
    for (ptrdiff_t j = 0; j < n; j++) {
        const double u = (x[j] - center[j]) * scale[j] * factor;
        if (single) ((float *)out)[j] = (float)u;
        else ((double *)out)[j] = u;
    }
}

static void plain_softplus(const double *z, ptrdiff_t n, double *value, double *sigmoid) {
    for (ptrdiff_t j = 0; j < n; j++) {
        const double size = fabs(z[j]);
        const double e = exp(size > LARGEST_EXPONENT ? -LARGEST_EXPONENT : -size);
        value[j] = log1p(e) + (z[j] > 0 ? z[j] : 0);
        sigmoid[j] = (z[j] > 0 ? 1 : e) / (1 + e);
    }
}

static void plain_exponentials(const double *z, ptrdiff_t n, double *out) {
    for (ptrdiff_t j = 0; j < n; j++) out[j] = exp(z[j]);
}

#define NAME(name) plain_##name
#define TARGET
#include "simd_loops.h"

/* There is no small_gram: without vectors, BLAS is faster at every size. */
static const Primitives primitives_portable = {
    plain_dots,     plain_axpys,       plain_dot2, plain_axpy2,    plain_moments,
    plain_distance, plain_standardize, NULL,       plain_softplus, plain_exponentials,
    plain_rooms,    plain_near_gaps,   plain_weigh,
};
