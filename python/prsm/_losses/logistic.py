"""log(1 + exp(-y t)), for y in {-1, +1}"""

from math import log

from .base import register
from .binary import BinaryLoss


@register
class Logistic(BinaryLoss):
    name = "logistic"
    max_curvature = 0.25
    can_separate = True

    def curvature_scale(self, mean: float, variance: float) -> float:
        return variance / 4

    def link(self, mean: float) -> float:
        return log((1 + mean) / (1 - mean))
