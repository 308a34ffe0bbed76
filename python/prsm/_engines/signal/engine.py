"""Says which models are signals, and takes their rounds along the strengths."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from prsmcore._checks import Array

from ..._base.budget import OutOfBudget
from ..._certificate import runaway_columns
from ..._hessians.orthogonal import MOST_VARIABLES
from ..._model import Model
from ..base import NO_CONJUGATE, Engine, Handover, Iterates, Job, Outcome, proved_bound
from ..legs import Leg
from ..prox import Signal, SignalPoint
from ..rounds import Judged, Rounds
from ..start import WarmStart
from .newton import SignalNewton
from .proof import SignalCertifier

SHORT = 2000  # samples, on which the splitting engine takes a moment


class SignalEngine(Engine):
    name = "signal"
    resumes = True

    @staticmethod
    def refusal(job: Job) -> str | None:
        if reason := _not_a_signal(job.model):
            return reason
        feasible = _signal(job.model).surely_feasible or job.feasible is job.model
        return None if feasible else "the constraints contradict each other"

    def solve(self, strengths: Array) -> Iterator[Outcome]:
        """Each strength starts from the last point, whose dual variables shrink with it."""
        job, unit = self.job, _signal(self.job.model)
        last: tuple[float, SignalPoint] | None = None
        for strength in strengths.tolist():
            model = job.model.scaled(strength)
            if not strength and (reason := _not_a_signal(model)):
                yield Outcome(Leg(self.name, reason=reason))
                continue
            signal = unit.scaled(strength) if strength else _signal(model)
            start = None
            if last and strength:
                start = last[1]._replace(u=last[1].u * (strength / last[0]), held=None)
            rounds = SignalRounds(job, model, signal, start)
            yield rounds.finish()
            job.budget.next_point()
            last = strength, rounds.best.point


def _signal(model: Model) -> Signal:
    return Signal.of(model.outline, model.data.store.diagonal)


def _not_a_signal(model: Model) -> str | None:
    data, loss, diagonal = model.data, model.data.loss, model.data.store.diagonal
    if diagonal is None:
        return "X is not a sparse diagonal matrix"
    if model.paper_form:
        return "the problem is in the paper's form"
    if not loss.smooth:
        return f"the {loss.name} loss has a kink"
    if not loss.has_conjugate:
        return NO_CONJUGATE
    if loss.joint:
        return "the loss is not a sum of one number from each sample"
    outline = model.outline
    for stated, piece, _ in outline.centered + outline.grouped + outline.others:
        fault = "is not an L1 term, ridge or bound" if piece.center is None else "has a centre"
        return f"{stated!r} {fault}"
    if outline.ties is None:
        return "the penalty's rows are not L1 terms or bounds on a graph or a narrow band"
    signal = _signal(model)
    if loss.can_separate and not (signal.ties.size or signal.entries[:2].any(0).all()):
        return f"some samples have no penalty, so the {loss.name} loss may have no optimum"
    if data.intercept:  # which can only be left at zero if the samples may move in its place
        unbounded = not (signal.has_entries or np.isfinite(signal.box).any())
        if not (len(diagonal) == 1 and diagonal[0] and unbounded and signal.ties.ignores_shifts()):
            return "there is an intercept, and the samples cannot move in its place at no cost"
    return None


class SignalRounds(Rounds):
    engine = SignalEngine.name
    method: SignalNewton
    certifier: SignalCertifier

    def __init__(self, job: Job, model: Model, signal: Signal, start: SignalPoint | None) -> None:
        """Without a point of the same signal, it begins at the job's warm start."""
        self.signal = signal
        self.warm = False
        if start is None and job.start:
            start, self.warm = _restored(model, signal, job.start), True
        tol, budget = job.settings.tol, job.budget
        self.method = SignalNewton(model, signal, tol, budget, start)
        self.certifier = SignalCertifier(model, signal, self.method.nodes, budget, tol)
        super().__init__(job, model)

    def _first(self) -> Judged:
        return self._judge(self.method.point, proves=self.warm)

    def _next(self) -> Judged:
        return self._judge(self.method.advance())

    def _last(self) -> Judged:
        if self.n_iter and not self.signal.ties.holds_exactly:  # judged with every means already
            # Under a huge strength, the rounding of D w can make the flat start look better.
            stands = self.best.point.interior is None and self.latest.verdict.objective < np.inf
            return self.latest if stands and not self.warm else self.best
        return self._judge(self.best.point._replace(u=self.latest.point.u), final=True)

    def _judge(self, point: Any, proves: bool = True, final: bool = False) -> Judged:
        with self.budget.uncounted():
            try:
                return Judged(point, self.certifier.check(point, proves, final))
            except OutOfBudget:
                return Judged(point, self.certifier.check(point, False))

    def _runaways(self) -> list[int]:
        model = self.model
        if model.data.p >= MOST_VARIABLES:  # too many to look among
            return []
        f = model.data_fit(self.budget)
        return runaway_columns(
            f, model.splitting, f.evaluate(model.from_user(self.best.point.w, 0))
        )

    def outcome(self, status: str = "running") -> Outcome:
        """Hands a stalled point on, if the splitting engine is quick and may do better."""
        model, point, outcome = self.model, self.best.point, super().outcome(status)
        if status not in ("stalled", "unproved") or self.method.exact or model.data.p > SHORT:
            return outcome
        x = model.from_user(point.w, 0.0)
        state = self.signal.state(model.data, model.splitting, x, point)
        leg = outcome.leg._replace(reason="it stopped improving before it had a proof")
        bound = proved_bound(self.history, model)
        return Outcome(leg, None, Handover(x, state, self.history[:-1], bound=bound))

    def _fit(self, point: SignalPoint) -> tuple[Array, float]:
        return point.w + 0.0, 0.0  # a copy, with no negative zeros

    def _details(self, status: str) -> tuple[str, Callable[[], Iterates]]:
        """The iterates need the splitting, which is built only if they are read."""
        minimizer = self.method.solver.name if self.n_iter else ""
        return minimizer, partial(_iterates, self.model, self.signal, self.best.point)


def _iterates(model: Model, signal: Signal, point: SignalPoint) -> Iterates:
    state = signal.state(model.data, model.splitting, model.from_user(point.w, 0.0), point)
    return Iterates.of(model, state, state, state)


def _restored(model: Model, signal: Signal, start: WarmStart) -> SignalPoint:
    w, u = start.coef, np.zeros(signal.ties.size)
    if start.intercept is not None and model.data.intercept:
        w = w + start.intercept / signal.scale
    if start.iterates:
        multiplier = start.iterates[-1]
        if len(multiplier) == model.splitting.m and np.isfinite(multiplier).all():
            u = signal.ties.from_rows(-multiplier)
    return SignalPoint(w, u)
