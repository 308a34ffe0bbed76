"""What double precision can and cannot tell apart."""

from prsmcore._base import EPSILON, ROUNDING, SUM_ROUNDING, sum_rounding

TINY = 1e-300  # keeps a divisor off zero, and is not yet subnormal

__all__ = ["EPSILON", "ROUNDING", "SUM_ROUNDING", "TINY", "sum_rounding"]
