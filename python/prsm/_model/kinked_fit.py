"""A loss with a kink, as the certificate sees it: its own value, with a smoothed loss's slopes."""

import copy
from typing import Any

from prsmcore._checks import Array

from .._base.budget import Budget
from .._base.floats import ROUNDING
from .._base.layout import Layout
from . import block_sums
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
        loss = self._exact_loss(snapshot.x)
        return Snapshot(snapshot.x, loss, snapshot.gradient, snapshot.curvature)

    def _exact_loss(self, x: Array, shift: float = 0.0) -> float:
        total = self._light_total(block_sums.exact_loss, self.data.loss, self._to_user(x), shift)
        return total / self.data.weight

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
        moved = self._exact_loss(x, change)
        return max(moved - snapshot.loss, 0) + self.rounding(snapshot) + ROUNDING * abs(change)

    def curvatures(self, x: Array, majorant_weight: float = 0.0) -> Any:
        return self.smooth.curvatures(x, majorant_weight)

    def dual(self, snapshot: Snapshot, step: Array) -> RowDual:
        return self.smooth.dual(snapshot, step)
