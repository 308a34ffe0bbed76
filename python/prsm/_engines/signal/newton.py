"""The rounds of "newton-prsm" where X is diagonal, and so is the Hessian."""

import numpy as np

from prsmcore._base import EXACT_PENALTY, next_majorant_weight
from prsmcore._checks import Array

from ..._base.budget import Budget
from ..._base.floats import SUM_ROUNDING, TINY, sum_rounding
from ..._model import Model, Snapshot
from ..line_search import backtrack
from ..prox import SOLVERS, ProxProblem, ProxSolver, Signal, SignalPoint, shares

PATIENCE = 15  # rounds without progress: momentum makes the error swing for about half as many
FORCING = 0.01  # of the last round's decrease: the gap that the next model needs


class SignalNewton:
    def __init__(
        self, model: Model, signal: Signal, tol: float, budget: Budget, start: SignalPoint | None
    ) -> None:
        self.data = data = model.data
        self.signal = signal
        self.tol = tol
        self.nodes = signal.nodes(data)
        self.solver: ProxSolver = SOLVERS[type(signal.ties)](signal, signal.ties, budget)
        self.patience = PATIENCE
        self.block = block = data.store.whole()
        self.scale = signal.scale
        self.offset = 0.0 if block.offset is None else block.offset
        self.majorant_weight = 1.0  # the first step is the longest
        self.last_decrease = np.inf
        self.exact: ProxProblem | None = None  # the model, once it is known to be the problem
        self.feasible = not signal.ties.hard  # as far as is known
        self.point = start and start._replace(w=np.clip(start.w, *signal.box))
        if self.point is None or not (data.loss.quadratic or self._is_finite(self.point.w)):
            self.point = SignalPoint(self._first_guess(), np.zeros(signal.ties.size))

    @property
    def steps(self) -> int:
        return self.solver.steps

    def _first_guess(self) -> Array:
        data, level = self.data, 0.0
        if (
            len(self.scale) == 1
            and self.scale[0]
            and (data.y_mean or not data.loss.positive_targets)
        ):
            level = (data.loss.link(data.y_mean) - np.mean(self.offset)) / self.scale[0]
        w = np.full(data.p, np.clip(level, *self.signal.box))
        if not (data.loss.quadratic or self._is_finite(w)):
            raise ValueError(
                "the loss overflows at the starting point: rescale y, offset or bounds"
            )
        return w

    def _is_finite(self, w: Array) -> bool:
        return bool(np.isfinite(self.nodes.evaluate(w)[0]))

    def advance(self) -> SignalPoint:
        """Takes one round, with w the present point:

        1. q <- the loss's quadratic model at w
        2. v <- the prox of the penalty in q's metric, or some sweeps towards it
        3. w <- a line search from w towards v, unless q lies above the loss
        """
        point = self.point
        assert point
        if self.data.loss.quadratic:
            self.point = self.solver.minimize(self._squared_model(point.w), point.u, 0, self.tol)
            self.tol *= FORCING
            if self.solver.complete:  # only a general proof may gain from another round
                self.patience = -1 if self.exact and not self.signal.ties.hard else 0
            return self.point
        start = self.evaluate(point.w)
        penalty = self._penalty(point)
        objective = start.loss + (penalty if penalty < np.inf else 0)
        goal = max(FORCING * self.tol * objective, FORCING * min(self.last_decrease, objective))
        end = self.solver.minimize(self._model(start), point.u, goal, 0)
        if not (self.feasible and penalty < np.inf):
            self.feasible = self._is_finite(end.w)
            self.point = end if self.feasible else point
            return self.point
        decrease = penalty - self._penalty(end) - start.gradient @ (end.w - start.x)
        if self.signal.ties.hard:
            mended = self.signal.ties.outside(start.x) - self.signal.ties.outside(end.w)
            decrease += EXACT_PENALTY * np.sum(np.abs(end.u) * mended)
        reached, length = backtrack(self, start, end.w, decrease, penalty, self._clip)
        self.last_decrease = max(decrease, 0)
        if length:
            jumps = self.data.loss.curvature_jumps
            self.majorant_weight = next_majorant_weight(self.majorant_weight, length, jumps, 1)
        self.point = end if length == 1 else SignalPoint(reached.x, end.u, None, end.interior)
        return self.point

    def _squared_model(self, w: Array) -> ProxProblem:
        if self.exact:
            return self.exact
        factors = shares(self.data) * self.scale
        metric = factors * self.scale
        pull = factors * (self.block.y if self.block.offset is None else self.block.y - self.offset)
        if metric.all():
            self.exact = ProxProblem(metric, pull, 0.0)
            return self.exact
        floor = self.solver.floor * (metric.mean() or 1.0)
        added = floor * (metric == 0)
        return ProxProblem(metric + added, pull + added * w, floor)

    def _model(self, start: Snapshot) -> ProxProblem:
        t = self.scale * start.x + self.offset
        curvatures = self.data.loss.curvatures(t, self.block.y, self.majorant_weight)
        metric = self.block.weighted(curvatures) * (self.scale**2 / self.data.weight)
        floor = self.solver.floor * metric.mean() + TINY
        metric = np.maximum(metric, floor)
        return ProxProblem(
            metric, metric * start.x - start.gradient, floor * (self.block.weights is not None)
        )

    def _penalty(self, point: SignalPoint) -> float:
        of_entries = self.nodes.evaluate(point.w)[1] if self.signal.has_entries else 0
        return of_entries + self.signal.ties.side(point.w, point.u).value

    def _clip(self, w: Array) -> Array:
        return np.clip(w, *self.signal.box)

    # What the line search asks of a loss

    def evaluate(self, x: Array) -> Snapshot:
        gradient = np.empty(len(x))
        loss, _, curvature, _ = self.nodes.evaluate(x, gradient)
        return Snapshot(x, loss, gradient, curvature)

    def rounding(self, snapshot: Snapshot) -> float:
        return (SUM_ROUNDING + sum_rounding(len(snapshot.x))) * snapshot.loss
