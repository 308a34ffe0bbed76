"""Mini-batch SVRG steps in the metric of a sampled Hessian, which plays the paper's S."""

import numpy as np

from prsmcore._checks import Array
from prsmcore._metrics import Diagonal, Metric

from .. import _hessians
from .._splitting import State
from .base import Method
from .sampling import Sampler
from .stiffness import Stiffness, floored_diagonal

LARGEST_FACTOR = 2000
STAGES = 6  # of an epoch: the penalties adapt between them, and the later ones are averaged
STEP = 0.3  # as a share of the Newton step
FEWEST_STEPS = 60  # in an epoch


class Preconditioned(Method):
    accepts = ("step", "inner_steps", "batch_size")
    max_iter, patience = 1000, 100

    def prepare(self) -> None:
        self.sampler = Sampler(self.data, self.rng)
        self.stiffness = Stiffness(self.splitting.m, self.settings.beta)
        self.damping, self.caution = 1.0, 0.01

    def advance(self) -> None:
        splitting, here, settings = self.splitting, self.point, self.settings
        self._take_metric()
        scales = splitting.g.usable_metric(splitting.row_scales(self.diagonal))
        steps = settings.inner_steps or max(self.data.n // self.batch, FEWEST_STEPS)
        batches = self.sampler.draw(steps * self.batch).reshape(steps, self.batch)

        slopes = self.sampler.slopes(self.margins)
        stages, rows = np.array_split(batches, min(STAGES, steps)), np.arange(splitting.m)
        totals, before, metric = np.zeros((len(stages), len(self.total))), self.state, None
        for stage, total in zip(stages, totals):
            adapts = self.steps > 0 and self.stiffness.adapt(
                rows, splitting, scales, before, self.state, self.stiffest
            )
            if adapts or metric is None:
                rho = self.stiffness.penalties(rows, scales, self.stiffest)
                metric = self._factor(rho)
            before = self.state.copy()
            step, count = self.sampler.batch_step(metric, stage, here, self.margins, slopes)
            loop = self.loop(splitting, scales, self.state, total)
            self.steps += loop.run(step, rho, self.prox_metric(rho), count)
        self.total += totals.sum(axis=0)

        # The mean of the late iterates has less noise; what the last one pinned stays pinned.
        late = slice(len(stages) // 2, None)
        mean = self.state.like(totals[late].sum(axis=0) / sum(map(len, stages[late])))
        pinned = ~np.isfinite(splitting.g.curvature(self.state.x2))
        mean.x2[pinned] = self.state.x2[pinned]
        self._safeguard(mean)

    def _take_metric(self) -> None:
        """Sets the metric's diagonal, the batch size, and the sampler's probabilities."""
        data, here, settings = self.data, self.point, self.settings
        model = _hessians.Model(data, here.x, np.arange(self.splitting.size), self.caution)
        self.hessian = None
        if self.splitting.size <= LARGEST_FACTOR:
            fraction, _ = _hessians.sample_size(model, self.damping)
            self.hessian = _hessians.DenseHessian(model, fraction, self.rng.random(), fraction < 1)
        diagonal = self.hessian.diagonal if self.hessian else data.diagonal(here.x, self.caution)
        self.diagonal = floored_diagonal(model.padded(diagonal), self.typical, here, data, 0)
        self.sampler.measure(self.diagonal)
        self.margins = data.margins(here.x)
        smoothness = self.sampler.weigh(self.margins)
        self.batch = settings.batch_size or int(min(max(smoothness, 32), max(data.n // 20, 32)))
        step = (settings.step or min(STEP, self.batch / smoothness)) / self.damping
        if self.hessian:
            self.hessian.H /= step
            self.stiffest = 1e4
        else:
            top = self.sampler.top_eigenvalue(here, self.diagonal)
            self.metric_diagonal = self.diagonal * (top * self.damping + 1 / step)
            self.stiffest = 1.0

    def _factor(self, rho: Array) -> Metric:
        if self.hessian:
            return self.hessian.metric(self.splitting, rho, self.diagonal, self.S)
        magnitudes, v = self.splitting.magnitudes, 1 / np.sqrt(self.diagonal)
        bound = magnitudes.T @ (rho * (magnitudes @ v))  # Gershgorin's, on A' rho A + S
        bound = bound if self.S is None else bound + abs(self.S) @ v
        return Diagonal(self.metric_diagonal + bound / v, self.diagonal)

    def _safeguard(self, mean: State) -> None:
        """Moves the snapshot only downhill, and shortens the steps after an epoch that failed."""
        here, finite = self.point, np.isfinite(mean.vector).all()
        self.state.vector[:] = mean.vector if finite else self.splitting.start(here.x).vector
        end, before = self.assembly.candidate(self.state), self.penalty(here.x)
        ceiling = here.loss + before * (1 + 1e-14) + self.data.rounding(here)
        for length in (1, 0.3, 0.05) if finite else ():
            x = end if length == 1 else self.splitting.clip(here.x + length * (end - here.x))
            trial = self.data.evaluate(x)
            if trial.loss + self.penalty(x) <= ceiling:
                self.point = trial
                if length == 1:
                    self.damping, self.caution = max(1.0, self.damping / 1.5), self.caution / 4
                    return
                break
        self.state.x1[:] = self.point.x
        self.damping = min(2 * self.damping, 100)
        self.caution = min(max(10 * self.caution, 1e-3), 1)
