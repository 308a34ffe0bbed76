"""A method with its settings, limits and observers, ready to run on one model or along a path."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from prsmcore._checks import Array
from prsmcore._threads import serial_blas

from .._base.budget import Budget, Limits, OutOfBudget
from .._certificate import reconciled
from .._methods import Method, Settings, leaves_the_step_open, method_for
from .._model import Model, SharedGram
from .compiled import CompiledRun, Unproved
from .forms import compiled_structure
from .observers import Checkpointer, Printer, Progress, asks_to_stop
from .result import Result, load
from .reweighting import is_concave, stationary_point
from .rounds import Observer
from .run import Run
from .segments import long_chain, start_on_segments
from .signal import SignalRun
from .start import first_point, starting_point
from .tasks import row_penalties, start_on_gram

SEGMENT_TOL = 0.01  # of tol, for the small problems, whose error is the whole one's residual
SEGMENT_ROUNDS = 30
REWEIGHTED_TOL = 1e-10  # a gap is second order in the coefficients, which set the next weights
UNTHREADED = 2000  # entries of a matrix, on which BLAS starts no threads and need not be held


@contextmanager
def solving(model: Model | None = None) -> Iterator[None]:
    """Overflow in a trial step is expected, and is caught by the tests that follow the step."""
    tiny = model and model.data.n * model.layout.size < UNTHREADED
    tiny = tiny and model and model.splitting.m * model.layout.size < UNTHREADED
    with nullcontext() if tiny else serial_blas(), np.errstate(over="ignore", invalid="ignore"):
        yield


@dataclass(frozen=True)
class Plan:
    name: str
    settings: Settings
    limits: Limits
    warm_start: Any = None
    checkpoint: str | os.PathLike[str] | None = None
    callback: Callable[[Progress], object] | None = None
    verbose: bool = False
    shared: SharedGram | None = None  # between folds

    def solve(self, model: Model) -> Result:
        budget = Budget(self.limits)
        if not is_concave(model):
            return self.solve_convex(model, budget)
        quiet = replace(self, checkpoint=None, verbose=False, warm_start=self._warm_start())
        return self._report(self.reweigh(model, quiet.solve_convex(model, budget), budget))

    def reweigh(self, model: Model, first: Result, budget: Budget) -> Result:
        """From the solution of a concave model's first convex one."""
        settings = replace(self.settings, tol=min(self.settings.tol, REWEIGHTED_TOL))
        exact = replace(self, settings=settings, checkpoint=None, verbose=False)
        return stationary_point(
            model,
            first,
            lambda convex, last: replace(exact, warm_start=last).solve_convex(convex, budget),
        )

    def solve_convex(self, model: Model, budget: Budget) -> Result:
        with solving(None if self.callback else model):
            compiled = self.compile(model, budget)
            if compiled and (result := next(compiled.prove(np.ones(1)), None)):
                return result
            feasible = reconciled(model, self.settings.tol, budget)
            if compiled and feasible is model:
                return self.take_over(compiled, model, budget)[1]
            if feasible and (run := self.signal_run(feasible, budget)):
                return self.finish_signal(run)
            method = self.start(feasible or model, budget)
            return self.finish(method, budget) if feasible else self.refute(method, budget)

    def signal_run(self, model: Model, budget: Budget, start: Any = None) -> SignalRun | None:
        if not (model.signal and leaves_the_step_open(self.name, self.settings)):
            return None
        start = start or self._warm_start()
        return SignalRun(self.name, model, model.signal, self.settings.tol, budget, start)

    def _warm_start(self) -> Any:
        resumes = self.checkpoint is not None and os.path.exists(self.checkpoint)
        return load(self.checkpoint) if resumes and self.checkpoint else self.warm_start

    def compile(self, model: Model, budget: Budget, points: int = 1) -> CompiledRun | None:
        """For that many strengths, unless something has to run in Python between the rounds."""
        observed = self.verbose or self.checkpoint is not None or self.callback is not None
        left_open = not observed and leaves_the_step_open(self.name, self.settings)
        structure = compiled_structure(model, points) if left_open else None
        if structure is None:
            return None
        return CompiledRun(
            model, structure, self.name, self.settings, budget, self.warm_start, points, self.shared
        )

    def start(self, model: Model, budget: Budget, point: Unproved | None = None) -> Method:
        kind, warm_start = method_for(self.name, model.data.loss), self._warm_start()
        f = model.data_fit(budget)
        point = point or self.head_start(model, budget, warm_start)
        with budget.uncounted():  # no result can do without its first point
            if point:
                snapshot, state = f.evaluate(point.x), point.state
            else:
                snapshot, state = starting_point(model, f, warm_start)
        budget.charge(1)
        method = kind(model, f, self.settings, snapshot, state)
        with suppress(OutOfBudget):  # the run then ends before its first round
            method.prepare()
        return method

    def head_start(self, model: Model, budget: Budget, warm_start: Any) -> Unproved | None:
        """A point that is nearly optimal, where the model's structure gives one quickly."""
        if not (leaves_the_step_open(self.name, self.settings) and self.limits.max_iter):
            return None
        signal, penalties = long_chain(model), row_penalties(model)
        if signal is None and penalties is None:
            return None
        settings = replace(self.settings, tol=SEGMENT_TOL * self.settings.tol)

        def solve(small: Model, coef: Array) -> Result:
            limits = replace(budget.rest(), max_iter=SEGMENT_ROUNDS, max_passes=np.inf)
            return Plan(self.name, settings, limits, coef).solve(small)

        with budget.uncounted():
            x, _ = first_point(model, model.data_fit(budget), warm_start)
        with suppress(OutOfBudget):
            if penalties:
                return start_on_gram(model, penalties, x, budget, self.settings.tol)
        return start_on_segments(model, signal, x, budget, solve) if signal else None

    def take_over(
        self, compiled: CompiledRun, model: Model, budget: Budget
    ) -> tuple[Method, Result]:
        """From a point that the compiled driver has not proved. Only this driver gives a status."""
        point = compiled.unproved
        method = self.start(model, budget, point)
        return method, Run(self.name, method, budget, point.earlier if point else ()).finish([])

    def refute(self, method: Method, budget: Budget) -> Result:
        """The result for constraints that contradict each other."""
        return self._report(Run(self.name, method, budget).result("infeasible"))

    def finish(self, method: Method, budget: Budget) -> Result:
        return self._report(Run(self.name, method, budget).finish(self._observers()))

    def finish_signal(self, run: SignalRun) -> Result:
        observers = self._observers()
        result = run.finish(observers)
        if point := run.unproved(result.status):
            method = self.start(run.model, run.budget, point)
            result = Run(self.name, method, run.budget, point.earlier).finish(observers)
        return self._report(result)

    def _observers(self) -> list[Observer]:
        observers: list[Observer] = [Printer()] if self.verbose else []
        if self.checkpoint is not None:
            observers.append(Checkpointer(self.checkpoint))
        if self.callback is not None:
            observers.append(asks_to_stop(self.callback))
        return observers

    def _report(self, result: Result) -> Result:
        if self.checkpoint is not None:
            result.save(self.checkpoint)
        if self.verbose:
            print(result)
        return result
