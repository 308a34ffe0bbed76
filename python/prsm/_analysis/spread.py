"""The variance of a sum over the rows: by the model, by the rows' own residuals, or by clusters."""

from typing import NamedTuple

import numpy as np

from prsmcore._checks import Array

from .._losses import BaseLoss
from .rows import Targets


class Errors(NamedTuple):
    """Which standard errors were asked for."""

    robust: bool
    clusters: Array | None  # a code for each row of positive weight, from 0 up

    @property
    def by_model(self) -> bool:
        return not self.robust and self.clusters is None

    @property
    def cluster_count(self) -> int:
        return 0 if self.clusters is None else int(self.clusters.max()) + 1

    @property
    def name(self) -> str:
        if self.clusters is not None:
            return f"errors by {self.cluster_count} clusters"
        return "robust errors (HC0)" if self.robust else "the model's errors"

    def cluster_correction(self, weight: float, df: float) -> float:
        return self.cluster_count / (self.cluster_count - 1) * (weight - 1) / (weight - df)


def squared_slopes(loss: BaseLoss, t: Array, targets: Targets) -> Array:
    """Each row's sum of squared slopes, over the repeats or the trials that its weight counts."""
    _, y, weights = targets
    if not loss.counts_trials:
        return weights * loss.slopes(t, y) ** 2
    failure, success = (loss.slopes(t, np.full(len(y), outcome)) for outcome in (0.0, 1.0))
    return weights * (y * success**2 + (1 - y) * failure**2)


def check_rows_are_left(weight: float, df: float) -> None:
    if weight <= df:
        raise ValueError(
            f"the fit has {df:g} free coefficients and the rows weigh {weight:g}, so nothing is "
            "left to estimate its errors; a weight counts as that many rows"
        )
