from prsmcore._anderson cimport Anderson
from prsmcore._quadratic cimport Minimizer, Model
from prsmcore._wide cimport ColumnFit

cdef double SMALL_WORK


cdef class Sweeps(Minimizer):
    cdef ColumnFit source
    cdef double total
    cdef double[::1] roots, units, overlaps, diagonal, means, slopes, state, before
    cdef Py_ssize_t[::1] order
    cdef Anderson anderson

    cdef int prepare(self, Model model) except -1 nogil
    cdef double slope(self, Model model, Py_ssize_t k) noexcept nogil
    cdef void set(self, Model model, Py_ssize_t k, double value) noexcept nogil
    cdef double update(self, Model model, Py_ssize_t k, double *entries) noexcept nogil
    cdef Py_ssize_t list_places(self, Model model, bint free_only, Py_ssize_t *out) noexcept nogil
    cdef double sweep(self, Model model, Py_ssize_t count) except -1 nogil
    cdef double most_work(self) noexcept nogil
