"""L1, ridge and box terms, which add up to one function of each entry."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from prsmcore import _prox
from prsmcore._base import NEAR_THE_L1_BOUND
from prsmcore._checks import Array

from .base import ConicForm, Function


class Separable(Function):
    """sum_j l1_j |z_j| + ridge_j z_j^2 / 2, on lower <= z <= upper"""

    has_conjugate = True
    knows_curvature = True
    brief: Array
    table: Array

    def __init__(self, brief: Array, size: int | None = None) -> None:
        self.brief = brief
        self.size = brief.shape[1] if size is None else size
        self.bounded = bool(self.size and np.isfinite(brief[2:]).any())
        self.only_l1 = not (self.bounded or brief[1].any())

    @classmethod
    def of(
        cls, size: int, l1: Any = 0.0, ridge: Any = 0.0, lower: Any = -np.inf, upper: Any = np.inf
    ) -> "Separable":
        rows = l1, ridge, lower, upper
        brief = np.empty((4, size if any(getattr(row, "ndim", 0) for row in rows) else 1))
        for k, values in enumerate(rows):
            brief[k] = values
        return cls(brief, size)

    @cached_property
    def prox(self) -> _prox.Separable:  # type: ignore[override]
        return _prox.Separable(_prox.Entries(self.brief), self.size)

    @cached_property
    def l1(self) -> Array:
        return self.brief[0].repeat(self.size) if self.brief.shape[1] == 1 else self.brief[0]

    def value(self, z: Array) -> float:
        return self.prox.value(z)

    def scaled(self, factor: float) -> "Separable":
        brief = self.brief.copy()
        brief[:2] *= factor
        return Separable(brief, self.size)

    def bounds(self) -> Array:
        return self.table[2:]

    def project(self, z: Array) -> Array:
        return np.minimum(np.maximum(z, self.brief[2]), self.brief[3]) if self.bounded else z

    @cached_property
    def _dual_bounds(self) -> tuple[Array, Array]:
        """One number serves for all the entries, if they are alike."""
        l1, ridge, lower, upper = self.brief
        smooth = ridge > 0
        return (
            np.where(smooth | (lower > -np.inf), -np.inf, -l1),
            np.where(smooth | (upper < np.inf), np.inf, l1),
        )

    @cached_property
    def _has_no_dual_bound(self) -> bool:
        return bool(np.isinf(self._dual_bounds).all())

    def conjugate(self, u: Array) -> float:
        if self.only_l1:
            return 0.0
        u = np.clip(u, *self._dual_bounds)  # undoes the rounding of the dual scaling
        pull = _prox.soft_thresholds(u, self.l1)
        with np.errstate(divide="ignore"):
            best = self.project(pull / np.where(pull == 0, 1, self.brief[1]))
        return float(u @ best) - self.value(best)

    def dual_scaling(self, u: Array, strict: bool) -> float:
        if self.only_l1:
            return _prox.largest_factor(u, self.l1)
        if self._has_no_dual_bound and not (strict and self.brief[0].any()):
            return 1.0
        lowest, highest = self._dual_bounds
        limit = np.where(u > 0, highest, -lowest)
        if strict:
            near = (self.l1 > 0) & (np.abs(u) < NEAR_THE_L1_BOUND * self.l1)
            limit = np.where(near, self.l1, limit)
        return _prox.largest_factor(u, limit)

    def subgradient(self, z: Array, u: Array) -> Array:
        return self.prox.subgradient(z, u)

    def dual_radius(self) -> Array:
        if self.only_l1:
            return self.l1
        lowest, highest = self._dual_bounds
        return np.broadcast_to(np.minimum(-lowest, highest), self.size)

    def dual_room(self, z: Array, u: Array, price: float) -> Array:
        return self.l1 - np.abs(u) if self.only_l1 else self.prox.dual_room(z, u, price)

    def fenchel_gap(self, z: Array, u: Array, moves: Array) -> float:
        return self.prox.fenchel_gap(z, u, moves)

    def conic(self) -> ConicForm:
        return ConicForm(self.table, np.ones(self.size, bool))

    def curvature(self, z: Array) -> Array:
        return self.prox.curvature(z)

    def kkt_violation(self, u: Array) -> Array:
        return self.prox.kkt_violation(u)

    def take(self, rows: Array) -> "Separable":
        return Separable(self.table.take(rows, axis=1))


def entrywise_sum(functions: Sequence[Any], size: int) -> Separable:
    """The sum of `Separable` functions of the same entries. Any further entries are free."""
    if size > functions[0].size:
        total = entrywise_sum(functions, functions[0].size)
        return Separable(np.hstack([total.table, Separable.of(size - total.size).table]))
    if len(functions) == 1:
        return functions[0]
    briefs = np.broadcast_arrays(*(function.brief for function in functions))
    l1, ridge, lower, upper = np.array(briefs).swapaxes(0, 1)
    brief = np.array([l1.sum(0), ridge.sum(0), lower.max(0), upper.min(0)])
    return Separable(brief, functions[0].size)
