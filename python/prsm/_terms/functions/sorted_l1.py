"""The sorted L1 norm."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore import _prox
from prsmcore._checks import Array

from ..._base.floats import TINY, sum_rounding
from .base import Function, uniform_metric


class Sorted(Function):
    """sum_k weights_k |z|_(k), for falling weights and |z|_(1) >= |z|_(2) >= ..."""

    has_conjugate = True

    def __init__(self, weights: Array) -> None:
        self.weights = weights
        self.size = len(weights)
        self.largest = weights.max(initial=0)
        self.limits = np.cumsum(weights) * (1 - 2 * sum_rounding(self.size))
        self.prox = _prox.Callback(lambda v, metric: self._shrunk(v, 1 / metric[0]), self.size)

    def _shrunk(self, v: Array, step: float) -> Array:
        sizes = np.abs(v)
        order = np.argsort(-sizes)
        fit = _prox.falling_fit(sizes[order] - step * self.weights, np.zeros(self.size, np.uint8))
        sizes[order] = np.maximum(fit, 0)
        return np.copysign(sizes, v)

    def value(self, z: Array) -> float:
        return float(self.weights @ -np.sort(-np.abs(z)))

    def scaled(self, factor: float) -> "Sorted":
        return Sorted(factor * self.weights)

    def ranks(self) -> Array:
        return self.weights

    def prox_metric(self, metric: Array) -> Array:
        return uniform_metric(metric)

    def conjugate(self, u: Array) -> float:
        return 0.0

    def dual_scaling(self, u: Array, strict: bool) -> float:
        """The k largest entries together may not exceed the k first weights."""
        return _prox.largest_factor(np.cumsum(-np.sort(-np.abs(u))), self.limits)

    def subgradient(self, z: Array, u: Array) -> Array:
        """Each set of tied entries shares out its own weights, which the zeros need not use."""
        signs = np.where(z != 0, np.sign(z), np.sign(u))
        order = np.lexsort((-signs * u, -np.abs(z)))
        sizes = np.abs(z)[order]
        breaks = np.diff(sizes, prepend=np.inf) != 0
        rest = _prox.falling_fit((signs * u)[order] - self.weights, breaks.view(np.uint8))
        result = u.copy()
        result[order] -= signs[order] * np.where(sizes > 0, rest, np.maximum(rest, 0))
        return result

    def dual_radius(self) -> Array:
        return np.full(self.size, self.largest)

    def curvature(self, z: Array) -> Array:
        """Its prox needs one rho for all the entries, so it tells only of zero itself."""
        return np.full(self.size, np.nan if z.any() or not self.largest else np.inf)

    def snapped(self, z: Array, noise: Array) -> Array:
        z = super().snapped(z, noise)
        order = np.argsort(np.abs(z))
        sizes = np.abs(z)[order]
        leads = np.diff(sizes, prepend=-np.inf) > noise[order]
        z[order] = np.copysign(sizes[leads][leads.cumsum() - 1], z[order])
        return z

    def held(self, z: Array) -> Array:
        return (z == 0) & self.weights[np.count_nonzero(z) :].any()

    def ties(self, z: Array) -> Any:
        """Entries of one size stay so, unless their weights are all alike."""
        order = np.argsort(-np.abs(z))[: np.count_nonzero(z)]
        leads = np.diff(np.abs(z[order]), prepend=np.inf) != 0
        owners, weights = leads.cumsum() - 1, self.weights[: len(order)]
        unequal = np.bincount(owners, weights != weights[leads][owners]) > 0
        later = np.flatnonzero(~leads & unequal[owners])
        signed = sp.diags(np.sign(z), format="csr")
        return signed[order[later]] - signed[order[later - 1]]

    def kkt_violation(self, u: Array) -> Array:
        shrunk = np.abs(self._shrunk(u, 1.0))
        return np.where(shrunk > 0, np.abs(u), np.abs(u) - self.largest - TINY)

    def take(self, rows: Array) -> "Sorted":
        return Sorted(self.weights[: len(rows)])
