"""(y - t)^2 / 2"""

from .base import Loss, register


@register
class Squared(Loss):
    name = "squared"
    quadratic = True

    def curvature_scale(self, mean: float, variance: float) -> float:
        return 1.0
