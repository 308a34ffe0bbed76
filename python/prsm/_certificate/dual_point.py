"""Finds a dual point near a primal one.

It starts from the loss's slopes and from u = -multiplier, and meets X'theta + A'u = 0 in three
moves: a Newton step on the variables without dual slack, a repair on the singleton rows of the
others, and a common scaling into the domain of g*.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from prsmcore._checks import Array

from .._base.floats import PASS_ROUNDING, SUM_ROUNDING, TINY
from .._hessians import HessianPolicy, HessianSpec
from .._model import DataFit, Snapshot, Splitting
from .proof import DualPoint
from .repair import repair_dual

MOST_REFINEMENTS = 6  # each gains several digits, unless no dual point exists
NEGLIGIBLE_CHARGE = 1e-3  # of the gap that tol allows
GRADIENT_NOISE = 1e-11  # relative to a gradient's terms, after sums over rows and a solve
# How freely the Newton step changes u, relative to the row's scale: least where g is linear, and
# most on an active row. A wider range would cost the solve its accuracy.
LEAST_MOBILITY = 1e-6
MOST_MOBILITY = 1e4

Correction = Callable[[Array, Array], tuple[Array, Array]]


@dataclass
class DualSearch:
    """What is known at one point: x2 is `z`, and u is a subgradient of g there."""

    f: DataFit
    splitting: Splitting
    curvature_scales: Array
    snapshot: Snapshot
    image: Array  # A x - b, inside its bounds
    penalty: float
    z: Array
    u: Array

    def repaired(self) -> Array:
        return repair_dual(self.splitting, self.z, self.u, self.snapshot.gradient)

    def best_scaling(self, u: Array) -> tuple[float, float]:
        """The better dual scaling of u, and the gap that it should leave."""
        g = self.splitting.g
        loss = abs(self.snapshot.loss)
        pairing = u @ self.image
        gap, scaling = min(
            (self.penalty + g.conjugate(s * u) - s * pairing + (1 - s) ** 2 * loss, s)
            for s in {g.dual_scaling(u, strict) for strict in (False, True)}
        )
        return scaling, max(float(gap), 0.0)

    def newton_variables(self, second_order: bool) -> Array:
        """Those without dual slack, or for a second-order gap, all that are not held active."""
        splitting, g, layout = self.splitting, self.splitting.g, self.f.layout
        slack = splitting.has_dual_slack
        if not second_order and not layout.n_auxiliary and layout.coef(slack).all():
            return np.array([layout.intercept_index])
        active = np.isinf(g.curvature(self.z)) & self._can_move()
        held = splitting.singletons.touched(active[splitting.singletons.rows])
        return np.flatnonzero(~(held if second_order else held | slack))

    def find(self, second_order: bool, tol: float) -> DualPoint | None:
        splitting, snapshot = self.splitting, self.snapshot
        variables = self.newton_variables(second_order)
        noise = self._noise()
        u, gradient = self.u, snapshot.gradient
        total_step = np.zeros(splitting.size)
        correct = None
        for _ in range(MOST_REFINEMENTS):
            residual = splitting.stationarity(gradient, u)
            left = np.abs(residual[variables])
            charge = left @ np.abs(snapshot.x[variables])
            negligible = charge <= NEGLIGIBLE_CHARGE * tol * abs(snapshot.loss)
            if negligible and (left <= noise[variables]).all():
                break
            correct = correct or self._newton_step(variables)
            step, u = correct(residual, u)
            total_step += step
            gradient = gradient + self.f.hessian_times(snapshot.x, step)
        u = repair_dual(splitting, self.z, u, gradient)
        left = np.abs(splitting.stationarity(gradient, u))
        if not (left <= noise + SUM_ROUNDING * np.abs(gradient)).all():
            return None
        scaling, _ = self.best_scaling(u)
        return DualPoint(snapshot.x, total_step, u, scaling, left)

    def _can_move(self) -> Array:
        """The rows on which u may move a little, either way."""
        return (self.u != 0) | (self.splitting.g.dual_radius() > 0)

    def _noise(self) -> Array:
        """The residual that rounding alone can explain."""
        data, snapshot = self.f.data, self.snapshot
        terms = max(abs(snapshot.loss), data.loss.can_be_negative * snapshot.curvature)
        slope = np.sqrt(2 * data.curvature_scale * terms)
        noise = GRADIENT_NOISE * slope * np.sqrt(self.curvature_scales / data.curvature_scale)
        self.f.layout.coef(noise)[:] += SUM_ROUNDING * slope * np.abs(data.center)
        if not self.splitting.separable:
            noise += PASS_ROUNDING * (self.splitting.magnitudes.T @ np.abs(self.u))
        return noise

    def _newton_step(self, variables: Array) -> Correction:
        """Solves (H + A' W A) d = -residual on the variables. Adding l''(t) X d to theta and
        W A d to u then cancels their residual, and W steers it to the rows that have room."""
        f, splitting, snapshot = self.f, self.splitting, self.snapshot
        if len(variables) == 1:  # the intercept alone
            unit = f.layout.pack(0.0, 1 / (snapshot.curvature or np.inf))
            return lambda residual, u: (-unit * residual, u)
        part, rows = splitting.restrict(variables)
        scales = splitting.row_scales(self.curvature_scales)
        W = np.fmax(splitting.g.curvature(self.z), LEAST_MOBILITY * scales)
        W = (np.minimum(W, MOST_MOBILITY * scales) * self._can_move())[rows]
        hessian = HessianPolicy.for_proof().build(HessianSpec(f, snapshot.x, variables), part)
        flatness = min(1, snapshot.curvature / f.data.curvature_scale)
        solver = hessian.factor(part, W, self.curvature_scales[variables] * flatness + TINY)

        def correct(residual: Array, u: Array) -> tuple[Array, Array]:
            move = -solver.solve(residual[variables])
            step = np.zeros(len(residual))
            step[variables] = move
            u = u.copy()
            u[rows] += W * part.rows.times(move)
            return step, u

        return correct
