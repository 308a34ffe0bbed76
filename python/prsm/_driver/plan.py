"""A method with its settings, limits and observers, ready to run on one model or along a path."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from prsmcore._threads import serial_blas

from .._base.budget import Budget, Limits, OutOfBudget
from .._certificate import reconciled
from .._methods import METHODS, Method, Settings
from .._model import Model
from .observers import Checkpointer, Printer, Progress, asks_to_stop
from .result import Result, load
from .run import Observer, Run
from .start import starting_point


@contextmanager
def solving() -> Iterator[None]:
    """Overflow in a trial step is expected, and is caught by the tests that follow the step."""
    with serial_blas(), np.errstate(over="ignore", invalid="ignore"):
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

    def solve(self, model: Model, budget: Budget | None = None) -> Result:
        with solving():
            budget = budget or Budget(self.limits)
            feasible = reconciled(model, self.settings.tol, budget)
            method = self.start(feasible or model, budget)
            return self.finish(method, budget) if feasible else self.refute(method, budget)

    def start(self, model: Model, budget: Budget) -> Method:
        warm_start = self.warm_start
        if self.checkpoint is not None and os.path.exists(self.checkpoint):
            warm_start = load(self.checkpoint)
        f = model.data_fit(budget)
        with budget.uncounted():  # no result can do without its first point
            snapshot, state = starting_point(model, f, warm_start)
        budget.charge(1)
        method = METHODS[self.name].step(model, f, self.settings, snapshot, state)
        with suppress(OutOfBudget):  # the run then ends before its first round
            method.prepare()
        return method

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
