"""The curvature of the loss's quadratic model: kept, corrected or retaken by how well it serves."""

from collections.abc import Callable
from typing import Any

import numpy as np

from prsmcore._base import (
    FIRST_WEIGHT,
    SLOW,
    STALE_DRIFT,
    WEIGHT_DECAY,
    LinearSolver,
    next_majorant_weight,
    reweighted,
)
from prsmcore._checks import Array

from ..._base.floats import TINY
from ..._hessians import Hessian, HessianPolicy, HessianSpec
from ..._model import DataFit, Snapshot, Splitting

SETBACKS = 5  # slow or failed rounds, of which a well-conditioned fit has two or three
SETBACKS_PER_TURN = 2 * SETBACKS  # a round by an interior point costs about ten by the loop
QUICK_REMEDY = 100  # variables; with more, both remedies are so dear that a setback counts for less

# Under iterative solves, a slow round whose model held has stopped the loop too soon.
TIGHTENING = 3
STRICTEST = 1e-2

WEIGHT_AFTER_FAILURE = 1e-3  # makes a singular Hessian definite
LEAST_KINK_WEIGHT = 1e-22  # a QR still tells it from zero
SHORTEST_KINK_STEP = 1e-12  # shorter, and the kink is lost in the rounding of the step


class QuadraticModel:
    """Owns the Hessian on the working set, its factor, and the weight of the loss's majorant."""

    hessian: Hessian
    diagonal: Array  # the Hessian's, made positive
    scales: Array  # of the rows' rho

    def __init__(
        self, f: DataFit, curvature_scales: Array, draw: Callable[[], float], allows_qr: bool
    ) -> None:
        self.allows_qr = allows_qr
        self.setbacks = 0.0
        self.f = f
        self.loss = f.data.loss
        self.curvature_scales = curvature_scales
        self.policy = HessianPolicy.for_newton(draw)
        self.majorant_weight = 0.0 if self.loss.quadratic else FIRST_WEIGHT
        self.stale = True
        self.solver: LinearSolver | None = None
        self.last_decrement = np.inf
        self.strictness = 1.0  # on the Hessian's forcing factor

    def retake(self, snapshot: Snapshot, variables: Array, part: Splitting) -> None:
        self.spec = HessianSpec(
            self.f, self.f.curvatures(snapshot.x, self.majorant_weight), variables
        )
        self.hessian = self.policy.build(self.spec, part)
        share = max(snapshot.curvature / self.f.data.curvature_scale, self.majorant_weight)
        self.diagonal = self.hessian.floored_diagonal(self.curvature_scales[variables], share)
        self.scales = part.rho_scales(self.diagonal)
        self.solver = None
        self.drift = 0.0
        self.stale = False

    def factor(self, part: Splitting, rho: Array, S: Any) -> LinearSolver:
        self.rho = rho
        self.solver = self.hessian.factor(part, rho, self.diagonal, S)
        return self.solver

    def restart(self) -> None:
        self.last_decrement = np.inf
        self.setbacks = 0

    def retreat(self) -> None:
        """Leans on the loss's majorant, after a singular model."""
        self.majorant_weight = max(self.majorant_weight, WEIGHT_AFTER_FAILURE)
        self.stale = True

    def review(
        self, start: Snapshot, end: Snapshot, length: float, decrement: float, settled: bool
    ) -> None:
        """Keeps, corrects or drops the Hessian, after a step that went `length` of the way on a
        working set that may be `settled`."""
        slow = settled and decrement > SLOW * self.last_decrement
        if length:
            self.last_decrement = decrement
            if not self.hessian.self_correcting:
                self._review_age(start, length, decrement, slow)
                self._review_accuracy(length, slow)
            if not self.stale:
                self._correct(start, end)
        if (slow or not length) and self.hessian.factored and not self.hessian.sampled:
            self.note_setback()
        inexact = slow and length == 1 and not self.hessian.factored and self.drift < STALE_DRIFT
        self.strictness = max(self.strictness / TIGHTENING, STRICTEST) if inexact else 1.0
        if self.hessian.wasteful:
            self.policy.prefers_factor = True
            self.stale = True

    def note_setback(self) -> None:
        """Newton's method that keeps crawling is in a valley too narrow for a Gram matrix."""
        before = self.setbacks
        self.setbacks += min(QUICK_REMEDY / self.spec.size, 1)
        if before < SETBACKS <= self.setbacks and self.allows_qr:
            self.policy.stable = True
            self.stale = True

    @property
    def follows_kinks(self) -> bool:
        """Whether steps should take in one kink of the loss after another, as a last resort."""
        return self.loss.curvature_jumps and self.policy.stable

    @property
    def wants_interior_solve(self) -> bool:
        """True once a QR has not helped either. If that fails too, the two solvers take turns."""
        return self.setbacks // SETBACKS_PER_TURN % 2 == 1

    def _review_age(self, start: Snapshot, length: float, decrement: float, slow: bool) -> None:
        if self.loss.quadratic:
            return
        self.drift += length * np.sqrt(max(decrement, 0) / (start.curvature + TINY))
        before = self.majorant_weight
        self.majorant_weight = weight = self._next_weight(start, length)
        changed = reweighted(weight, before, self.loss.curvature_jumps)
        self.stale = self.drift > STALE_DRIFT or slow or changed

    def _next_weight(self, start: Snapshot, length: float) -> float:
        weight, jumps = self.majorant_weight, self.loss.curvature_jumps
        if self.follows_kinks and length > SHORTEST_KINK_STEP:
            return max(weight / WEIGHT_DECAY, LEAST_KINK_WEIGHT)
        # Classes that are all but separated have so little curvature that any weight swamps it.
        share = min(start.curvature / self.f.data.curvature_scale, 1) if self.policy.stable else 1
        return next_majorant_weight(weight, length, jumps, share)

    def _review_accuracy(self, length: float, slow: bool) -> None:
        """A fresh Hessian that serves badly has too few rows or digits."""
        poor = (length < 1 or slow) and self.drift < STALE_DRIFT
        if poor and not self.hessian.exact:
            self.policy.ask_for_more(self.hessian)
            self.stale = True

    def _correct(self, start: Snapshot, end: Snapshot) -> None:
        if self.loss.quadratic and self.hessian.exact:
            return
        variables = self.spec.variables
        step = (end.x - start.x)[variables]
        if self.hessian.update(step, (end.gradient - start.gradient)[variables]):
            self.solver = None
