"""Algorithm 3: each x1 step is an epoch of SVRG."""

from math import ceil

import numpy as np
import scipy.sparse as sp

from prsmcore._checks import Array
from prsmcore._rows import Rows
from prsmcore._steps import CallbackStep, Step
from prsmcore._svrg import Epoch

from .stochastic import Stochastic
from .uniform import Uniform

LONGEST_EPOCH = 100_000_000  # its rows are drawn at once


class EpochStep(Stochastic):
    accepts = ("step", "inner_steps", "schedule")
    max_iter = 3000

    def prepare(self) -> None:
        super().prepare()
        if not self.settings.as_written and self.data.entries > 100_000:
            self.iterations = self.adapt_every  # judging a point costs as much as an iteration

    def rescale(self) -> None:
        super().rescale()
        data, block = self.data, self.sampler.block
        self.root = np.sqrt(self.units)
        scale, ones = data.live[:-1] / self.root[: data.p], data.intercept / self.root[data.p]
        self.epoch = Epoch(block.X, data.loss.kernel, block.y, data.center, scale, ones)
        # Where a step can afford to multiply by A' rho A, S = 0 converges far faster.
        self.coupled, splitting = None, self.splitting
        work = (splitting.lengths.astype(float) ** 2).sum() + 4 * splitting.size
        affordable = work < 10_000 + 5 * data.entries / data.n
        if self.S is None and not splitting.separable and affordable:
            inverse = sp.diags(1 / self.root)
            self.coupled = sp.csr_matrix(inverse @ splitting.gram(self.scales) @ inverse)
            self.stiffest = Uniform.stiffest
        self.weighed_at = np.nan  # the mean curvature when the probabilities were set

    def x1_step(self) -> tuple[Step, int]:
        return CallbackStep(self._run_epoch, self.splitting.size), 1

    def _schedule(self, c: float, mu: Array) -> tuple[float, int]:
        """The step, and the number M of inner iterates."""
        settings, data = self.settings, self.data
        if settings.schedule == "paper":
            # M_k = C^2 + C_k^2 and eta_k = 1 / (M_k (k + 1)^2), with C = p (nu + beta + sigma_S)
            nu = min(data.loss.bound * self.sampler.norms.max(), data.n * self.smoothness)
            M = settings.inner_steps or ceil((data.p * (nu + c)) ** 2 + mu @ mu)
            if M > LONGEST_EPOCH:
                raise ValueError(
                    f"the paper's schedule takes {M:.1e} inner steps an iteration here; "
                    "set inner_steps to keep its step sizes with shorter epochs"
                )
            return (settings.step or 1 / M) / (self.steps + 1) ** 2, M
        step = settings.step or 1 / (self.damping * (self.smoothness + c))
        # The slowest direction contracts by step * c, so few rows call for more than one epoch.
        longest = max(4 * data.n, 1e6 * data.n / (data.entries + 20 * data.n))
        M = max(
            min(1 / (step * (c if self.coupled is None else 0.3 * self.beta) + 1e-300), longest),
            data.n / 5,
            20,
        )
        return step, settings.inner_steps or int(M)

    def _run_epoch(self, x1: Array, force: Array) -> Array:
        settings, here = self.settings, self.snapshot
        if not abs(here.curvature - self.weighed_at) <= 0.1 * here.curvature or self.damping > 1:
            self.smoothness, self.weighed_at = self.sampler.weigh(self.margins), here.curvature
            self.epoch.factors[:] = self.sampler.factors
        self.epoch.margins[:] = self.margins
        (c, C), mu = self.curvature(), (here.gradient + force) / self.root
        if self.coupled is not None:
            C = self.beta * self.coupled
        step, M = self._schedule(c, mu)
        rows = self.sampler.draw(M - 1)
        first = 0 if settings.as_written else M // 2  # the early iterates only hold the mean back
        if C is None:
            move = self.epoch.run_scalar(mu, rows, step, c, first)
        else:
            move = self.epoch.run_matrix(mu, rows, step, Rows(C), first)
        e = move / self.root

        # An epoch must not raise the function that it minimises.
        trial = self.data.evaluate(x1 + e)
        bend = (e @ (self.diagonal_curvature(c) * e) if C is None else move @ (C @ move)) / 2
        rise = trial.loss - here.loss + force @ e + bend
        slack = self.data.rounding(here) + 0.1 * abs((here.gradient + force) @ e)
        self.sound = bool(rise <= slack or settings.step)
        self.damping = max(1.0, self.damping / 1.1) if self.sound else 2 * self.damping
        if self.sound:
            self.keep(trial)
        return self.snapshot.x

    def accept(self) -> bool:
        return self.sound
