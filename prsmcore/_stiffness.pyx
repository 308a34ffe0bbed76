"""The rule by which each row's penalty follows the curvature of g."""

import numpy as np

from libc.math cimport INFINITY, exp, log
from libc.stdint cimport int64_t


def adapt_levels(double[::1] levels, unsigned char[::1] pinned, const int64_t[::1] rows,
                 const double[::1] wanted, double pace, double lowest, double highest,
                 bint coupled):
    """Moves levels[rows] towards `wanted`, by at most the factor `pace` and within the limits.
    A row with a curvature of its own may follow it down to the cube of the lower limit.

    A row that has become pinned (infinite `wanted`) or free starts again from 1, or among `coupled`
    rows, from halfway on a log scale to the pinned ones. Changes nothing, and returns False, if no
    level would change by a factor of 2.
    """
    cdef double[::1] moved = np.empty(rows.shape[0])
    cdef Py_ssize_t k, count = 0
    cdef double level, start, restart = 0
    cdef bint worthwhile = False
    for k in range(0, rows.shape[0], 1 + rows.shape[0] // 1000):
        if coupled and wanted[k] == INFINITY:
            restart, count = restart + log(levels[rows[k]]), count + 1
    restart = exp(max(restart, 0) / max(2 * count, 1))
    for k in range(rows.shape[0]):
        start = level = levels[rows[k]]
        if pinned[rows[k]] != (wanted[k] == INFINITY):
            pinned[rows[k]] = wanted[k] == INFINITY
            start = restart if pinned[rows[k]] else max(restart / pace, 1)
        moved[k] = min(max(start / pace, min(wanted[k], start * pace)), highest)
        moved[k] = max(moved[k], lowest * lowest * lowest if wanted[k] > 0 else lowest)
        worthwhile |= not level / 2 < moved[k] < 2 * level
    if worthwhile:
        for k in range(rows.shape[0]):
            levels[rows[k]] = moved[k]
    return worthwhile
