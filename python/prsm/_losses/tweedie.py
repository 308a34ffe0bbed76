"""y exp((1 - power) t) / (power - 1) + exp((2 - power) t) / (2 - power), for y >= 0

A power of 1 is the Poisson loss, and 2 the Gamma loss.
"""

import numpy as np
from scipy.special import gammaln

from prsmcore._checks import Array

from .base import register
from .gamma import gamma_log_densities
from .log_link import LogLinkLoss
from .poisson import poisson_log_chances

# The terms of the density's series that are summed, around the largest. They span at least ten of
# its standard deviations either way, in strides so short that the sum of a bell loses no digit.
TERMS = np.arange(41)


@register
class Tweedie(LogLinkLoss):
    name = "tweedie"
    reads = ("power",)
    can_separate = has_dispersion = True

    def curvature_scale(self, mean: float, variance: float) -> float:
        return float(mean ** (2 - self.parameters.power)) or 1.0

    def log_likelihood(self, t: Array, y: Array, weights: Array, df: float) -> float:
        power, dispersion = self.parameters.power, self.dispersion(t, y, weights, df)
        if power == 1:
            return float(weights @ poisson_log_chances(t, y))
        if not dispersion > 0:
            return np.nan
        if power == 2:
            return float(weights @ gamma_log_densities(t, y, dispersion))
        a, b = power - 1, 2 - power
        exponents = -(y * np.exp(-a * t) / a + np.exp(b * t) / b) / dispersion
        positive = y > 0
        return float(
            weights @ exponents + weights[positive] @ _series(y[positive], power, dispersion)
        )


def _series(y: Array, power: float, dispersion: float) -> Array:
    """The logarithm of the density's factor in y alone: a sum over the number of Gamma claims."""
    shape = (2 - power) / (power - 1)
    rates = shape * np.log(y / (power - 1)) - (1 + shape) * np.log(dispersion) - np.log(2 - power)
    peaks = y ** (2 - power) / (dispersion * (2 - power))
    strides = np.ceil(np.sqrt(peaks * (power - 1)) / 2)
    firsts = np.maximum(np.round(peaks) - strides * (len(TERMS) // 2), 1)
    total = np.full(len(y), -np.inf)
    for step in TERMS:
        claims = firsts + strides * step
        total = np.logaddexp(total, claims * rates - gammaln(claims + 1) - gammaln(claims * shape))
    return total + np.log(strides / y)
