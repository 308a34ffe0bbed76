"""Sums of group norms."""

from typing import Any

import numpy as np

from prsmcore import _prox
from prsmcore._checks import Array

from .base import Function


class Groups(Function):
    """sum_k strengths_k |z_k|_2, over consecutive slices z_k of the given positive sizes"""

    has_conjugate = True
    kernel: _prox.Groups

    def __init__(self, sizes: Array, strengths: Array) -> None:
        self.sizes, self.strengths = sizes, strengths
        self.starts = np.append(0, np.cumsum(sizes)).astype(np.int64)
        self.size, self.kernel = int(self.starts[-1]), _prox.Groups(self.starts, strengths)

    def __reduce__(self) -> tuple[Any, ...]:
        return Groups, (self.sizes, self.strengths)

    def norms(self, z: Array) -> Array:
        return self.kernel.norms(z)

    def value(self, z: Array) -> float:
        return float(self.strengths @ self.norms(z))

    def conjugate(self, u: Array) -> float:
        return 0.0

    def shrinkage(self, u: Array, strict: bool) -> float:
        return _prox.largest_factor(self.norms(u), self.strengths)

    def scaled(self, factor: float) -> "Groups":
        return Groups(self.sizes, factor * self.strengths)

    def take(self, rows: Array) -> "Groups":
        sizes = np.diff(np.searchsorted(rows, self.starts))
        return Groups(sizes[sizes > 0], self.strengths[sizes > 0])

    def subgradient(self, z: Array, u: Array) -> Array:
        return self.kernel.subgradient(z, u)

    def curvature(self, z: Array) -> Array:
        # The diagonal of strength (I - d d') / |z|, where d is the direction of z.
        norms, strengths = np.repeat(self.norms(z), self.sizes), self.radius()
        safe = np.where(norms > 0, norms, 1)
        smooth = strengths * np.maximum(1 - (z / safe) ** 2, 0) / safe
        return np.where((norms == 0) & (strengths > 0), np.inf, smooth)

    def excess(self, u: Array) -> Array:
        return np.repeat((self.norms(u) - self.strengths) / np.sqrt(self.sizes), self.sizes)

    def radius(self) -> Array:
        return np.repeat(self.strengths, self.sizes)
