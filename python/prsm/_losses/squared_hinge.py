"""max(0, 1 - y t)^2, for y in {-1, +1}"""

from .base import register
from .binary import BinaryLoss


@register
class SquaredHinge(BinaryLoss):
    name = "squared_hinge"
    max_curvature = 2.0
    curvature_jumps = True

    def curvature_scale(self, mean: float, variance: float) -> float:
        return self.max_curvature
