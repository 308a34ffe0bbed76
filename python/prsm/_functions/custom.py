"""Penalties that users write."""

from collections.abc import Callable
from typing import Any

import numpy as np

from prsmcore import _checks as check
from prsmcore import _prox
from prsmcore._checks import Array

from .base import Function
from .separable import Separable


class Custom(Function):
    """A user's penalty, known only through its value and its prox with a scalar step."""

    def __init__(
        self,
        size: int,
        value: Callable[[Array], float],
        prox: Callable[[Array, float], Array],
        strength: float = 1.0,
    ) -> None:
        self.size, self._value, self._prox, self.strength = size, value, prox, strength
        self.kernel = _prox.Callback(self._apply, size)

    def __reduce__(self) -> tuple[Any, ...]:
        return Custom, (self.size, self._value, self._prox, self.strength)

    def scaled(self, factor: float) -> "Custom":
        return Custom(self.size, self._value, self._prox, max(factor * self.strength, 1e-300))

    def _apply(self, v: Array, metric: Array) -> Array:
        if not np.isfinite(v).all():  # the solver has diverged, and will say so
            return v
        return check.vector(
            "the result of prox", self._prox(v, self.strength / metric[0]), self.size
        )

    def value(self, z: Array) -> float:
        return self.strength * float(self._value(z.copy()))

    def take(self, rows: Array) -> Function:
        return self if len(rows) else Separable.of(0)  # it cannot be divided

    def usable_metric(self, metric: Array) -> Array:
        constant = metric.min() == metric.max()
        return metric if constant else np.full(self.size, np.exp(np.log(metric).mean()))
