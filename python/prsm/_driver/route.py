"""Chooses the engine, hands on what it cannot prove, and builds the results. Each happens here
alone, for single fits, paths and folds."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array

from .._base.budget import Budget, OutOfBudget
from .._engines.base import Engine, Handover, Job, Outcome, Round
from .._engines.direct import DirectEngine
from .._engines.legs import Leg, Route
from .._engines.signal import SignalEngine
from .._engines.splitting import SplittingEngine, needs_the_loop
from .._engines.start import WarmStart
from .._model import Model
from .._terms.labels import labelled
from .level import TOL_SHARE, Level
from .observers import Checkpointer, Observer, Printer, asks_to_stop
from .plan import Plan, solving
from .result import Result
from .separation import Separation
from .starts import head_start

# Fastest first. The last takes every problem.
ENGINES: dict[str, type[Engine]] = {
    kind.name: kind for kind in (SignalEngine, DirectEngine, SplittingEngine)
}
AS_STATED = np.ones(1)  # the strengths of a single fit, which is a path of one

NAMED_COLUMNS = 3  # in a reason; the warning names them all

SEGMENT_TOL = 0.01  # of tol, for a head start's small problems, whose error is the whole residual
SEGMENT_ROUNDS = 30  # a head start claims nothing, so it need not wait for a slow small problem


def solve_plain(model: Model, plan: Plan, budget: Budget) -> Result:
    """Takes a convex model as the engines see it, to whom a `Linear` term is nothing."""
    with solving(model):
        return next(Driver(model, 1, plan, budget).results(AS_STATED))


class Driver:
    """Solves a convex model at `points` multiples of its strengths."""

    def __init__(
        self, model: Model, points: int, plan: Plan, budget: Budget, reweights: bool = False
    ) -> None:
        self.plan = plan
        self.observers = _observers(plan)
        self.needs_the_loop = needs_the_loop(plan.method, plan.settings)
        start, settings, shared = _warm_start(model, plan.warm_start), plan.settings, plan.shared
        self.common = {"method": plan.method, "tol": float(plan.settings.tol), **model.labels()}
        self.level = level = Level.of(model)
        if level:
            model, start, shared = level.model, start and level.lowered(start), None
            settings = replace(settings, tol=TOL_SHARE * settings.tol)
        watch = self._watch if self.observers else None
        self.job = Job(
            model, points, plan.method, settings, budget, start, self._head_start, watch, shared
        )
        self.job.reweights = reweights and not level
        self.before: tuple[Leg, ...] = ()  # the legs that precede the engine at work
        # If it serves another driver: that one's legs, and what this one's model leaves out.
        self.earlier: tuple[Leg, ...] = ()
        self.separations: tuple[Separation, ...] = ()
        self.shape, self.unit = model.space.dimensions, model.unit

    def results(self, strengths: Array) -> Iterator[Result]:
        """Gives a result for each strength, from the largest down."""
        found = self._results(strengths)
        for strength in strengths.tolist():
            self.strength = strength
            yield next(found)

    def _results(self, strengths: Array) -> Iterator[Result]:
        engine = self._choose()
        declined = self.before
        for k, outcome in enumerate(engine.solve(strengths)):
            if outcome.answer:
                if outcome.answer.status == "converged" and engine.name != SplittingEngine.name:
                    self.job.feasible = self.job.model  # as the proved point shows
                yield self._result(outcome)
            else:
                yield from self._hand_on(outcome, strengths[k : k + 1 if engine.resumes else None])
                self.before = declined

    def _choose(self) -> Engine:
        """The named engine, or else the first that takes the job."""
        named = self.plan.engine != "auto"
        for kind in [ENGINES[self.plan.engine]] if named else ENGINES.values():
            reason = self.needs_the_loop if kind is not SplittingEngine else None
            reason = reason or kind.refusal(self.job)
            if reason is None:
                break
            if named:
                raise ValueError(f"the {kind.name} engine declines this problem, because {reason}")
            self.before += (Leg(kind.name, reason=reason),)
        return kind(self.job)

    def _hand_on(self, unproved: Outcome, strengths: Array) -> Iterator[Result]:
        """Gives those strengths to the splitting engine, the first of them with its point."""
        leg, declined = unproved.leg, self.before
        point = unproved.handover if self.job.feasible is self.job.model else None
        self.before = (*declined, leg)
        later = (*declined, Leg(leg.engine, reason=f"at a larger strength {leg.reason}"))
        goes_on = point and not (point.stopped or self.job.budget.exhausted(leg.rounds))
        if point and goes_on and leg.engine == DirectEngine.name and not self.level:
            for result in self._without_separated_rows(point.x, strengths):
                yield result
                point, strengths, self.before = None, strengths[1:], later
        for outcome in SplittingEngine(self.job, point).solve(strengths):
            only_judged = point is not None and not outcome.leg.rounds
            yield self._result(outcome, leg.engine if only_judged else None)
            point, self.before = None, later

    def _without_separated_rows(self, x: Array, strengths: Array) -> Iterator[Result]:
        """Goes on from x without the rows that free columns separate, for as long as it can."""
        job, found = self.job, None
        with suppress(OutOfBudget):
            found = Separation.at(job.model, x, job.budget)
        if found is None:
            return
        plan = replace(self.plan, engine="auto", shared=None, warm_start=None)
        rest = Driver(found.model, len(strengths), plan, job.budget)
        rest.job.start, rest.observers, rest.common = found.start, self.observers, self.common
        rest.separations, rest.unit = (found, *self.separations), self.unit * found.share
        *declined, leg = self._legs()
        columns = ", ".join(map(job.model.data.column_name, found.columns[:NAMED_COLUMNS]))
        leg = leg._replace(reason=f"some rows are separated by {columns}, and are left out")
        rest.earlier = (*declined, leg)
        for result in rest.results(strengths / found.share):
            if result.status in ("stalled", "unproved", "unbounded"):
                return
            yield result
            rest.earlier = (*declined, Leg(leg.engine, reason=leg.reason))

    def _legs(self) -> tuple[Leg, ...]:
        """Those before the engine at work. A driver that is served has said who declines."""
        if not self.earlier:
            return self.before
        return (*self.earlier, *(leg for leg in self.before if leg.engine != SignalEngine.name))

    def _result(self, outcome: Outcome, engine: str | None = None) -> Result:
        answer, route = outcome.answer, Route((*self._legs(), outcome.leg))
        assert answer is not None
        if self.level:
            answer = self.level.raised(answer, self.strength, self.plan.settings.tol)
        for separation in self.separations:
            answer = separation.completed(answer, self.plan.settings.tol)
        known = self.common.copy()
        known["coef"], known["route"] = answer.coef.reshape(self.shape), route
        known["engine"] = engine or outcome.leg.engine
        return Result._of(answer, self.unit, known)

    def _watch(self, now: Round) -> bool:
        budget, fit = self.job.budget, now.fit
        paused = budget.seconds
        if self.separations:  # whose rows add nothing that shows
            objective, gap = self.unit * now.record.objective, self.unit * now.record.gap
            now = now._replace(record=now.record._replace(objective=objective, gap=gap))
        shaped = Round(*now[:4], lambda: self._shaped(*fit()), now.outcome)
        stops = [each(shaped, lambda: self._result(now.outcome())) for each in self.observers]
        budget.resume(paused)
        return any(stops)

    def _shaped(self, coef: Array, intercept: Any) -> tuple[Array, Any]:
        return (coef + self.level.shift.coef if self.level else coef).reshape(self.shape), intercept

    def _head_start(self, model: Model, start: WarmStart | None) -> Handover | None:
        plan, budget = self.plan, self.job.budget
        if self.needs_the_loop or not plan.limits.max_iter:
            return None

        def solve_small(small: Model, coef: Array) -> Result:
            settings = replace(plan.settings, tol=SEGMENT_TOL * plan.settings.tol)
            limits = replace(budget.rest(), max_iter=SEGMENT_ROUNDS, max_passes=np.inf)
            own = Plan(plan.method, settings, limits, warm_start=coef)
            return solve_plain(small, own, Budget(limits))

        return head_start(model, start, budget, solve_small)


def _observers(plan: Plan) -> list[Observer]:
    observers: list[Observer] = [Printer(plan.method, plan.settings.tol)] if plan.verbose else []
    if plan.checkpoint is not None:
        observers.append(Checkpointer(plan.checkpoint))
    if plan.callback is not None:
        observers.append(asks_to_stop(plan.callback))
    return observers


def _warm_start(model: Model, given: Any) -> WarmStart | None:
    if given is None:
        return None
    if not isinstance(given, Result):
        return WarmStart(_coefficients(model, "warm_start", given))
    coef = _coefficients(model, "the coefficients of the warm start", given.coef)
    return WarmStart(coef, given.intercept, given._iterates, given.objective, given.error)


def _coefficients(model: Model, name: str, given: Any) -> Array:
    given, labels = labelled(given)
    coef, space = check.real_array(name, given), model.space
    if labels and len(space.shape) == 1:
        table = replace(space, schema=model.data.store.schema)
        coef = space.shaped(table.arranged(name, coef, labels, 0))
    shaped = coef.shape == space.dimensions
    if space.outputs > 1 and not shaped:
        shape = space.columns, space.outputs
        raise ValueError(f"{name} must have shape {shape}, not {coef.shape}")
    return check.vector(name, coef.ravel() if shaped else coef, space.size)
