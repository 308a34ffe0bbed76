"""Newton's rounds on a loss with a kink, which is smoothed over a width that narrows by stages."""

from dataclasses import replace

import numpy as np

from ..._base.floats import ROUNDING
from ..._model import DataFit, KinkedFit, Model, NearRows, Snapshot, State
from ..legs import in_turn
from .base import Method
from .newton import Newton

NARROWING = 5  # of the width, in a stage: the rows that stay within it still span the model
MOST_STEPS = 12  # of Newton's method, between two looks at the certificate
SOLVED = 0.02  # of what the smoothing adds: a step that gains less ends the stage
NARROW_ENOUGH = 0.1  # of the gap that tol allows, for what it adds
TRIES = 3  # rounds at such a width, before it narrows in any case
REOPENING = 1e4  # of the width, at a path's next strength
FUTILE_STAGES = 2  # that gain nothing at such widths: then an earlier stage was left too soon
STRICTER = 1e-4  # on `SOLVED`, for the stages that are taken again
BLUR = 30  # widths, by which the smoothing may move a predictor off an exact zero
QUICK_QR = 1e7  # multiply-adds. Slow steps are usual here, and seldom call for a dearer one


class Smoothing(Method):
    max_iter = 300
    patience = 40  # rounds: enough to take the stages again
    f: KinkedFit
    part: KinkedFit  # on which the stage takes its steps: f, or its rows near the kink
    start: Snapshot  # of the whole smoothed loss, at `state`

    def prepare(self) -> None:
        self.inner: Newton | None = None
        self.solved: list[tuple[float, State]] = []  # the last stages' widths and solutions
        self.near = NearRows(self.f)
        self.due = False  # whether to narrow
        self.tries = self.futile = 0
        self.strictness = SOLVED
        self.reached = np.inf  # the objective after the last stage that was narrow enough

    def restart(self, model: Model, state: State) -> None:
        super().restart(model, state)
        self._reopen(REOPENING)

    def _reopen(self, factor: float) -> None:
        self.prepare()
        self.f.narrow_to(min(factor * self.f.width, 1 / self.data.curvature_scale))
        self.snapshot = self.f.evaluate(self.snapshot.x)

    def canonical_fit(self) -> DataFit:
        return self.f

    def with_exact_zeros(self, state: State) -> tuple[Snapshot, State] | None:
        """Where rows tie at the kink, the smoothing moves a zero by a multiple of the width."""
        g, z = self.splitting.g, state.x2
        scales = self.splitting.row_scales(self.curvature_scales) / self.data.curvature_scale
        zeroed = np.where(np.abs(z) * np.sqrt(scales) < BLUR * self.f.width, 0, z)
        exact = np.isinf(g.curvature(zeroed)) & (g.project(zeroed) == zeroed) & (zeroed != z)
        if not exact.any():
            return None
        self.due = True  # if that point fails, a narrower width helps
        state = state.copy()
        state.x2[exact] = 0
        return self.f.evaluate(self.model.primal_point(state)), state

    def take_round(self) -> None:
        if self.futile >= FUTILE_STAGES:
            strictness = STRICTER * self.strictness
            self._reopen(REOPENING * NARROWING**FUTILE_STAGES)
            self.strictness = strictness
        if self.inner is None or self.due:
            self._begin_stage()
        while not (outcome := self._descend()):
            self._begin(self.start, self.state.copy())
        objective, added, solved = outcome
        self.ripe = added <= NARROW_ENOUGH * self.settings.tol * objective
        self.tries += self.ripe
        self.due = solved and (not self.ripe or self.tries >= TRIES)
        if self.ripe and self.tries % TRIES == 0:
            gain, self.reached = self.reached - objective, objective
            self.futile += gain <= NARROW_ENOUGH * self.settings.tol * objective

    def _descend(self) -> tuple[float, float, bool] | None:
        """The smoothed objective, what the smoothing adds, and whether the stage is solved.

        None if the near rows were too few, and the steps must be taken again on more.
        """
        inner, part = self.inner, self.part
        assert inner is not None
        before, last = inner.steps, inner.snapshot.loss + inner.penalty(inner.snapshot.x)
        for _ in range(MOST_STEPS):
            inner.take_round()
            true = part.unsmoothed(inner.snapshot)
            objective = inner.snapshot.loss + inner.penalty(true.x)
            added = inner.snapshot.loss - true.loss
            # A proof takes its dual point from the rows within the width, so those must be right.
            ripe = added <= NARROW_ENOUGH * self.settings.tol * objective
            strictness = min(self.strictness, STRICTER * SOLVED) if ripe else self.strictness
            negligible = strictness * added + ROUNDING * objective
            solved = abs(last - objective) <= negligible
            solved &= inner.working.settled and inner.length in (0, 1)
            last = objective
            if solved:
                break
        end, missed = inner.snapshot, False
        if part is not self.f:
            end = self.f.smooth.evaluate(true.x)
            true = self.f.unsmoothed(end)
            missed = end.loss - inner.snapshot.loss > negligible
        if missed:
            self.near.widen(end.x)
            if not end.loss + inner.penalty(end.x) < self.start.loss + inner.penalty(self.start.x):
                return None
        self.state.vector[:] = inner.state.vector
        self.total += self.state.vector * (inner.steps - before)
        self.steps += inner.steps - before
        self.minimizer = in_turn(self.minimizer, inner.minimizer)
        self.start, self.snapshot = end, true
        return None if missed else (objective, added, solved)

    def _begin_stage(self) -> None:
        """Between changes of the rows within the width, the solution is linear in the width."""
        f = self.f
        if self.inner is not None:
            self.solved = [*self.solved[-1:], (f.width, self.state.copy())]
            f.narrow_to(f.width / NARROWING)
        self.start = f.smooth.evaluate(self.snapshot.x)
        newton = self._begin(self.start, self.state.copy())
        if len(self.solved) > 1:
            (_, earlier), (_, last) = self.solved
            newton.try_point(last.like(last.vector + (last.vector - earlier.vector) / NARROWING))
        self.tries = 0

    def _begin(self, start: Snapshot, state: State) -> Newton:
        """Starts Newton's method at this width, on the rows near the kink if they are few."""
        near = self.near.fit(start, NARROWING * self.f.width) if self.solved else None
        self.part = near or self.f
        f = self.part.smooth
        model = replace(self.model, data=f.data, build_splitting=lambda: self.splitting)
        newton = Newton(model, f, self.settings, start, state)
        newton.prepare()
        newton.quadratic.allows_qr &= self.data.n * self.data.p**2 < QUICK_QR
        if self.inner is not None:
            newton.inherit(self.inner)
        self.inner = newton
        return newton


def handed_to_newton(slow: Method) -> Method:
    """Newton's rounds, smoothed if need be, which go on from that method's point."""
    kind = Newton if slow.data.loss.smooth else Smoothing
    newton = kind(slow.model, slow.f, slow.settings, slow.f.evaluate(slow.snapshot.x), slow.state)
    newton.prepare()
    newton.steps, newton.total = slow.steps, slow.total
    newton.minimizer = in_turn(slow.minimizer if slow.steps else "", newton.minimizer)
    return newton
