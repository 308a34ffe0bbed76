"""The driver: it takes rounds of a method until a certificate or a budget ends them."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from prsmcore._checks import Array

from ._certificate import Certifier, Verdict
from ._data import Snapshot
from ._feasibility import is_contradictory, is_unbounded
from ._methods import Method
from ._result import Result
from ._splitting import State

MEASURES = ("objective", "gap", "error", "primal_residual", "dual_residual", "passes", "seconds")
HISTORY = np.dtype((np.record, [*((name, "f8") for name in MEASURES), ("steps", "i8")]))


@dataclass(frozen=True)
class Budget:
    max_iter: int
    max_passes: float
    max_time: float


@dataclass(frozen=True)
class Judged:
    point: Snapshot
    state: State
    verdict: Verdict

    @property
    def rank(self) -> tuple[float, float]:
        """Feasible points come first, by their objective."""
        objective = self.verdict.objective
        return (max(self.verdict.violation, 1), objective) if objective < np.inf else (np.inf,) * 2


class Run:
    def __init__(self, name: str, method: Method, started: float) -> None:
        self.name, self.method, self.started = name, method, started
        self.data, self.assembly = method.data, method.assembly
        splitting = self.assembly.splitting
        self.certifier = Certifier(self.data, splitting, method.typical, method.settings.tol)
        self.history: list[tuple[float, ...]] = []
        self.least_error, self.last_progress = np.inf, 0
        self.best = self.latest = self._judge(method.point, method.canonical(method.state))
        if self.best.verdict.converged:
            # No iteration will run, so read the multiplier off the loss.
            state = self.best.state
            dual = splitting.absorb(state.x2, -state.multiplier, method.point.gradient)
            state.multiplier[:] = -splitting.g.subgradient(state.x2, dual)
        self._record()

    @property
    def n_iter(self) -> int:
        return len(self.history) - 1

    def finish(self, budget: Budget, observers: list[Callable[["Run"], object]]) -> Result:
        if is_contradictory(self.assembly.splitting):
            return self.result("infeasible")
        status = self._status(budget)
        while status is None:
            self.method.advance()
            self.latest = self._judge(self.method.point, self.method.canonical(self.method.state))
            self._record()
            paused = time.perf_counter()
            stops = [observer(self) for observer in observers]
            self.started += time.perf_counter() - paused  # observers are off the clock
            status = self._status(budget, any(stops))
        if status not in ("converged", "unbounded"):
            self.best = self._judge(self.best.point, self.best.state, insist=True)
            status = "converged" if self.best.verdict.converged else status
        return self.result(status)

    def _judge(self, point: Snapshot, state: State, insist: bool = False) -> Judged:
        before = self.data.passes
        verdict = self.certifier.check(point, state, insist)
        self.method.watching += self.data.passes - before
        return Judged(point, state.copy(), verdict)

    def _record(self) -> None:
        latest, best = self.latest, self.best
        verdict, state = latest.verdict, latest.state
        primal = self.assembly.splitting.image(state.x1) - state.x2
        passes = self.data.passes - self.method.watching
        seconds = time.perf_counter() - self.started
        residuals = np.sqrt(primal @ primal), verdict.stationarity
        row = verdict.objective, verdict.gap, verdict.error, *residuals, passes, seconds
        self.history.append((*row, self.method.steps))

        descent = best.verdict.objective - verdict.objective > 1e-12 * abs(verdict.objective)
        error = max(verdict.error, self.certifier.tol * verdict.violation)
        if descent or error < 0.9 * self.least_error:
            self.least_error, self.last_progress = min(error, self.least_error), self.n_iter
        if verdict.converged or latest.rank <= best.rank:
            self.best = latest

    def _status(self, budget: Budget, stop: bool = False) -> str | None:
        latest, (*_, passes, seconds, _) = self.latest, self.history[-1]
        splitting, verdict = self.assembly.splitting, latest.verdict
        endings = {
            "unbounded": is_unbounded(self.data, splitting, latest.point, verdict.objective),
            "converged": verdict.converged,
            "diverged": not np.isfinite(latest.state.vector).all(),
            "stopped": stop,
            "max_iter": self.n_iter >= budget.max_iter,
            "max_passes": passes >= budget.max_passes,
            "max_time": seconds >= budget.max_time,
            "stalled": self.n_iter - self.last_progress > self.method.patience,
        }
        return next((status for status, reached in endings.items() if reached), None)

    def coefficients(self, judged: Judged) -> tuple[Array, float]:
        raw = self.data.uncentered(judged.point.x)
        return raw[:-1] + 0.0, float(raw[-1])  # adding zero clears negative zeros

    def result(self, status: str) -> Result:
        assembly, verdict, state = self.assembly, self.best.verdict, self.latest.state
        last = assembly.user_iterates(state, self.best.point.x if status == "converged" else None)
        gap = np.nan if status in ("infeasible", "unbounded") else verdict.gap
        x1 = state.x1.copy()
        x1[: self.data.p + 1] = self.data.uncentered(x1)
        return Result(
            *self.coefficients(self.best),
            verdict.objective,
            float(gap),
            "kkt" if np.isnan(gap) else "gap",
            float(verdict.error),
            float(self.certifier.tol),
            status,
            self.name,
            self.n_iter,
            self.data.loss.name,
            self.data.store.classes,
            *last,
            *assembly.user_iterates(self.method.ergodic_mean()),
            *assembly.term_variables(self.best.state),
            np.array(self.history, HISTORY).view(np.recarray),
            [x1, state.x2, state.multiplier],
        )
