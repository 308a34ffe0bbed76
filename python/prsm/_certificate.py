"""The stopping rule: a duality gap where there is one, and otherwise the KKT residuals."""

from dataclasses import dataclass

import numpy as np

from prsmcore._checks import Array

from ._data import Data, Snapshot
from ._dual import ROUNDING, Dual
from ._splitting import Splitting, State


@dataclass(frozen=True)
class Verdict:
    objective: float
    gap: float  # a proven bound on objective - optimum, or NaN
    error: float  # what is compared with tol; an estimate until it is small enough to prove
    violation: float  # of the constraints, in units of what tol allows
    stationarity: float  # |gradient - A' multiplier|
    converged: bool


class Certifier:
    def __init__(self, data: Data, splitting: Splitting, diagonal: Array, tol: float) -> None:
        self.data, self.splitting, self.g, self.tol = data, splitting, splitting.g, tol
        self.diagonal = diagonal  # a typical curvature of each variable
        self.null_scale = data.curvature * (data.y_variance + data.y_mean**2) or np.inf
        self.bound = 0.0  # the best lower bound on the optimum so far
        if data.loss.counts:  # the one loss that can be negative
            zero = np.zeros(splitting.size)
            self.bound = -data.conjugate(zero, zero, 0.0)
        self.optimism = 1.0  # how far the last estimate fell short of the gap that was then proved
        self.estimates: list[float] = []
        self.doubts = 0

    def check(self, point: Snapshot, state: State, insist: bool = False) -> Verdict:
        """Judges a point by the iterates that gave it. A proof may cost passes over the data, so
        it is tried only once it should succeed, or on insistence."""
        splitting, g = self.splitting, self.g
        image = splitting.image(point.x)
        inside, u = g.project(image), g.subgradient(state.x2, -state.multiplier)
        penalty = g.value(inside)
        dual = Dual(self.data, splitting, self.diagonal, point, inside, penalty, state.x2, u)
        objective = point.loss + (penalty if np.isfinite(penalty) else g.value(state.x2))
        residual = dual.residual(point.gradient, u)
        stationarity = float(np.sqrt(residual @ residual))
        scale = max(abs(objective), self._zero(point.x, objective) / self.tol)
        violation = 0.0 if inside is image else self._violation(point.x, image - inside, u, scale)

        gap, error, settled = np.nan, np.inf, True
        if g.has_conjugate and np.isfinite(objective + stationarity):
            gap, error, settled = self._gap(dual, residual, scale, violation <= 1, insist)
        elif np.isfinite(objective + stationarity):
            error = self._kkt(image, u, residual, scale)
        converged = bool(settled and error <= self.tol and violation <= 1)
        return Verdict(objective, gap, error, violation, stationarity, converged)

    def _gap(
        self, dual: Dual, residual: Array, scale: float, feasible: bool, insist: bool
    ) -> tuple[float, float, bool]:
        """The gap, the relative error, and whether the point may be final."""
        point, goal = dual.point, self.tol * scale
        objective, energies = point.loss + dual.penalty, residual**2 / self.diagonal / 2
        shrinkage, estimate = dual.shrink(self.splitting.absorb(dual.z, dual.u, point.gradient))
        estimate += energies[dual.open_variables(thorough=False)].sum()

        # That estimate is first order in the residual, which rounding may keep from falling. A
        # thorough dual point costs a Hessian, and is second order.
        self.estimates.append(estimate)
        stalled = len(self.estimates) > 4 and estimate > min(self.estimates[:-4]) / 2
        second_order = 1e4 * energies.sum()
        thorough = (stalled or insist) and estimate > goal / self.optimism > second_order
        estimate, found = second_order if thorough else estimate, True

        if objective - self.bound > goal:
            if not (insist or (feasible and estimate * self.optimism <= goal)):
                likely = min(estimate * self.optimism, objective - self.bound)
                return np.nan, max(likely, 1.01 * goal) / scale, False
            bound = dual.bound(thorough, self.tol)
            found, self.bound = bound > -np.inf, max(self.bound, bound)
        gap = max(objective - self.bound, 0) + ROUNDING * abs(objective) + self.data.rounding(point)
        if gap > goal:
            self.optimism = min(max(gap / (estimate + 1e-300), 1), 4 * self.optimism, 1e4)
            kkt = np.inf if found else 1000 * self._kkt(dual.image, dual.u, residual, scale)
            if kkt <= self.tol:
                return np.nan, kkt, True
        # Just below the strength at which all is zero, zero is within tol but is not the answer.
        doubtful = shrinkage < 1 - 1e-9 and objective > goal and not point.x[: self.data.p].any()
        self.doubts += doubtful
        return gap, gap / scale, not doubtful or self.doubts > 20

    def _zero(self, x: Array, objective: float) -> float:
        """An objective this small is zero, as far as rounding can tell."""
        data, small = self.data, 1e-9 * self.null_scale
        floor = data.curvature * (1e-22 * data.y_variance + 1e-28 * data.y_mean**2) + 1e-300
        if self.splitting.separable or not abs(objective) < small < np.inf:
            return floor
        # Rounding in A x enters a penalty such as |D w|_1 at first order.
        radius = np.nan_to_num(self.g.radius(), posinf=0)
        return floor + min(10 * ROUNDING * radius @ (self.splitting.magnitudes @ np.abs(x)), small)

    def _violation(self, x: Array, excess: Array, u: Array, scale: float) -> float:
        if not excess.any():
            return 0.0
        splitting, excess = self.splitting, np.abs(excess)
        terms = splitting.magnitudes @ np.abs(x)
        # This size serves where the solution is zero.
        natural = 1e-4 * np.sqrt(scale / splitting.row_scales(self.diagonal))
        typical = np.maximum(terms / np.maximum(splitting.lengths, 1), natural)
        allowed = self.tol * np.minimum(typical, 1) + 1e-14 * (terms + np.abs(splitting.b))
        # A violation also buys an objective below the optimum, at the multiplier's price.
        return float(max((excess / allowed).max(), np.abs(u) @ excess / (self.tol * scale / 2)))

    def _kkt(self, image: Array, u: Array, residual: Array, scale: float) -> float:
        """Both residuals, in norms that give them the units of the objective's square root."""
        metric = self.g.usable_metric(self.splitting.row_scales(self.diagonal))
        mismatch = image - self.g.kernel(image + u / metric, metric)
        squares = residual @ (residual / self.diagonal) + mismatch @ (mismatch * metric)
        return float(np.sqrt(squares / min(scale, self.null_scale)))
