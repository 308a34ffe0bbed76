"""exp(t) - y t, for y >= 0"""

from .base import register
from .log_link import LogLinkLoss


@register
class Poisson(LogLinkLoss):
    name = "poisson"
    can_separate = True

    def curvature_scale(self, mean: float, variance: float) -> float:
        return mean or 1.0
