"""What the losses share whose mean of y is exp(t)."""

from math import inf, log

import numpy as np

from prsmcore._checks import Array

from .base import BaseLoss


class LogLinkLoss(BaseLoss):
    max_curvature = inf
    largest_scored = 150.0  # so that a refit which runs off gets a score, with a finite square
    positive_targets = has_likelihood = True

    def link(self, mean: float) -> float:
        return log(mean)

    def inverse_link(self, t: Array) -> Array:
        return np.exp(t)

    def predictor_moments(self, mean: float, variance: float) -> tuple[float, float]:
        """A unit of t is a factor of e, whatever the units of y."""
        return 1.0, variance / mean / mean if mean else 0.0

    def check_mean(self, mean: float, intercept: bool) -> None:
        if intercept and mean <= 0:
            raise ValueError(f"y is all zero: the {self.name} loss has no finite best intercept")
