"""What double precision can and cannot tell apart."""

import numpy as np

from prsmcore._base import EPSILON, ROUNDING, SUM_ROUNDING, sum_rounding
from prsmcore._checks import Array

TINY = 1e-300  # keeps a divisor off zero, and is not yet subnormal

__all__ = ["EPSILON", "ROUNDING", "SUM_ROUNDING", "TINY", "exact_products", "sum_rounding"]


def exact_products(a: Array, b: Array) -> Array:
    """Numbers whose exact sum is a . b: each factor is split into halves, whose products fit."""
    with np.errstate(all="ignore"):
        return np.concatenate([left * right for left in _halves(a) for right in _halves(b)])


def _halves(values: Array) -> tuple[Array, Array]:
    """Veltkamp's split into two numbers of 26 bits."""
    scaled = values * (2.0**27 + 1)
    high = scaled - (scaled - values)
    return high, values - high
