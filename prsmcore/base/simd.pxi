"""Chooses the vector primitives at run time. PRSM_SIMD=portable turns AVX off."""

cdef extern from "simd.h":
    const Primitives primitives_portable, primitives_avx2
    const bint HAS_VECTORS, HAS_AVX2, HAS_AVX512
    void (*small_gram_avx512)(const float *, ptrdiff_t, ptrdiff_t, ptrdiff_t,
                              float *) noexcept nogil

PLAIN_C = not HAS_VECTORS


def available():
    return ["portable", "avx2", "avx512"][:1 + HAS_AVX2 + HAS_AVX512]


def use(name):
    global simd
    if name not in available():
        raise ValueError(f"PRSM_SIMD must be one of {available()} on this CPU, not {name!r}")
    simd = primitives_portable if name == "portable" else primitives_avx2
    if name == "avx512":
        simd.small_gram = small_gram_avx512


use(os.environ.get("PRSM_SIMD") or available().pop())
