"""Several functions as one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from prsmcore import _prox
from prsmcore._checks import Array

from .base import ConicForm, Function
from .separable import Separable


class Pair(Function):
    """Two functions side by side, each on its own entries."""

    def __init__(self, head: Function, tail: Function) -> None:
        self.head = head
        self.tail = tail
        self.size = head.size + tail.size
        self.prox = _prox.Pair(head.prox, tail.prox)
        self.has_conjugate = head.has_conjugate and tail.has_conjugate
        self.knows_curvature = head.knows_curvature and tail.knows_curvature
        self.bounded = head.bounded or tail.bounded

    def _both(self, name: str, *vectors: Array, **options: Any) -> list[Any]:
        split = self.head.size
        return [
            getattr(self.head, name)(*[v[:split] for v in vectors], **options),
            getattr(self.tail, name)(*[v[split:] for v in vectors], **options),
        ]

    def value(self, z: Array) -> float:
        return sum(self._both("value", z))

    def scaled(self, factor: float) -> "Pair":
        return Pair(self.head.scaled(factor), self.tail.scaled(factor))

    def prox_metric(self, metric: Array) -> Array:
        return np.concatenate(self._both("prox_metric", metric))

    def bounds(self) -> Array:
        return np.hstack(self._both("bounds"))

    def project(self, z: Array) -> Array:
        return np.concatenate(self._both("project", z)) if self.bounded else z

    def conjugate(self, u: Array) -> float:
        return sum(self._both("conjugate", u))

    def dual_scaling(self, u: Array, strict: bool) -> float:
        return min(self._both("dual_scaling", u, strict=strict))

    def subgradient(self, z: Array, u: Array) -> Array:
        return np.concatenate(self._both("subgradient", z, u))

    def dual_radius(self) -> Array:
        return np.concatenate(self._both("dual_radius"))

    def dual_room(self, z: Array, u: Array, price: float) -> Array:
        return np.concatenate(self._both("dual_room", z, u, price=price))

    def fenchel_gap(self, z: Array, u: Array, moves: Array) -> float:
        return sum(self._both("fenchel_gap", z, u, moves))

    def conic(self) -> ConicForm | None:
        head, tail = self._both("conic")
        return head and tail and ConicForm(*map(np.hstack, zip(head, tail)))

    def curvature(self, z: Array) -> Array:
        return np.concatenate(self._both("curvature", z))

    def kkt_violation(self, u: Array) -> Array:
        return np.concatenate(self._both("kkt_violation", u))

    def take(self, rows: Array) -> Function:
        split = np.searchsorted(rows, self.head.size)
        parts = (self.head, rows[:split]), (self.tail, rows[split:] - self.head.size)
        return stack([function.take(own) for function, own in parts if len(own)])


def stack(functions: Sequence[Function]) -> Function:
    """The functions side by side. Neighbours with tables are merged, so as to cost one call."""
    merged: list[Function] = []
    for function in (f for f in functions if f.size):
        if merged and merged[-1].table is not None and function.table is not None:
            merged[-1] = Separable(np.hstack([merged[-1].table, function.table]))
        else:
            merged.append(function)
    result = merged.pop() if merged else Separable.of(0)
    while merged:
        result = Pair(merged.pop(), result)
    return result
