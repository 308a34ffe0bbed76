"""Sums of group norms."""

from typing import Any

import numpy as np

from prsmcore import _prox
from prsmcore._checks import Array

from .base import ConicForm, Function


class Groups(Function):
    """sum_k strengths_k |z_k|_2, over consecutive slices z_k of the given positive sizes"""

    has_conjugate = True
    knows_curvature = True
    prox: _prox.Groups

    def __init__(self, sizes: Array, strengths: Array) -> None:
        self.sizes = sizes
        self.strengths = strengths
        self.starts = np.append(0, np.cumsum(sizes)).astype(np.int64)
        self.size = int(self.starts[-1])
        self.prox = _prox.Groups(self.starts, strengths)

    def value(self, z: Array) -> float:
        return float(self.strengths @ self.prox.norms(z))

    def scaled(self, factor: float) -> "Groups":
        return Groups(self.sizes, factor * self.strengths)

    def partition(self) -> tuple[Array, Array]:
        return self.starts, self.strengths

    def conjugate(self, u: Array) -> float:
        return 0.0

    def dual_scaling(self, u: Array, strict: bool) -> float:
        return _prox.largest_factor(self.prox.norms(u), self.strengths)

    def subgradient(self, z: Array, u: Array) -> Array:
        return self.prox.subgradient(z, u)

    def dual_radius(self) -> Array:
        return np.repeat(self.strengths, self.sizes)

    def dual_room(self, z: Array, u: Array, price: float) -> Array:
        return np.repeat((self.strengths - self.prox.norms(u)) / np.sqrt(self.sizes), self.sizes)

    def conic(self) -> ConicForm:
        table = np.vstack([self.dual_radius(), np.zeros(self.size), self.bounds()])
        return ConicForm(table, np.isin(np.arange(self.size), self.starts))

    def curvature(self, z: Array) -> Array:
        # The diagonal of strength (I - d d') / |z|, where d is the direction of z.
        norms = self.magnitudes(z)
        strengths = self.dual_radius()
        safe = np.where(norms > 0, norms, 1)
        smooth = strengths * np.maximum(1 - (z / safe) ** 2, 0) / safe
        return np.where((norms == 0) & (strengths > 0), np.inf, smooth)

    def hessian_along(self, z: Array, D: Any) -> Array:
        norms = self.magnitudes(z)
        used = np.flatnonzero(norms)
        B = D[used].toarray() * np.sqrt(self.dual_radius()[used] / norms[used])[:, None]
        firsts = np.flatnonzero(np.isin(used, self.starts))
        radial = np.add.reduceat(B * (z[used] / norms[used])[:, None], firsts)
        return B.T @ B - radial.T @ radial

    def kkt_violation(self, u: Array) -> Array:
        return np.repeat((self.prox.norms(u) - self.strengths) / np.sqrt(self.sizes), self.sizes)

    def take(self, rows: Array) -> "Groups":
        sizes = np.diff(np.searchsorted(rows, self.starts))
        return Groups(sizes[sizes > 0], self.strengths[sizes > 0])

    def magnitudes(self, z: Array) -> Array:
        return np.repeat(self.prox.norms(z), self.sizes)
