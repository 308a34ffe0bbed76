"""Takes a method along the strengths, and judges its points."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from prsmcore._checks import Array

from ..._base.budget import OutOfBudget
from ..._certificate import Certifier, Verdict, is_unbounded, repaired_subgradient, runaway_columns
from ..._model import Model, Snapshot, Splitting, State
from ..base import Engine, Handover, Iterates, Job, Outcome
from ..epochs import Epochs
from ..legs import in_turn
from ..rounds import Judged, Rounds
from ..start import WarmStart, starting_point
from .ascent import DualAscent
from .base import Method
from .gradient import GraphGradient
from .methods import method_for, needs_the_loop
from .newton import Newton

SETTLING = 10  # times tol: once a round gains less of the objective, a bound is worth its cost
WITNESS_SHARE = 0.1  # of tol, for that bound: the rest is the method's own


class Known(NamedTuple):
    strength: float
    state: State


class SplittingEngine(Engine):
    """It ends every strength with a status, and alone says why a problem cannot be solved."""

    name = "splitting"

    def __init__(self, job: Job, handover: Handover | None = None) -> None:
        """`handover` is another engine's point at the first strength."""
        super().__init__(job)
        self.handover = handover

    @staticmethod
    def refusal(job: Job) -> None:
        return None

    def solve(self, strengths: Array) -> Iterator[Outcome]:
        """One method serves all the strengths, so that it keeps its Hessian and working set."""
        job, point = self.job, self.handover
        start = last = job.start
        known: list[Known] = []  # the last two solutions of that method
        method: Method
        for strength in strengths.tolist():
            model = (job.feasible or job.model).scaled(strength)
            point = point or job.head_start(model, last if known else start)
            follows = bool(known) and not point
            if not follows:
                method = self._begin(model, point, start)
            else:
                guess = _predict(known[0], known[-1], strength, model.splitting)
                with suppress(OutOfBudget):  # the run then ends before its first round
                    method.restart(replace(model, data=method.data), guess)
            rounds = SplittingRounds(job, method, point, follows)
            stop = bool(point and point.stopped)
            outcome = rounds.finish(stop) if job.feasible else rounds.outcome("infeasible")
            yield outcome

            method = rounds.method
            job.budget.next_point()
            answer, point = outcome.answer, None
            assert answer is not None
            last = WarmStart(answer.coef, answer.intercept, answer.iterates().saved)
            _, state = method.current()
            known = [*known[-1:], Known(strength, state)] if state.is_finite() else []
            if answer.status == "max_passes":  # the method may be cut in mid-round
                known, start = [], last

    def _begin(self, model: Model, point: Handover | None, start: WarmStart | None) -> Method:
        budget, kind = self.job.budget, method_for(self.job.method, model.data.loss)
        free_choice = not needs_the_loop(self.job.method, self.job.settings)
        # Only the slopes of one smooth output can take up a start.
        takes_start = model.data.loss.smooth and model.data.outputs == 1
        if free_choice and (takes_start or not (point or start)) and Epochs(model).passes:
            kind, model = DualAscent, model.resident()
        f = model.data_fit(budget)
        with budget.uncounted():  # no result can do without its first point
            first = (f.evaluate(point.x), point.state) if point else starting_point(model, f, start)
        budget.passes += 1
        if free_choice and kind is Newton and not point and GraphGradient.suits(model, first[0]):
            kind = GraphGradient
        method = kind(model, f, self.job.settings, *first)
        with suppress(OutOfBudget):  # the run then ends before its first round
            method.prepare()
        return method


def _predict(earlier: Known, last: Known, strength: float, splitting: Splitting) -> State:
    """Extends the last stretch of the path, which under L1 terms is nearly straight."""
    stretch = earlier.strength - last.strength
    reach = min((last.strength - strength) / stretch, 1) if stretch > 0 else 0
    state = last.state
    guess = state.like(state.vector + reach * (state.vector - earlier.state.vector))
    guess.x2[guess.x2 * state.x2 <= 0] = 0  # an entry stops at zero before it changes sign
    guess.x2[:] = splitting.g.project(guess.x2)
    return guess


class SplittingRounds(Rounds):
    """Its points are a snapshot and the iterates that gave it."""

    engine = SplittingEngine.name
    method: Method
    certifier: Certifier
    witnessed = False
    tries_for_zeros = 4  # each narrows a kink's smoothing fivefold, and one or two are usual

    def __init__(self, job: Job, method: Method, handover: Handover | None, follows: bool) -> None:
        self.method = method
        self.splitting = method.model.splitting
        self.f = method.canonical_fit()
        tol, bound = job.settings.tol, handover.bound if handover else 0.0
        self.certifier = Certifier(self.f, self.splitting, method.curvature_scales, tol, bound)
        self.follows = follows  # its start is the solution at another strength
        self.head_start = handover.minimizer if handover else ""
        super().__init__(job, method.model, handover.earlier if handover else ())

    def _first(self) -> Judged:
        snapshot, state = self.method.current()
        worth_a_round = self.follows and self.f.layout.coef(snapshot.x).any()
        if worth_a_round or not self.method.proves_its_start:
            return self._judged(
                snapshot, state, self.certifier.check(snapshot, state, proves=False)
            )
        judged = self._judge(snapshot, state)
        if judged.verdict.converged:  # so no iteration will set the multiplier
            u = repaired_subgradient(self.splitting, state.x2, -state.multiplier, snapshot.gradient)
            state.multiplier[:] = -u
        return judged

    def _next(self) -> Judged:
        self.method = self.method.successor()
        snapshot, state = self.method.advance()
        if self._wants_a_witness(snapshot):
            self._call_witness(snapshot, state.copy())
        return self._judge(snapshot, state, self.method.ripe, self.method.interior)

    def _wants_a_witness(self, snapshot: Snapshot) -> bool:
        """Sampled gradients near the optimum long before their slopes make a useful dual point."""
        if self.witnessed or not (self.method.samples_rows and self.f.data.store.local):
            return False
        objective = snapshot.loss + self.splitting.g.value(self.splitting.image(snapshot.x))
        gain = abs(self.latest.verdict.objective - objective)
        self.witnessed = gain <= SETTLING * self.tol * objective
        return self.witnessed and bool(Epochs(self.model).passes)

    def _call_witness(self, snapshot: Snapshot, state: State) -> None:
        """Raises the lower bound by epochs of dual ascent, whose own point is then dropped."""
        settings = replace(self.method.settings, tol=WITNESS_SHARE * self.tol, S=None, T=None)
        witness = DualAscent(self.model, self.f, settings, snapshot, state)
        own = Certifier(self.f, self.splitting, witness.curvature_scales, settings.tol)
        with self.budget.uncounted(), suppress(OutOfBudget):
            witness.prepare()
            while witness.passes_left > 0:
                if own.check(*witness.advance(), witness.ripe).converged:
                    break
        self.certifier.best_bound = max(self.certifier.best_bound, own.best_bound)

    def _last(self) -> Judged:
        snapshot, state = self.best.point
        self.tries_for_zeros = 0
        return self._judge(snapshot, state, final=True)

    def _judge(
        self, snapshot: Snapshot, state: State, final: bool = False, interior: bool = False
    ) -> Judged:
        self.certifier.by_flows = self.method.proves_by_flows
        try:
            with self.budget.uncounted():
                verdict = self.certifier.check(snapshot, state, final, interior)
        except OutOfBudget:  # no time for a factor, so what is known must do
            verdict = self.certifier.check(snapshot, state, proves=False)
        judged = self._judged(snapshot, state, verdict)
        return self._with_exact_zeros(judged) if verdict.converged else judged

    def _judged(self, snapshot: Snapshot, state: State, verdict: Verdict) -> Judged:
        primal = self.splitting.image(state.x1) - state.x2
        return Judged((snapshot, state), verdict, np.sqrt(primal @ primal))

    def _with_exact_zeros(self, proved: Judged) -> Judged:
        """The point with its zeros made exact, if the same proof covers that. Otherwise a few more
        rounds are taken, which bring the two points closer."""
        with self.budget.uncounted():
            point = self.method.with_exact_zeros(proved.point[1])
        if point is None:
            return proved
        verdict = self.certifier.check(*point, proves=False)
        if verdict.converged:
            return Judged(point, verdict, proved.primal_residual)
        self.tries_for_zeros -= 1
        return proved._replace(verdict=replace(proved.verdict, converged=self.tries_for_zeros < 0))

    def _breakdown(self) -> str | None:
        (snapshot, state), verdict, _ = self.latest
        if is_unbounded(self.f, self.splitting, snapshot, verdict.objective):
            return "unbounded"
        return None if state.is_finite() else "diverged"

    def _runaways(self) -> list[int]:
        proved = self.best.verdict.converged and self.certifier.all_terms_proved
        return runaway_columns(self.f, self.splitting, self.best.point[0], proved)

    def _fit(self, point: tuple[Snapshot, State]) -> tuple[Array, Any]:
        return self.model.data.user_fit(point[0].x)

    def _details(self, status: str) -> tuple[str, Callable[[], Iterates]]:
        """Builds the iterates at once: the method moves on, and a result must not keep X."""
        method, (snapshot, best), (_, last) = self.method, self.best.point, self.latest.point
        solution = snapshot.x if status == "converged" else None
        iterates = Iterates.of(self.model, best, last, method.ergodic_mean(), solution)
        return in_turn(self.head_start, method.minimizer if method.steps else ""), lambda: iterates
