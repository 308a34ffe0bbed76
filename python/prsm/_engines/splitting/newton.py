"""The default method: exact x1 steps on the loss's quadratic model, and a line search."""

from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from prsmcore._base import LinearSolver
from prsmcore._checks import Array
from prsmcore._loop import ModelStep
from prsmcore._rows import Rows

from ..._base.floats import SUM_ROUNDING
from ..._model import Model, Snapshot, Splitting, State
from ..legs import in_turn
from ..line_search import backtrack, past_the_kink
from . import interior
from .base import Method
from .quadratic_model import QuadraticModel
from .rho import AdaptiveRho
from .working_set import WorkingSet

STAGES = 24  # of a round: enough for rho to cross its whole range and settle
STAGES_PER_LENGTHENING = 6  # longer stages break a cycle between rho and the active set
FINEST_FORCING = 1e-5  # a Hessian summed in float32 repays no more in one round
FORCING_PER_TOL = 1000  # a gap is first order in the residual, with a large constant
TIGHTENING = 10  # of the loop's tolerance, when its point is no descent step yet


class Proposal(NamedTuple):
    end: Array
    predicted_decrease: float  # of the objective, by the loss's tangent
    decrement: float  # the step's squared length under H
    penalty: float  # at the snapshot
    adequate: bool


class Newton(Method):
    max_iter = 1000
    patience = 50
    rho: AdaptiveRho
    length = 0.0  # the share of its way that the last step went

    def prepare(self) -> None:
        self.unproximal = self.S is None and self.T is None
        self.working = WorkingSet(self.model, allowed=self.unproximal)
        self.quadratic = QuadraticModel(
            self.f, self.curvature_scales, lambda: self.rng.random(), self.S is None
        )
        self._reset_rho()

    def restart(self, model: Model, state: State) -> None:
        super().restart(model, state)
        self.working.restart(self.splitting)
        self.quadratic.restart()

    def inherit(self, earlier: "Newton") -> None:
        """Takes over what another has learnt on the same splitting."""
        self.rho, self.x2_is_a_guess, self.working = earlier.rho, False, earlier.working
        self.quadratic.policy.sample_multiple = earlier.quadratic.policy.sample_multiple

    def try_point(self, state: State) -> None:
        """Moves the snapshot to the point of those iterates, if that is lower."""
        state.x2[state.x2 * self.state.x2 <= 0] = 0  # an entry stops at zero
        state.x2[:] = self.splitting.g.project(state.x2)
        trial, here = self.f.evaluate(self.model.primal_point(state)), self.snapshot
        if trial.loss + self.penalty(trial.x) < here.loss + self.penalty(here.x):
            self.snapshot = trial

    def take_round(self) -> None:
        """Takes one round, with x the snapshot and W the working set:

        1. W <- the support of x, and the variables that most violate the KKT conditions
        2. q <- the loss's quadratic model at x, on W
        3. PRSM on q(x1) + g(x2), until its residual has fallen by the forcing factor
        4. x <- a line search from x towards that minimiser
        5. keep, correct or drop q's Hessian, by how well it predicted the step
        """
        start, working, quadratic = self.snapshot, self.working, self.quadratic
        if working.update(start, self.state) or quadratic.stale:
            quadratic.retake(start, working.variables, working.restriction(self.state).splitting)
        step = self._minimize_from_inside() or self._minimize_model()
        if not self.state.is_finite():
            self._retreat()
            return
        self.snapshot, self.length = self._search_line(step)
        quadratic.review(start, self.snapshot, self.length, step.decrement, working.settled)

    def _minimize_model(self) -> Proposal:
        """Runs the compiled loop on the working set, in stages between which rho adapts."""
        quadratic, hessian, variables = (
            self.quadratic,
            self.quadratic.hessian,
            self.working.variables,
        )
        part, rows, positions = self.working.restriction(self.state)
        state = State(self.state.vector[positions], len(variables), len(rows))
        anchor = self.snapshot.x[variables]
        gradient = self.snapshot.gradient[variables]
        tolerance = self._forcing() * self._residual(part, anchor, gradient, state)

        total = np.zeros(len(state.vector))
        loop = self.loop(part, quadratic.scales, state, total)
        S = None if self.S is None else Rows(self.S)
        anderson = self.unproximal and self.settings.gamma == 1
        steps = 0
        before = None
        for stage in range(STAGES):
            self.f.budget.check()
            x1_step = ModelStep(self._solver(part, rows, before, state), anchor, gradient, S)
            before = state.copy()
            count = hessian.solves_per_factor * (1 + stage // STAGES_PER_LENGTHENING)
            rho = quadratic.rho
            steps += loop.run(x1_step, rho, self.tau(rho), count, tolerance, anderson)
            self.x2_is_a_guess = False
            last = stage == STAGES - 1 or hessian.wasteful
            if loop.error > tolerance and not last:
                continue
            self.state.vector[positions] = state.vector
            proposal = self._propose()
            if last or proposal.adequate:
                break
            tolerance = loop.error / TIGHTENING

        if last and hessian.factored:
            quadratic.note_setback()

        # Outside the working set, each iterate was the present one.
        self.total = blas.daxpy(self.state.vector, self.total, a=steps)
        self.total[positions] += total - steps * state.vector
        self.steps += steps
        return proposal

    def _minimize_from_inside(self) -> Proposal | None:
        """Takes the loop's place by an interior-point method, where a small model has stalled."""
        quadratic, start, data = self.quadratic, self.snapshot, self.data
        self.interior = False
        R = quadratic.hessian.R
        free_choice = self.unproximal and self.settings.beta is None
        if R is None or not (free_choice and quadratic.wants_interior_solve):
            return None
        part, _, positions = self.working.restriction(self.state)
        if not interior.ConeProgram.suits(part):
            return None
        variables = self.working.variables
        anchor, gradient = start.x[variables], start.gradient[variables]
        size_of_data = data.curvature_scale * (data.t_variance or 1)
        units = np.sqrt(size_of_data / self.curvature_scales[variables])
        objective = start.loss + part.g.value(part.g.project(part.image(anchor)))
        with np.errstate(divide="ignore"):  # a path that breaks down gives None
            program = interior.ConeProgram(R, gradient, anchor, part, units, objective)
            state = interior.minimize(program, self.f.budget.check)
        if state is None:
            return None
        self.interior = True
        self.minimizer = in_turn(self.minimizer, "an interior-point method")
        self.state.vector[positions] = state.vector
        self.total += self.state.vector
        self.steps += 1
        return self._propose()

    def _forcing(self) -> float:
        """How far to reduce the residual. Where the model is the problem, one round can end it."""
        hessian = self.quadratic.hessian
        is_the_problem = self.data.loss.quadratic and self.working.settled and not hessian.sampled
        if not (is_the_problem and hessian.factored):
            return hessian.forcing * self.quadratic.strictness
        return min(max(self.settings.tol / FORCING_PER_TOL, FINEST_FORCING), hessian.forcing)

    def _residual(self, part: Splitting, anchor: Array, gradient: Array, state: State) -> float:
        """The residual of the model's optimality conditions, in the norm that the loop uses."""
        dual = gradient - part.rows.transposed_times(state.multiplier)
        primal = part.image(anchor) - state.x2
        quadratic = self.quadratic
        return sqrt(dual @ (dual / quadratic.diagonal) + primal @ (primal * quadratic.scales))

    def _solver(
        self, part: Splitting, rows: Array, before: State | None, state: State
    ) -> LinearSolver:
        """Lets rho follow the last stage, or the last round if a factor is due anyway."""
        quadratic, solver = self.quadratic, self.quadratic.solver
        scales, limits = quadratic.scales, quadratic.hessian.rho_limits
        adapts = before is not None or (solver is None and not self.x2_is_a_guess)
        changed = adapts and self.rho.adapt(rows, part, scales, before or state, state, limits)
        if changed or solver is None:
            rho = part.g.prox_metric(self.rho.values(rows, scales, limits))
            return quadratic.factor(part, rho, self.S)
        return solver

    def _propose(self) -> Proposal:
        start = self.snapshot
        end = self.model.primal_point(self.state)
        step = end - start.x
        move = step[self.working.variables]
        decrement = move @ self.quadratic.hessian.matvec(move)
        penalty = self.penalty(start.x)
        decrease = -(start.gradient @ step + self.penalty(end) - penalty)
        # The model's own minimiser would predict at least the decrement.
        adequate = not decrease < decrement / 2 - SUM_ROUNDING * (start.loss + penalty)
        return Proposal(end, decrease, decrement, penalty, adequate)

    def _search_line(self, step: Proposal) -> tuple[Snapshot, float]:
        line = self.f, self.snapshot, step.end, step.predicted_decrease
        found = self.quadratic.follows_kinks and past_the_kink(*line, self.splitting.clip)
        return found or backtrack(*line, step.penalty, self.splitting.clip)

    def _reset_rho(self) -> None:
        self.rho = AdaptiveRho(self.splitting.m, self.settings.beta)
        self.x2_is_a_guess = True  # so it says nothing of the active rows

    def _retreat(self) -> None:
        """Goes back from a singular model to the snapshot, and to a safer model."""
        self.state.vector[:] = self.splitting.start(self.snapshot.x).vector
        self._reset_rho()
        self.quadratic.retreat()
