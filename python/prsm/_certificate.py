"""Proves how far a point is from the optimum.

For any theta and u with X'theta + A'u = 0, the optimum is at least -f*(theta) - g*(u) - u.b. The
dual point starts from the loss's slopes and from u = -multiplier, and is made to satisfy that
equation in three moves: a Newton step on the variables that no single row covers, absorption by
the single rows on the others, and a common shrinkage into the domain of g*.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from prsmcore._checks import Array

from . import _hessians
from ._data import Data, Snapshot
from ._splitting import Splitting, State

ROUNDING = 4 * np.finfo(float).eps


@dataclass(frozen=True)
class Verdict:
    objective: float
    gap: float  # a proven bound on objective - optimum, or NaN
    error: float  # what is compared with tol; an estimate until it is small enough to prove
    violation: float  # of the constraints, in units of what tol allows
    stationarity: float  # |gradient - A' multiplier|
    converged: bool


class Certifier:
    def __init__(self, data: Data, splitting: Splitting, tol: float) -> None:
        self.data, self.splitting, self.g, self.tol = data, splitting, splitting.g, tol
        self.diagonal = splitting.complete(data.curvature * data.spread)
        # An objective this small is zero, as far as rounding can tell.
        self.floor = data.curvature * (1e-22 * data.y_variance + 1e-28 * data.y_mean**2) + 1e-300
        self.null_scale = data.curvature * (data.y_variance + data.y_mean**2) or np.inf
        self.bound = 0.0  # the best lower bound on the optimum so far
        if data.loss.counts:  # the one loss that can be negative
            self.bound = -data.conjugate(*np.zeros((2, splitting.size)), 0.0)
        self.optimism = 1.0  # how far the last estimate fell short of the gap that was then proved
        self.estimates: list[float] = []
        self.doubts = 0

    @cached_property
    def row_scales(self) -> Array:
        return self.splitting.row_scales(self.diagonal)

    def check(self, point: Snapshot, state: State, insist: bool = False) -> Verdict:
        """Judges a point by the iterates that gave it. A proof may cost passes over the data, so
        it is tried only once it should succeed, or on insistence."""
        splitting, g = self.splitting, self.g
        image = splitting.image(point.x)
        inside = g.project(image)
        penalty = g.value(inside)
        objective = point.loss + (penalty if np.isfinite(penalty) else g.value(state.x2))
        u = g.subgradient(state.x2, -state.multiplier)
        residual = point.gradient + splitting.rows.transposed_times(u)
        stationarity = float(np.sqrt(residual @ residual))
        floor = self.floor
        if not splitting.separable and abs(objective) < 1e-9 * self.null_scale < np.inf:
            # Rounding in A x enters a penalty such as |D w|_1 at first order.
            radius = np.where(np.isinf(g.radius()), 0, g.radius())
            noise = ROUNDING * radius @ (self._magnitudes @ np.abs(point.x))
            floor += min(10 * noise, 1e-9 * self.null_scale)
        scale = max(abs(objective), floor / self.tol)
        violation = 0.0 if inside is image else self._violation(point.x, image - inside, u, scale)

        def verdict(gap: float, error: float, settled: bool = True) -> Verdict:
            converged = settled and error <= self.tol and violation <= 1
            return Verdict(objective, gap, error, violation, stationarity, bool(converged))

        if not np.isfinite(objective + stationarity):
            return verdict(np.nan, np.inf)
        if not g.has_conjugate:
            return verdict(np.nan, self._kkt(image, u, residual, scale))

        goal, second_order = self.tol * scale, float(residual @ (residual / self.diagonal)) / 2
        absorbed = splitting.absorb(state.x2, u, point.gradient)
        shrinkage, estimate = self._shrink(absorbed, inside, penalty, point.loss)
        open_variables = self._open_variables(state.x2, u, splitting.covered)
        left = residual[open_variables]
        estimate += left @ (left / self.diagonal[open_variables]) / 2
        # The gap above is first order in the residual, which rounding may keep from falling.
        self.estimates.append(estimate)
        stalled = len(self.estimates) > 4 and estimate > min(self.estimates[:-4]) / 2
        if (stalled or insist) and estimate * self.optimism > goal > 1e4 * second_order * self.optimism:
            open_variables = self._open_variables(state.x2, u, np.zeros(splitting.size, bool))
            estimate = 1e4 * second_order
        proved = True
        if objective - self.bound > goal:
            if not insist and (estimate * self.optimism > goal or violation > 1):
                likely = min(estimate * self.optimism, objective - self.bound)
                return verdict(np.nan, max(likely, goal * 1.01) / scale)
            bound = self._dual_bound(point, state.x2, u, open_variables, inside, penalty)
            proved, self.bound = bound > -np.inf, max(self.bound, bound)
        gap = max(objective - self.bound, 0) + ROUNDING * abs(objective) + self.data.rounding(point)
        if gap > goal:
            self.optimism = min(max(gap / (estimate + 1e-300), 1), 4 * self.optimism, 1e4)
            kkt = 1000 * self._kkt(image, u, residual, scale)
            if not proved and kkt <= self.tol:
                return verdict(np.nan, kkt)
        # Just below the strength at which all is zero, zero is within tol but is not the answer.
        doubtful = shrinkage < 1 - 1e-9 and objective > goal and not point.x[: self.data.p].any()
        self.doubts += doubtful
        return verdict(gap if gap < np.inf else np.nan, gap / scale, not doubtful or self.doubts > 20)

    def _violation(self, x: Array, excess: Array, u: Array, scale: float) -> float:
        if not excess.any():
            return 0.0
        excess, terms = np.abs(excess), self._magnitudes @ np.abs(x)
        natural = 1e-4 * np.sqrt(scale / self.row_scales)  # serves where the solution is zero
        typical = np.maximum(terms / np.maximum(self.splitting.lengths, 1), natural)
        allowed = self.tol * np.minimum(typical, 1) + 1e-14 * (terms + np.abs(self.splitting.b))
        # A violation also buys an objective below the optimum, at the multiplier's price.
        return float(max((excess / allowed).max(), np.abs(u) @ excess / (self.tol * scale / 2)))

    @cached_property
    def _magnitudes(self) -> Array:
        return abs(self.splitting.A)

    def _kkt(self, image: Array, u: Array, residual: Array, scale: float) -> float:
        """Both residuals, in norms that give them the units of the objective's square root."""
        metric = self.g.usable_metric(self.row_scales)
        mismatch = image - self.g.kernel(image + u / metric, metric)
        squares = residual @ (residual / self.diagonal) + mismatch @ (mismatch * metric)
        return float(np.sqrt(squares / min(scale, self.null_scale)))

    def _shrink(self, u: Array, z: Array, penalty: float, loss: float) -> tuple[float, float]:
        """The better shrinkage of u, and the gap that it should leave."""
        options = {self.g.shrinkage(u, strict) for strict in (False, True)}
        gap, shrinkage = min(
            (penalty + self.g.conjugate(s * u) - s * (u @ z) + (1 - s) ** 2 * abs(loss), s)
            for s in options
        )
        return shrinkage, max(float(gap), 0.0)

    def _open_variables(self, z: Array, u: Array, covered: Array) -> Array:
        """The variables whose residual no single row can absorb."""
        splitting, p = self.splitting, self.data.p
        if covered[:p].all() and splitting.size == p + 1:
            return np.array([p])
        pinned = np.isinf(self.g.curvature(z)) & ((u != 0) | (self.g.radius() > 0))
        return np.flatnonzero(~(covered | splitting.touched(pinned[splitting.singles])))

    def _dual_bound(
        self, point: Snapshot, z: Array, u: Array, variables: Array, image: Array, penalty: float
    ) -> float:
        """A lower bound on the optimum, or minus infinity if no dual point was found."""
        data, splitting, gradient = self.data, self.splitting, point.gradient
        slope = np.sqrt(2 * data.curvature * max(abs(point.loss), data.loss.counts * point.curvature))
        noise = 1e-11 * slope * np.sqrt(self.diagonal / data.curvature)
        noise[: data.p] += 1e-14 * slope * np.abs(data.center)
        if not splitting.separable:
            noise += 1e-13 * (self._magnitudes.T @ np.abs(u))

        d, correct = np.zeros(splitting.size), None
        for _ in range(6):
            residual = gradient + splitting.rows.transposed_times(u)
            left = np.abs(residual[variables])
            charge = left @ np.abs(point.x[variables])
            if (left <= noise[variables]).all() and charge <= 1e-3 * self.tol * abs(point.loss):
                break
            correct = correct or _Correction(self, point, z, u, variables)
            step, u = correct(residual, u)
            d += step
            gradient = gradient + data.product(point.x, step)
        u = splitting.absorb(z, u, gradient)
        residual = gradient + splitting.rows.transposed_times(u)
        if not (np.abs(residual) <= noise + 1e-14 * np.abs(gradient)).all():
            return -np.inf
        s, _ = self._shrink(u, image, penalty, point.loss)
        terms = data.conjugate(point.x, d, s), self.g.conjugate(s * u), s * (u @ splitting.b)
        # What rounding leaves of the residual is charged as if the optimum were as large as x.
        leftover = np.abs(residual) @ np.abs(point.x)
        bound = -sum(terms) - leftover - ROUNDING * sum(map(abs, terms))
        return float(bound) if np.isfinite(bound) else -np.inf


class _Correction:
    """Solves (H + A' W A) d = -residual on the open variables. Adding l''(t) X d to theta and
    W A d to u then cancels their residual, and W steers it to the rows that have room."""

    def __init__(
        self, certifier: Certifier, point: Snapshot, z: Array, u: Array, variables: Array
    ) -> None:
        self.variables, self.curvature, self.metric = variables, point.curvature, None
        if len(variables) == 1:  # the intercept alone
            return
        g, scales = certifier.g, certifier.row_scales
        roomy = g.radius() > 0
        W = np.clip(g.curvature(z), 1e-6 * scales, 1e4 * scales) * (roomy | (u != 0))
        self.part, self.rows = certifier.splitting.restrict(variables)
        self.W = W[self.rows]
        hessian = _hessians.build(_hessians.Model(certifier.data, point.x, variables), self.part)
        floor = certifier.diagonal[variables] * min(1, point.curvature / certifier.data.curvature)
        self.metric = hessian.metric(self.part, self.W, floor + 1e-300)

    def __call__(self, residual: Array, u: Array) -> tuple[Array, Array]:
        step, u = np.zeros(len(residual)), u.copy()
        if self.metric is None:
            step[self.variables] = -residual[self.variables] / (self.curvature or np.inf)
        else:
            step[self.variables] = move = -self.metric.solve(residual[self.variables])
            u[self.rows] += self.W * self.part.rows.times(move)
        return step, u
