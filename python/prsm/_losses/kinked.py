"""The losses that are two lines: quantile and hinge."""

import copy
from math import inf, sqrt

from prsmcore import _losses as kernels

from .base import BaseLoss, register
from .binary import BinaryLoss


class KinkedLoss(BaseLoss):
    smooth = False
    max_curvature = inf
    curvature_jumps = True
    link_is_exact = False
    level: float  # the quantile; 0 for the hinge

    def _kernel(self) -> kernels.ScalarLoss:
        return kernels.Kink(self.level)

    def smoothed(self, width: float) -> BaseLoss:
        """The loss with a parabola within that distance of the kink."""
        loss = copy.copy(self)
        loss.kernel, loss.width = kernels.Kink(self.level, width), width
        return loss

    def curvature_scale(self, mean: float, variance: float) -> float:
        """The density of the rows at the kink, roughly."""
        return 1 / (2 * (sqrt(variance) or abs(mean) or 1))


@register
class Quantile(KinkedLoss):
    """max(q r, (q - 1) r), with r = y - t"""

    name = "quantile"
    reads = ("quantile",)
    of_residual = True

    def _kernel(self) -> kernels.ScalarLoss:
        self.level = self.parameters.quantile
        return super()._kernel()


@register
class Hinge(KinkedLoss, BinaryLoss):
    """max(0, 1 - y t), for y in {-1, +1}"""

    name = "hinge"
    level = 0.0
