"""Lower bounds on the optimum, from a dual point.

For any theta and u with X'theta + A'u = 0, the optimum is at least -f*(theta) - g*(u) - u.b. The
dual point starts from the loss's slopes and from u = -multiplier, and is made to satisfy that
equation in three moves: a Newton step on the variables that no single row covers, absorption by
the single rows on the others, and a common shrinkage into the domain of g*.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from prsmcore._checks import Array

from . import _hessians
from ._data import Data, Snapshot
from ._splitting import Splitting

ROUNDING = 4 * np.finfo(float).eps


@dataclass
class Dual:
    """What is known at one point: x2 is `z`, and u is a subgradient of g there."""

    data: Data
    splitting: Splitting
    diagonal: Array  # a typical curvature of each variable
    point: Snapshot
    image: Array  # A x - b, inside its bounds
    penalty: float
    z: Array
    u: Array

    def residual(self, gradient: Array, u: Array) -> Array:
        return gradient + self.splitting.rows.transposed_times(u)

    def shrink(self, u: Array) -> tuple[float, float]:
        """The better shrinkage of u, and the gap that it should leave."""
        g, loss, pairing = self.splitting.g, abs(self.point.loss), u @ self.image
        gap, shrinkage = min(
            (self.penalty + g.conjugate(s * u) - s * pairing + (1 - s) ** 2 * loss, s)
            for s in {g.shrinkage(u, strict) for strict in (False, True)}
        )
        return shrinkage, max(float(gap), 0.0)

    def open_variables(self, thorough: bool) -> Array:
        """Those left to the Newton step: if `thorough`, all that no pinned single row holds."""
        splitting, g, p = self.splitting, self.splitting.g, self.data.p
        if not thorough and splitting.size == p + 1 and splitting.covered[:p].all():
            return np.array([p])
        pinned = np.isinf(g.curvature(self.z)) & ((self.u != 0) | (g.radius() > 0))
        held = splitting.touched(pinned[splitting.singles])
        return np.flatnonzero(~(held if thorough else held | splitting.covered))

    def bound(self, thorough: bool, tol: float) -> float:
        """A lower bound on the optimum, or minus infinity if no dual point was found."""
        data, splitting, point, u = self.data, self.splitting, self.point, self.u
        variables, noise = self.open_variables(thorough), self._noise()
        gradient, d, correct = point.gradient, np.zeros(splitting.size), None
        for _ in range(6):
            residual = self.residual(gradient, u)
            left = np.abs(residual[variables])
            charge = left @ np.abs(point.x[variables])
            if (left <= noise[variables]).all() and charge <= 1e-3 * tol * abs(point.loss):
                break
            correct = correct or self._newton_step(variables)
            step, u = correct(residual, u)
            d += step
            gradient = gradient + data.product(point.x, step)
        u = splitting.absorb(self.z, u, gradient)
        left = np.abs(self.residual(gradient, u))
        if not (left <= noise + 1e-14 * np.abs(gradient)).all():
            return -np.inf
        s, _ = self.shrink(u)
        terms = data.conjugate(point.x, d, s), splitting.g.conjugate(s * u), s * (u @ splitting.b)
        # What rounding leaves of the residual is charged as if the optimum were as large as x.
        bound = -sum(terms) - left @ np.abs(point.x) - ROUNDING * sum(map(abs, terms))
        return float(bound) if np.isfinite(bound) else -np.inf

    def _noise(self) -> Array:
        """The residual that rounding alone can explain."""
        data, point = self.data, self.point
        loss = max(abs(point.loss), data.loss.counts * point.curvature)
        slope = np.sqrt(2 * data.curvature * loss)
        noise = 1e-11 * slope * np.sqrt(self.diagonal / data.curvature)
        noise[: data.p] += 1e-14 * slope * np.abs(data.center)
        if not self.splitting.separable:
            noise += 1e-13 * (self.splitting.magnitudes.T @ np.abs(self.u))
        return noise

    def _newton_step(self, variables: Array) -> Callable[[Array, Array], tuple[Array, Array]]:
        """Solves (H + A' W A) d = -residual on the variables. Adding l''(t) X d to theta and
        W A d to u then cancels their residual, and W steers it to the rows that have room."""
        data, splitting, point, g = self.data, self.splitting, self.point, self.splitting.g
        if len(variables) == 1:  # the intercept alone
            unit = (np.arange(splitting.size) == data.p) / (point.curvature or np.inf)
            return lambda residual, u: (-unit * residual, u)
        scales, (part, rows) = splitting.row_scales(self.diagonal), splitting.restrict(variables)
        W = np.clip(g.curvature(self.z), 1e-6 * scales, 1e4 * scales)
        W = (W * ((g.radius() > 0) | (self.u != 0)))[rows]
        hessian = _hessians.build(_hessians.Model(data, point.x, variables), part)
        floor = self.diagonal[variables] * min(1, point.curvature / data.curvature)
        metric = hessian.metric(part, W, floor + 1e-300)

        def correct(residual: Array, u: Array) -> tuple[Array, Array]:
            step, u = np.zeros(len(residual)), u.copy()
            step[variables] = move = -metric.solve(residual[variables])
            u[rows] += W * part.rows.times(move)
            return step, u

        return correct
