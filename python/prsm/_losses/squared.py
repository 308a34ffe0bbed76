"""(y - t)^2 / 2"""

import numpy as np

from prsmcore._checks import Array

from .base import BaseLoss, register
from .outputs import MultiTask


@register
class Squared(BaseLoss):
    name = "squared"
    quadratic = of_residual = True
    has_likelihood = has_dispersion = can_be_debiased = True

    def curvature_scale(self, mean: float, variance: float) -> float:
        return 1.0

    def for_several_targets(self) -> MultiTask:
        return MultiTask(self.parameters)

    def log_likelihood(self, t: Array, y: Array, weights: Array, df: float) -> float:
        """At the variance that makes it largest."""
        n = weights.sum()
        with np.errstate(divide="ignore"):
            return float(-n / 2 * (np.log(2 * np.pi * weights @ (y - t) ** 2 / n) + 1))
