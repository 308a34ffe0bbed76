/* The primitives under every pass. GCC and Clang compile simd_body.h once for any CPU and, on
   x86-64, once more for AVX2 and FMA. Any other compiler, or PRSM_PLAIN_C, gets simd_plain.h. */
#ifndef PRSM_SIMD_H
#define PRSM_SIMD_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
    void (*dots)(const char *, int, ptrdiff_t, ptrdiff_t, ptrdiff_t, const double *, double *,
                 ptrdiff_t);
    void (*axpys)(const char *, int, ptrdiff_t, ptrdiff_t, ptrdiff_t, const double *, double *,
                  ptrdiff_t);
    void (*dot2)(const double *, ptrdiff_t, const double *, const double *, double *, const char *);
    void (*axpy2)(const double *, ptrdiff_t, double, double *, double, double *, const char *);
    void (*moments)(const double *, ptrdiff_t, const double *, double, double *, double *);
    double (*distance)(const double *, ptrdiff_t, const double *, const double *);
    void (*standardize)(const double *, ptrdiff_t, const double *, const double *, double, char *,
                        int);
    void (*small_gram)(const float *, ptrdiff_t, ptrdiff_t, ptrdiff_t, float *);
    void (*softplus)(const double *, ptrdiff_t, double *, double *);
    void (*exponentials)(const double *, ptrdiff_t, double *);
    void (*rooms)(ptrdiff_t, const double *, const double *, const double *, double, double,
                  double *);
    int (*near_gaps)(ptrdiff_t, const double *, const double *, const double *, const double *,
                     const double *, const double *, double, double, double, double, double *,
                     double *);
    void (*weigh)(ptrdiff_t, const double *, const double *, double *);
} Primitives;

/* The kinds of number that a line may hold. `dots` and `axpys` are compiled for each. */
enum Number { DOUBLES, FLOATS, SIGNED_BYTES, BYTES };
#define WIDTH (kind == DOUBLES ? 8 : kind == FLOATS ? 4 : 1)
/* Entry j of a line of that `kind`. */
#define AT(line, j)                                                     \
    (kind == DOUBLES        ? ((const double *)(line))[j]               \
     : kind == FLOATS       ? (double)((const float *)(line))[j]        \
     : kind == SIGNED_BYTES ? (double)((const signed char *)(line))[j]  \
                            : (double)((const unsigned char *)(line))[j])
/* Runs CALL(k) for the constant k that equals `kind`. */
#define FOR_KIND(CALL)                                  \
    if (kind == DOUBLES) CALL(DOUBLES);                 \
    else if (kind == FLOATS) CALL(FLOATS);              \
    else if (kind == SIGNED_BYTES) CALL(SIGNED_BYTES);  \
    else CALL(BYTES)
/* Caps |z| in exp(-|z|), which keeps later products clear of slow subnormal numbers. */
#define LARGEST_EXPONENT 300

#if defined(__GNUC__) && !defined(PRSM_PLAIN_C)

#define HAS_VECTORS 1
typedef double v4 __attribute__((vector_size(32), aligned(8), may_alias));
typedef float v4f __attribute__((vector_size(16), aligned(4), may_alias));
typedef float v8f __attribute__((vector_size(32), aligned(4), may_alias));
typedef int64_t v4i __attribute__((vector_size(32)));

#define V(pointer) (*(v4 *)(pointer))
#define SUM(v) (((v)[0] + (v)[2]) + ((v)[1] + (v)[3]))
#define SPLAT(x) ((v4){x, x, x, x})
#define SELECT(mask, a, b) ((v4)(((v4i)(mask) & (v4i)(a)) | (~(v4i)(mask) & (v4i)(b))))
/* Entries j to j + 3 of a line. */
#define AT4(line, j) (kind == DOUBLES ? V((const double *)(line) + (j)) : WIDEN(line, j))
/* Integer arithmetic, because the address may lie past the array. Without the empty statement, GCC
   takes a function that only fetches for one without effect, and drops the calls to it. */
#define FETCH(pointer, bytes)                                                     \
    do {                                                                          \
        __builtin_prefetch((const void *)((uintptr_t)(pointer) + (bytes)), 0, 2); \
        __asm__ __volatile__("");                                                 \
    } while (0)
#define PAGE 4096 /* bytes to fetch ahead along a row: the hardware stops at a page's end */

#define NAME(name) name##_portable
#define TARGET
#define WIDEN(line, j) ((v4){AT(line, j), AT(line, (j) + 1), AT(line, (j) + 2), AT(line, (j) + 3)})
#include "simd_body.h"
#undef NAME
#undef TARGET
#undef WIDEN

#if defined(__x86_64__)
#include <immintrin.h>
#define NAME(name) name##_avx2
#define TARGET __attribute__((target("avx2,fma")))
#define FOUR_BYTES(line, j) _mm_cvtsi32_si128(*(const four_bytes *)((line) + (j)))
#define WIDEN(line, j)                                                                       \
    ((v4)(kind == FLOATS  ? _mm256_cvtps_pd(_mm_loadu_ps((const float *)(line) + (j)))       \
          : kind == BYTES ? _mm256_cvtepi32_pd(_mm_cvtepu8_epi32(FOUR_BYTES(line, j)))       \
                          : _mm256_cvtepi32_pd(_mm_cvtepi8_epi32(FOUR_BYTES(line, j)))))
typedef int32_t four_bytes __attribute__((aligned(1), may_alias));
#include "simd_body.h"
#define HAS_AVX2 (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))

/* small_gram is the one primitive that waits for arithmetic and not for memory, so it alone gains
   from wider vectors. This one reads 11 floats past Z, and out gets 11 spare rows. */
typedef float v16f __attribute__((vector_size(64), aligned(4), may_alias));
__attribute__((target("avx512f"), unused)) static void small_gram_avx512(
    const float *Z, ptrdiff_t n, ptrdiff_t size, ptrdiff_t width, float *out) {
    for (ptrdiff_t j = 0; j < width; j += 16)
        for (ptrdiff_t i = 0; i < j + 16 && i < size; i += 12) {
            v16f sums[12] = {{0}};
            for (const float *z = Z; z < Z + n * width; z += width) {
                v16f a = *(const v16f *)(z + j);
#pragma GCC unroll 12
                for (int k = 0; k < 12; k++) sums[k] += a * z[i + k];
            }
#pragma GCC unroll 12
            for (int k = 0; k < 12; k++) *(v16f *)(out + (i + k) * width + j) = sums[k];
        }
}
#define HAS_AVX512 (HAS_AVX2 && __builtin_cpu_supports("avx512f"))
#endif

#else

#define HAS_VECTORS 0
#define FETCH(pointer, bytes) ((void)(pointer), (void)(bytes))
#include "simd_plain.h"

#endif

#ifndef HAS_AVX2
#define primitives_avx2 primitives_portable
#define small_gram_avx512 NULL
#define HAS_AVX2 0
#define HAS_AVX512 0
#endif

#endif
