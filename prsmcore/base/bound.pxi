"""The proof's rounding allowances and its last sum, for all the engines.

The argument is in prsm/_certificate/proof.py.
"""

globals().update(EPSILON=EPSILON, ROUNDING=ROUNDING, SUM_ROUNDING=SUM_ROUNDING,
                 ROOM_SHARE=ROOM_SHARE)  # for Python


cpdef double sum_rounding(double count) noexcept nogil:
    """The rounding of a sum of that many products, relative to the sum of their sizes.

    Rounding errors add up as a random walk, which this exceeds several times over.
    """
    return ROUNDING + EPSILON * sqrt(count)


cpdef double loss_rounding(double loss, double predictor_error,
                           double curvature_scale) noexcept nogil:
    """How much of a mean loss may be rounding: of its sum, and of the predictor inside it."""
    cdef double slope = sqrt(2 * curvature_scale * loss) + curvature_scale * predictor_error
    return PASS_ROUNDING * loss + predictor_error * slope


cpdef double total_gap(double loss, double loss_gap, double growths, double penalty,
                       double penalty_gap, double predictor_part, double row_length,
                       double row_part) noexcept nogil:
    """The two Fenchel gaps at their worst, and their rounding; infinite if that is no number.

    `predictor_part` is |theta| times the rounding of Z x, and `row_part` is |u| . (|A| |x| + |b|).
    """
    # Each row's term is convex in its xi_i, so it grows by at most |xi_i| / reach times its growth
    # over the whole reach, and the sum of those by the growths' Euclidean length.
    cdef double gap = loss_gap + sqrt(growths) + penalty_gap
    gap += PASS_ROUNDING * (loss + loss_gap) + ROUNDING * penalty
    gap += predictor_part + sum_rounding(row_length) * row_part
    return gap if gap < INFINITY else INFINITY


cpdef double allowed_violation(double tol, double terms, double length,
                               double least) noexcept nogil:
    """How far a constraint may be off, if it has that many terms of that total size. Each term
    counts as at least `least`."""
    return tol * min(max(terms / max(length, 1), least), 1) + SUM_ROUNDING * terms


def allowed_violations(double tol, const double[::1] terms, const double[::1] lengths,
                       const double[::1] least):
    result = np.empty(terms.shape[0])
    cdef double[::1] out = result
    cdef Py_ssize_t r
    for r in range(out.shape[0]):
        out[r] = allowed_violation(tol, terms[r], lengths[r], least[r])
    return result
