"""x1 steps that minimise a sampled tangent of the loss, plus a proximal term."""

from math import ceil

import numpy as np
import scipy.linalg

from prsmcore._base import CallbackSolver, Diagonal, LinearSolver
from prsmcore._checks import Array
from prsmcore._loop import Step

from ...._base.limits import require_square
from ...._base.linalg import is_diagonal
from .stochastic import Stochastic

FEWEST_BATCHES = 100  # in an epoch, so that its Python does not dominate small data
LARGEST_BATCH = 20  # rows; more would no longer lengthen the step
BLOW_UP = 100  # times the first loss: noise never explains such a rise
DAMPING_GROWTH = 4  # after a blow-up
EIGH_COPIES = 4  # the matrix, its vectors and LAPACK's workspace


class Linearized(Stochastic):
    accepts = ("step", "inner_steps", "batch_size")

    def prepare(self) -> None:
        super().prepare()
        loss = self.at_x1.loss
        self.ceiling = loss + BLOW_UP * max(loss, self.data.curvature_scale)
        self.spectrum: tuple[float, Array, Array] | None = None

    def solver(self, shift: float) -> LinearSolver:
        """The solver of A' rho A + S + shift units, ready for further shifts."""
        c, C = self.augmented_curvature()
        if C is None or is_diagonal(C):
            diagonal = self.scalar_curvature(c) if C is None else C.diagonal()
            return Diagonal(diagonal + shift * self.units, self.units)
        if self.spectrum is None or self.spectrum[0] != self.beta:
            require_square(self.splitting.size, EIGH_COPIES, "a decaying step with this S")
            values, vectors = scipy.linalg.eigh(C.toarray())
            self.spectrum = (self.beta, values, vectors)
        _, values, vectors = self.spectrum
        return CallbackSolver(
            lambda v, more: vectors @ (v @ vectors / (values + shift + more)), len(values)
        )

    def batches(self, size: int) -> Array:
        """An epoch's rows."""
        count = self.settings.inner_steps or max(ceil(self.data.n / size), FEWEST_BATCHES)
        return self.sampler.draw(count * size).reshape(count, size)

    def accept(self) -> bool:
        """Only a blow-up is undone: these methods do not descend monotonically."""
        trial = self.f.evaluate(self.state.x1.copy())
        if trial.loss <= self.ceiling or self.settings.step:
            self.keep(trial)
            return True
        self.damping *= DAMPING_GROWTH
        return False


class SampledStep(Linearized):
    """Algorithms 1 and 2: one sampled gradient, and the step eta_k = step / sqrt(k)."""

    max_iter = 200
    max_rho_factor = 1.0  # noise decides which rows are active

    def x1_step(self) -> tuple[Step, int]:
        data, sampler = self.data, self.sampler
        smoothness = sampler.weigh(None if data.loss.max_curvature < np.inf else self.predictor)
        # The default starts at 1 / smoothness, and its decay sets in after p steps.
        delay = 0 if self.settings.step else int(data.live.sum())
        step = self.settings.step or np.sqrt(delay + 1) / (self.damping * smoothness)
        batches = self.batches(self.settings.batch_size or 1)

        no_control = sampler.no_control(self.splitting.size)
        decay = 1 / step, self.steps + delay
        return sampler.batch_step(self.solver(0), batches, no_control, *decay), len(batches)

    def accept(self) -> bool:
        with self.f.budget.uncounted():  # the method itself needs no snapshot
            return super().accept()


class MiniBatchStep(Linearized):
    """SVRG-ADMM: one mini-batch SVRG gradient, and a constant step."""

    max_iter = 3000

    def x1_step(self) -> tuple[Step, int]:
        sampler, settings = self.sampler, self.settings
        size = settings.batch_size or int(np.clip(self.data.n // FEWEST_BATCHES, 1, LARGEST_BATCH))
        smoothness = sampler.weigh(self.predictor)
        if not settings.step and self.steps == 0:
            self.top = sampler.top_eigenvalue(self.at_x1, self.units) / smoothness
        step = settings.step or 1 / (self.damping * smoothness * (self.top + 1 / size))
        solver = self.solver(1 / step)
        batches = self.batches(size)
        control = sampler.control_variate(self.at_x1, self.predictor)
        return sampler.batch_step(solver, batches, control), len(batches)
