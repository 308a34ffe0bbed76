"""exp(t) - y t, for y >= 0"""

import numpy as np
from scipy.special import gammaln

from prsmcore._checks import Array

from .base import register
from .log_link import LogLinkLoss


@register
class Poisson(LogLinkLoss):
    name = "poisson"
    can_separate = True

    def curvature_scale(self, mean: float, variance: float) -> float:
        return mean or 1.0

    def log_likelihood(self, t: Array, y: Array, weights: Array, df: float) -> float:
        return float(weights @ poisson_log_chances(t, y))


def poisson_log_chances(t: Array, y: Array) -> Array:
    return y * t - np.exp(t) - gammaln(y + 1)
