cimport cython
from libc.stdint cimport int32_t

from prsmcore._chain cimport Values


@cython.final
cdef class Graph:
    cdef readonly Py_ssize_t n, size, longest
    cdef Py_ssize_t paths
    cdef const int32_t[::1] nodes
    cdef const Py_ssize_t[::1] starts, layers
    cdef object owner
    cdef Values low, high
