"""Exact x1 steps on the loss's quadratic model, with a line search between snapshots."""

import os

import numpy as np

from prsmcore._rows import Rows
from prsmcore._steps import Metric, ModelStep

from .. import _hessians
from .._assembly import Assembly
from .._data import Data, Snapshot
from .._hessians.choice import Effort
from .._settings import Settings
from .._splitting import State
from .base import Method
from .stiffness import Stiffness, floored_diagonal
from .working_set import WorkingSet

ETA = 0.03
STALE = 0.05
CHUNKS = 30
TRACE = os.environ.get("TRACE")


class Newton(Method):
    max_iter, patience = 1000, 50

    def prepare(self) -> None:
        data, splitting = self.data, self.splitting
        self.plain = self.S is None and self.T is None
        self.working = WorkingSet(data, splitting, self.plain)
        self.stiffness, self.effort = Stiffness(splitting.m, self.settings.beta), _hessians.Effort()
        self.typical = splitting.complete(data.curvature * data.spread)
        self.hessian: _hessians.Hessian | None = None
        self.metric: Metric | None = None
        self.caution, self.drift, self.last_decrement = 0.0, 0.0, np.inf
        self.part = None

    def advance(self) -> None:
        self._update_model()
        self._minimize_model()
        self._search_line()

    def _update_model(self) -> None:
        if self.working.update(self.point, self.state) or self.part is None:
            self.part, self.rows = self.splitting.restrict(self.working.variables)
            self.hessian = None
        variables = self.working.variables
        if self.hessian is not None and self.hessian.wasteful:
            self.effort.factor, self.hessian = True, None
        if self.hessian is None:
            model = _hessians.Model(self.data, self.point.x, variables, self.caution)
            self.hessian = _hessians.build(model, self.part, self.effort, self.rng.random())
            self.metric, self.drift = None, 0.0
            self.diagonal = floored_diagonal(
                self.hessian.diagonal, self.typical[variables], self.point, self.data, self.caution
            )
            self.scales = self.part.g.usable_metric(self.part.row_scales(self.diagonal))

    def _minimize_model(self) -> None:
        part, hessian, variables, rows = self.part, self.hessian, self.working.variables, self.rows
        size, m = self.splitting.size, self.splitting.m
        index = np.concatenate([variables, size + rows, size + m + rows])
        state = State(self.state.vector[index], len(variables), len(rows))
        anchor, gradient = self.point.x[variables], self.point.gradient[variables]
        total = np.zeros(len(index))
        loop = self.loop(part, self.scales, state, total)

        dual = gradient - part.rows.transposed_times(state.multiplier)
        primal = part.image(anchor) - state.x2
        error = np.sqrt(dual @ (dual / self.diagonal) + primal @ (primal * self.scales))
        exact = hessian.exact and self.data.loss.quadratic and self.working.settled
        tolerance = error * (ETA * 0.03 if exact and hessian.stiffest > 100 else ETA)
        steps, before, factors = 0, state, 0
        for chunk in range(CHUNKS):
            if chunk or (self.metric is None and self.steps):
                if self.stiffness.adapt(rows, part.g, self.scales, before, state, hessian.stiffest):
                    self.metric = None
            if self.metric is None:
                self.rho = self.stiffness.penalties(rows, self.scales, hessian.stiffest)
                self.metric = hessian.metric(part, self.rho, self.diagonal, self.S)
                factors += 1
            before = state.like(state.vector.copy())
            step = ModelStep(self.metric, anchor, gradient, None if self.S is None else Rows(self.S))
            steps += loop.run(step, self.rho, self.prox_metric(self.rho), hessian.patience, tolerance,
                              self.plain and self.settings.gamma == 1)
            if not loop.error > tolerance or hessian.wasteful:
                break
        if TRACE:
            print(f"   {type(hessian).__name__} k={len(variables)} nz={np.count_nonzero(self.point.x)} its={steps} fac={factors} err={error:.1e}->{loop.error:.1e} prod={getattr(hessian,'products',0)} eff={self.effort} caut={self.caution}")
        self.state.vector[index] = state.vector
        resting = steps * self.state.vector
        resting[index] = total
        self.total += resting
        self.steps += steps

    def _search_line(self) -> None:
        """Accepts a step d once the loss exceeds its tangent by less than d'H d.

        The penalty needs no test: minimising the model has lowered the tangent plus the penalty
        by at least d'H d.
        """
        start, variables, hessian = self.point, self.working.variables, self.hessian
        end = self.assembly.candidate(self.state)
        step = end - start.x
        move = step[variables]
        decrement, slope = move @ hessian.times(move), start.gradient @ step
        floor = 1e-13 * (move * self.diagonal) @ move
        length, trial = 1.0, self.data.evaluate(end)
        rounding = 1e-13 * abs(start.loss)
        for _ in range(40):
            excess = trial.loss - start.loss - length * slope
            allowed = 0.9 * length * (decrement + floor) + rounding
            if excess <= allowed or (trial.gradient - start.gradient) @ step <= 0.9 * decrement:
                break
            if hessian.exact and self.data.loss.quadratic:
                break
            length *= np.clip(0.6 * allowed / excess, 0.1, 0.6) if np.isfinite(excess) else 0.1
            trial = self.data.evaluate(self.splitting.clip(start.x + length * step))
        self.point = trial
        if TRACE:
            print(f"      len={length:.2g} dec={decrement:.1e} drift={self.drift:.2f}")

        quadratic = self.data.loss.quadratic
        if not quadratic:
            self.drift += length * np.sqrt(max(decrement, 0) / (start.curvature + 1e-300))
        slow = decrement > 0.25 * self.last_decrement and self.working.settled
        self.last_decrement = decrement
        caution = self.caution
        if length < 1:
            self.caution = min(max(10 * caution, 1e-4) if length < 0.5 else caution, 1.0)
        else:
            self.caution = caution / 10 if caution > 1e-8 else 0.0
        if hessian.learns:
            if hessian.learn(length * move, (trial.gradient - start.gradient)[variables]):
                self.metric = None
        elif (length < 1 or (slow and self.drift < STALE)) and not hessian.exact:
            self.effort.sample *= 3
            self.hessian = None
        elif not quadratic and (self.drift > STALE or slow or self.caution != caution):
            self.hessian = None
        elif not (quadratic and hessian.exact):
            if hessian.learn(length * move, (trial.gradient - start.gradient)[variables]):
                self.metric = None
