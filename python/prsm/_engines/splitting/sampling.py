"""Draws rows in proportion to their curvature, which lets a step be 1 / (mean curvature)."""

from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from prsmcore import _rows
from prsmcore._base import LinearSolver
from prsmcore._checks import Array
from prsmcore._loop import BatchStep, Step
from prsmcore._rows import OutputRows, ScalarRows
from prsmcore._svrg import Epoch, OutputsEpoch

from ..._base.floats import TINY
from ..._base.linalg import power_estimate
from ..._model import DataFit, OutputsDataset, Snapshot

MAJORANT_WEIGHT = 0.1  # the predictor moves during an epoch
UNIFORM_SHARE = 0.05  # of the draws: bounds the factor of a row that has little curvature now
PHASE_MARGIN = 0.01  # keeps rounding from adding or losing the last draw
POWER_STEPS = 5  # each is a pass
POWER_MARGIN = 1.2  # for what so few steps miss


class ControlVariate(NamedTuple):
    """SVRG's: a snapshot, with every row's predictor and slope there."""

    snapshot: Snapshot
    predictor: Array
    slopes: Array


class Sampler:
    def __init__(self, f: DataFit, rng: np.random.Generator, uniform: bool = False) -> None:
        """Refuses data whose single rows are out of reach."""
        self.f = f
        self.data = data = f.data
        self.rng = rng
        self.uniform = uniform
        self.block = data.store.whole()
        self.rows = self.block.design.compiled_rows()
        self.weights = self.block.sample_weights() / data.weight

    def balanced_units(self) -> Array:
        """Squared units of the fitted variables for stochastic steps: the mean square, raised for
        a rare column, whose few rows would otherwise dominate the row norms."""
        data = self.data
        rarity = data.n / np.maximum(self.block.design.entries_by_column(), 1)
        return data.mean_squares * data.layout.pack(np.sqrt(rarity), 1)

    def measure(self, units: Array) -> None:
        """Takes the rows' norms in these squared units."""
        data, layout = self.data, self.f.layout
        self.norms = self.f.row_norms(layout.coef(data.live) / np.sqrt(layout.coef(units)))
        self.norms += data.intercept / layout.intercept(units)

    def weigh(self, predictor: Array | None) -> float:
        """Sets the probabilities, and returns the smoothness of a drawn row's weighted loss.

        Without a predictor, it assumes the largest curvature that the loss can have.
        """
        loss, n = self.data.loss, self.data.n
        self.stock = np.empty(0, np.int64)
        curvatures: Array | float = loss.max_curvature
        if predictor is not None and not loss.quadratic:
            local = loss.curvatures(predictor, self.block.y, MAJORANT_WEIGHT)
            local[self.weights == 0] = 0
            curvatures = np.minimum(local + self.weights @ local / 2, loss.max_curvature)
        smoothness = self.weights * curvatures * self.norms
        if self.uniform:
            self.factors = self.weights * n
            return float(smoothness.max()) * n or 1.0
        total = float(smoothness.sum()) or 1.0
        self.sizes = smoothness + UNIFORM_SHARE * total * self.weights
        # A drawn row's gradient, times its factor, is an unbiased estimate of the mean gradient.
        self.factors = self.weights * self.sizes.sum() / (self.sizes + TINY)
        return (1 + UNIFORM_SHARE) * total

    def draw(self, count: int) -> Array:
        """`count` rows in random order. Unless uniform, each comes almost exactly its due times."""
        n = self.data.n
        self.f.budget.spend(count / n)
        if self.uniform:
            return self.rng.integers(n, size=count)
        if len(self.stock) < count:
            size = count * max(1, n // count)  # one walk serves several short epochs
            spacing = self.sizes.sum() / size
            phase = self.rng.uniform(PHASE_MARGIN, 1 - PHASE_MARGIN)
            self.stock = np.repeat(*_rows.systematic_sample(self.sizes, spacing, phase))
            self.rng.shuffle(self.stock)
        rows = self.stock[:count]
        self.stock = self.stock[count:]
        return rows if len(rows) == count else np.resize(rows, count)

    def control_variate(self, snapshot: Snapshot, predictor: Array) -> ControlVariate:
        return ControlVariate(snapshot, predictor, self.data.loss.slopes(predictor, self.block.y))

    def no_control(self, size: int) -> ControlVariate:
        """The one that makes SVRG's estimate plain SGD's."""
        origin = np.zeros(size)
        predictor = self.f.predictor(origin)
        return ControlVariate(Snapshot(origin, 0, origin, 0), predictor, np.zeros_like(predictor))

    def epoch(self, root: Array) -> Any:
        """The kernel of Algorithm 3, in variables that are `root` times the plain ones."""
        data, layout = self.data, self.f.layout
        scale = layout.coef(data.live) / layout.coef(root)
        ones = data.intercept / layout.intercept(root)
        rows = self.rows, data.loss.kernel, self.block.y
        return Epoch(*rows, self.f.budget.meter, data.center, scale, ones)

    def top_eigenvalue(self, snapshot: Snapshot, units: Array) -> float:
        """The Hessian's largest eigenvalue, relative to diag(units)."""
        times = partial(self.f.gram_times, self.f.curvatures(snapshot.x, MAJORANT_WEIGHT))
        return POWER_MARGIN * power_estimate(times, units, self.rng, POWER_STEPS)

    def batch_step(
        self,
        solver: LinearSolver,
        batches: Array,
        control: ControlVariate,
        decay: float = 0.0,
        earlier: int = 0,
    ) -> Step:
        """One x1 step for each mini-batch."""
        snapshot, predictor, slopes = control
        anchor = snapshot.x, snapshot.gradient, predictor, slopes
        return BatchStep(self.batch_rows, solver, batches, self.factors, *anchor, decay, earlier)

    @cached_property
    def batch_rows(self) -> Any:
        data = self.data
        return ScalarRows(self.rows, data.center, data.loss.kernel, self.block.y, data.intercept)


class OutputsSampler(Sampler):
    """Samples rows with several outputs."""

    data: OutputsDataset

    @cached_property
    def batch_rows(self) -> OutputRows:
        data, plain = self.data, self.data.rows
        targets = data.loss.targets(self.block.y, data.outputs)
        live = plain.layout.coef(plain.live).astype(float)
        return OutputRows(self.rows, plain.center, live, targets, data.p, data.loss.couples)

    def balanced_units(self) -> Array:
        return self.data.mean_squares

    def measure(self, units: Array) -> None:
        data, plain = self.data, self.data.rows
        least = np.minimum.reduceat(data.layout.coef(units), np.arange(0, data.p, data.outputs))
        scale = plain.layout.coef(plain.live) / np.sqrt(plain.layout.coef(least))
        self.norms = DataFit(plain, plain.layout, self.f.budget).row_norms(scale)
        self.norms += data.has_intercept / least[-1]

    def epoch(self, root: Array) -> Any:
        slopes = partial(self.data.loss.slopes, y=self.block.y)
        return OutputsEpoch(self.batch_rows, root, slopes, self.f.budget.meter)


def sampler_for(f: DataFit, rng: np.random.Generator, uniform: bool = False) -> Sampler:
    return (OutputsSampler if f.data.outputs > 1 else Sampler)(f, rng, uniform)
