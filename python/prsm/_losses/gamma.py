"""y exp(-t) + t, for y > 0"""

import numpy as np
from scipy.special import gammaln

from prsmcore._checks import Array

from .base import register
from .log_link import LogLinkLoss


@register
class Gamma(LogLinkLoss):
    name = "gamma"
    has_dispersion = True

    def curvature_scale(self, mean: float, variance: float) -> float:
        return 1.0  # y exp(-t) averages 1 wherever the intercept is best

    def log_likelihood(self, t: Array, y: Array, weights: Array, df: float) -> float:
        return float(weights @ gamma_log_densities(t, y, self.dispersion(t, y, weights, df)))


def gamma_log_densities(t: Array, y: Array, dispersion: float) -> Array:
    scaled = y * np.exp(-t) / dispersion
    return np.log(scaled) / dispersion - scaled - gammaln(1 / dispersion) - np.log(y)
