"""Algorithm 3: each x1 step is an epoch of SVRG."""

from math import ceil

import numpy as np
import scipy.sparse as sp

from prsmcore._checks import Array
from prsmcore._loop import CallbackStep, Step
from prsmcore._rows import Rows

from ...._base.floats import TINY
from .stochastic import Stochastic
from .uniform import FIRST_BETA, Uniform

LARGE_DATA = 100_000  # entries, from which judging a point costs as much as an iteration
# A step may multiply by A' rho A if that costs no more than these, in operations.
AFFORDABLE_PRODUCT = 10_000
AFFORDABLE_ROWS = 5
VECTOR_UPDATES = 4  # that such a step takes besides

# An epoch's steps: at least a share of n, for its snapshot to pay, and at most a few passes.
SHORTEST_SHARE = 5
SHORTEST_EPOCH = 20
LONGEST_PASSES = 4
FREE_WORK = 1e6  # entries' worth of steps, which hide behind an iteration's Python
STEP_OVERHEAD = 20  # of a step, in entries
LONGEST_PRINTED_EPOCH = 100_000_000  # its rows are drawn at once

REWEIGH = 0.1  # the change in the mean curvature that outdates the rows' probabilities
TOLERATED_RISE = 0.1  # of an epoch's first-order change, which its noise can explain
DAMPING_GROWTH = 2  # after an epoch that failed
DAMPING_DECAY = 1.1  # after one that did not: slow, as each failure wastes an epoch


class EpochStep(Stochastic):
    accepts = ("step", "inner_steps", "schedule")
    max_iter = 3000

    def prepare(self) -> None:
        super().prepare()
        if not self.settings.as_written and self.data.cost.entries > LARGE_DATA:
            self.iterations = self.adapt_every

    def rescale(self) -> None:
        super().rescale()
        data, splitting = self.data, self.splitting
        self.root = np.sqrt(self.units)
        self.epoch = self.sampler.epoch(self.root)
        self.weighed_at = np.nan  # the mean curvature when the probabilities were set

        # Where a step can afford to multiply by A' rho A, S = 0 converges far faster.
        self.gram = None
        work = splitting.gram_cost + VECTOR_UPDATES * splitting.size
        affordable = work < AFFORDABLE_PRODUCT + AFFORDABLE_ROWS * data.cost.row_entries(data.p)
        if self.S is None and not splitting.separable and affordable:
            inverse = sp.diags(1 / self.root)
            self.gram = sp.csr_matrix(inverse @ splitting.gram(self.scales) @ inverse)
            self.max_rho_factor = Uniform.max_rho_factor

    def x1_step(self) -> tuple[Step, int]:
        return CallbackStep(self._run_epoch, self.splitting.size), 1

    def accept(self) -> bool:
        return self.descended

    def _run_epoch(self, x1: Array, force: Array) -> Array:
        """Runs from x1. `force` is the gradient of the multiplier's and the augmented terms."""
        here = self.at_x1
        self._weigh_rows()
        mu = (here.gradient + force) / self.root
        c, C = self.augmented_curvature()
        if self.gram is not None:
            C = self.beta * self.gram
        step, M = self._printed_schedule(c, mu) if self.settings.printed else self._schedule(c)
        rows = self.sampler.draw(M - 1)
        first = 0 if self.settings.as_written else M // 2  # early iterates only hold the mean back
        if C is None:
            move = self.epoch.run_scalar(mu, rows, step, c, first)
        else:
            move = self.epoch.run_matrix(mu, rows, step, Rows(C), first)
        e = move / self.root

        # An epoch must not raise the function that it minimises.
        trial = self.f.evaluate(x1 + e)
        quadratic = e @ (self.scalar_curvature(c) * e) if C is None else move @ (C @ move)
        rise = trial.loss - here.loss + force @ e + quadratic / 2
        slack = self.f.rounding(here) + TOLERATED_RISE * abs((here.gradient + force) @ e)
        self.descended = bool(rise <= slack or self.settings.step)
        if self.descended:
            self.damping = max(1.0, self.damping / DAMPING_DECAY)
            self.keep(trial)
        else:
            self.damping *= DAMPING_GROWTH
        return self.at_x1.x

    def _weigh_rows(self) -> None:
        curvature = self.at_x1.curvature
        if not abs(curvature - self.weighed_at) <= REWEIGH * curvature or self.damping > 1:
            self.smoothness = self.sampler.weigh(self.predictor)
            self.weighed_at = curvature
            self.epoch.factors[:] = self.sampler.factors
        self.epoch.predictor[:] = self.predictor

    def _schedule(self, c: float) -> tuple[float, int]:
        """The constant step, and the number M of inner iterates."""
        n, entries = self.data.n, self.data.cost.entries
        step = self.settings.step or 1 / (self.damping * (self.smoothness + c))
        # The slowest direction contracts by step * c, so few rows call for more than one epoch.
        slowest = c if self.gram is None else FIRST_BETA * self.beta
        longest = max(LONGEST_PASSES * n, FREE_WORK * n / (entries + STEP_OVERHEAD * n))
        M = max(min(1 / (step * slowest + TINY), longest), n / SHORTEST_SHARE, SHORTEST_EPOCH)
        return step, self.settings.inner_steps or int(M)

    def _printed_schedule(self, c: float, mu: Array) -> tuple[float, int]:
        """M_k = C^2 + C_k^2 and eta_k = 1 / (M_k (k + 1)^2), with C = p (nu + beta + sigma_S)"""
        data = self.data
        nu = min(data.loss.max_curvature * self.sampler.norms.max(), data.n * self.smoothness)
        M = self.settings.inner_steps or ceil((data.p * (nu + c)) ** 2 + mu @ mu)
        if M > LONGEST_PRINTED_EPOCH:
            raise ValueError(
                f"the paper's schedule takes {M:.1e} inner steps an iteration here; "
                "set inner_steps to keep its step sizes with shorter epochs"
            )
        return (self.settings.step or 1 / M) / (self.steps + 1) ** 2, M
