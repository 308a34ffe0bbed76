"""log(1 + exp(-y t)), for y in {-1, +1}"""

from math import log

import numpy as np
from scipy.special import expit

from prsmcore._checks import Array

from .base import register
from .binary import BinaryLoss


@register
class Logistic(BinaryLoss):
    name = "logistic"
    max_curvature = 0.25
    can_separate = separates_all = True
    has_chances = has_mean = has_likelihood = can_be_debiased = True

    def curvature_scale(self, mean: float, variance: float) -> float:
        return variance / 4

    def link(self, mean: float) -> float:
        return log((1 + mean) / (1 - mean))

    def log_chances(self, t: Array) -> Array:
        return -np.logaddexp(0, np.stack([t, -t], axis=1))

    def expected(self, t: Array) -> Array:
        return expit(t)

    def perfect(self, y: Array, classes: Array | None) -> Array:
        return (y + 1) / 2

    def information(self, t: Array) -> Array:
        return expit(t) * expit(-t)
