"""L1, ridge and box terms, which add up to one function of each entry."""

from functools import cached_property
from typing import Any

import numpy as np

from prsmcore import _prox
from prsmcore._checks import Array

from .base import Function


class Separable(Function):
    """sum_j l1_j |z_j| + ridge_j z_j^2 / 2, on lower <= z <= upper"""

    has_conjugate = True
    kernel: _prox.Separable

    def __init__(self, table: Array) -> None:
        self.table, self.size = table, table.shape[1]
        self.l1, self.ridge, self.lower, self.upper = table
        self.kernel = _prox.Separable(*table)
        self.bounded = bool(np.isfinite(table[2:]).any())
        self.plain = not (self.bounded or self.ridge.any())

    def __reduce__(self) -> tuple[Any, ...]:
        return Separable, (self.table,)

    @classmethod
    def of(
        cls, size: int, l1: Any = 0.0, ridge: Any = 0.0, lower: Any = -np.inf, upper: Any = np.inf
    ) -> "Separable":
        table = np.empty((4, size))
        table[0], table[1], table[2], table[3] = l1, ridge, lower, upper
        return cls(table)

    def __add__(self, other: "Separable") -> "Separable":
        lower, upper = np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper)
        return Separable.of(self.size, self.l1 + other.l1, self.ridge + other.ridge, lower, upper)

    @cached_property
    def _dual_bounds(self) -> tuple[Array, Array]:
        smooth = self.ridge > 0
        return (
            np.where(smooth | (self.lower > -np.inf), -np.inf, -self.l1),
            np.where(smooth | (self.upper < np.inf), np.inf, self.l1),
        )

    def value(self, z: Array) -> float:
        return self.kernel.value(z)

    def conjugate(self, u: Array) -> float:
        if self.plain:
            return 0.0
        u = np.clip(u, *self._dual_bounds)  # undoes the rounding of the shrinkage
        pull = u - np.clip(u, -self.l1, self.l1)
        with np.errstate(divide="ignore"):
            best = self.project(pull / np.where(pull == 0, 1, self.ridge))
        return float(u @ best) - self.value(best)

    def shrinkage(self, u: Array, strict: bool) -> float:
        limit = self.l1
        if not self.plain:
            limit = np.where(u > 0, self._dual_bounds[1], -self._dual_bounds[0])
            if strict:
                close = (self.l1 > 0) & (np.abs(u) < 1.01 * self.l1)
                limit = np.where(close, self.l1, limit)
        return _prox.largest_factor(u, limit)

    def take(self, rows: Array) -> "Separable":
        return Separable(self.table.take(rows, axis=1))

    def scaled(self, factor: float) -> "Separable":
        table = self.table.copy()
        table[:2] *= factor
        return Separable(table)

    def bounds(self) -> Array:
        return self.table[2:]

    def project(self, z: Array) -> Array:
        return np.minimum(np.maximum(z, self.lower), self.upper) if self.bounded else z

    def subgradient(self, z: Array, u: Array) -> Array:
        return self.kernel.subgradient(z, u)

    def curvature(self, z: Array) -> Array:
        return self.kernel.curvature(z)

    def excess(self, u: Array) -> Array:
        return self.kernel.excess(u)

    def radius(self) -> Array:
        return self.l1 if self.plain else np.minimum(-self._dual_bounds[0], self._dual_bounds[1])
