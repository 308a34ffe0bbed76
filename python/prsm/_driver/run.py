"""The rounds of a method that iterates on the splitting."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from prsmcore._checks import Array

from .._base.budget import Budget, OutOfBudget
from .._certificate import Certifier, is_unbounded, repair_dual, runaway_columns
from .._methods import Method
from .._model import Model, Snapshot, State, term_variables
from .result import Record
from .rounds import Judged, Rounds
from .start import saved_iterates


class Run(Rounds):
    """Its points are a snapshot and the iterates that gave it."""

    def __init__(
        self, name: str, method: Method, budget: Budget, earlier: Sequence[Record] = ()
    ) -> None:
        self.method = method
        self.splitting = method.model.splitting
        self.f = method.canonical_fit()
        tol = method.settings.tol
        self.certifier = Certifier(self.f, self.splitting, method.curvature_scales, tol)
        super().__init__(name, method.model, tol, budget, earlier)

    def _first(self) -> Judged:
        snapshot, state = self.method.current()
        judged = self._judge(snapshot, state)
        if judged.verdict.converged:  # so no iteration will set the multiplier
            u = repair_dual(self.splitting, state.x2, -state.multiplier, snapshot.gradient)
            state.multiplier[:] = -self.splitting.g.subgradient(state.x2, u)
        return judged

    def _next(self) -> Judged:
        snapshot, state = self.method.advance()
        return self._judge(snapshot, state, self.method.ripe, self.method.interior)

    def _last(self) -> Judged:
        snapshot, state = self.best.point
        return self._judge(snapshot, state, final=True)

    def _judge(
        self, snapshot: Snapshot, state: State, final: bool = False, interior: bool = False
    ) -> Judged:
        try:
            with self.budget.uncounted():
                verdict = self.certifier.check(snapshot, state, final, interior)
        except OutOfBudget:  # no time for a factor, so what is known must do
            verdict = self.certifier.check(snapshot, state, proves=False)
        return Judged((snapshot, state), verdict)

    def _progress(self) -> tuple[float, int]:
        _, state = self.latest.point
        primal = self.splitting.image(state.x1) - state.x2
        return np.sqrt(primal @ primal), self.method.steps

    def _patience(self) -> float:
        return self.method.patience

    def _breakdown(self) -> str | None:
        (snapshot, state), verdict = self.latest
        if is_unbounded(self.f, self.splitting, snapshot, verdict.objective):
            return "unbounded"
        return None if state.is_finite() else "diverged"

    def _lacks_proof(self) -> bool:
        return self.certifier.lacks_proof

    def _runaways(self) -> list[int]:
        return runaway_columns(self.f, self.splitting, self.best.point[0])

    def fit(self, judged: Judged) -> tuple[Array, float]:
        return self.model.data.user_fit(judged.point[0].x)

    def _details(self, status: str) -> Callable[[], dict[str, Any]]:
        snapshot, best = self.best.point
        solution = snapshot.x if status == "converged" else None
        details = iterates(
            self.model, best, self.latest.point[1], self.method.ergodic_mean(), solution
        )
        return lambda: details


def iterates(
    model: Model, best: State, last: State, mean: State, solution: Array | None
) -> dict[str, Any]:
    """Those fields of a result."""
    names = "x1", "x2", "multiplier"
    values: dict[str, Any] = dict(zip(names, model.user_iterates(last, solution)))
    values |= {f"{name}_mean": part for name, part in zip(names, model.user_iterates(mean))}
    values["splits"], values["multipliers"] = term_variables(model.pieces, model.term_rows, best)
    return values | {"_iterates": saved_iterates(model, last)}
