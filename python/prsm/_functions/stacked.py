"""Several functions as one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from prsmcore import _prox
from prsmcore._checks import Array

from .base import Function
from .groups import Groups
from .separable import Separable


class Pair(Function):
    """Two functions side by side, each on its own entries."""

    def __init__(self, head: Function, tail: Function) -> None:
        self.head, self.tail, self.size = head, tail, head.size + tail.size
        self.kernel = _prox.Pair(head.kernel, tail.kernel)
        self.has_conjugate = head.has_conjugate and tail.has_conjugate
        self.bounded = head.bounded or tail.bounded

    def __reduce__(self) -> tuple[Any, ...]:
        return Pair, (self.head, self.tail)

    def _both(self, name: str, *vectors: Array, **options: Any) -> list[Any]:
        split = self.head.size
        return [
            getattr(self.head, name)(*[v[:split] for v in vectors], **options),
            getattr(self.tail, name)(*[v[split:] for v in vectors], **options),
        ]

    def value(self, z: Array) -> float:
        return sum(self._both("value", z))

    def conjugate(self, u: Array) -> float:
        return sum(self._both("conjugate", u))

    def shrinkage(self, u: Array, strict: bool) -> float:
        return min(self._both("shrinkage", u, strict=strict))

    def take(self, rows: Array) -> Function:
        split = np.searchsorted(rows, self.head.size)
        return stack([self.head.take(rows[:split]), self.tail.take(rows[split:] - self.head.size)])

    def scaled(self, factor: float) -> "Pair":
        return Pair(self.head.scaled(factor), self.tail.scaled(factor))

    def bounds(self) -> Array:
        return np.hstack(self._both("bounds"))

    def project(self, z: Array) -> Array:
        return np.concatenate(self._both("project", z)) if self.bounded else z

    def subgradient(self, z: Array, u: Array) -> Array:
        return np.concatenate(self._both("subgradient", z, u))

    def curvature(self, z: Array) -> Array:
        return np.concatenate(self._both("curvature", z))

    def excess(self, u: Array) -> Array:
        return np.concatenate(self._both("excess", u))

    def radius(self) -> Array:
        return np.concatenate(self._both("radius"))

    def usable_metric(self, metric: Array) -> Array:
        return np.concatenate(self._both("usable_metric", metric))


def stack(functions: Sequence[Function]) -> Function:
    """The functions side by side, neighbours of one kind merged so that they cost one call."""
    merged: list[Function] = []
    for function in (f for f in functions if f.size):
        last = merged[-1] if merged else None
        if isinstance(last, Separable) and isinstance(function, Separable):
            merged[-1] = Separable(np.hstack([last.table, function.table]))
        elif isinstance(last, Groups) and isinstance(function, Groups):
            sizes = np.append(last.sizes, function.sizes)
            merged[-1] = Groups(sizes, np.append(last.strengths, function.strengths))
        else:
            merged.append(function)
    result = merged.pop() if merged else Separable.of(0)
    while merged:
        result = Pair(merged.pop(), result)
    return result
