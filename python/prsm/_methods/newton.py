"""Exact x1 steps on the loss's quadratic model, with a line search between snapshots."""

import numpy as np

from prsmcore._checks import Array
from prsmcore._rows import Rows
from prsmcore._steps import Metric, ModelStep

from .. import _hessians
from .._assembly import Assembly
from .._data import Snapshot
from .._splitting import State
from .base import Method
from .chain import jump_along_chain
from .stiffness import Stiffness, floored_diagonal
from .working_set import WorkingSet

FINAL_FORCING = 1e-5  # how far a round reduces the residual where the model is the problem
STALE = 0.1  # the change in the margins, in root mean square, that outdates a Hessian
FAR = 0.3  # beyond this change, a bad step is no fault of the Hessian's sample
STAGES = 24  # of a round, between which the penalties adapt


class Newton(Method):
    """`caution` moves the rows' curvatures towards a majorant, and grows after a bad step."""

    max_iter, patience = 1000, 50

    def prepare(self) -> None:
        data, splitting = self.data, self.splitting
        self.plain = self.S is None and self.T is None
        self.working = WorkingSet(data, splitting, self.plain)
        self.stiffness, self.effort = Stiffness(splitting.m, self.settings.beta), _hessians.Effort()
        self.typical = splitting.complete(data.curvature * data.spread)
        self.hessian: _hessians.Hessian | None = None
        self.metric: Metric | None = None
        self.caution = 0.0 if data.loss.quadratic else 0.1
        self.drift, self.last_decrement = 0.0, np.inf
        self.index: Array | None = None

    def retarget(self, assembly: Assembly, state: State) -> None:
        super().retarget(assembly, state)
        self.working.splitting, self.index, self.last_decrement = self.splitting, None, np.inf

    def advance(self) -> None:
        start = self.point
        hessian = self._update_model()
        end, promise, decrement = self._minimize_model(hessian)
        if not np.isfinite(self.state.vector).all():  # a singular model: retreat to a safer one
            self.state.vector[:] = self.splitting.start(start.x).vector
            self.stiffness = Stiffness(self.splitting.m, self.settings.beta)
            self.caution, self.hessian = max(self.caution, 1e-3), None
            return
        length = self._search_line(end, promise)
        if length:
            self._review_hessian(hessian, start, length, decrement)
        if hessian.wasteful:
            self.effort.factor, self.hessian = True, None

    def _update_model(self) -> _hessians.Hessian:
        if self.working.update(self.point, self.state):
            self.hessian = self.index = None
        variables, splitting = self.working.variables, self.splitting
        if self.index is None:
            self.part, self.rows = splitting.restrict(variables)
            rows = splitting.size + self.rows
            self.index = np.concatenate([variables, rows, rows + splitting.m])
        if self.hessian is None:
            model = _hessians.Model(self.data, self.point.x, variables, self.caution)
            self.hessian = _hessians.build(model, self.part, self.effort, self.rng.random())
            self.metric, self.drift = None, 0.0
            self.diagonal = floored_diagonal(
                self.hessian.diagonal, self.typical[variables], self.point, self.data, self.caution
            )
            self.scales = self.part.g.usable_metric(self.part.row_scales(self.diagonal))
        return self.hessian

    def _minimize_model(self, hessian: _hessians.Hessian) -> tuple[Array, float, float]:
        """Runs the loop on the working set. Returns the point reached, the change in the merit
        that the loss's tangent promises there, and the step's squared length under H."""
        part, variables, rows, start = self.part, self.working.variables, self.rows, self.point
        state = State(self.state.vector[self.index], len(variables), len(rows))
        anchor, gradient = start.x[variables], start.gradient[variables]
        total, S = np.zeros(len(state.vector)), None if self.S is None else Rows(self.S)
        loop = self.loop(part, self.scales, state, total)

        dual = gradient - part.rows.transposed_times(state.multiplier)
        primal = part.image(anchor) - state.x2
        error = np.sqrt(dual @ (dual / self.diagonal) + primal @ (primal * self.scales))
        true_model = self.data.loss.quadratic and self.working.settled and not hessian.sampled
        tolerance = error * (FINAL_FORCING if true_model and hessian.factored else hessian.forcing)
        accelerate, steps, before = self.plain and self.settings.gamma == 1, 0, state
        if hessian.is_diagonal and self.plain:
            jump_along_chain(part, self.diagonal, anchor, gradient, state)
        for stage in range(STAGES):
            adapts = stage or (self.metric is None and self.stiffness.informed)
            if adapts and self.stiffness.adapt(
                rows, part, self.scales, before, state, hessian.stiffest
            ):
                self.metric = None
            if self.metric is None:
                self.rho = self.stiffness.penalties(rows, self.scales, hessian.stiffest)
                self.metric = hessian.metric(part, self.rho, self.diagonal, self.S)
            before = state.like(state.vector.copy())
            step, tau = ModelStep(self.metric, anchor, gradient, S), self.prox_metric(self.rho)
            count = hessian.patience * (1 + stage // 6)  # longer stages break a cycle
            steps += loop.run(step, self.rho, tau, count, tolerance, accelerate)
            self.stiffness.informed = True
            last = stage == STAGES - 1 or hessian.wasteful
            if loop.error > tolerance and not last:
                continue
            self.state.vector[self.index] = state.vector
            end = self.assembly.candidate(self.state)
            move = (end - start.x)[variables]
            decrement, penalty = move @ hessian.times(move), self.penalty(start.x)
            promise = gradient @ move + self.penalty(end) - penalty
            # The model's own minimiser would promise at least the decrement.
            if last or not promise > 1e-14 * (abs(start.loss) + penalty) - decrement / 2:
                break
            tolerance = loop.error / 10
        resting = steps * self.state.vector
        resting[self.index] = total
        self.total += resting
        self.steps += steps
        return end, promise, decrement

    def _search_line(self, end: Array, promise: float) -> float:
        """Moves the snapshot towards `end` by Armijo's rule, and returns the share of the way."""
        start = self.point
        step, length = end - start.x, 1.0
        rounding = self.data.rounding(start) + 1e-14 * self.penalty(start.x)
        if promise > rounding:
            return 0.0
        promise, slope = min(promise, 0), start.gradient @ step
        for _ in range(40):
            trial = self.data.evaluate(end)
            # The penalty is convex, so only the loss's excess over its tangent breaks the promise.
            excess = trial.loss - start.loss - length * slope
            allowed = -0.9 * length * promise + rounding
            if excess <= allowed:
                self.point = trial
                return length
            length *= np.clip(0.6 * allowed / excess, 0.1, 0.6) if np.isfinite(excess) else 0.1
            end = self.splitting.clip(start.x + length * step)
        return 0.0

    def _review_hessian(
        self, hessian: _hessians.Hessian, start: Snapshot, length: float, decrement: float
    ) -> None:
        """Keeps the Hessian, corrects it or drops it, by how well it has served."""
        loss, variables, caution = self.data.loss, self.working.variables, self.caution
        slow = decrement > 0.25 * self.last_decrement and self.working.settled
        self.last_decrement, stale = decrement, False
        if not loss.quadratic and not hessian.learns:
            self.drift += length * np.sqrt(max(decrement, 0) / (start.curvature + 1e-300))
            if length == 1:
                self.caution = caution / 10 if caution > 1e-10 else caution * loss.kinked
            elif length < 0.5:
                self.caution = min(max(caution / length, 1e-4 * (not loss.kinked)), 1.0)
            # A smooth loss outgrows an old caution by BFGS updates; a kinked one does not.
            recast = self.caution != caution if loss.kinked else self.caution > caution
            stale = self.drift > STALE or slow or recast
        poor = self.drift < FAR if length < 1 else slow and self.drift < STALE
        if poor and not (hessian.exact or hessian.learns):
            self.effort.sample, stale = 3 * self.effort.sample if hessian.sampled else np.inf, True
        if stale:
            self.hessian = None
        elif not (loss.quadratic and hessian.exact):
            step, change = self.point.x - start.x, self.point.gradient - start.gradient
            if hessian.learn(step[variables], change[variables]):
                self.metric = None
