"""Accelerated gradient steps through a graph's own prox, for images under an operator or a large
matrix. Newton's rounds take over if they prove slow."""

import numpy as np

from prsmcore._checks import Array

from ..._base.floats import SUM_ROUNDING
from ..._certificate.network import Network
from ..._hessians.choice import MOST_FEW_ROWS
from ..._hessians.factors import factorable
from ..._model import Model, Snapshot, State
from ..prox import GraphSolver, ProxProblem, Signal, SignalPoint
from .base import Method
from .newton import Newton
from .smoothing import handed_to_newton

MINIMIZER = "accelerated gradient steps and layers of chains"
FEWEST_COLUMNS = 1000  # below, Newton's factors are as quick, and give more digits
FEWEST_LINKS = 0.9  # for each column: a graph on a few of them is no reason to leave Newton
CROWD = 0.5  # the share of columns that an L1 term must let in, or a working set is quicker
ALIKE = 10  # the ratio of curvatures within which one metric serves all, and the prox is quicker

STEP = 1.25  # over the largest curvature seen
LONGEST_STEP = 1.3  # under full momentum, 4/3 is the edge of stability
MOST_GROWTH = 30  # of the metric at once, since a step that overflows shows no curvature
FLATTEST = 1e-2  # of the loss's usual curvature, to which the metric follows its present one
MOMENTUM_DELAY = 2  # steps: 4 takes a quarter longer, and 0 swings more

SWEEPS_FOR_THE_PROOF = 10  # even out u within the regions, which often spares a failed proof
FEWEST_STEPS = 30  # of a round, whose judge costs about four
NEW_STEPS = 0.15  # of those so far, so that the last round overshoots little
MOST_STEPS = 100
STEPS_PER_COLUMN = 1.0  # after which Newton's rounds are the better bet
DOMINANT = 0.1  # likewise, the share of the curvature in one direction, which shortens all steps
IDLE_ROUNDS = 10  # likewise, in which the steps do not halve
MOST_FOR_NEWTON = 20_000  # columns, beyond which its proof takes minutes, so slow steps go on
LAST_ROUNDS = 3  # for this long without progress


class GraphGradient(Method):
    """x <- prox(y - gradient(y) / metric), and then y <- x + momentum (x - the last x).

    The prox is a sweep or a few, which go on from the last. Its x is read off the fused regions,
    and so errs only at second order. That keeps the momentum from piling up its errors.
    """

    max_iter = Newton.max_iter
    proves_by_flows = True
    factor = 1.0  # the metric over its units

    @staticmethod
    def suits(model: Model, snapshot: Snapshot) -> bool:
        data, outline = model.data, model.outline
        if data.p < FEWEST_COLUMNS or model.paper_form or data.loss.joint or not data.loss.smooth:
            return False
        if not data.loss.has_conjugate or (data.copies_columns and data.n <= MOST_FEW_ROWS):
            return False
        if outline.tied_rows < FEWEST_LINKS * data.p or not outline.graph or outline.graph.hard:
            return False
        entering = np.abs(model.layout.coef(snapshot.gradient)) >= outline.entries.brief[0]
        if data.copies_columns and (entering | (model.layout.coef(snapshot.x) != 0)).mean() < CROWD:
            return False
        splitting = model.splitting
        links = Network(splitting, splitting.g.dual_radius() > 0)
        return links.pieces() is not None and factorable(splitting, None)

    @property
    def patience(self) -> float:  # type: ignore[override]
        stuck = self.idle_rounds >= IDLE_ROUNDS and self.data.p >= MOST_FOR_NEWTON
        return LAST_ROUNDS if stuck else Newton.patience

    def prepare(self) -> None:
        self.signal, self.minimizer = Signal.of(self.model.outline), MINIMIZER
        ties = self.model.outline.graph
        assert ties is not None
        self.solver = GraphSolver(self.signal, ties, self.f.budget)
        self.u = ties.from_rows(-self.state.multiplier)
        self.x, self.ahead, self.age = self.snapshot.x, self.snapshot, 0
        self.shortest, self.idle_rounds = np.inf, 0
        self.units = self.curvature_scales.copy()
        of_columns = self.layout.coef(self.units)
        self.alike = of_columns.max() <= ALIKE * of_columns.min()
        if self.alike:
            of_columns[:] = of_columns.mean()

    def restart(self, model: Model, state: State) -> None:
        super().restart(model, state)
        self.prepare()

    def successor(self) -> Method:
        spent = self.idle_rounds >= IDLE_ROUNDS or self.steps >= STEPS_PER_COLUMN * self.data.p
        unfit = self.factor > DOMINANT * self.data.p or not self.signal.ties.size
        hands_on = unfit or (spent and self.data.p < MOST_FOR_NEWTON)
        return handed_to_newton(self) if hands_on else self

    def take_round(self) -> None:
        self.share = max(self.ahead.curvature / self.data.curvature_scale, FLATTEST)
        self._take_metric()
        count = int(min(max(FEWEST_STEPS, NEW_STEPS * self.steps), MOST_STEPS))
        length = min(self._step() for _ in range(count))
        self.steps += count
        self.snapshot = self.f.evaluate(self.x)
        coef, gradient = self.layout.coef(self.x), self.layout.coef(self.snapshot.gradient)
        point = self._prox(self.of_columns * coef - gradient, SWEEPS_FOR_THE_PROOF)._replace(w=coef)
        self.state = self.signal.state(self.data, self.splitting, self.x, point, gradient)
        self.total += count * self.state.vector
        # Under a strong penalty, x may stand still while u spreads through its regions.
        spread = np.linalg.norm(point.u - self.u) / np.sqrt(self.of_columns.mean())
        self._note_progress(float(length + spread))

    def _note_progress(self, length: float) -> None:
        if length <= SUM_ROUNDING * np.sqrt(self.x @ (self.metric * self.x)):
            self.idle_rounds = IDLE_ROUNDS
        elif length < self.shortest / 2:
            self.idle_rounds, self.shortest = 0, length
        else:
            self.idle_rounds += 1

    def _take_metric(self) -> None:
        self.metric = self.factor * self.share * self.units
        self.of_columns = self.metric[:1] if self.alike else self.layout.coef(self.metric)

    def _prox(self, pull: Array, sweeps: int) -> SignalPoint:
        with self.f.budget.uncounted():  # a sweep is no pass over X
            return self.solver.follow(ProxProblem(self.of_columns, pull, 0.0), self.u, sweeps)

    def _step(self) -> float:
        """Returns its length, which is infinite if it has only shown the metric to be too small."""
        start, layout, metric = self.ahead, self.layout, self.metric
        pull = metric * start.x - start.gradient
        point = self._prox(layout.coef(pull), 1)
        x = layout.pack(point.w, layout.intercept(pull) / layout.intercept(metric))
        step, advance = x - start.x, x - self.x
        pushed = step * metric
        self.age = 0 if pushed @ advance < 0 else self.age + 1
        ahead = self.f.evaluate(x + self.age / (self.age + MOMENTUM_DELAY) * advance)
        move, change = ahead.x - start.x, ahead.gradient - start.gradient
        stretch = np.sqrt(change @ (change / metric) / (move @ (move * metric) or np.inf))
        if not stretch <= LONGEST_STEP:
            self.factor *= float(np.fmin(stretch / STEP, MOST_GROWTH))
            self.age = 0
            self._take_metric()
            return np.inf
        self.x, self.ahead, self.u = x, ahead, point.u
        return float(np.sqrt(pushed @ step))
