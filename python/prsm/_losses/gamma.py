"""y exp(-t) + t, for y > 0"""

from .base import register
from .log_link import LogLinkLoss


@register
class Gamma(LogLinkLoss):
    name = "gamma"

    def curvature_scale(self, mean: float, variance: float) -> float:
        return 1.0  # y exp(-t) averages 1 wherever the intercept is best
