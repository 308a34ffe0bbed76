"""Draws rows in proportion to their curvature, which lets a step be 1 / (mean curvature)."""

import numpy as np

from prsmcore import _passes
from prsmcore._checks import Array
from prsmcore._metrics import Metric
from prsmcore._steps import BatchStep, Step

from .._data import Data, Snapshot

CAUTION = 0.1  # curvatures lean this far towards their majorant, as the margins move in an epoch


class Sampler:
    def __init__(self, data: Data, rng: np.random.Generator, uniform: bool = False) -> None:
        self.data, self.rng, self.uniform = data, rng, uniform
        self.block = data.store.whole()
        weights = self.block.weights
        self.weights = (np.ones(data.n) if weights is None else weights) / data.weight

    def balanced_units(self) -> Array:
        """Squared column units for stochastic steps: the variance, raised for a rare column, whose
        few rows would otherwise dominate the row norms. The intercept comes last."""
        data = self.data
        units = spread = data.spread[:-1]
        if data.sparse:
            units = spread * np.sqrt(
                data.n / np.maximum(_passes.entries_by_column(self.block.X), 1)
            )
        typical_norm = np.sum(spread / np.where(units > 0, units, 1))
        return np.append(units, data.intercept * max(1, 10 / (typical_norm or 10)))

    def measure(self, units: Array) -> None:
        """Takes the rows' norms in these squared units."""
        data = self.data
        data.passes += 1
        self.norms = data.row_norms(data.live[:-1] / np.sqrt(units[: data.p]))
        self.norms += data.intercept / units[data.p]

    def weigh(self, margins: Array | None) -> float:
        """Sets the probabilities, and returns the smoothness of a drawn row's weighted loss.

        Without margins, it assumes the largest curvature that the loss can have.
        """
        data, self.stock = self.data, np.empty(0, np.int64)
        curvatures: Array | float = data.loss.bound
        if margins is not None and not data.loss.quadratic:
            local = data.loss.kernel.curvatures(margins, self.block.y, CAUTION)
            local[self.weights == 0] = 0
            curvatures = np.minimum(local + self.weights @ local / 2, data.loss.bound)
        smoothness = self.weights * curvatures * self.norms
        if self.uniform:
            self.factors = self.weights * data.n
            return float(smoothness.max()) * data.n or 1.0
        total = float(smoothness.sum()) or 1.0
        self.sizes = smoothness + 0.05 * total * self.weights
        # A drawn row's gradient, times its factor, is an unbiased estimate of the mean gradient.
        self.factors = self.weights * self.sizes.sum() / (self.sizes + 1e-300)
        return 1.05 * total

    def draw(self, count: int) -> Array:
        """`count` rows in random order. Unless uniform, each comes almost exactly its due times."""
        self.data.passes += count / self.data.n
        if self.uniform:
            return self.rng.integers(self.data.n, size=count)
        if len(self.stock) < count:
            size = count * max(1, self.data.n // count)  # one walk serves several short epochs
            spacing, phase = self.sizes.sum() / size, self.rng.uniform(0.01, 0.99)
            self.stock = np.repeat(*_passes.systematic_sample(self.sizes, spacing, phase))
            self.rng.shuffle(self.stock)
        rows, self.stock = self.stock[:count], self.stock[count:]
        return rows if len(rows) == count else np.resize(rows, count)

    def slopes(self, margins: Array) -> Array:
        return self.data.loss.kernel.slopes(margins, self.block.y)

    def top_eigenvalue(self, snapshot: Snapshot, units: Array) -> float:
        """Of the Hessian relative to diag(units), by a few power steps and a margin."""
        v, value = self.rng.standard_normal(len(units)) / np.sqrt(units), 0.0
        for _ in range(5):
            v = self.data.product(snapshot.x, v / (np.sqrt((v * units) @ v) or 1), CAUTION) / units
            value = float(np.sqrt((v * units) @ v))
        return 1.2 * value

    def batch_step(
        self,
        metric: Metric,
        batches: Array,
        snapshot: Snapshot,
        margins: Array,
        slopes: Array,
        decay: float = 0.0,
        earlier: int = 0,
    ) -> tuple[Step, int]:
        """Mini-batch steps whose control variate is taken at the snapshot, and their number."""
        data, block = self.data, self.block
        rows = block.X, data.loss.kernel, block.y, data.center, data.intercept
        anchor = snapshot.x, snapshot.gradient, margins, slopes
        return BatchStep(*rows, metric, batches, self.factors, *anchor, decay, earlier), len(
            batches
        )
