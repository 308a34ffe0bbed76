"""A loss with a kink on a copy of the rows that lie near it. The others are linear there.

It claims nothing: it lies below the whole loss, and equals it until a far row reaches the kink.
"""

import copy
from dataclasses import replace
from typing import Any, cast

import numpy as np

from prsmcore._checks import Array

from .._base.budget import Budget
from .._design import Block
from .data_fit import DataFit, Snapshot
from .kinked_fit import KinkedFit

ROWS_PER_COLUMN = 15  # at least: fewer leave directions that no near row resists
PER_ROW_INSIDE = 2  # near rows, for each that lies within the last stage's width
WIDENING = 1.5  # of both numbers, after far rows have reached the kink
LARGEST_SHARE = 0.4  # of the rows; more do not repay their copy
FEWEST_ROWS = 5000  # of X, below which a pass costs less than the Python around it


class _Share:
    """A budget, to which a pass over some of the rows counts as that share of one."""

    def __init__(self, budget: Budget, share: float) -> None:
        self._budget, self._share = budget, share

    def spend(self, passes: float) -> None:
        self._budget.spend(self._share * passes)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._budget, name)


class _WithTangent(DataFit):
    """Adds the linear function that makes it agree with a snapshot of the whole loss."""

    def __init__(self, near: DataFit, whole: Snapshot) -> None:
        super().__init__(near.data, near.layout, near.budget)
        own = near.evaluate(whole.x)
        self.rest = replace(
            whole, loss=whole.loss - own.loss, gradient=whole.gradient - own.gradient
        )

    def tangent(self, x: Array) -> float:
        return self.rest.loss + self.rest.gradient @ (x - self.rest.x)

    def evaluate(self, x: Array) -> Snapshot:
        own = super().evaluate(x)
        gradient = own.gradient + self.rest.gradient
        loss = max(own.loss + self.tangent(x), 0)  # as the whole loss is
        return Snapshot(x, loss, gradient, own.curvature)


class NearFit(KinkedFit):
    smooth: _WithTangent

    def __init__(self, f: KinkedFit, store: Any, whole: Snapshot) -> None:
        data = copy.copy(f.data)
        data.store, data.n, data.cost = store, store.n, store.whole().design.cost
        super().__init__(data, f.layout, cast(Budget, _Share(f.budget, store.n / f.data.n)))
        self.narrow_to(f.width)
        self.smooth = _WithTangent(self.smooth, whole)

    def unsmoothed(self, snapshot: Snapshot) -> Snapshot:
        own = super().unsmoothed(snapshot)
        return replace(own, loss=own.loss + self.smooth.tangent(snapshot.x))


class NearRows:
    """Chooses the near rows, and keeps for good any that has once reached the kink from afar."""

    def __init__(self, f: KinkedFit) -> None:
        self.f = f
        self.pays = f.data.store.local and f.data.store.has_entries and f.data.n >= FEWEST_ROWS
        self.multiple = 1.0
        self.kept: Array = np.zeros(f.data.n if self.pays else 0, bool)

    def _residuals(self, x: Array) -> Array:
        return self.f.predictor(x) - self.f.data.store.whole().y

    def fit(self, whole: Snapshot, last_width: float) -> NearFit | None:
        """The loss on the rows near the kink at a snapshot, if few enough are near."""
        data = self.f.data
        if not self.pays:
            return None
        self.residuals = self._residuals(whole.x)
        distances = np.abs(self.residuals) - last_width
        inside = np.count_nonzero(distances < 0)
        count = int(self.multiple * max(PER_ROW_INSIDE * inside, ROWS_PER_COLUMN * data.p))
        if count > LARGEST_SHARE * data.n:
            return None
        # A long row moves further in the same step.
        norms = np.concatenate(data.store.each(1, Block.row_norms, data.center, data.scale))
        distances /= np.sqrt(norms + 1)
        self.chosen = self.kept.copy()
        self.chosen[np.argpartition(distances, count)[:count]] = True
        store = data.store.subset(np.flatnonzero(self.chosen))
        self.pays = store is not None
        return NearFit(self.f, store, whole) if store else None

    def widen(self, x: Array) -> None:
        """Takes more rows from now on, after far ones have reached the kink on the way to x."""
        crossed = ~self.chosen & (np.sign(self.residuals) * self._residuals(x) < self.f.width)
        if np.count_nonzero(crossed) < np.count_nonzero(self.chosen):
            self.kept |= crossed
        self.multiple *= WIDENING
