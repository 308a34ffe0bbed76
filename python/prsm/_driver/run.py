"""Takes rounds of a method until a certificate or a budget ends them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from prsmcore._rules import descends, error_falls

from .._base.budget import Budget, OutOfBudget
from .._certificate import Certifier, Verdict, is_unbounded, repair_dual, runaway_columns
from .._methods import Method
from .._model import Snapshot, State, term_variables
from .result import Record, Result, history_array
from .start import saved_iterates

Observer = Callable[["Run"], object]  # sees each round, and returns whether to stop


class Judged(NamedTuple):
    snapshot: Snapshot
    state: State
    verdict: Verdict

    @property
    def rank(self) -> tuple[float, float]:
        """Feasible points come first, by their objective."""
        objective = self.verdict.objective
        return (max(self.verdict.violation, 1), objective) if objective < np.inf else (np.inf,) * 2


class Run:
    def __init__(
        self, name: str, method: Method, budget: Budget, earlier: Sequence[Record] = ()
    ) -> None:
        """`earlier` are the records before the method's present point."""
        self.name = name
        self.method = method
        self.budget = budget
        self.model = method.model
        self.splitting = self.model.splitting
        self.tol = method.settings.tol
        self.f = method.canonical_fit()
        self.certifier = Certifier(self.f, self.splitting, method.curvature_scales, self.tol)
        self.history = list(earlier)
        self.least_error = np.inf
        self.last_progress = len(earlier)
        self.best = self.latest = self._judge(*method.current())
        if self.best.verdict.converged:
            self._read_multiplier_off_the_loss()
        self._record()

    @property
    def n_iter(self) -> int:
        return len(self.history) - 1

    def finish(self, observers: list[Observer]) -> Result:
        status = self._status(stop=False)
        while status is None:
            try:
                snapshot, state = self.method.advance()
                self.latest = self._judge(snapshot, state, interior=self.method.interior)
            except OutOfBudget:  # the cut round is dropped
                status = self.budget.exhausted(self.n_iter)
            else:
                self._record()
                status = self._status(self._notify(observers))
        if status not in ("converged", "unbounded"):
            self.best = self._judge(self.best.snapshot, self.best.state, final=True)
            status = "converged" if self.best.verdict.converged else status
        if status == "stalled" and self.certifier.lacks_proof:
            status = "unproved"
        result = self.result(status)
        if status in ("converged", "stalled", "unproved"):
            with self.budget.uncounted():
                result._note_runaways(runaway_columns(self.f, self.splitting, self.best.snapshot))
        return result

    def _judge(
        self, snapshot: Snapshot, state: State, final: bool = False, interior: bool = False
    ) -> Judged:
        try:
            with self.budget.uncounted():
                verdict = self.certifier.check(snapshot, state, final, interior)
        except OutOfBudget:  # no time for a factor, so what is known must do
            verdict = self.certifier.check(snapshot, state, proves=False)
        return Judged(snapshot, state, verdict)

    def _notify(self, observers: list[Observer]) -> bool:
        if not observers:
            return False
        with self.budget.paused():
            stops = [observer(self) for observer in observers]
        return any(stops)

    def _read_multiplier_off_the_loss(self) -> None:
        """For a start that is optimal already, so that no iteration will set the multiplier."""
        snapshot, state, _ = self.best
        u = repair_dual(self.splitting, state.x2, -state.multiplier, snapshot.gradient)
        state.multiplier[:] = -self.splitting.g.subgradient(state.x2, u)

    def _record(self) -> None:
        _, state, verdict = self.latest
        primal = self.splitting.image(state.x1) - state.x2
        record = Record(
            verdict.objective + self.model.data.least_loss,
            verdict.gap,
            verdict.error,
            np.sqrt(primal @ primal),
            verdict.stationarity,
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
        snapshot, state, verdict = self.latest
        if is_unbounded(self.f, self.splitting, snapshot, verdict.objective):
            return "unbounded"
        if verdict.converged:
            return "converged"
        if not state.is_finite():
            return "diverged"
        if stop:
            return "stopped"
        stalled = self.n_iter - self.last_progress > self.method.patience
        return self.budget.exhausted(self.n_iter) or ("stalled" if stalled else None)

    def result(self, status: str) -> Result:
        model, (snapshot, state, verdict) = self.model, self.best
        solution = snapshot.x if status == "converged" else None
        gap = np.nan if status in ("infeasible", "unbounded") else verdict.gap
        return Result(
            *model.user_fit(snapshot.x),
            verdict.objective + self.model.data.least_loss,
            float(gap),
            "kkt" if np.isnan(gap) else "gap",
            float(verdict.error),
            float(self.tol),
            status,
            self.name,
            self.n_iter,
            model.data.loss.name,
            model.data.store.classes,
            *model.user_iterates(self.latest.state, solution),
            *model.user_iterates(self.method.ergodic_mean()),
            *term_variables(model.pieces, model.term_rows, state),
            history_array(self.history),
            saved_iterates(model, self.latest.state),
        )
