"""y exp((1 - power) t) / (power - 1) + exp((2 - power) t) / (2 - power), for y >= 0

A power of 1 is the Poisson loss, and 2 the Gamma loss.
"""

from .base import register
from .log_link import LogLinkLoss


@register
class Tweedie(LogLinkLoss):
    name = "tweedie"
    reads = ("power",)
    can_separate = True

    def curvature_scale(self, mean: float, variance: float) -> float:
        return float(mean ** (2 - self.parameters.power)) or 1.0
