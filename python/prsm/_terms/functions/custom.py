"""Penalties that users write."""

from collections.abc import Callable

import numpy as np

from prsmcore import _checks as check
from prsmcore import _prox
from prsmcore._checks import Array

from ..._base.floats import TINY
from .base import Function, uniform_metric


class Custom(Function):
    """A user's penalty, known only through its value and its prox with a scalar step."""

    def __init__(
        self,
        size: int,
        value: Callable[[Array], float],
        prox: Callable[[Array, float], Array],
        strength: float = 1.0,
    ) -> None:
        self.size = size
        self.strength = strength
        self._users_value = value
        self._users_prox = prox
        self.prox = _prox.Callback(self._checked_prox, size)

    def _checked_prox(self, v: Array, metric: Array) -> Array:
        if not np.isfinite(v).all():  # the solver has diverged, and will say so
            return v
        result = self._users_prox(v, self.strength / metric[0])
        return check.vector("the result of prox", result, self.size)

    def value(self, z: Array) -> float:
        return self.strength * float(self._users_value(z.copy()))

    def scaled(self, factor: float) -> "Custom":
        strength = max(factor * self.strength, TINY)  # a step of zero is no prox
        return Custom(self.size, self._users_value, self._users_prox, strength)

    def prox_metric(self, metric: Array) -> Array:
        return uniform_metric(metric)
