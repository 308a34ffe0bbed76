from libc.stddef cimport ptrdiff_t


cdef extern from "simd.h" nogil:
    ctypedef struct Primitives:
        void (*dots)(const char *, int, ptrdiff_t, ptrdiff_t, ptrdiff_t, const double *,
                     double *, ptrdiff_t) noexcept nogil
        void (*axpys)(const char *, int, ptrdiff_t, ptrdiff_t, ptrdiff_t, const double *,
                      double *, ptrdiff_t) noexcept nogil
        void (*dot2)(const double *, ptrdiff_t, const double *, const double *, double *,
                     const char *) noexcept nogil
        void (*axpy2)(const double *, ptrdiff_t, double, double *, double, double *,
                      const char *) noexcept nogil
        void (*moments)(const double *, ptrdiff_t, const double *, double, double *,
                        double *) noexcept nogil
        double (*distance)(const double *, ptrdiff_t, const double *,
                           const double *) noexcept nogil
        void (*standardize)(const double *, ptrdiff_t, const double *, const double *, double,
                            char *, int) noexcept nogil
        void (*small_gram)(const float *, ptrdiff_t, ptrdiff_t, ptrdiff_t, float *) noexcept nogil
        void (*softplus)(const double *, ptrdiff_t, double *, double *) noexcept nogil

    const double LARGEST_EXPONENT
    void FETCH(const void *, ptrdiff_t)


cdef Primitives simd


cdef inline double dot(const double *a, const double *b, Py_ssize_t n) noexcept nogil:
    cdef double total = 0
    simd.dots(<const char *> a, False, 0, 1, n, b, &total, 0)
    return total
