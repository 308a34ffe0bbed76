"""(y - t)^2 / 2"""

from .base import BaseLoss, register
from .outputs import MultiTask


@register
class Squared(BaseLoss):
    name = "squared"
    quadratic = of_residual = True

    def curvature_scale(self, mean: float, variance: float) -> float:
        return 1.0

    def for_several_targets(self) -> MultiTask:
        return MultiTask(self.parameters)
