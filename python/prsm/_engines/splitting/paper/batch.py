"""The batch x1 step: the augmented Lagrangian minimised exactly, by Newton's method."""

import numpy as np

from prsmcore._base import LinearSolver
from prsmcore._checks import Array
from prsmcore._loop import CallbackStep, Step

from ...._hessians import HessianPolicy, HessianSpec
from ...line_search import backtrack
from .uniform import Uniform

MOST_NEWTON_STEPS = 100
# The decrement is a squared error. A step is exact once that is ten digits below the first, or at
# the rounding of the loss; a little above that, a new Hessian would not help.
EXACT = 1e-20
AT_ROUNDING = 1e-29
NEAR_ROUNDING = 1e-22
FAST = 0.01  # a Hessian is kept while each step gains a digit


class Batch(Uniform):
    max_iter = 5000
    # Each change of rho costs a new factor.
    adapt_every = 5
    least_change = 2.0
    max_rho_factor = 1.0

    def prepare(self) -> None:
        super().prepare()
        self.at_x1 = self.f.evaluate(self.state.x1.copy())
        self._take_hessian()

    def set_beta(self, beta: float) -> None:
        super().set_beta(beta)
        self.solver: LinearSolver | None = None

    def _take_hessian(self) -> None:
        spec = HessianSpec(self.f, self.f.curvatures(self.at_x1.x), np.arange(self.splitting.size))
        self.hessian = HessianPolicy.for_exact_steps().build(spec, self.splitting)
        self.solver = None

    def x1_step(self) -> tuple[Step, int]:
        return CallbackStep(self._minimize, self.splitting.size), 1

    def _minimize(self, x1: Array, force: Array) -> Array:
        """argmin over e of f(x1 + e) + force . e + e' (A' rho A + S) e / 2"""
        first = last = np.inf
        for _ in range(MOST_NEWTON_STEPS):
            here = self.at_x1
            gradient = here.gradient + (force + self._augmented_times(here.x - x1))
            d = -self._solve(gradient)
            decrement = -gradient @ d
            if first < np.inf and not decrement > max(EXACT * first, AT_ROUNDING * here.loss):
                break
            if decrement > FAST * last:
                if decrement < NEAR_ROUNDING * here.loss:
                    break
                self._take_hessian()
                last = np.inf
                continue
            first = decrement if first == np.inf else first
            last = decrement
            decrease = decrement - d @ self._augmented_times(d) / 2
            self.at_x1, length = backtrack(self.f, here, here.x + d, decrease)
            if self.data.loss.quadratic or not length:
                break
        return self.at_x1.x

    def _solve(self, v: Array) -> Array:
        if self.solver is None:
            floor = self.curvature_scales[: self.splitting.size]
            self.solver = self.hessian.factor(self.splitting, self.rho, floor, self.S)
        return self.solver.solve(v)

    def _augmented_times(self, e: Array) -> Array:
        """(A' rho A + S) e"""
        product = self.splitting.gram_times(self.rho, e)
        return product if self.S is None else product + self.S @ e
