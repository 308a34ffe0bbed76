"""Settings to method to run to Result."""

import os
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from prsmcore import _checks as check
from prsmcore._threads import serial_blas

from ._assembly import Assembly
from ._data import Data, Snapshot
from ._methods import METHODS, Method
from ._observers import Checkpointer, Printer, Progress
from ._problem import Problem
from ._result import ConvergenceWarning, Result, load
from ._run import Budget, Run
from ._settings import Settings, check_relaxation
from ._splitting import State

EXPLANATIONS = {
    "infeasible": "the constraints contradict each other",
    "unbounded": "the classes are separable, so no finite optimum exists; add a penalty",
    "diverged": "the iterates overflowed; shorten the step, or leave it to the solver",
    "stalled": "it no longer improves, and tol may be tighter than rounding allows",
    "stopped": "the callback asked to stop",
}


def solve(
    problem: Problem,
    method: str = "auto",
    *,
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_passes: float | None = None,
    max_time: float | None = None,
    warm_start: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callable[[Progress], object] | None = None,
    verbose: bool = False,
    threads: int | None = None,
    seed: int | None = 0,
    alpha: float | None = None,
    gamma: float | None = None,
    force: bool = False,
    beta: float | None = None,
    S: Any = None,
    T: Any = None,
    step: float | None = None,
    inner_steps: int | None = None,
    batch_size: int | None = None,
    schedule: str = "constant",
) -> Result:
    """Solves a problem until objective - optimum <= tol |objective| is proved, or warns why not.

    `max_iter`, `max_passes` and `max_time` bound the rounds, the passes over X and the seconds.
    `warm_start` is a result or a vector of coefficients. `checkpoint` is a file to save progress
    to, and to resume from if it exists. `callback` sees a `Progress` after each round, and stops
    the run by returning True. The arguments from `alpha` on are the paper's: see docs/methods.md.
    """
    options = dict(locals())
    result = Plan(options.pop("problem"), options).solve(
        problem._data, problem._assembly, warm_start
    )
    warn_unless_converged(result)
    return result


def warn_unless_converged(result: Result, category: type[Warning] = ConvergenceWarning) -> None:
    if not result.converged:
        why = EXPLANATIONS.get(result.status, f"the budget ran out; raise {result.status} or tol")
        warnings.warn(
            f"{result.method} did not converge (status {result.status!r}, error "
            f"{result.error:.1e} for tol {result.tol:g}): {why}",
            category,
            stacklevel=3,
        )


@contextmanager
def solving() -> Iterator[None]:
    """Overflow in a trial step is expected, and is caught by the tests that follow the step."""
    with serial_blas(), np.errstate(over="ignore", invalid="ignore"):
        yield


class Plan:
    """The checked arguments of `solve`, ready to run on one problem or along a path."""

    def __init__(self, problem: Problem, options: dict[str, Any]) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a prsm.Problem, not {type(problem).__name__}")
        defaults = {"method": "auto", **(solve.__kwdefaults__ or {})}
        for name in options.keys() - defaults.keys():
            raise TypeError(f"{name!r} is not an option of solve")
        self.options = options = defaults | options
        given = [
            name
            for name in ("beta", "S", "T", "step", "inner_steps", "batch_size")
            if options[name] is not None
        ] + ["schedule"] * (options["schedule"] == "paper")
        self.name = options["method"]
        if self.name == "auto":
            self.name = (
                "svrg-prsm" if "batch_size" in given else "ss-prsm" if given else "newton-prsm"
            )
        if self.name not in METHODS:
            raise ValueError(f"method must be one of auto, {', '.join(METHODS)}, not {self.name!r}")
        self.step, alpha, gamma = METHODS[self.name]
        for name in set(given) - {"beta", "S", "T", *self.step.accepts}:
            raise ValueError(f"method {self.name!r} has no use for {name}")

        values = {name: options[name] for name in Settings.__dataclass_fields__}
        values["alpha"] = alpha if values["alpha"] is None else values["alpha"]
        values["gamma"] = gamma if values["gamma"] is None else values["gamma"]
        check_relaxation(values["alpha"], values["gamma"], options["force"])
        self.settings = Settings(**values)
        max_iter = self.step.max_iter if options["max_iter"] is None else options["max_iter"]
        limits = [
            np.inf if options[name] in (None, np.inf) else check.number(name, options[name])
            for name in ("max_passes", "max_time")
        ]
        self.budget = Budget(check.count("max_iter", max_iter), *limits)
        if options["threads"] is not None:
            check.count("threads", options["threads"], 1)
        if options["callback"] is not None and not callable(options["callback"]):
            raise TypeError(f"callback must be callable, not {options['callback']!r}")

    def start(self, data: Data, assembly: Assembly, warm_start: Any = None) -> Method:
        checkpoint, data = self.options["checkpoint"], data.session(self.options["threads"])
        if checkpoint is not None and os.path.exists(checkpoint):
            warm_start = load(checkpoint)
        return self.step(data, assembly, self.settings, *_start(data, assembly, warm_start))

    def solve(self, data: Data, assembly: Assembly, warm_start: Any = None) -> Result:
        started = time.perf_counter()
        with solving():
            return self.finish(self.start(data, assembly, warm_start), started)

    def finish(self, method: Method, started: float) -> Result:
        options = self.options
        checkpoint, callback = options["checkpoint"], options["callback"]
        observers: list[Callable[[Run], object]] = [Printer()] if options["verbose"] else []
        if checkpoint is not None:
            observers.append(Checkpointer(checkpoint))
        if callback is not None:
            observers.append(lambda run: _is_true(callback(Progress.of(run))))
        result = Run(self.name, method, started).finish(self.budget, observers)
        if checkpoint is not None:
            result.save(checkpoint)
        if options["verbose"]:
            print(result)
        return result


def _is_true(value: object) -> bool:
    """A callback that happens to return something, as `file.write` does, has not asked to stop."""
    return isinstance(value, bool | np.bool_) and bool(value)


def _start(data: Data, assembly: Assembly, warm_start: Any) -> tuple[State, Snapshot]:
    splitting, p = assembly.splitting, data.p
    x, iterates = np.zeros(splitting.size), []
    if isinstance(warm_start, Result):
        coef = check.vector("the coefficients of the warm start", warm_start.coef, p)
        shapes = [(splitting.size,), (splitting.m,), (splitting.m,)]
        if [a.shape for a in warm_start._iterates if np.isfinite(a).all()] == shapes:
            iterates = warm_start._iterates
            x[:] = iterates[0]
        x[: p + 1] = data.centered(coef, warm_start.intercept)
    else:
        x[:p] = 0 if warm_start is None else check.vector("warm_start", warm_start, p)
        x[p] = data.null_intercept()
    point = data.evaluate(assembly.candidate(splitting.start(x)))
    if not np.isfinite(point.loss):
        if warm_start is not None:
            return _start(data, assembly, None)
        raise ValueError("the loss overflows at the starting point: rescale X, y, offset or bounds")
    if not iterates:
        return splitting.start(point.x), point
    x[: p + 1] = data.centered(iterates[0][:p], iterates[0][p])
    return State.of(x, splitting.g.project(iterates[1]), iterates[2]), point
