"""The batch x1 step: the augmented Lagrangian minimised exactly, by Newton's method."""

import numpy as np

from prsmcore._checks import Array
from prsmcore._metrics import Metric
from prsmcore._steps import CallbackStep, Step

from .. import _hessians
from .._limits import require_square
from .uniform import Uniform


class Batch(Uniform):
    max_iter = 5000
    adapt_every, least_change, stiffest = 5, 2.0, 1.0  # each change costs a new factor

    def prepare(self) -> None:
        super().prepare()
        self.snapshot = self.data.evaluate(self.state.x1.copy())
        self.floor = self.typical[: self.splitting.size]
        self._take_hessian()

    def set_beta(self, beta: float) -> None:
        super().set_beta(beta)
        self.metric: Metric | None = None

    def _take_hessian(self) -> None:
        size = self.splitting.size
        model = _hessians.Model(self.data, self.snapshot.x, np.arange(size))
        hessian: _hessians.Hessian | None = _hessians.structured(model, self.splitting, size / 1.5)
        if hessian is None:
            require_square(size, 4, "an exact x1 step")
        self.hessian, self.metric = hessian or _hessians.DenseHessian(model), None

    def x1_step(self) -> tuple[Step, int]:
        return CallbackStep(self._minimize, self.splitting.size), 1

    def _minimize(self, x1: Array, force: Array) -> Array:
        """argmin over e of f(x1 + e) + force . e + e' (A' rho A + S) e / 2"""
        first = last = np.inf
        for _ in range(100):
            here = self.snapshot
            pull = force + self.curvature_times(here.x - x1)
            self.metric = self.metric or self.hessian.metric(
                self.splitting, self.rho, self.floor, self.S
            )
            d = -self.metric.solve(here.gradient + pull)
            decrement = -(here.gradient + pull) @ d
            if first < np.inf and not decrement > max(1e-20 * first, 1e-29 * abs(here.loss)):
                break
            if decrement > 0.01 * last:  # the Hessian is kept for as long as it converges fast
                if decrement < 1e-22 * abs(here.loss):
                    break
                self._take_hessian()
                last = np.inf
                continue
            first, last = decrement if first == np.inf else first, decrement
            bend = d @ self.curvature_times(d) / 2
            for length in 0.5 ** np.arange(60):
                self.snapshot = self.data.evaluate(here.x + length * d)
                change = self.snapshot.loss - here.loss + length * (pull @ d + length * bend)
                if change <= 1e-13 * abs(here.loss) - 1e-4 * length * decrement:
                    break
            if self.data.loss.quadratic:
                break
        return self.snapshot.x
