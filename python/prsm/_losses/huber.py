"""r^2 / 2 for |r| <= threshold and threshold (|r| - threshold / 2) beyond, with r = y - t."""

from math import erf, exp, log, pi, sqrt

from prsmcore._checks import Array

from .base import BaseLoss, register


@register
class Huber(BaseLoss):
    name = "huber"
    reads = ("threshold",)
    of_residual = True
    curvature_jumps = True
    link_is_exact = False

    def curvature_scale(self, mean: float, variance: float) -> float:
        """About the share of the rows that lie within the threshold."""
        return self.parameters.threshold / max(self.parameters.threshold, sqrt(variance))

    def log_likelihood(self, t: Array, y: Array, weights: Array, df: float) -> float:
        """Of the density proportional to exp(-loss / variance), at its best variance. That lies
        between the mean loss, as Laplace's does, and twice that, as the normal one's does."""
        from scipy.optimize import minimize_scalar

        n, threshold = weights.sum(), self.parameters.threshold
        mean = -super().log_likelihood(t, y, weights, df) / n

        def surprise(ratio: float) -> float:
            variance = ratio * mean
            middle = sqrt(2 * pi * variance) * erf(threshold / sqrt(2 * variance))
            tails = 2 * variance / threshold * exp(-(threshold**2) / (2 * variance))
            return 1 / ratio + log(middle + tails)

        return -n * minimize_scalar(surprise, bounds=(1, 2)).fun if mean else float("inf")
