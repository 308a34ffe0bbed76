"""(y + theta) log(1 + exp(t) / theta) - y t, for counts y whose variance is m + m^2 / theta.

An infinite theta gives the Poisson loss, which also stands in until theta is estimated.
"""

from math import inf

import numpy as np
from scipy.special import betaln, digamma

from prsmcore import _checks as check
from prsmcore import _losses as kernels
from prsmcore._checks import Array

from .base import register
from .log_link import LogLinkLoss
from .poisson import poisson_log_chances


@register
class NegativeBinomial(LogLinkLoss):
    name = "negative_binomial"
    reads = ("theta",)
    can_separate = True

    @property
    def lacks_theta(self) -> bool:  # type: ignore[override]
        return self.parameters.theta is None

    def _kernel(self) -> kernels.ScalarLoss:
        self.theta = self.parameters.theta or inf
        return kernels.NegativeBinomial(self.theta) if self.theta < inf else kernels.Poisson()

    def encode(self, y: Array, classes: Array | None) -> Array:
        if ((y := check.vector("y", y)) < 0).any():
            raise ValueError("y must not be negative for the negative_binomial loss")
        return y

    def curvature_scale(self, mean: float, variance: float) -> float:
        return mean / (1 + mean / self.theta) or 1.0

    def log_likelihood(self, t: Array, y: Array, weights: Array, df: float) -> float:
        if (theta := self.theta) == inf:
            return float(weights @ poisson_log_chances(t, y))
        ways, odds = -betaln(theta, y + 1) - np.log(y + theta), t - np.log(theta)
        return float(weights @ (ways + y * odds - (y + theta) * np.logaddexp(0, odds)))


def likelihood_slopes(theta: float, y: Array, means: Array) -> Array:
    """Each row's derivative in theta of its log likelihood."""
    steps = digamma(y + theta) - digamma(theta)
    return steps - np.log1p(means / theta) + (means - y) / (means + theta)
