"""What double precision can and cannot tell apart."""

import numpy as np

TINY = 1e-300  # keeps a divisor off zero, and is not yet subnormal
EPSILON = float(np.finfo(float).eps)
ROUNDING = 4 * EPSILON  # relative, of a few operations
SUM_ROUNDING = 1e-14  # relative, of a sum over the variables
PASS_ROUNDING = 1e-13  # relative, of a sum over the rows of X


def sum_rounding(count: int) -> float:
    """Of a sum of that many products, relative to the sum of their sizes.

    Rounding errors add up as a random walk, which this exceeds several times over.
    """
    return ROUNDING + EPSILON * count**0.5
