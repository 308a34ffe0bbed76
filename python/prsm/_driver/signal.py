"""The rounds of a signal's own method. The loop's iterates are built only if they are read."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from prsmcore._checks import Array

from .._base.budget import Budget, OutOfBudget
from .._certificate import SignalCertifier, runaway_columns
from .._hessians.orthogonal import MOST_VARIABLES
from .._methods.signal import SignalNewton
from .._model import Model
from .._model.signal import Signal, SignalPoint
from .compiled import Unproved
from .result import Result
from .rounds import Judged, Rounds
from .run import iterates
from .start import given_coefficients

SHORT = 2000  # samples, on which the general method takes a moment


class SignalRun(Rounds):
    def __init__(
        self, name: str, model: Model, signal: Signal, tol: float, budget: Budget, start: Any
    ) -> None:
        """`start` is a warm start, or a point of the same signal."""
        self.signal = signal
        self.warm = not (start is None or isinstance(start, SignalPoint))
        start = _restored(model, signal, start) if self.warm else start
        self.method = SignalNewton(model, signal, tol, budget, start)
        self.certifier = SignalCertifier(model, signal, self.method.nodes, budget, tol)
        super().__init__(name, model, tol, budget, ())

    def _first(self) -> Judged:
        return self._judge(self.method.point, proves=self.warm)

    def _next(self) -> Judged:
        return self._judge(self.method.advance())

    def _last(self) -> Judged:
        if self.n_iter and not self.signal.ties.holds_exactly:  # judged with every means already
            # Under a huge strength, the rounding of D w can make the flat start look better.
            stands = self.best.point.interior is None and self.latest.verdict.objective < np.inf
            return self.latest if stands and not self.warm else self.best
        return self._judge(self.best.point._replace(u=self.latest.point.u), final=True)

    def _judge(self, point: Any, proves: bool = True, final: bool = False) -> Judged:
        with self.budget.uncounted():
            try:
                return Judged(point, self.certifier.check(point, proves, final))
            except OutOfBudget:
                return Judged(point, self.certifier.check(point, False))

    def _progress(self) -> tuple[float, int]:
        return 0.0, self.method.minimizer.steps

    def _patience(self) -> float:
        return self.method.patience

    def _breakdown(self) -> str | None:
        return None  # the best point stands, and the run stalls

    def _lacks_proof(self) -> bool:
        return self.certifier.lacks_proof

    def _runaways(self) -> list[int]:
        model = self.model
        if model.data.p >= MOST_VARIABLES:  # too many to look among
            return []
        f = model.data_fit(self.budget)
        return runaway_columns(
            f, model.splitting, f.evaluate(model.from_user(self.best.point.w, 0))
        )

    def unproved(self, status: str) -> Unproved | None:
        """Where the general method should go on, if that is quick and may do better."""
        model, point = self.model, self.best.point
        if status not in ("stalled", "unproved") or self.method.exact or model.data.p > SHORT:
            return None
        x = model.from_user(point.w, 0.0)
        return Unproved(
            x, self.signal.state(model.data, model.splitting, x, point), self.history[:-1]
        )

    def fit(self, judged: Judged) -> tuple[Array, float]:
        return judged.point.w + 0.0, 0.0  # a copy, with no negative zeros

    def _details(self, status: str) -> Callable[[], dict[str, Any]]:
        return partial(_details, self.model, self.signal, self.best.point)


def _details(model: Model, signal: Signal, point: SignalPoint) -> dict[str, Any]:
    state = signal.state(model.data, model.splitting, model.from_user(point.w, 0.0), point)
    return iterates(model, state, state, state, None)


def _restored(model: Model, signal: Signal, start: Any) -> SignalPoint:
    w, u = given_coefficients(model, start), np.zeros(signal.ties.size)
    if isinstance(start, Result):
        w = w + start.intercept / signal.scale if model.data.intercept else w
        multiplier = start._iterates[-1] if start._iterates else np.empty(0)
        if len(multiplier) == model.splitting.m and np.isfinite(multiplier).all():
            u = signal.ties.from_rows(-multiplier)
    return SignalPoint(w, u)
