"""Draws rows in proportion to their curvature, which lets a step be 1 / (mean curvature)."""

import numpy as np

from prsmcore import _passes
from prsmcore._checks import Array
from prsmcore._steps import BatchStep, Metric, Step

from .._data import Data, Snapshot


class Sampler:
    def __init__(self, data: Data, rng: np.random.Generator, uniform: bool = False) -> None:
        self.data, self.rng, self.uniform = data, rng, uniform
        self.block = data.store.whole()
        weights = self.block.weights
        self.weights = (np.ones(data.n) if weights is None else weights) / data.weight
        self.factors = np.empty(data.n)  # make a drawn row's gradient an unbiased estimate

    def balanced_units(self) -> Array:
        """Squared column units for stochastic steps: standard deviation times largest entry.

        Unit variance would let the rows that hold a rare feature dominate the row norms.
        """
        data = self.data
        data.passes += 1
        deviation = np.sqrt(data.spread[:-1])
        extent = np.maximum(_passes.extents(self.block.X, data.center), deviation)
        units = deviation ** (2 - POWER) * extent**POWER
        typical_norm = np.sum(data.spread[:-1] / np.where(units > 0, units, 1))
        return np.append(units, data.intercept * max(1, 10 / (typical_norm or 10)))

    def measure(self, units: Array) -> None:
        """Takes the rows' norms in these squared units."""
        data = self.data
        data.passes += 1
        scale = data.live[:-1] / np.sqrt(units[: data.p])
        self.norms = _passes.row_norms(self.block.X, data.center, scale)
        self.norms += data.intercept / units[data.p]

    def weigh(self, snapshot: Snapshot | None) -> float:
        """Sets the probabilities, and returns the smoothness of a drawn row's weighted loss.

        Without a snapshot, it assumes the largest curvature that the loss can have.
        """
        data, block = self.data, self.block
        curvatures: Array | float = data.loss.bound
        if snapshot is not None and not data.loss.quadratic:
            self.margins = data.margins(snapshot.x)
            _, self.slopes, local = data.loss.kernel.derivatives(self.margins, block.y, CAUTION)
            local = np.where(self.weights > 0, local, 0)
            # The floor covers rows whose curvature grows during the epoch.
            curvatures = np.minimum(local + FLOOR * (self.weights @ local), data.loss.bound)
        elif snapshot is not None:
            self.margins = data.margins(snapshot.x)
            self.slopes = self.margins - block.y
        smoothness = self.weights * curvatures * self.norms
        if self.uniform:
            self.sizes, self.factors[:] = np.ones(data.n), self.weights * data.n
            return float(smoothness.max()) * data.n or 1.0
        total = float(smoothness.sum()) or 1.0
        self.sizes = smoothness + 0.05 * total * self.weights
        self.factors[:] = self.weights * self.sizes.sum() / np.where(self.sizes > 0, self.sizes, 1)
        return 1.05 * total

    def draw(self, count: int) -> Array:
        """`count` rows in random order. Unless uniform, each comes almost exactly its due times."""
        self.data.passes += count / self.data.n
        if self.uniform or not count:
            return self.rng.integers(self.data.n, size=count)
        spacing = self.sizes.sum() / count
        rows = np.repeat(*_passes.systematic_sample(self.sizes, spacing, self.rng.uniform(0.01, 0.99)))
        self.rng.shuffle(rows)
        return np.resize(rows, count)

    def top_eigenvalue(self, snapshot: Snapshot, units: Array) -> float:
        """Of the Hessian relative to diag(units), by a few power steps and a margin."""
        v, value = snapshot.gradient / units + 1e-3 * self.rng.standard_normal(len(units)), 0.0
        for _ in range(4):
            v = self.data.product(snapshot.x, v / (np.sqrt((v * units) @ v) or 1), CAUTION) / units
            value = float(np.sqrt((v * units) @ v))
        return 1.2 * value

    def svrg_step(self, snapshot: Snapshot, metric: Metric, batches: Array) -> tuple[Step, int]:
        """Mini-batch SVRG steps from the snapshot that was last weighed, and their number."""
        data, block = self.data, self.block
        rows = block.X, data.loss.kernel, block.y, data.center, data.intercept
        anchor = snapshot.x, snapshot.gradient, self.margins, self.slopes
        return BatchStep(*rows, metric, batches, self.factors, *anchor), len(batches)


POWER, CAUTION, FLOOR = 1.0, 0.1, 0.5
