"""The step by which each row's rho factor follows the curvature of g."""

cdef enum:
    SAMPLED_ROWS = 1000  # give the active rows' mean factor closely enough
    WORTHWHILE = 2  # a smaller change of a factor does not repay a factorization


def move_factors(double[::1] factors, unsigned char[::1] active, const int64_t[::1] rows,
                 const double[::1] wanted, double pace, double lowest, double highest,
                 bint coupled, double too_few):
    """Moves factors[rows] towards `wanted`, by at most the factor `pace` and within the limits.
    A row with a curvature of its own may follow it down to the cube of the lower limit.

    A row that has become active (infinite `wanted`) or free starts again from 1, or among `coupled`
    rows, from halfway on a log scale to the active ones. Changes no factor, and returns False, if
    no more than `too_few` changes would be worthwhile.
    """
    cdef double[::1] moved = np.empty(rows.shape[0])
    cdef Py_ssize_t k = 0, count = 0, changes = 0
    cdef double factor, start, restart, logs = 0
    while coupled and k < rows.shape[0]:
        if wanted[k] == INFINITY:
            logs += log(factors[rows[k]])
            count += 1
        k += 1 + rows.shape[0] // SAMPLED_ROWS
    restart = exp(max(logs, 0) / max(2 * count, 1))
    for k in range(rows.shape[0]):
        start = factor = factors[rows[k]]
        if active[rows[k]] != (wanted[k] == INFINITY):
            active[rows[k]] = wanted[k] == INFINITY
            start = restart if active[rows[k]] else max(restart / pace, 1)
        moved[k] = min(max(start / pace, min(wanted[k], start * pace)), highest)
        moved[k] = max(moved[k], lowest * lowest * lowest if wanted[k] > 0 else lowest)
        changes += not factor / WORTHWHILE < moved[k] < WORTHWHILE * factor
    if changes > too_few:
        for k in range(rows.shape[0]):
            factors[rows[k]] = moved[k]
    return changes > too_few
