"""The loop over rounds and the statuses of the two engines whose rounds are taken in Python."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from prsmcore._base import descends, error_falls
from prsmcore._checks import Array

from .._base.budget import OutOfBudget
from .._certificate import Verdict
from .._model import Model
from .base import Answer, Iterates, Job, Outcome, Record, Round, history_array
from .legs import Leg

PATIENCE_WITH_ROUNDING = 5  # rounds, which can only hope for a luckier rounding


class Stepper(Protocol):
    """What takes the rounds."""

    @property
    def steps(self) -> int: ...

    @property
    def patience(self) -> float:
        """How many rounds may pass without progress."""


class Prover(Protocol):
    lacks_proof: bool  # whether its last try found no valid dual point


class Judged(NamedTuple):
    point: Any
    verdict: Verdict
    primal_residual: float = 0.0

    @property
    def rank(self) -> tuple[float, float]:
        """Feasible points come first, by their objective."""
        objective = self.verdict.objective
        return (max(self.verdict.violation, 1), objective) if objective < np.inf else (np.inf,) * 2


class Rounds(ABC):
    """Solves one strength. `earlier` are the records before its first point."""

    engine: ClassVar[str]
    method: Stepper
    certifier: Prover

    def __init__(self, job: Job, model: Model, earlier: Sequence[Record] = ()) -> None:
        self.model = model
        self.tol, self.budget, self.watch = job.settings.tol, job.budget, job.watch
        self.history = list(earlier)
        self.least_error = np.inf
        self.first_round = self.last_progress = len(earlier)
        self.best = self.latest = self._first()
        self._record()

    @abstractmethod
    def _first(self) -> Judged:
        """Judges the start."""

    @abstractmethod
    def _next(self) -> Judged:
        """Takes a round, and judges its point."""

    @abstractmethod
    def _last(self) -> Judged:
        """Judges the best point, with every means of proof."""

    @abstractmethod
    def _fit(self, point: Any) -> tuple[Array, Any]:
        """The user's coefficients and intercept at a point."""

    @abstractmethod
    def _details(self, status: str) -> tuple[str, Callable[[], Iterates]]:
        """The minimisers that have run, and what gives the iterates of the best point."""

    @abstractmethod
    def _runaways(self) -> list[int]:
        """The columns in which the best point runs off to infinity."""

    def _breakdown(self) -> str | None:
        """The status "unbounded" or "diverged", if the latest point shows that."""
        return None

    @property
    def n_iter(self) -> int:
        return len(self.history) - 1

    def finish(self, stop: bool = False) -> Outcome:
        """Takes rounds until a certificate, a budget or the watcher ends them."""
        status = self._status(stop)
        while status is None:
            try:
                self.latest = self._next()
            except OutOfBudget:  # the cut round is dropped
                status = self.budget.exhausted(self.n_iter)
            else:
                self._record()
                status = self._status(self._show())
        if status not in ("converged", "unbounded"):
            self.best = self._last()
            status = "converged" if self.best.verdict.converged else status
        if status == "stalled" and self.certifier.lacks_proof:
            status = "unproved"
        return self.outcome(status)

    def outcome(self, status: str = "running") -> Outcome:
        """The best point so far, under that status."""
        model, verdict = self.model, self.best.verdict
        coef, intercept = self._fit(self.best.point)
        gap = np.nan if status in ("infeasible", "unbounded") else model.unit * verdict.gap
        numbers = self._objective(verdict), float(gap), float(verdict.error)
        minimizer, iterates = self._details(status)
        (baseline,) = model.data.baselines(coef[None])
        runaways = []
        if status in ("converged", "stalled", "unproved") and model.data.loss.can_separate:
            with self.budget.uncounted(), suppress(OutOfBudget):  # the fit is worth more
                runaways = self._runaways()
        history = history_array(self.history)
        if status != "running":  # the last row counts the time of these last looks too
            history["seconds"][-1] = self.budget.seconds
        return Outcome(
            Leg(self.engine, minimizer, self.n_iter - self.first_round, self.method.steps),
            Answer(status, coef, intercept, *numbers, history, iterates, baseline, runaways),
        )

    def _show(self) -> bool:
        """Shows the latest round to the watcher, and says whether it asks to stop."""
        if self.watch is None:
            return False
        now = self.engine, self.n_iter, self.history[-1], self.latest.verdict.converged
        return self.watch(Round(*now, lambda: self._fit(self.latest.point), self.outcome))

    def _objective(self, verdict: Verdict) -> float:
        return float(self.model.unit * (verdict.objective + self.model.data.least_loss))

    def _record(self) -> None:
        verdict, unit = self.latest.verdict, self.model.unit
        record = Record(
            self._objective(verdict),
            unit * verdict.gap,
            verdict.error,
            self.latest.primal_residual,
            unit * verdict.stationarity,
            self.budget.passes,
            self.budget.seconds,
            self.method.steps,
        )
        self.history.append(record)
        descent = descends(verdict.objective, self.best.verdict.objective)
        error = max(verdict.error, self.tol * verdict.violation)
        if descent or error_falls(error, self.least_error):
            self.least_error = min(error, self.least_error)
            self.last_progress = self.n_iter
        if verdict.converged or self.latest.rank <= self.best.rank:
            self.best = self.latest

    def _status(self, stop: bool) -> str | None:
        breakdown = self._breakdown()
        if self.latest.verdict.converged and breakdown != "unbounded":
            return "converged"
        if breakdown or stop:
            return breakdown or "stopped"
        patience = self.method.patience
        if self.latest.verdict.out_of_digits and patience < np.inf:
            patience = PATIENCE_WITH_ROUNDING
        stalled = self.n_iter - self.last_progress > patience
        return self.budget.exhausted(self.n_iter) or ("stalled" if stalled else None)
