"""Mini-batch SVRG steps in the metric of a sampled Hessian, which plays the paper's S."""

import numpy as np

from ..._hessians import HessianPolicy, HessianSpec
from ..._model import State
from ..line_search import backtrack
from .base import Method
from .rho import AdaptiveRho
from .sampling import sampler_for

STAGES = 6  # of an epoch: rho adapts between them, and the later half is averaged
STEP = 0.3  # as a share of the Newton step: longer ones amplify the batches' noise
FEWEST_STEPS = 60  # in an epoch, for the loop to settle on small data
SMALLEST_BATCH = 32  # rows, below which the solve outweighs the gradient
FEWEST_BATCHES = 20  # that the rows are cut into
MAX_RHO_FACTOR = 1e4  # under noise, a row that was held harder would never come free

# The damping divides the step. Like the majorant's weight, it grows fast after an epoch that fails,
# and falls slowly after one that succeeds.
DAMPING_GROWTH = 2
DAMPING_DECAY = 1.5
MOST_DAMPING = 100
FIRST_WEIGHT = 0.01
WEIGHT_GROWTH = 10
WEIGHT_DECAY = 4
WEIGHT_AFTER_FAILURE = 1e-3


class Preconditioned(Method):
    accepts = ("step", "inner_steps", "batch_size")
    samples_rows = True
    max_iter = 1000
    patience = 100

    def prepare(self) -> None:
        self.sampler = sampler_for(self.f, self.rng)
        self.rho = AdaptiveRho(self.splitting.m, self.settings.beta)
        self.damping = 1.0
        self.majorant_weight = FIRST_WEIGHT

    def take_round(self) -> None:
        self._take_metric()
        mean = self._run_epoch()
        if mean.is_finite():
            self.state.vector[:] = mean.vector
            length = self._search_line()
        else:
            self.state.vector[:] = self.splitting.start(self.snapshot.x).vector
            length = 0.0
        if length == 1:
            self.damping = max(1.0, self.damping / DAMPING_DECAY)
            self.majorant_weight /= WEIGHT_DECAY
        else:
            self.state.x1[:] = self.snapshot.x
            self.damping = min(DAMPING_GROWTH * self.damping, MOST_DAMPING)
            weight = max(WEIGHT_GROWTH * self.majorant_weight, WEIGHT_AFTER_FAILURE)
            self.majorant_weight = min(weight, 1)

    def _take_metric(self) -> None:
        """Sets the Hessian over the step, the batch size, and the sampler's probabilities."""
        snapshot, settings, sampler = self.snapshot, self.settings, self.sampler
        curvatures = self.f.curvatures(snapshot.x, self.majorant_weight)
        spec = HessianSpec(self.f, curvatures, np.arange(self.layout.size))
        self.hessian = HessianPolicy.for_mini_batches(self.rng.random).build(spec, self.splitting)
        share = max(snapshot.curvature / self.data.curvature_scale, self.majorant_weight)
        self.diagonal = self.hessian.floored_diagonal(self.curvature_scales, share)
        sampler.measure(self.diagonal)
        self.control = sampler.control_variate(snapshot, self.f.predictor(snapshot.x))
        smoothness = sampler.weigh(self.control.predictor)
        batch = max(min(smoothness, self.data.n // FEWEST_BATCHES), SMALLEST_BATCH)
        self.batch = settings.batch_size or int(batch)
        inflation = 1 / (settings.step or min(STEP, self.batch / smoothness))
        if self.hessian.ignores_correlations:
            inflation += sampler.top_eigenvalue(snapshot, self.diagonal)
        self.hessian.inflate(self.damping * inflation)

    def _run_epoch(self) -> State:
        """Returns the mean of the late iterates, which has less noise than the last."""
        splitting, state = self.splitting, self.state
        steps = self.settings.inner_steps or max(self.data.n // self.batch, FEWEST_STEPS)
        batches = self.sampler.draw(steps * self.batch).reshape(steps, self.batch)
        stages = np.array_split(batches, min(STAGES, steps))
        totals = np.zeros((len(stages), len(self.total)))
        rows = np.arange(splitting.m)
        scales = splitting.rho_scales(self.diagonal)
        lowest, highest = self.hessian.rho_limits
        limits = lowest, min(highest, MAX_RHO_FACTOR)
        before = state
        solver = None
        informed = self.steps > 0  # x2 has come from the prox
        for stage, total in zip(stages, totals):
            changed = informed and self.rho.adapt(rows, splitting, scales, before, state, limits)
            if changed or solver is None:
                rho = self.rho.values(rows, scales, limits)
                solver = self.hessian.factor(splitting, rho, self.diagonal, self.S)
            before = state.copy()
            x1_step = self.sampler.batch_step(solver, stage, self.control)
            loop = self.loop(splitting, scales, state, total)
            loop.run(x1_step, rho, self.tau(rho), len(stage))
            informed = True
        self.steps += steps
        self.total += totals.sum(axis=0)

        late = slice(len(stages) // 2, None)
        mean = state.like(totals[late].sum(axis=0) / sum(map(len, stages[late])))
        active = ~np.isfinite(splitting.g.curvature(state.x2))
        mean.x2[active] = state.x2[active]  # a mean would blur the exact zeros
        return mean

    def _search_line(self) -> float:
        start = self.snapshot
        end = self.model.primal_point(self.state)
        penalty = self.penalty(start.x)
        decrease = penalty - self.penalty(end) - start.gradient @ (end - start.x)
        self.snapshot, length = backtrack(
            self.f, start, end, decrease, penalty, self.splitting.clip
        )
        return length
