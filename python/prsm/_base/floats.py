"""What double precision can and cannot tell apart."""

import numpy as np

TINY = 1e-300  # keeps a divisor off zero, and is not yet subnormal
ROUNDING = 4 * float(np.finfo(float).eps)  # relative, of a few operations
SUM_ROUNDING = 1e-14  # relative, of a sum over the variables
PASS_ROUNDING = 1e-13  # relative, of a sum over the rows of X
