"""The paper's stochastic x1 steps."""

from math import ceil
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from prsmcore._checks import Array
from prsmcore._rows import Rows
from prsmcore._steps import BatchStep, CallbackMetric, CallbackStep, Diagonal, Metric, Step
from prsmcore._svrg import Epoch

from .._limits import require_square
from .._splitting import largest_eigenvalue
from .sampling import Sampler
from .uniform import Uniform

LONGEST_RUN = 4_000_000  # steps whose rows are drawn at once


class Stochastic(Uniform):
    """Unless the caller gives S, it is c units - A' rho A with the least c that keeps it
    semidefinite, so that A' rho A + S is diagonal."""

    def prepare(self) -> None:
        self.sampler = Sampler(self.data, self.rng, uniform=self.settings.step is not None)
        self.damping = 1.0  # divides the default step, and grows when that proves too long
        super().prepare()
        self.sampler.measure(self.units)
        self.coupling = largest_eigenvalue(self.splitting.A, self.scales, self.units)
        self.snapshot = self.point
        if not np.array_equal(self.point.x, self.state.x1):
            self.snapshot = self.data.evaluate(self.state.x1.copy())

    def column_units(self) -> Array:
        return self.sampler.balanced_units()

    def curvature(self) -> tuple[float, Any]:
        """The largest eigenvalue c of A' rho A + S, and that matrix unless it is just c units."""
        if self.S is None:
            return self.beta * self.coupling, None
        if (self.splitting.lengths.astype(float) ** 2).sum() > 1e8:
            require_square(self.splitting.size, 4, "a given S beside these long rows of A")
        C = self.splitting.gram(self.rho) + self.S
        diagonal = np.delete(C.diagonal(), self.data.p)
        top = float(diagonal.max())
        if abs(C - sp.diags(np.insert(np.full(len(diagonal), top), self.data.p, 0))).max() <= 1e-14 * top:
            return top, None
        return float(abs(C).sum(axis=1).max()), sp.csr_matrix(C)

    def diagonal_curvature(self, c: float) -> Array:
        diagonal = c * self.units
        diagonal[self.data.p] = 0  # no row touches the intercept
        return diagonal


class EpochStep(Stochastic):
    """Algorithm 3: each x1 step is an epoch of SVRG."""

    accepts = ("step", "inner_steps", "schedule")
    max_iter = 2000

    def prepare(self) -> None:
        super().prepare()
        data, block = self.data, self.sampler.block
        self.root = np.sqrt(self.units)
        scale = data.live[:-1] / self.root[: data.p]
        ones = data.intercept / self.root[data.p]
        arrays = block.y, block.offset, self.sampler.factors, data.center, scale
        self.epoch = Epoch(block.X, data.loss.kernel, *arrays, ones)

    def x1_step(self) -> tuple[Step, int]:
        return CallbackStep(self._run_epoch, self.splitting.size), 1

    def _schedule(self, smoothness: float, c: float, mu: Array) -> tuple[float, int]:
        """The step, and the number M of inner iterates."""
        settings, data = self.settings, self.data
        if settings.schedule == "paper":
            # M_k = C^2 + C_k^2 and eta_k = 1 / (M_k (k + 1)^2), with C = p (nu + beta + sigma_S)
            nu = data.loss.bound * self.sampler.norms.max() if data.loss.bound < np.inf else smoothness
            M = settings.inner_steps or ceil((data.p * (nu + c)) ** 2 + mu @ mu)
            if M > 25 * LONGEST_RUN:
                raise ValueError(
                    f"the paper's schedule takes {M:.1e} inner steps an iteration here; "
                    "set inner_steps to keep its step sizes with shorter epochs"
                )
            return (settings.step or 1 / M) / (self.rounds + 1) ** 2, M
        step = settings.step or STEP / (self.damping * (smoothness + c))
        # The slowest direction contracts by step * c, so few rows call for more than one epoch.
        longest = min(max(LONG * data.n, 1e6 * data.n / (data.entries + 20 * data.n)), LONGEST_RUN)
        M = max(min(REACH / (step * c + 1e-300), longest), SHORT * data.n, 20)
        return step, settings.inner_steps or int(M)

    def _run_epoch(self, x1: Array, force: Array) -> Array:
        settings, here = self.settings, self.snapshot
        smoothness, (c, C) = self.sampler.weigh(here), self.curvature()
        mu = (here.gradient + force) / self.root
        step, M = self._schedule(smoothness, c, mu)
        arguments = x1 * self.root, mu, self.sampler.draw(M - 1), step
        first = 0 if settings.as_written else M // 2  # the early iterates only hold the mean back
        if C is None:
            e = self.epoch.run_scalar(*arguments, c, first) / self.root
        else:
            e = self.epoch.run_matrix(*arguments, Rows(C), first) / self.root

        self.trial = self.data.evaluate(x1 + e)
        bend = e @ (self.diagonal_curvature(c) * e if C is None else C @ e) / 2
        rise = self.trial.loss - here.loss + force @ e + bend
        self.sound = rise <= 1e-12 * abs(here.loss) + 0.1 * abs((here.gradient + force) @ e)
        return self.trial.x if self.sound or settings.step else x1

    def accept(self) -> bool:
        """An epoch must not raise the function that it minimises."""
        if self.sound or self.settings.step:
            self.snapshot, self.damping = self.trial, max(1.0, self.damping / 1.1)
            return True
        self.damping *= 2
        return False


class Linearized(Stochastic):
    """Each x1 step minimises a sampled tangent of the loss, plus a proximal term."""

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
            self.spectrum = (self.beta, *scipy.linalg.eigh(C.toarray()))
        _, values, vectors = self.spectrum
        return CallbackMetric(
            lambda v, more: vectors @ (v @ vectors / (values + shift + more)), len(values)
        )

    def batches(self, size: int, epochs: float) -> Array:
        count = self.settings.inner_steps or max(ceil(epochs * self.data.n / size), 20)
        return self.sampler.draw(count * size).reshape(count, size)

    def accept(self) -> bool:
        """Only a blow-up is undone: these methods do not descend monotonically."""
        trial = self.data.evaluate(self.state.x1.copy())
        if trial.loss <= self.ceiling or self.settings.step:
            self.snapshot = trial
            return True
        self.damping *= 4
        return False


class SampledStep(Linearized):
    """Algorithms 1 and 2: one sampled gradient, and the step eta_k = step / sqrt(k)."""

    max_iter = 200

    def x1_step(self) -> tuple[Step, int]:
        data, sampler, zeros = self.data, self.sampler, np.zeros(self.splitting.size)
        smoothness = sampler.weigh(None if data.loss.bound < np.inf else self.snapshot)
        step = self.settings.step or DECAYING / (self.damping * smoothness)
        if not data.loss.classifies and not self.settings.step:
            step /= DECAYING / 2  # unbounded slopes make a long first step explode
        batches, block = self.batches(self.settings.batch_size or 1, 1), sampler.block
        offset = np.zeros(data.n) if block.offset is None else block.offset
        return BatchStep(
            block.X, data.loss.kernel, block.y, data.center, data.intercept, self.metric(0),
            batches, sampler.factors, zeros, zeros, offset, np.zeros(data.n), 1 / step, self.steps,
        ), len(batches)  # fmt: skip

    def accept(self) -> bool:
        self.watching += 1
        return super().accept()


class MiniBatchStep(Linearized):
    """SVRG-ADMM: one mini-batch SVRG gradient, and a constant step."""

    max_iter = 2000

    def x1_step(self) -> tuple[Step, int]:
        data, sampler = self.data, self.sampler
        size = self.settings.batch_size or int(np.clip(data.n // 100, 1, BATCH))
        smoothness = sampler.weigh(self.snapshot)
        if not self.settings.step and self.rounds == 0:
            self.top = sampler.top_eigenvalue(self.snapshot, self.units) / smoothness
        step = self.settings.step or 1 / (self.damping * smoothness * (self.top + 1 / size))
        return sampler.svrg_step(self.snapshot, self.metric(1 / step), self.batches(size, 1))


STEP, LONG, SHORT, REACH, DECAYING, BATCH = 1.0, 4, 0.5, 1.0, 10.0, 20
