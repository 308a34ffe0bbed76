"""Cox's loss. Its predictor is gathered from all the blocks, and its slopes are sent back."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from math import log, sqrt
from typing import Any

import numpy as np

from prsmcore._checks import Array
from prsmcore._losses import Risks, Spread

from ..._base.budget import Budget
from ..._base.floats import TINY, sum_rounding
from ..._base.layout import Layout
from ..._base.limits import require_entries
from ..._base.linalg import stacked_triangle, tiles
from ..._design import Block, Store
from ..._losses import BaseLoss
from ..._losses.timeline import Cohort, Timeline, timeline_of
from ..data_fit import RowDual, Snapshot
from ..dataset import Dataset
from .base import HALF_RANGE, JointDataset, JointFit, mixture_gap

Strata = tuple[Array, Array]  # the labels, and each row's index among them

CLEAR_LEAD = 1e-5  # of a ray's range; tied events may differ by its square, as rounding leaves them
FEWEST_EVENTS = 3  # with a rival in a fold: fewer compare the fits by one or two ranks


class CoxDataset(JointDataset):
    """The loss ignores a shift of all the predictors, so the columns are centred in any case."""

    def __init__(
        self, store: Store, loss: BaseLoss, strata: Strata | None, threads: int | None = None
    ) -> None:
        super().__init__(Dataset(store, loss, True, threads), 1, 0)
        self.strata = strata
        y, weights, offsets = (np.concatenate(v) for v in zip(*self.store.each(1, _row_values)))
        self.y, self.weights = y, weights
        self.timeline = self.timeline_of(weights)
        self.row_offsets, self.offsets = offsets, offsets[self.timeline.order]
        self.curvature_scale = float(self.timeline.masses.sum() / self.weight)
        if not self.curvature_scale:
            raise ValueError("y has no events among the rows of positive sample_weight")
        self.least_loss = self.timeline.least_loss / self.weight

    def timeline_of(self, weights: Array) -> Timeline:
        codes = np.zeros(self.n) if self.strata is None else self.strata[1]
        return timeline_of(Cohort(self.y, weights, codes, self.loss.parameters.ties == "efron"))

    def scores_alone(self, rows: Array) -> bool:
        weights = self.weights * (np.bincount(rows, minlength=self.n) > 0)
        return not weights.any() or self.timeline_of(weights).events_with_a_rival >= FEWEST_EVENTS

    def reweighted(self, factors: Array, threads: int | None) -> "CoxDataset":
        return CoxDataset(self.store.reweighted(factors), self.loss, self.strata, threads)

    def user_fit(self, x: Array) -> tuple[Array, float]:
        return self.layout.coef(x) + 0.0, 0.0

    def from_user(self, coef: Array, intercept: Any) -> tuple[Array, float]:
        return coef, 0.0

    def predictors(self, coefs: Array) -> Array:
        """The predictors of the stored rows with their offsets, for each row of coefficients."""
        columns = np.flatnonzero(coefs.any(axis=0))
        parts = self.store.each(1, _products, columns, coefs[:, columns])
        return np.hstack(parts) if len(parts) > 1 else parts[0]

    def baselines(self, coefs: Array) -> list[Callable[[], list[Array] | None]]:
        labels = np.empty(0) if self.strata is None else self.strata[0]
        return [
            partial(_baseline, self.timeline, labels, t, self.rows.level(coef))
            for coef, t in zip(coefs, self.predictors(coefs))
        ]


def _row_values(block: Block) -> tuple[Array, Array, Array]:
    if block.offset is not None and block.offset.ndim > 1:
        raise ValueError("offset must be one-dimensional")
    offset = np.zeros(block.design.n) if block.offset is None else block.offset
    return block.y, block.sample_weights(), offset


def _products(block: Block, columns: Array, coefs: Array) -> Array:
    rows = np.arange(block.design.n)
    t = np.empty((len(coefs), len(rows)))
    for a, b in tiles(len(rows), len(columns) + 1):
        t[:, a:b] = block.design.products(rows[a:b], columns, coefs)
    return t if block.offset is None else t + block.offset


def _baseline(timeline: Timeline, labels: Array, t: Array, level: float) -> list[Array]:
    """The strata's labels, and each event time's stratum, time and log baseline hazard."""
    risks, events = Risks(timeline.sets, t[timeline.order]), np.flatnonzero(timeline.terms)[::-1]
    with np.errstate(divide="ignore"):
        hazards = np.log(risks.hazards[events]) - risks.tops[events] - level
    return [labels, timeline.strata[events].astype(np.int64), timeline.times[events], hazards]


@dataclass
class Weights:
    """A `Spread`, times a factor. It is built when first used."""

    risks: Risks
    power: int = 1
    factor: float = 1.0
    # The last three belong to a proof's rooms.
    scaling: float = 1.0
    cap: float = 0.0
    moves: Array | None = None  # of the predictor, by the Newton step

    @cached_property
    def spread(self) -> Spread:
        return Spread(self.risks, self.power)


class CoxFit(JointFit):
    data: CoxDataset

    def __init__(self, data: CoxDataset, layout: Layout, budget: Budget) -> None:
        super().__init__(data, layout, budget)
        self._last: tuple[bytes, Risks] | None = None

    def _moves(self, d: Array) -> Array:
        """Z d, for each entry of the timeline."""
        data = self.data
        coef = self.layout.coef(d) * data.layout.coef(data.live)
        return (
            np.concatenate(self._each(_matvec, coef))[data.timeline.order] - data.rows.center @ coef
        )

    def _risks(self, x: Array) -> Risks:
        if self._last is None or self._last[0] != x.tobytes():
            t = self._moves(x) + self.data.offsets
            self._last = x.tobytes(), Risks(self.data.timeline.sets, t)
        return self._last[1]

    def _scattered(self, function: Callable[..., Array], values: Array, *arguments: Any) -> Array:
        in_rows = self.data.timeline.by_row(values)
        return self.data.store.total_with(self.budget.threads, function, in_rows, *arguments)

    def transposed(self, values: Array) -> Array:
        return self.spread(self._scattered(_transposed, values)[:, None])

    def start(self, coef: Array | float) -> Array:
        return self.layout.pack(coef)

    def evaluate(self, x: Array) -> Snapshot:
        self.budget.spend(1)
        data, risks = self.data, self._risks(x)
        loss = risks.excess / data.weight
        return Snapshot(x, loss, self.transposed(risks.slopes), data.curvature_scale)

    def sum_error(self, size: float) -> float:
        """The loss's rounding: its logarithms of sums cancel against predictors of that size."""
        return 4 * sum_rounding(self.data.n) * (1 + size) * self.data.curvature_scale

    def rounding(self, snapshot: Snapshot) -> float:
        return super().rounding(snapshot) + self.sum_error(self._risks(snapshot.x).size)

    def curvatures(self, x: Array, majorant_weight: float = 0.0) -> Weights:
        return Weights(self._risks(x))

    def gram_times(self, weights: Any, d: Array) -> Array:
        self.budget.spend(1)
        return weights.factor * self.transposed(weights.spread.times(self._moves(d))[0])

    def gram_form(self, weights: Any, d: Array) -> float:
        self.budget.spend(1)
        return weights.factor * weights.spread.times(self._moves(d))[1] / self.data.weight

    def gram_diagonal(self, weights: Any) -> Array:
        """A bound on it, from the deviations about the centre."""
        self.budget.spend(1)
        data = self.data
        squares = self._scattered(_column_squares, weights.spread.bounds(), data.rows.center)
        live = data.layout.coef(data.live)
        return self.layout.pack(np.maximum(squares, 0) * live * weights.factor / data.weight)

    def _root_rows(self, weights: Weights, columns: Array) -> Iterator[Array]:
        """Yields blocks of rows whose Gram matrices add up to the mean one."""
        data, center = self.data, self.data.rows.center
        order, means = data.timeline.order, weights.spread.first_means(len(columns))
        gathered = None
        if not data.store.has_whole:
            require_entries(data.n * len(columns), "Cox's Hessian on these blocks")
            gathered = np.vstack(self._each(_centered, columns, center))
        for start, stop in tiles(len(order), len(columns)) if len(columns) else ():
            self.budget.check()
            rows = order[start:stop]
            Z = (
                data.store.whole().centered(rows, columns, center)
                if gathered is None
                else gathered[rows]
            )
            V = weights.spread.fold(start, np.ascontiguousarray(Z), means)
            yield V * (sqrt(weights.factor / data.weight) * data.live[columns])

    def gram(
        self, weights: Any, columns: Array, fraction: float, phase: float, single: bool
    ) -> Array:
        self.budget.spend(1)
        G = np.zeros((len(columns),) * 2)
        for V in self._root_rows(weights, columns):
            G += V.T @ V
        return self._bordered(G, columns)

    def triangle(self, weights: Any, columns: Array) -> Array:
        self.budget.spend(1)
        R = np.zeros((len(columns),) * 2)
        for V in self._root_rows(weights, columns):
            R = stacked_triangle(R, V)
        return self._bordered(R, columns)

    def dual(self, snapshot: Snapshot, step: Array) -> RowDual:
        risks = self._risks(snapshot.x)
        norm = 4 * sqrt(risks.squares / self.data.weight)  # its terms are sums over the times
        if not step.any():
            return RowDual((risks, None), snapshot.gradient, norm)
        self.budget.spend(1)
        moves = self._moves(step)
        slopes = risks.slopes + Spread(risks, 1).times(moves)[0]
        return RowDual((risks, moves), self.transposed(slopes), norm * (1 + np.abs(moves).max()))

    def rooms(self, theta: RowDual, cap: float) -> Weights:
        risks, moves = theta.theta
        cap = theta.scaling * min(cap, HALF_RANGE)
        return Weights(risks, 2, cap * cap / self.data.weight, theta.scaling, cap, moves)

    def room_lengths(self, rooms: Any) -> Array:
        data, timeline = self.data, self.data.timeline
        heaviest = rooms.factor * timeline.by_row(rooms.spread.bounds() / timeline.weights).max()
        return np.sqrt(heaviest * self.layout.padded(data.mean_squares))

    def fenchel_sums(self, x: Array, rooms: Any, reach: float) -> list[float]:
        risks, total, root = rooms.risks, self.data.weight, 0.0
        if rooms.moves is not None:
            inside = np.ptp(rooms.moves) <= HALF_RANGE
            root = sqrt(Spread(risks, 1).times(rooms.moves)[1] / total) if inside else np.inf
        root += rooms.cap * reach / rooms.scaling if rooms.cap else 0
        gap = mixture_gap(rooms.scaling, root, risks.excess / total, risks.divergence / total)
        return [gap + self.sum_error(risks.size), 0.0, risks.size**2]

    def without_terms_below(self, least: float, at: Array) -> "CoxFit":
        """It only takes rows out of the risk sets."""
        data = copy.copy(self.data)
        t, depth = self._moves(at) + data.offsets, -log(least + TINY)
        if np.ptp(t) <= depth:
            return self
        data.timeline = data.timeline.without_far_rivals(t, depth)
        data.offsets = data.row_offsets[data.timeline.order]
        return CoxFit(data, self.layout, self.budget)

    def anchored(self, x: Array, negligible: float) -> tuple["CoxFit", Weights]:
        f = self.without_terms_below(negligible, x)
        return f, Weights(Risks(f.data.timeline.sets, np.zeros(len(f.data.offsets))))

    def _lags(self, ray: Array) -> tuple[Array, Array, Array]:
        """Each entry's move along it, how far that is behind the highest at risk, and its event."""
        timeline, moves = self.data.timeline, self._moves(ray)
        return moves, timeline.tops(moves) - moves, timeline.is_event

    def ray_sums(self, ray: Array) -> list[float]:
        """As `block_sums.ray_sums`, where a row's move is against the highest at risk."""
        moves, lags, events = self._lags(ray)
        squares = np.maximum(lags, 0) ** 2
        return [squares[~events].sum() + np.ptp(moves[events]) ** 2, squares[events].sum()]

    def separates(self, ray: Array) -> bool:
        """Whether the events of each time move together, and outrun all the others at risk."""
        timeline = self.data.timeline
        if self._risks(ray).excess > timeline.masses.sum():  # as in any usual fit: spare the sorts
            return False
        moves, lags, events = self._lags(ray)
        margin = CLEAR_LEAD * np.ptp(moves)
        if not margin or lags[events].max() > CLEAR_LEAD * margin:
            return False
        return timeline.leaves_events_alone(moves, margin)

    def far_slope(self, ray: Array, least: float) -> float:
        _, lags, events = self._lags(ray)
        counted = events & (lags > least)
        return float(self.data.timeline.weights[counted] @ lags[counted]) / self.data.weight

    def losses_on(self, factors: Array, fits: list[tuple[Array, Any]]) -> list[float]:
        """Each held-out event is compared with the held-out rows that are at risk."""
        return self._held_out(self._totals(factors, self._predictors(fits)))

    def added_losses(self, train: Array, test: Array, fits: list[tuple[Array, Any]]) -> list[float]:
        """The loss of all the rows less that of the training rows (Verweij and van Houwelingen)."""
        each = self._predictors(fits)
        return self._held_out(self._totals(train + test, each) - self._totals(train, each))

    def _predictors(self, fits: list[tuple[Array, Any]]) -> Array:
        return self.data.predictors(np.array([coef for coef, _ in fits]))

    def _totals(self, factors: Array, predictors: Array) -> Array:
        """The rows' total weight under those factors, and then each predictor's total loss."""
        weights = self.data.weights * factors
        if not weights.any():
            return np.zeros(1)
        timeline = self.data.timeline_of(weights)
        totals = (Risks(timeline.sets, t[timeline.order]).excess for t in predictors)
        return np.array([weights.sum(), *totals])


def _matvec(block: Block, coef: Array) -> Array:
    return block.design.matvec(coef)


def _transposed(block: Block, values: Array) -> Array:
    return block.design.transposed(values)


def _column_squares(block: Block, weights: Array, center: Array) -> Array:
    return block.design.column_squares(weights, center)


def _centered(block: Block, columns: Array, center: Array) -> Array:
    return block.centered(np.arange(block.design.n), columns, center)
