"""x1 steps that minimise a sampled tangent of the loss, plus a proximal term."""

from math import ceil

import numpy as np
import scipy.linalg

from prsmcore._checks import Array
from prsmcore._metrics import CallbackMetric, Diagonal, Metric
from prsmcore._steps import Step

from .._data import Snapshot
from .._limits import require_square
from .stochastic import Stochastic


class Linearized(Stochastic):
    accepts = ("step", "inner_steps", "batch_size")

    def prepare(self) -> None:
        super().prepare()
        self.ceiling = self.snapshot.loss + 100 * max(abs(self.snapshot.loss), self.data.curvature)
        self.spectrum: tuple[float, Array, Array] | None = None

    def metric(self, shift: float) -> Metric:
        """A' rho A + S + shift units, ready for further shifts."""
        c, C = self.curvature()
        if C is None or np.count_nonzero(C.diagonal()) == C.nnz:
            diagonal = self.diagonal_curvature(c) if C is None else C.diagonal()
            return Diagonal(diagonal + shift * self.units, self.units)
        if self.spectrum is None or self.spectrum[0] != self.beta:
            require_square(self.splitting.size, 4, "a decaying step with this S")
            values, vectors = scipy.linalg.eigh(C.toarray())
            self.spectrum = self.beta, values, vectors
        _, values, vectors = self.spectrum
        return CallbackMetric(
            lambda v, more: vectors @ (v @ vectors / (values + shift + more)), len(values)
        )

    def batches(self, size: int) -> Array:
        """An epoch's rows."""
        count = self.settings.inner_steps or max(ceil(self.data.n / size), 100)
        return self.sampler.draw(count * size).reshape(count, size)

    def accept(self) -> bool:
        """Only a blow-up is undone: these methods do not descend monotonically."""
        trial = self.data.evaluate(self.state.x1.copy())
        if trial.loss <= self.ceiling or self.settings.step:
            self.keep(trial)
            return True
        self.damping *= 4
        return False


class SampledStep(Linearized):
    """Algorithms 1 and 2: one sampled gradient, and the step eta_k = step / sqrt(k)."""

    max_iter = 200
    stiffest = 1.0  # noise decides what is pinned

    def x1_step(self) -> tuple[Step, int]:
        data, sampler, zeros = self.data, self.sampler, np.zeros(self.splitting.size)
        smoothness = sampler.weigh(None if data.loss.bound < np.inf else self.margins)
        # The default starts at 1 / smoothness, and its decay sets in after p steps.
        delay = 0 if self.settings.step else int(data.live.sum())
        step = self.settings.step or np.sqrt(delay + 1) / (self.damping * smoothness)
        batches, offset = self.batches(self.settings.batch_size or 1), sampler.block.offset
        margins = np.zeros(data.n) if offset is None else offset
        no_control = Snapshot(zeros, 0, zeros, 0), margins, np.zeros(data.n)
        decay = 1 / step, self.steps + delay
        return sampler.batch_step(self.metric(0), batches, *no_control, *decay)

    def accept(self) -> bool:
        self.watching += 1
        return super().accept()


class MiniBatchStep(Linearized):
    """SVRG-ADMM: one mini-batch SVRG gradient, and a constant step."""

    max_iter = 3000

    def x1_step(self) -> tuple[Step, int]:
        sampler = self.sampler
        size = self.settings.batch_size or int(np.clip(self.data.n // 100, 1, 20))
        smoothness = sampler.weigh(self.margins)
        if not self.settings.step and self.steps == 0:
            self.top = sampler.top_eigenvalue(self.snapshot, self.units) / smoothness
        step = self.settings.step or 1 / (self.damping * smoothness * (self.top + 1 / size))
        control = self.snapshot, self.margins, sampler.slopes(self.margins)
        return sampler.batch_step(self.metric(1 / step), self.batches(size), *control)
