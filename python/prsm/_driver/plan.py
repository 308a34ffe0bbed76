"""A method with its settings, limits and observers, ready to run on one model or along a path."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from prsmcore._threads import serial_blas

from .._base.budget import Budget, Limits, OutOfBudget
from .._certificate import reconciled
from .._methods import METHODS, Method, Settings, leaves_the_step_open
from .._model import Model, SharedGram
from .compiled import CompiledRun, Unproved
from .forms import compiled_structure
from .observers import Checkpointer, Printer, Progress, asks_to_stop
from .result import Result, load
from .run import Observer, Run
from .start import starting_point

UNTHREADED = 2000  # entries of a matrix, on which BLAS starts no threads and need not be held


@contextmanager
def solving(model: Model | None = None) -> Iterator[None]:
    """Overflow in a trial step is expected, and is caught by the tests that follow the step."""
    tiny = model and max(model.data.n, model.splitting.m) * model.layout.size < UNTHREADED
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

    def solve(self, model: Model, budget: Budget | None = None) -> Result:
        with solving(None if self.callback else model):
            budget = budget or Budget(self.limits)
            feasible = reconciled(model, self.settings.tol, budget)
            compiled = self.compile(model, budget) if feasible is model else None
            if compiled:
                return (
                    next(compiled.prove(np.ones(1)), None)
                    or self.take_over(compiled, model, budget)[1]
                )
            method = self.start(feasible or model, budget)
            return self.finish(method, budget) if feasible else self.refute(method, budget)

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
        warm_start = self.warm_start
        if self.checkpoint is not None and os.path.exists(self.checkpoint):
            warm_start = load(self.checkpoint)
        f = model.data_fit(budget)
        with budget.uncounted():  # no result can do without its first point
            if point:
                snapshot, state = f.evaluate(point.x), point.state
            else:
                snapshot, state = starting_point(model, f, warm_start)
        budget.charge(1)
        method = METHODS[self.name].step(model, f, self.settings, snapshot, state)
        with suppress(OutOfBudget):  # the run then ends before its first round
            method.prepare()
        return method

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
        observers: list[Observer] = [Printer()] if self.verbose else []
        if self.checkpoint is not None:
            observers.append(Checkpointer(self.checkpoint))
        if self.callback is not None:
            observers.append(asks_to_stop(self.callback))
        return self._report(Run(self.name, method, budget).finish(observers))

    def _report(self, result: Result) -> Result:
        if self.checkpoint is not None:
            result.save(self.checkpoint)
        if self.verbose:
            print(result)
        return result
