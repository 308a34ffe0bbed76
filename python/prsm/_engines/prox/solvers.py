"""Minimise sum_j metric_j w_j^2 / 2 - pull_j w_j plus a signal's penalty, each by its structure."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from prsmcore._checks import Array
from prsmcore._prox import Entries
from prsmcore._signal import Barrier, Layers, level_regions

from ..._base.budget import Budget
from ..._base.floats import EPSILON, TINY
from ..._model.ties import BandTies, GraphTies
from .signal import Signal, SignalPoint

# The least metric, relative to the mean one. It ties a sample without curvature to where it is.
DIRECT_FLOOR = 1e-12  # changes the answer by less than any tol
BAND_FLOOR = 1e-8  # its inverse multiplies the rounding of u
SWEPT_FLOOR = 0.03  # sweeps are slow to move a much lighter region
FEWEST_SWEEPS = 10  # in a round, whose regions and proof cost about three
NEW_SWEEPS = 0.2  # of those so far, so that the last round overshoots little
MOST_SWEEPS = 100
MOST_TO_FOLLOW = 30  # sweeps for one gradient step; one is usual, or a few if the penalty is strong
SMALLEST_ROUND = 3e4  # places swept: about as long as the Python around them
GAP_SHARE = 0.3  # of the gap, for the interior point and again for its finish
HEAVY = 1e28  # the weight of a held row: heavier, and the rounding of a dependent one would count
FIRM = 1e6  # that of a knot: it clears the rounding of u from its z, yet lets it move
MOST_FINISHES = 4  # each costs one iteration, and leaves far fewer wrong rows
NOISY = 1e-6  # of the signal: where u rounds by more than this, its knots are in doubt
NEGLIGIBLE_VIOLATION = 1e-12  # of the rows' usual size


class ProxProblem(NamedTuple):
    metric: Array  # one entry may stand for equal ones
    pull: Array
    floor: float  # a metric no larger is not the loss's own


class ProxSolver(ABC):
    name: str  # for the route
    floor: float
    complete: bool  # whether one call reaches the minimum
    steps = 0

    @abstractmethod
    def minimize(self, prox: ProxProblem, u: Array, goal: float, tol: float) -> SignalPoint:
        """Goes from the dual point u towards a gap of `goal`, or of tol times the minimum."""


class GraphSolver(ProxSolver):
    def __init__(self, signal: Signal, ties: GraphTies, budget: Budget) -> None:
        self.signal = signal
        self.ties = ties
        self.layers = Layers(ties.graph, budget, budget.threads)
        self.complete = self.layers.one_layer
        self.name = "dynamic programming on chains" if self.complete else "layers of chains"
        self.floor = DIRECT_FLOOR if self.complete else SWEPT_FLOOR
        self.table = Entries(signal.entries) if signal.has_entries else None
        self.posed: ProxProblem | None = None

    def minimize(self, prox: ProxProblem, u: Array, goal: float, tol: float) -> SignalPoint:
        if prox is not self.posed:
            self._pose(prox, u)
        sweeps = min(max(FEWEST_SWEEPS, NEW_SWEEPS * self.steps), MOST_SWEEPS)
        sweeps = max(sweeps, min(SMALLEST_ROUND / (self.ties.size + self.ties.n), MOST_SWEEPS))
        count = 1 if self.complete else int(sweeps)
        self.steps += count
        return self._leveled(prox, self.layers.sweep(count))

    def follow(self, prox: ProxProblem, u: Array, fewest: int) -> SignalPoint:
        """Sweeps on a problem near the last, until u moves less than the pull has."""
        last = self.posed or prox
        if self.complete or not self.posed or prox.metric is not last.metric:
            self._pose(prox, u)
        if self.complete:
            return self._leveled(prox, self.layers.sweep(1))
        change = prox.pull - last.pull
        self.layers.shift(change * (self.posed is last))
        self.posed, enough = prox, blas.dnrm2(change)
        before, u = u, self.layers.sweep(fewest)
        for _ in range(MOST_TO_FOLLOW - fewest):
            if not blas.dnrm2(u - before) > enough:
                break
            before, u = u, self.layers.sweep(1)
        return self._leveled(prox, u)

    def _pose(self, prox: ProxProblem, u: Array) -> None:
        entries, metric = self.signal.entries, np.broadcast_to(prox.metric, self.ties.n)
        # An entry that acts alike on all nodes keeps their order, and so leaves u as it is.
        self.alike = entries.shape[1] == 1 and (len(prox.metric) == 1 or not entries[:2].any())
        if self.alike:  # no cut carries more than all the pulls
            self.layers.pose(metric, prox.pull, None, u, 2 * blas.dasum(prox.pull) + TINY)
        else:
            self.layers.pose(metric, prox.pull, self.table, u, np.inf)
        self.posed = prox

    def _leveled(self, prox: ProxProblem, u: Array) -> SignalPoint:
        metric = np.broadcast_to(prox.metric, self.ties.n)
        floor = prox.floor * (self.complete and self.alike)
        w = level_regions(self.ties.graph, u, metric, prox.pull, self.table, floor)
        return SignalPoint(w, u)


class BandSolver(ProxSolver):
    name = "a banded interior-point method"
    floor = BAND_FLOOR
    complete = True

    def __init__(self, signal: Signal, ties: BandTies, budget: Budget) -> None:
        self.signal = signal
        self.ties = ties
        self.barrier = Barrier(ties.band, budget)

    def minimize(self, prox: ProxProblem, u: Array, goal: float, tol: float) -> SignalPoint:
        ties, pull = self.ties, prox.pull
        metric = np.broadcast_to(prox.metric + self.signal.entries[1], len(pull))
        target = pull / metric
        spread = float(np.abs(ties.compiled.times(target) - ties.level).mean()) or 1.0
        compliances = ties.squared_norms / metric.mean()  # the z that a unit of u causes
        units = spread / compliances
        level, low, high = (
            np.broadcast_to(v, ties.size) for v in (ties.level, ties.low, ties.high)
        )
        limits = units, spread, GAP_SHARE * goal, GAP_SHARE * tol
        interior, u, allowed = self.barrier.minimize(metric, pull, level, low, high, *limits)
        self.steps += self.barrier.iterations

        def finish(w: Array, bends: Array) -> SignalPoint:
            """A row that is left free must bend the way that its u says, or is held too."""
            for _ in range(MOST_FINISHES):
                held = bends == 0
                weights = np.where(held, HEAVY, FIRM) / compliances
                w = ties.band.nearest(w, metric, level + bends, weights)
                z = ties.compiled.times(w) - level
                wrong = np.where(u - low > high - u, z < 0, z > 0) & ~held
                if not wrong.any():
                    break
                bends = np.where(wrong, 0, bends)
            return SignalPoint(self._snapped(w, held), u, held, interior)

        def value(point: SignalPoint) -> float:
            """The model's value at a point, as if the held rows had no rounding."""
            z = ties.compiled.times(point.w) * (True if point.held is None else ~point.held)
            return metric @ (point.w - target) ** 2 / 2 + ties.strengths @ np.abs(z)

        inside = SignalPoint(self._snapped(interior, None), u, None, interior)
        points = [finish(interior, self.barrier.bends())]
        noise = EPSILON * (np.abs(u) * compliances / np.sqrt(ties.squared_norms)).max()
        if not (ties.hard or (self.barrier.arrived and noise <= NOISY * np.ptp(target))):
            points.append(finish(target, np.zeros(ties.size)))
        values = np.nan_to_num([value(point) for point in points], nan=np.inf)
        finished = points[values.argmin()]
        if ties.hard:
            negligible = NEGLIGIBLE_VIOLATION * (spread + np.abs(interior).max())
            if not ties.outside(finished.w).max() <= max(ties.outside(inside.w).max(), negligible):
                return inside
        return inside if values.min() > value(inside) + allowed else finished

    def _snapped(self, w: Array, held: Array | None) -> Array:
        """Gives w the exact zeros and bounds of the kinks on single samples."""
        if not self.signal.has_own_rows:
            return w
        w = w.copy()
        if held is not None:
            own = held & (self.ties.rows < len(w))
            w[self.ties.rows[own]] = np.broadcast_to(self.ties.level, len(own))[own]
        return np.clip(w, *self.signal.box)


SOLVERS = {GraphTies: GraphSolver, BandTies: BandSolver}
