"""A loss with a kink, as the certificate sees it: its own value, with a smoothed loss's slopes."""

import copy
from typing import Any

from prsmcore._checks import Array

from .._base.budget import Budget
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
        return self.intercept_error(snapshot.x)

    def curvatures(self, x: Array, majorant_weight: float = 0.0) -> Any:
        return self.smooth.curvatures(x, majorant_weight)

    def dual(self, snapshot: Snapshot, step: Array) -> RowDual:
        return self.smooth.dual(snapshot, step)


def _loss(block: Block, loss: BaseLoss, x: Array) -> float:
    return float(block.weighted(loss.kernel.values(block.predictor(x), block.y)).sum())
