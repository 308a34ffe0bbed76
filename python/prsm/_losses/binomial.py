"""-y log(p) - (1 - y) log(1 - p), for a share y and a chance p that the link gives."""

from collections.abc import Callable
from math import inf
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaln, entr, expit, logit, ndtr, ndtri

from prsmcore import _losses as kernels
from prsmcore._checks import Array

from .base import BaseLoss, register


class Link(NamedTuple):
    kernel: type[kernels.ScalarLoss]
    predictor: Callable[[float], float]
    chance: Callable[[Any], Any]
    max_curvature: float


LINKS = {
    "logit": Link(kernels.Logit, logit, expit, 0.25),
    "probit": Link(kernels.Probit, ndtri, ndtr, 1.0),
    "cloglog": Link(
        kernels.Cloglog, lambda p: np.log(-np.log1p(-p)), lambda t: -np.expm1(-np.exp(t)), inf
    ),
}
INSIDE = 1e-12  # how far from 0 and 1 a mean is kept, in a model with no intercept to follow it


@register
class Binomial(BaseLoss):
    name = "binomial"
    reads = ("link",)
    can_separate = separates_all = positive_targets = True
    has_likelihood = counts_trials = True

    @property
    def _link(self) -> Link:
        return LINKS[self.parameters.link]

    def _kernel(self) -> kernels.ScalarLoss:
        self.max_curvature = self._link.max_curvature
        self.has_conjugate = self.parameters.link == "logit"
        return self._link.kernel()

    def curvature_scale(self, mean: float, variance: float) -> float:
        return float(self.curvatures(np.array([self.link(mean)]), np.array([mean]), 0)[0])

    def link(self, mean: float) -> float:
        return float(self._link.predictor(min(max(mean, INSIDE), 1 - INSIDE)))

    def inverse_link(self, t: Array) -> Array:
        with np.errstate(over="ignore"):
            return self._link.chance(t)

    def predictor_moments(self, mean: float, variance: float) -> tuple[float, float]:
        """The chance's squared slope in t is the curvature times mean (1 - mean)."""
        squared_slope = self.curvature_scale(mean, variance) * mean * (1 - mean)
        return 1.0, variance / squared_slope if variance and squared_slope > 0 else 0.0

    def check_mean(self, mean: float, intercept: bool) -> None:
        if intercept and not 0 < mean < 1:
            raise ValueError(f"y is all {mean:g}: the binomial loss has no finite best intercept")

    def log_likelihood(self, t: Array, y: Array, weights: Array, df: float) -> float:
        ways = -betaln(weights * y + 1, weights * (1 - y) + 1) - np.log1p(weights)
        least = weights @ (entr(y) + entr(1 - y))
        return float(ways.sum() - least + super().log_likelihood(t, y, weights, df))
