"""Takes rounds until a certificate or a budget ends them, whatever takes and judges a round."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from prsmcore._base import descends, error_falls
from prsmcore._checks import Array

from .._base.budget import Budget, OutOfBudget
from .._certificate import Verdict
from .._model import Model
from .result import Record, Result, history_array

Observer = Callable[["Rounds"], object]  # sees each round, and returns whether to stop


class Judged(NamedTuple):
    point: Any
    verdict: Verdict

    @property
    def rank(self) -> tuple[float, float]:
        """Feasible points come first, by their objective."""
        objective = self.verdict.objective
        return (max(self.verdict.violation, 1), objective) if objective < np.inf else (np.inf,) * 2


class Rounds(ABC):
    def __init__(
        self, name: str, model: Model, tol: float, budget: Budget, earlier: Sequence[Record]
    ) -> None:
        """`earlier` are the records before the first point."""
        self.name = name
        self.model = model
        self.tol = tol
        self.budget = budget
        self.history = list(earlier)
        self.least_error = np.inf
        self.last_progress = len(earlier)
        self.best = self.latest = self._first()
        self._record()

    @abstractmethod
    def _first(self) -> Judged: ...

    @abstractmethod
    def _next(self) -> Judged: ...

    @abstractmethod
    def _last(self) -> Judged:
        """The best point, with every means of proof."""

    @abstractmethod
    def _progress(self) -> tuple[float, int]:
        """The latest primal residual, and the steps so far."""

    @abstractmethod
    def _patience(self) -> float:
        """How many rounds may pass without progress."""

    @abstractmethod
    def _breakdown(self) -> str | None:
        """The status "unbounded" or "diverged", if the latest point shows that."""

    @abstractmethod
    def _lacks_proof(self) -> bool: ...

    @abstractmethod
    def _runaways(self) -> list[int]: ...

    @abstractmethod
    def fit(self, judged: Judged) -> tuple[Array, float]:
        """The user's coefficients and intercept."""

    @abstractmethod
    def _details(self, status: str) -> Callable[[], dict[str, Any]]:
        """Gives the iterates of a result, in the solver's units."""

    @property
    def n_iter(self) -> int:
        return len(self.history) - 1

    def finish(self, observers: list[Observer]) -> Result:
        status = self._status(stop=False)
        while status is None:
            try:
                self.latest = self._next()
            except OutOfBudget:  # the cut round is dropped
                status = self.budget.exhausted(self.n_iter)
            else:
                self._record()
                status = self._status(self._notify(observers))
        if status not in ("converged", "unbounded"):
            self.best = self._last()
            status = "converged" if self.best.verdict.converged else status
        if status == "stalled" and self._lacks_proof():
            status = "unproved"
        result = self.result(status)
        if status in ("converged", "stalled", "unproved") and self.model.data.loss.can_separate:
            with self.budget.uncounted():
                result._note_runaways(self._runaways())
        return result

    def _notify(self, observers: list[Observer]) -> bool:
        if not observers:
            return False
        with self.budget.paused():
            stops = [observer(self) for observer in observers]
        return any(stops)

    def _objective(self, verdict: Verdict) -> float:
        return float(self.model.unit * (verdict.objective + self.model.data.least_loss))

    def _record(self) -> None:
        verdict, unit = self.latest.verdict, self.model.unit
        primal_residual, steps = self._progress()
        record = Record(
            self._objective(verdict),
            unit * verdict.gap,
            verdict.error,
            primal_residual,
            unit * verdict.stationarity,
            self.budget.passes,
            self.budget.seconds,
            steps,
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
        stalled = self.n_iter - self.last_progress > self._patience()
        return self.budget.exhausted(self.n_iter) or ("stalled" if stalled else None)

    def result(self, status: str) -> Result:
        model, verdict = self.model, self.best.verdict
        coef, intercept = self.fit(self.best)
        gap = np.nan if status in ("infeasible", "unbounded") else model.unit * verdict.gap
        known = {"coef": model.space.shaped(coef), "intercept": intercept, "status": status}
        known |= {"objective": self._objective(verdict), "gap": float(gap)}
        known |= {"certificate": "kkt" if np.isnan(gap) else "gap", "error": float(verdict.error)}
        known |= {"tol": float(self.tol), "method": self.name, "n_iter": self.n_iter}
        known |= model.labels()
        known |= {"history": history_array(self.history)}
        details, unit = self._details(status), model.unit
        (baseline,) = model.data.baselines(coef[None])

        def rest() -> dict[str, Any]:
            values: dict[str, Any] = details() | {"_baseline": baseline()}
            if unit != 1:
                values |= {name: unit * values[name] for name in ("multiplier", "multiplier_mean")}
                values["multipliers"] = [unit * part for part in values["multipliers"]]
            return values

        return Result._deferred(known, rest)
