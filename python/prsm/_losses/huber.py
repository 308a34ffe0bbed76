"""r^2 / 2 for |r| <= threshold and threshold (|r| - threshold / 2) beyond, with r = y - t."""

from math import sqrt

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
