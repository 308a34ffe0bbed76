"""A loss with a kink, as the certificate sees it: its own value, with a smoothed loss's slopes."""

import copy
from typing import Any

from prsmcore._checks import Array

from .._base.budget import Budget
from .._base.floats import ROUNDING
from .._base.layout import Layout
from .._design import Block
from .._losses import BaseLoss
from .data_fit import DataFit, RowDual, Snapshot
from .dataset import Dataset


class KinkedFit(DataFit):
    """Any slopes give a valid dual point. Those of a narrow smoothing give a good one."""

    def __init__(self, data: Dataset, layout: Layout, budget: Budget) -> None:
        super().__init__(data, layout, budget)
        self.narrow_to(1 / data.curvature_scale)

    def narrow_to(self, width: float) -> None:
        self.width = width
        data = copy.copy(self.data)
        data.loss = self.data.loss.smoothed(width)  # type: ignore[attr-defined]
        self.smooth = DataFit(data, self.layout, self.budget)

    def evaluate(self, x: Array) -> Snapshot:
        return self.unsmoothed(self.smooth.evaluate(x))

    def unsmoothed(self, snapshot: Snapshot) -> Snapshot:
        loss = (
            self._light_total(_loss, self.data.loss, self._to_user(snapshot.x)) / self.data.weight
        )
        return Snapshot(snapshot.x, loss, snapshot.gradient, snapshot.curvature)

    def slope_scale(self, loss: float) -> float:
        return 1.0

    def rounding(self, snapshot: Snapshot) -> float:
        """The slopes do not fall with the loss."""
        return super().rounding(snapshot) + self.predictor_rounding(
            snapshot.x, self.data.t_variance**0.5
        )

    def intercept_rounding(self, snapshot: Snapshot) -> float:
        """The loss has no curvature to bound that by, so it is measured."""
        change, x = self.data.intercept_change(snapshot.x), snapshot.x
        if not change:
            return 0.0
        moved = (
            self._light_total(_loss, self.data.loss, self._to_user(x), change) / self.data.weight
        )
        return max(moved - snapshot.loss, 0) + self.rounding(snapshot) + ROUNDING * abs(change)

    def curvatures(self, x: Array, majorant_weight: float = 0.0) -> Any:
        return self.smooth.curvatures(x, majorant_weight)

    def dual(self, snapshot: Snapshot, step: Array) -> RowDual:
        return self.smooth.dual(snapshot, step)


def _loss(block: Block, loss: BaseLoss, x: Array, shift: float = 0.0) -> float:
    t = block.predictor(x) + shift if shift else block.predictor(x)
    return float(block.weighted(loss.kernel.values(t, block.y)).sum())
