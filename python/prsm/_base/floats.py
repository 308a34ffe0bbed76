"""What double precision can and cannot tell apart."""

from prsmcore._bound import CONSTANTS, sum_rounding

TINY = 1e-300  # keeps a divisor off zero, and is not yet subnormal
EPSILON = CONSTANTS["EPSILON"]
ROUNDING = CONSTANTS["ROUNDING"]
SUM_ROUNDING = CONSTANTS["SUM_ROUNDING"]

__all__ = ["EPSILON", "ROUNDING", "SUM_ROUNDING", "TINY", "sum_rounding"]
