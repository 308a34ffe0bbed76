/* The primitives themselves. simd.h includes this once for each instruction set. A matrix is
   `lines` lines of `length` contiguous numbers, `stride` bytes apart.

   A pass calls `dots` and then `axpys` on the same lines. Each fetches half of the lines that lie
   `ahead` bytes further on, so that memory is busy all the time. Bytes wait for their
   conversion, and not for memory. */

#define INLINE TARGET static inline __attribute__((always_inline))

INLINE void NAME(dots_typed)(const char *X, const int kind, ptrdiff_t stride, ptrdiff_t lines,
                             ptrdiff_t length, const double *w, double *out, ptrdiff_t ahead) {
    ptrdiff_t i = 0, j;
    for (; i + 4 <= lines; i += 4) {
        const char *a = X + i * stride, *b = a + stride, *c = b + stride, *d = c + stride;
        v4 sa = SPLAT(0), sb = sa, sc = sa, sd = sa;
        for (j = 0; j + 4 <= length; j += 4) {
            v4 u = V(w + j);
            if (WIDTH > 1) FETCH(j & 4 ? a : b, ahead + j * WIDTH);
            sa += AT4(a, j) * u, sb += AT4(b, j) * u, sc += AT4(c, j) * u, sd += AT4(d, j) * u;
        }
        v4 total = {SUM(sa), SUM(sb), SUM(sc), SUM(sd)};
        for (; j < length; j++) total += (v4){AT(a, j), AT(b, j), AT(c, j), AT(d, j)} * w[j];
        V(out + i) = total;
    }
    for (; i < lines; i++) {
        const char *a = X + i * stride;
        v4 sa = SPLAT(0), sb = sa, sc = sa, sd = sa;
        for (j = 0; j + 16 <= length; j += 16) {
            sa += AT4(a, j) * V(w + j), sb += AT4(a, j + 4) * V(w + j + 4);
            sc += AT4(a, j + 8) * V(w + j + 8), sd += AT4(a, j + 12) * V(w + j + 12);
        }
        for (; j + 4 <= length; j += 4) sa += AT4(a, j) * V(w + j);
        sa = (sa + sb) + (sc + sd);
        double total = SUM(sa);
        for (; j < length; j++) total += AT(a, j) * w[j];
        out[i] = total;
    }
}

/* out[i] = line i . w */
TARGET static void NAME(dots)(const char *X, int kind, ptrdiff_t stride, ptrdiff_t lines,
                              ptrdiff_t length, const double *w, double *out, ptrdiff_t ahead) {
#define TYPED(number) NAME(dots_typed)(X, number, stride, lines, length, w, out, ahead)
    FOR_KIND(TYPED);
#undef TYPED
}

INLINE void NAME(axpys_typed)(const char *X, const int kind, ptrdiff_t stride, ptrdiff_t lines,
                              ptrdiff_t length, const double *k, double *out, ptrdiff_t ahead) {
    ptrdiff_t i = 0, j;
    for (; i + 4 <= lines; i += 4) {
        const char *a = X + i * stride, *b = a + stride, *c = b + stride, *d = c + stride;
        const double ka = k[i], kb = k[i + 1], kc = k[i + 2], kd = k[i + 3];
        for (j = 0; j + 4 <= length; j += 4) {
            if (WIDTH > 1) FETCH(j & 4 ? c : d, ahead + j * WIDTH);
            V(out + j) += (AT4(a, j) * ka + AT4(b, j) * kb) + (AT4(c, j) * kc + AT4(d, j) * kd);
        }
        for (; j < length; j++)
            out[j] += (AT(a, j) * ka + AT(b, j) * kb) + (AT(c, j) * kc + AT(d, j) * kd);
    }
    for (; i < lines; i++) {
        const char *a = X + i * stride;
        const double ka = k[i];
        for (j = 0; j + 4 <= length; j += 4) V(out + j) += AT4(a, j) * ka;
        for (; j < length; j++) out[j] += AT(a, j) * ka;
    }
}

/* out += sum_i k[i] line i */
TARGET static void NAME(axpys)(const char *X, int kind, ptrdiff_t stride, ptrdiff_t lines,
                               ptrdiff_t length, const double *k, double *out, ptrdiff_t ahead) {
#define TYPED(number) NAME(axpys_typed)(X, number, stride, lines, length, k, out, ahead)
    FOR_KIND(TYPED);
#undef TYPED
}

/* out = (x . a, x . b), while 4 n bytes at `next` are fetched. */
TARGET static void NAME(dot2)(const double *x, ptrdiff_t n, const double *a, const double *b,
                              double *out, const char *next) {
    v4 sa = SPLAT(0), sb = sa;
    ptrdiff_t j = 0;
    for (; j + 8 <= n; j += 8) {
        v4 u = V(x + j), v = V(x + j + 4);
        FETCH(next, 4 * j);
        sa += u * V(a + j) + v * V(a + j + 4);
        sb += u * V(b + j) + v * V(b + j + 4);
    }
    double ta = SUM(sa), tb = SUM(sb);
    for (; j < n; j++) ta += x[j] * a[j], tb += x[j] * b[j];
    out[0] = ta, out[1] = tb;
}

/* a += ka x and b += kb x, while 4 n bytes at `next` are fetched. */
TARGET static void NAME(axpy2)(const double *x, ptrdiff_t n, double ka, double *a, double kb,
                               double *b, const char *next) {
    ptrdiff_t j = 0;
    for (; j + 8 <= n; j += 8) {
        v4 u = V(x + j), v = V(x + j + 4);
        FETCH(next, 4 * j);
        V(a + j) += u * ka, V(a + j + 4) += v * ka;
        V(b + j) += u * kb, V(b + j + 4) += v * kb;
    }
    for (; j < n; j++) a[j] += ka * x[j], b[j] += kb * x[j];
}

/* first += weight (x - center) and second += weight (x - center)^2 */
TARGET static void NAME(moments)(const double *x, ptrdiff_t n, const double *center, double weight,
                                 double *first, double *second) {
    ptrdiff_t j = 0;
    for (; j + 4 <= n; j += 4) {
        v4 u = V(x + j) - V(center + j), weighted = u * weight;
        FETCH(x + j, PAGE);
        V(first + j) += weighted, V(second + j) += weighted * u;
    }
    for (; j < n; j++) {
        double u = x[j] - center[j];
        first[j] += weight * u, second[j] += weight * u * u;
    }
}

/* sum_j ((x_j - center_j) scale_j)^2 */
TARGET static double NAME(distance)(const double *x, ptrdiff_t n, const double *center,
                                    const double *scale) {
    v4 sum = SPLAT(0);
    ptrdiff_t j = 0;
    for (; j + 4 <= n; j += 4) {
        v4 u = (V(x + j) - V(center + j)) * V(scale + j);
        FETCH(x + j, PAGE);
        sum += u * u;
    }
    double total = SUM(sum);
    for (; j < n; j++) total += (x[j] - center[j]) * scale[j] * (x[j] - center[j]) * scale[j];
    return total;
}

/* out = factor (x - center) scale, as floats if `single`. Doubles may overwrite x. */
TARGET static void NAME(standardize)(const double *x, ptrdiff_t n, const double *center,
                                     const double *scale, double factor, char *out, int single) {
    ptrdiff_t j = 0;
    for (; j + 4 <= n; j += 4) {
        v4 u = (V(x + j) - V(center + j)) * V(scale + j) * factor;
        if (single) *(v4f *)((float *)out + j) = __builtin_convertvector(u, v4f);
        else V((double *)out + j) = u;
    }
    for (; j < n; j++) {
        double u = (x[j] - center[j]) * scale[j] * factor;
        if (single) ((float *)out)[j] = (float)u;
        else ((double *)out)[j] = u;
    }
}

/* The upper triangle of out = Z'Z, for n rows of `size` floats. Rows of Z and of out are `width`
   floats apart, a multiple of 16. Z is read 5 floats past its end, and out gets 5 spare rows.
   BLAS packs its operands first, which costs more than the products when size is small. */
TARGET static void NAME(small_gram)(const float *Z, ptrdiff_t n, ptrdiff_t size, ptrdiff_t width,
                                    float *out) {
    for (ptrdiff_t j = 0; j < width; j += 16)
        for (ptrdiff_t i = 0; i < j + 16 && i < size; i += 6) {
            v8f left[6] = {{0}}, right[6] = {{0}};
            for (const float *z = Z; z < Z + n * width; z += width) {
                v8f a = *(const v8f *)(z + j), b = *(const v8f *)(z + j + 8);
#pragma GCC unroll 6
                for (int k = 0; k < 6; k++) left[k] += a * z[i + k], right[k] += b * z[i + k];
            }
#pragma GCC unroll 6
            for (int k = 0; k < 6; k++) {
                *(v8f *)(out + (i + k) * width + j) = left[k];
                *(v8f *)(out + (i + k) * width + j + 8) = right[k];
            }
        }
}

/* exp(x) = 2^k exp(r) with |r| <= log(2) / 2, by Taylor's series, for |x| up to 700. */
INLINE v4 NAME(exp4)(v4 x) {
    const double ROUND = 0x1.8p52, LN2_HIGH = 0x1.62e42feep-1, LN2_LOW = 0x1.a39ef35793c76p-33;
    v4 shifted = x * 0x1.71547652b82fep0 + ROUND, k = shifted - ROUND;
    v4 r = x - k * LN2_HIGH - k * LN2_LOW, r2 = r * r;
    v4 series = r * (1. / 6227020800) + 1. / 479001600;
    series = series * r2 + (r * (1. / 39916800) + 1. / 3628800);
    series = series * r2 + (r * (1. / 362880) + 1. / 40320);
    series = series * r2 + (r * (1. / 5040) + 1. / 720);
    series = series * r2 + (r * (1. / 120) + 1. / 24);
    series = series * r2 + (r * (1. / 6) + 1. / 2);
    series = series * r2 + r + 1;
    return series * (v4)((((v4i)shifted + 1023) & 2047) << 52);
}

/* out = exp(z), to an ulp or two. They may be one array. */
TARGET static void NAME(exponentials)(const double *z, ptrdiff_t n, double *out) {
    ptrdiff_t j = 0;
    for (; j + 4 <= n; j += 4) {
        v4 u = V(z + j);
        v4i usual = (v4i)(u * u < LARGEST_EXPONENT * LARGEST_EXPONENT);
        if (usual[0] & usual[1] & usual[2] & usual[3]) V(out + j) = NAME(exp4)(u);
        else for (int k = 0; k < 4; k++) out[j + k] = exp(u[k]);
    }
    for (; j < n; j++) out[j] = exp(z[j]);
}

/* value = log(1 + exp(z)) and sigmoid = its derivative, to a few ulps. The arrays are padded to a
   multiple of 4. Scalar exp and log1p would cost as much as reading a row of 50 numbers. */
TARGET static void NAME(softplus)(const double *z, ptrdiff_t n, double *value, double *sigmoid) {
    for (ptrdiff_t j = 0; j < n; j += 4) {
        v4 u = V(z + j), x = SELECT(u > 0, -u, u);
        V(value + j) = NAME(exp4)(SELECT(x < -LARGEST_EXPONENT, SPLAT(-LARGEST_EXPONENT), x));
    }
    for (ptrdiff_t j = 0; j < n; j += 4) {
        /* log(1 + e) = 2 atanh(s) with s = e / (2 + e) <= 1 / 3. */
        v4 u = V(z + j), e = V(value + j), s = e / (2 + e), s2 = s * s;
        v4 s4 = s2 * s2, series = SPLAT(1. / 33);
#pragma GCC unroll 8
        for (int m = 29; m > 0; m -= 4) series = series * s4 + (s2 * (1. / (m + 2)) + 1. / m);
        V(value + j) = 2 * s * series + SELECT(u > 0, u, SPLAT(0));
        V(sigmoid + j) = SELECT(u > 0, SPLAT(1), e) / (1 + e);
    }
}

#include "simd_loops.h"

static const Primitives NAME(primitives) = {
    NAME(dots), NAME(axpys), NAME(dot2), NAME(axpy2), NAME(moments), NAME(distance),
    NAME(standardize), NAME(small_gram), NAME(softplus), NAME(exponentials), NAME(rooms),
    NAME(near_gaps), NAME(weigh),
};
#undef INLINE
