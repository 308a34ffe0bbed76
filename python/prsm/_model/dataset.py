"""The rows and the loss of a problem, with what one look at them tells."""

import numpy as np

from prsmcore._checks import Array
from prsmcore._threads import cores

from .._base.layout import Layout
from .._design import Block, Centering, Store
from .._losses import Loss

LARGEST_VALUE = 1e150  # its square, summed over the rows, is still finite


class Dataset:
    """Read-only, so that solves and threads can share it."""

    def __init__(self, store: Store, loss: Loss, intercept: bool) -> None:
        self.store = store
        self.loss = loss
        self.intercept = intercept

        moments = store.total(cores(), Block.moments)
        self.cost = moments.cost
        self.n, self.p = moments.cost.n, moments.cost.p
        self.weight = moments.weight
        if not 0 < self.weight < np.inf:
            raise ValueError("sample_weight is zero for all rows, or its sum overflows")
        mean, variance = moments.of_X()
        self.y_mean, self.y_variance = moments.of_y()
        self.magnitudes = np.abs(mean) + np.sqrt(variance)
        _check_size("X", self.magnitudes.max())
        _check_size("y", abs(self.y_mean) + np.sqrt(self.y_variance))
        loss.check_mean(self.y_mean, intercept)
        self.curvature_scale = loss.curvature_scale(self.y_mean, self.y_variance)
        self.t_mean, self.t_variance = loss.predictor_moments(self.y_mean, self.y_variance)

        self.layout = Layout(self.p)
        self.center = mean if intercept else np.zeros(self.p)
        self.centering = Centering(self.center, intercept)
        # Of each centred column and of the intercept's. A constant column is not live.
        self.mean_squares = self.layout.pack(variance + (mean - self.center) ** 2, intercept)
        self.live = self.mean_squares > 0
        self.scale = 1 / np.sqrt(self.layout.coef(np.where(self.live, self.mean_squares, 1)))

    def reweighted(self, factors: Array) -> "Dataset":
        return Dataset(self.store.reweighted(factors), self.loss, self.intercept)

    def targets(self) -> Array:
        return np.concatenate(self.store.each(cores(), Block.targets))


def _check_size(name: str, magnitude: float) -> None:
    if not magnitude < LARGEST_VALUE:
        raise ValueError(f"{name} contains NaN or infinity, or values beyond 1e150")
