from prsmcore._chain cimport Values, at
from prsmcore._prox cimport Entry


# The entries of a signal's nodes
cdef struct Entries:
    Values l1, ridge, lower, upper


cdef inline Entry entry_at(Entries e, Py_ssize_t j) noexcept nogil:
    return Entry(at(e.l1, j), at(e.ridge, j), at(e.lower, j), at(e.upper, j), 0)


cdef Entries entries_of(table) except *
