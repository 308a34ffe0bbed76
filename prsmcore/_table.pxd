from libc.math cimport INFINITY

from prsmcore._prox cimport Entry
from prsmcore._rows cimport Rows


cdef class Table:
    cdef Py_ssize_t p, m, longest_column
    cdef const double[::1] l1, ridge, lower, upper, center
    cdef readonly bint only_l1, has_ridge
    cdef Rows C
    cdef const double[::1] row_scales
    cdef double strength
    cdef double[::1] z, multiplier

    cdef void image(self, const double *x, double *out) noexcept nogil
    cdef double norms(self, const double *x, const Py_ssize_t *columns,
                      Py_ssize_t count) noexcept nogil
    cdef double slack(self, Py_ssize_t j) noexcept nogil


cdef inline Entry entry_of(Table table, Py_ssize_t j) noexcept nogil:
    return Entry(table.strength * table.l1[j], table.strength * table.ridge[j], table.lower[j],
                 table.upper[j], table.center[j])


cdef inline Entry coef_entry(Table table, Py_ssize_t j) noexcept nogil:
    if table.only_l1:
        return Entry(table.strength * table.l1[j], 0, -INFINITY, INFINITY, 0)
    return entry_of(table, j)


cdef inline Entry row_entry(Table table, Py_ssize_t r) noexcept nogil:
    return entry_of(table, table.p + r)
