from prsmcore._fit cimport Fit
from prsmcore._lines cimport Lines


cdef class ColumnFit(Fit):
    cdef Lines lines
    cdef double[::1] weighted, products
    cdef double most_entries

    cdef double line_center(self, Py_ssize_t k) noexcept nogil
    cdef double share(self) noexcept nogil
