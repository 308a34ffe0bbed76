"""Chooses the vector primitives at run time. PRSM_SIMD=portable turns AVX2 off."""

import os


cdef extern from "simd.h":
    const Primitives primitives_portable, primitives_avx2
    const bint HAS_VECTORS, HAS_AVX2

PLAIN_C = not HAS_VECTORS


def available():
    return ["portable", "avx2"] if HAS_AVX2 else ["portable"]


def use(name):
    global simd
    if name not in available():
        raise ValueError(f"PRSM_SIMD must be one of {available()} on this CPU, not {name!r}")
    simd = primitives_avx2 if name == "avx2" else primitives_portable


use(os.environ.get("PRSM_SIMD") or available().pop())
