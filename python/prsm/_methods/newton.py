"""Exact x1 steps on the loss's quadratic model, with a line search between snapshots."""

from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from prsmcore._checks import Array
from prsmcore._metrics import Metric
from prsmcore._rows import Rows
from prsmcore._steps import ModelStep

from .. import _hessians
from .._assembly import Assembly
from .._data import Snapshot
from .._splitting import State
from .base import Method
from .chain import jump_along_chain
from .stiffness import Stiffness, floored_diagonal
from .working_set import WorkingSet

FINEST_FORCING = 1e-5  # a Hessian summed in float32 repays no more in one round
STALE = 0.1  # the change in the margins, in root mean square, that outdates a Hessian
FAR = 0.3  # beyond this change, a bad step is no fault of the Hessian's sample
STAGES = 24  # of a round, between which the penalties adapt


class Proposal(NamedTuple):
    end: Array
    promise: float  # the change in the merit at `end`, by the loss's tangent
    decrement: float  # the step's squared length under H
    penalty: float  # at the snapshot
    adequate: bool


class Newton(Method):
    """`caution` moves the rows' curvatures towards a majorant, and grows after a bad step."""

    max_iter, patience = 1000, 50

    def prepare(self) -> None:
        data, splitting = self.data, self.splitting
        self.plain = self.S is None and self.T is None
        self.working = WorkingSet(data, splitting, self.plain)
        self.stiffness, self.effort = Stiffness(splitting.m, self.settings.beta), _hessians.Effort()
        self.hessian: _hessians.Hessian | None = None
        self.metric: Metric | None = None
        self.caution = 0.0 if data.loss.quadratic else 0.1
        self.drift, self.last_decrement = 0.0, np.inf
        self.index: Array | slice | None = None  # of the working set's part of the state

    def retarget(self, assembly: Assembly, state: State) -> None:
        super().retarget(assembly, state)
        self.working.splitting, self.index, self.last_decrement = self.splitting, None, np.inf

    def advance(self) -> None:
        start = self.point
        hessian = self._update_model()
        proposal = self._minimize_model(hessian)
        if not np.isfinite(self.state.vector).all():  # a singular model: retreat to a safer one
            self.state.vector[:] = self.splitting.start(start.x).vector
            self.stiffness = Stiffness(self.splitting.m, self.settings.beta)
            self.caution, self.hessian = max(self.caution, 1e-3), None
            return
        length = self._search_line(proposal)
        if length:
            self._review_hessian(hessian, start, length, proposal.decrement)
        if hessian.wasteful:
            self.effort.factor, self.hessian = True, None

    def _update_model(self) -> _hessians.Hessian:
        if self.working.update(self.point, self.state):
            self.hessian = self.index = None
        variables, splitting = self.working.variables, self.splitting
        if self.index is None:
            self.part, self.rows = splitting.restrict(variables)
            rows = splitting.size + self.rows
            whole = self.part is splitting
            self.index = (
                slice(None) if whole else np.concatenate([variables, rows, rows + splitting.m])
            )
        if self.hessian is None:
            model = _hessians.Model(self.data, self.point.x, variables, self.caution)
            self.hessian = _hessians.build(model, self.part, self.effort, lambda: self.rng.random())
            self.metric, self.drift = None, 0.0
            self.diagonal = floored_diagonal(
                self.hessian.diagonal, self.typical[variables], self.point, self.data, self.caution
            )
            self.scales = self.part.g.usable_metric(self.part.row_scales(self.diagonal))
        return self.hessian

    def _minimize_model(self, hessian: _hessians.Hessian) -> Proposal:
        """Runs the loop on the working set, in stages between which the penalties adapt."""
        part, variables = self.part, self.working.variables
        state = State(self.state.vector[self.index], len(variables), len(self.rows))
        anchor, gradient = self.point.x[variables], self.point.gradient[variables]
        total, S = np.zeros(len(state.vector)), None if self.S is None else Rows(self.S)
        loop = self.loop(part, self.scales, state, total)
        tolerance = self._forcing(hessian) * self._residual(anchor, gradient, state)
        accelerate, steps, before = self.plain and self.settings.gamma == 1, 0, None
        if hessian.is_diagonal and self.plain:
            jump_along_chain(part, self.diagonal, anchor, gradient, state)
        for stage in range(STAGES):
            step = ModelStep(self._adapt_metric(hessian, before, state), anchor, gradient, S)
            before = state.copy()
            count = hessian.patience * (1 + stage // 6)  # longer stages break a cycle
            tau = self.prox_metric(self.rho)
            steps += loop.run(step, self.rho, tau, count, tolerance, accelerate)
            self.stiffness.informed = True
            last = stage == STAGES - 1 or hessian.wasteful
            if loop.error > tolerance and not last:
                continue
            self.state.vector[self.index] = state.vector
            proposal = self._propose(hessian)
            if last or proposal.adequate:
                break
            tolerance = loop.error / 10
        # Outside the working set, each iterate was the present one.
        self.total = blas.daxpy(self.state.vector, self.total, a=steps)
        self.total[self.index] += total - steps * state.vector
        self.steps += steps
        return proposal

    def _residual(self, anchor: Array, gradient: Array, state: State) -> float:
        """Of the model's optimality conditions, in the norm that the loop uses."""
        dual = gradient - self.part.rows.transposed_times(state.multiplier)
        primal = self.part.image(anchor) - state.x2
        return sqrt(dual @ (dual / self.diagonal) + primal @ (primal * self.scales))

    def _forcing(self, hessian: _hessians.Hessian) -> float:
        """How far to reduce that residual. Where the model is the problem, a round can end it."""
        true_model = self.data.loss.quadratic and self.working.settled and not hessian.sampled
        if not (true_model and hessian.factored):
            return hessian.forcing
        return min(max(self.settings.tol / 1000, FINEST_FORCING), hessian.forcing)

    def _adapt_metric(
        self, hessian: _hessians.Hessian, before: State | None, state: State
    ) -> Metric:
        """Lets the penalties follow the last stage, or the last round if a factor is due anyway."""
        stiffness, rows, limit = self.stiffness, self.rows, hessian.stiffest
        adapts = before or (self.metric is None and stiffness.informed)
        changed = adapts and stiffness.adapt(
            rows, self.part, self.scales, before or state, state, limit
        )
        if changed or self.metric is None:
            self.rho = stiffness.penalties(rows, self.scales, limit)
            self.metric = hessian.metric(self.part, self.rho, self.diagonal, self.S)
        return self.metric

    def _propose(self, hessian: _hessians.Hessian) -> Proposal:
        start, end = self.point, self.assembly.candidate(self.state)
        step, penalty = end - start.x, self.penalty(start.x)
        move = step[self.working.variables]
        decrement = move @ hessian.times(move)
        promise = start.gradient @ step + self.penalty(end) - penalty
        # The model's own minimiser would promise at least the decrement.
        adequate = not promise > 1e-14 * (abs(start.loss) + penalty) - decrement / 2
        return Proposal(end, promise, decrement, penalty, adequate)

    def _search_line(self, proposal: Proposal) -> float:
        """Moves the snapshot by Armijo's rule, and returns the share of the way that it went."""
        start, end, promise = self.point, proposal.end, proposal.promise
        step, length = end - start.x, 1.0
        rounding = self.data.rounding(start) + 1e-14 * proposal.penalty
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
