"""What epochs of dual coordinate ascent would cost, and the metric in which they move.

A row's step shrinks with its squared length in the inverse metric. Times the row's share and the
loss's curvature, that is the stiffness: about the epochs for a digit. A ridge gives a metric for
nothing. Where it is weak or absent, a proximal term makes it up, and its centres must then move.
"""

from functools import cached_property
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from prsmcore._checks import Array

from .._base.limits import memory
from .._design import Block
from .._model import Model
from .sizes import has_a_factor

FEWEST_ENTRIES = 100_000  # of X: below, Newton's rounds take as little time, and give more digits
FEWEST_WITHOUT_A_RIDGE = 4e6  # an L1 term leaves few enough columns for a factor up to here
MOST_FREE = 30  # columns without a penalty, each of which adds to every row's length
ROW_MEMORY = 400  # bytes for each row that is not in memory, whose numbers then take a quarter
SPLIT_ENTRIES = 1e-3  # of X's, for the other terms: they then get dozens of steps in an epoch

LEAST_STIFFNESS = 1.5  # of a metric with a proximal term: 1 to 2 serve alike
GROWTH = 0.25  # the power of the penalty's own stiffness, by which that of the metric grows
MOST_MOMENTUM = 0.8  # beyond, one epoch solves too little of each proximal problem
MOST_KINKED_MOMENTUM = 0.5
BUSY_SHARE = 0.5  # of the squared length, for the columns that are not idle: 0.2 serves alike
FREE_SHARE = 0.1  # of a row's mean squared length, that all the free variables add
COLUMN_SHARE = 0.05  # that any other column may add, so that one in large units slows no others


class Reach(NamedTuple):
    """How far epochs stay the better bet."""

    stiffness: float  # of the penalty
    passes: int  # at one strength


BESIDE_A_FACTOR = Reach(15, 250)  # Newton's rounds then take about 100 passes under a kink
BESIDE_ITERATIONS = Reach(1000, 3000)  # and here thousands, or never end
BESIDE_A_WORKING_SET = Reach(100, 300)  # under an L1 term, whose near ties epochs undo slowly
PASSES_PER_STIFFNESS = 15  # about half of what a fit by epochs takes
FULL_ROWS = 0.8  # of the longest row, on average


class Metric(NamedTuple):
    """Each vector has an entry for each column, and then one for the intercept."""

    inverse: Array  # of the ridge and rho together; zero for a constant column
    rho: Array
    momentum: float  # of the centres, at most


class Epochs:
    def __init__(self, model: Model) -> None:
        self.model, self.data, self.outline = model, model.data, model.outline

    @cached_property
    def passes(self) -> int:
        """Those to spend on epochs at this strength; none unless they are the better bet."""
        data = self.data
        if data.cost.entries < FEWEST_ENTRIES or not (self._take_the_data() and self._take_terms()):
            return 0
        has_factor = has_a_factor(data)
        if has_factor and data.loss.smooth:
            return 0
        only_a_ridge = self.model.is_entrywise and not self.of_columns(0).any()
        if not only_a_ridge and (has_factor or data.cost.entries < FEWEST_WITHOUT_A_RIDGE):
            return 0
        reach = BESIDE_A_FACTOR if has_factor else BESIDE_ITERATIONS
        reach = BESIDE_A_WORKING_SET if self.of_columns(0).any() and data.loss.smooth else reach
        return reach.passes if self.stiffness <= reach.stiffness else 0

    def _take_the_data(self) -> bool:
        data, store = self.data, self.data.store
        takes_loss = (data.loss.couples or not data.loss.joint) and data.loss.has_conjugate
        if self.model.paper_form or not takes_loss or data.is_restated:
            return False
        by_shards = store.shard_count and not data.loss.joint and not has_a_factor(data)
        if not (data.rows.cost.is_sparse and (store.has_whole or by_shards)):
            return False
        if not (store.local or ROW_MEMORY * data.n * data.outputs <= memory()):
            return False
        if by_shards:
            return all(store.each(1, _is_compiled))
        return not store.local or _is_compiled(store.whole())

    def _take_terms(self) -> bool:
        outline, entries = self.outline, self.outline.entries
        if not outline.entrywise or outline.centered or len(outline.free_columns) > MOST_FREE:
            return False
        split = [term.piece for term in outline.tied + outline.grouped + outline.others]
        if self.data.outputs > 1 and (split or entries.bounded or entries.brief[0].any()):
            return False
        if split and not self.data.loss.smooth:  # exact ties would cost the loss at first order
            return False
        if split and self.data.store.shard_count:  # their multipliers move between rows
            return False
        # A constraint needs more digits than a gap, and the KKT residuals need the true slopes.
        if any(p.latent or p.function.bounded or not p.function.has_conjugate for p in split):
            return False
        sizes = (outline.size if p.matrix is None else len(p.operator.data) for p in split)
        return sum(sizes) <= SPLIT_ENTRIES * self.data.cost.entries

    @property
    def first_split_row(self) -> int:
        """The splitting's earlier rows are copies of the coefficients."""
        return self.outline.width

    def of_columns(self, kind: int) -> Array:
        """That row of the entrywise terms' table, which is the same for all the outputs."""
        row = np.broadcast_to(self.outline.entries.brief[kind], self.outline.width)
        return row[: self.outline.size : self.data.outputs]

    @cached_property
    def _squares(self) -> Array:
        """Each column's uncentred mean square; zero for one whose part the intercept takes."""
        rows = self.data.rows
        return (rows.mean_squares + rows.layout.pack(rows.center**2)) * rows.live

    @cached_property
    def _penalised(self) -> Array:
        return np.append(self.of_columns(0) + self.of_columns(1) > 0, False) & (self._squares > 0)

    @property
    def _unit(self) -> float:
        """The stiffness of a squared length of 1."""
        return self.data.heaviest_share * self.data.curvature_scale

    @cached_property
    def stiffness(self) -> float:
        """That of the penalty's own curvature. For an L1 term, it is the loss's on the rarest
        column that can enter, whose few entries times the usual slope add up to the weight."""
        data, columns = self.data, self._penalised[:-1]
        squares = self._squares[:-1][columns]
        if not len(squares):
            return np.inf
        entry = sqrt(squares.sum() * data.n / data.cost.entries)
        l1, ridge = self.of_columns(0)[columns], self.of_columns(1)[columns]
        curvatures = ridge + l1 * (entry / sqrt(data.t_variance or 1))
        return self._unit * float((squares / curvatures).sum())

    def metric(self, idle: Array | None, consensus: float) -> Metric:
        """Once it is known which columns are `idle` at zero, the rare ones among the others can
        have a far smaller rho. It is their centres that are slow."""
        squares, penalised = self._squares, self._penalised
        ridge, rho = np.append(self.of_columns(1), 0), np.zeros(len(squares))
        own = max(self.stiffness, LEAST_STIFFNESS)
        stiffness = LEAST_STIFFNESS * (own / LEAST_STIFFNESS) ** GROWTH
        length = stiffness / self._unit
        if self.stiffness <= LEAST_STIFFNESS and not self.of_columns(0).any():
            length = self.stiffness / self._unit
        else:
            level: Any = _light_sum(squares[penalised])
            if idle is not None:
                roots = np.sqrt(squares)
                busy = roots * (_light_sum(roots[penalised & ~idle]) / BUSY_SHARE)
                level = np.where(idle, level, np.minimum(busy, level))
            rho = np.maximum(np.maximum(level, squares / COLUMN_SHARE) / length - ridge, 0)
        free = (squares > 0) & ~penalised
        rho[free] = np.maximum(
            rho[free], squares[free] * np.count_nonzero(free) / (FREE_SHARE * length)
        )
        if self.data.store.shard_count > 1:
            # Shards agree on a common column only slowly, unless its metric nears its curvature,
            # and then its centre is slow. As in ADMM, a multiple of the geometric mean is best.
            metric = np.sqrt((ridge + rho) * squares * self.data.curvature_scale)
            rho = np.maximum(rho, consensus * metric - ridge)
        rho[squares == 0] = 0
        inverse = np.divide(1, ridge + rho, out=np.zeros(len(rho)), where=squares > 0)
        # Any metric will do for an empty column, and the kernel is quickest if all have the same.
        inverse[:-1][self.data.rows.magnitudes == 0] = inverse[penalised.argmax()]
        root = sqrt(stiffness / own)  # Nesterov's momentum for that condition number
        most = MOST_MOMENTUM if self.data.loss.smooth else MOST_KINKED_MOMENTUM
        return Metric(inverse, rho, min((1 - root) / (1 + root), most))


def _is_compiled(block: Block) -> bool:
    return block.design.compiled


def _light_sum(squares: Array) -> float:
    """The sum of the squares, without those that are each over their share of it."""
    while (heavy := squares > COLUMN_SHARE * squares.sum()).any():
        squares = squares[~heavy]
    return float(squares.sum())


def patience_with_sweeps(model: Model, strength: float, points: int) -> float:
    """The passes that sweeps of the columns may spend on one model, before epochs take over."""
    data = model.data
    if data.cost.entries < FEWEST_WITHOUT_A_RIDGE or not data.cost.is_sparse:
        return np.inf
    epochs = Epochs(model.scaled(strength))
    if not epochs.passes:
        return np.inf
    # Rows of nearly one length come from factors. Once their rare levels enter, whole factors do,
    # and those are collinear.
    longest = data.store.whole().design.compiled_rows().longest
    if points == 1 and data.cost.entries > FULL_ROWS * data.n * longest and epochs.stiffness > 1:
        return 0
    return PASSES_PER_STIFFNESS * max(epochs.stiffness, LEAST_STIFFNESS)
