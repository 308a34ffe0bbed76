"""The rules of Newton's rounds that the engines share. They choose steps, and claim nothing."""

# The line search
cdef double SUFFICIENT = 0.1  # of the predicted decrease; an exact quadratic model achieves half
# Bounds on the cut after a failed trial: a parabola can be far off under a kinked or steep loss.
cdef double MILDEST_CUT = 0.6
cdef double DEEPEST_CUT = 0.1
MOST_TRIALS = 40  # bring an overflowing step back into range
EXACT_PENALTY = 2  # times the multiplier: any price above it has the constrained minimiser

# The Hessian. Its drift is the predictor's change, in root mean square, since it was taken.
STALE_DRIFT = 0.1  # moves a logistic or Poisson curvature by a tenth
SLOW = 0.25  # of the last decrement: a fresh Hessian does far better
cdef double BFGS_TRUST = 10  # a curvature that is off by more calls for a new Hessian
cdef double BFGS_LEAST_CHANGE = 1e-5  # a smaller correction is not worth a new factor

# The weight of the loss's majorant
FIRST_WEIGHT = 0.1  # far from the optimum, true curvatures overshoot
cdef double WEIGHT_DECAY = 10  # after each full step, which soon restores Newton's rate
cdef double NEGLIGIBLE_WEIGHT = 1e-10
cdef double SHORT_STEP = 0.5  # a step that is cut below this raises the weight in proportion
cdef double WEIGHT_AFTER_SHORT_STEP = 1e-4  # at least, so that a weight can come back from zero

# A round makes progress if it lowers the objective beyond rounding, or the error by a tenth.
cdef double DESCENT = 1e-12
cdef double ERROR_REDUCTION = 0.9

# The dual point
UNPROVED = 1.01  # times tol: the least error that an estimate may report
EXACT_SCALING = 1 - 1e-9  # from here, a dual point counts as feasible without scaling
NEAR_THE_L1_BOUND = 1.01  # a u within this factor is scaled back, and not charged to a far bound

globals().update(  # for Python
    MOST_TRIALS=MOST_TRIALS, EXACT_PENALTY=EXACT_PENALTY, SLOW=SLOW, STALE_DRIFT=STALE_DRIFT,
    FIRST_WEIGHT=FIRST_WEIGHT, WEIGHT_DECAY=WEIGHT_DECAY, UNPROVED=UNPROVED,
    EXACT_SCALING=EXACT_SCALING, NEAR_THE_L1_BOUND=NEAR_THE_L1_BOUND)


cpdef double step_cut(double excess, double decrease, double rounding) noexcept nogil:
    """Armijo's rule: 1 if a step passes, and otherwise the factor by which to shorten it.

    The decrease is that of the loss's tangent plus a convex function. By convexity, only the loss's
    excess over its tangent can break that prediction.
    """
    cdef double allowed = (1 - SUFFICIENT) * max(decrease, 0) + rounding
    if excess <= allowed:
        return 1
    # The excess grows as the square of the length, and what is allowed as the length.
    cdef double cut = MILDEST_CUT * allowed / excess
    return cut if cut > DEEPEST_CUT else DEEPEST_CUT


cpdef double next_majorant_weight(double weight, double length, bint jumps,
                                  double share) noexcept nogil:
    """The weight after a step of that length, if the loss keeps that share of its curvature."""
    if length == 1:
        return weight / WEIGHT_DECAY if weight > NEGLIGIBLE_WEIGHT * share else weight * jumps
    if length < SHORT_STEP:
        return min(max(weight / length, WEIGHT_AFTER_SHORT_STEP * share * (not jumps)), 1)
    return weight


cpdef bint reweighted(double weight, double before, bint jumps) noexcept nogil:
    """A smooth loss outgrows an old weight by BFGS updates; one whose curvature jumps does not."""
    return weight != before if jumps else weight > before


cpdef bint descends(double objective, double best) noexcept nogil:
    return best - objective > DESCENT * fabs(objective)


cpdef bint error_falls(double error, double least) noexcept nogil:
    return error < ERROR_REDUCTION * least


cpdef bint bfgs_pays(double observed, double expected) noexcept nogil:
    """Whether to correct a Hessian, given a step's observed and expected curvatures."""
    return (expected / BFGS_TRUST < observed < BFGS_TRUST * expected
            and not fabs(observed / expected - 1) < BFGS_LEAST_CHANGE)
