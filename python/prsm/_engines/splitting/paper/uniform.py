"""The frame of the paper's methods: one beta for all the rows of the constraint."""

from abc import abstractmethod
from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore._checks import Array
from prsmcore._loop import Step

from ...._base.linalg import is_diagonal
from ...._model import DataFit, Model, Splitting, State
from ..base import Method
from ..proximal import proximal_matrix
from ..rho import AdaptiveRho, secant_curvature
from .literal import literal_form

FIRST_BETA = 0.3  # of the loss's mean curvature: nearer its smallest, which sets the rate
# How far beta may move from there, and at once. A measured curvature is noisy.
LEAST_BETA = 1e-8
MOST_BETA = 1e6
BETA_PACE = 10
TOO_FEW_ROWS = 0.01  # for each column: lifting so few does not repay a pass for the row norms
ITERATIONS_PER_DOUBLING = 60  # of the period of adaptation: the theorem is for a fixed beta


class Uniform(Method):
    """Row r has rho = beta * scales[r]. The scales undo the units of the columns, unless the
    caller's parameters, and with them the caller's B, are to be taken as written."""

    iterations = 1  # in a round; the linearised methods count an epoch as one
    adapt_every = 3  # iterations, over which the moves of x2 and the multiplier are measured
    least_change = 1.0  # in beta, that is worth making
    max_rho_factor = 16.0  # of an active row; more would lengthen the stochastic steps' epochs

    @abstractmethod
    def x1_step(self) -> tuple[Step, int]:
        """This round's x1 step, and how many iterations it serves."""

    def accept(self) -> bool:
        """Whether to keep the iterations that were just taken."""
        return True

    def column_units(self) -> Array:
        """The squared unit in which each fitted variable is measured."""
        return self.data.mean_squares

    def take_round(self) -> None:
        for _ in range(self.iterations):
            state, total = self.state.vector.copy(), self.total.copy()
            accepted = False
            try:
                step, count = self.x1_step()
                done = self.compiled_loop.run(step, self.rho, self.x2_metric, count)
                accepted = self.accept()
            finally:  # the budget may cut the iterations short
                if not accepted:
                    self.state.vector[:] = state
                    self.total[:] = total
            if not accepted:
                continue
            self.steps += done
            self.taken += 1
            period = self.adapt_every * 2 ** (self.taken // ITERATIONS_PER_DOUBLING)
            if not self.fixed and self.taken % period == 0:
                self._adapt()
        x = self.model.primal_point(self.canonical(self.state))
        with self.f.budget.uncounted():
            self.snapshot = self.canonical_fit().evaluate(x)

    def prepare(self) -> None:
        splitting, settings = self.splitting, self.settings
        self.adaptive = AdaptiveRho(splitting.m)
        self.base_units = np.ones(splitting.size)
        if not settings.as_written:
            self.base_units = splitting.complete(self.column_units())
        self.rescale()
        # A T that cancels B'B off the diagonal does so at one beta only.
        self.fixed = settings.beta is not None or not (self.T is None or is_diagonal(self.T))
        self.first_beta = settings.beta or (1.0 if self.fixed else FIRST_BETA * self._curvature())
        self.set_beta(self.first_beta)
        self.before = self.state.copy()
        self._start_loop()

    def restart(self, model: Model, state: State) -> None:
        x1 = self.state.x1  # the x1 step's own snapshot stands there
        super().restart(model, state)
        self.state.x1[:] = x1
        self._start_loop()

    def _start_loop(self) -> None:
        self.taken = 0
        self.compiled_loop = self.loop(self.splitting, self.scales, self.state, self.total)

    def _curvature(self) -> float:
        """The loss's, in the columns' units and on average over them."""
        data, coef = self.data, self.layout.coef
        live = max(int(coef(data.live).sum()), 1)
        return (
            data.curvature_scale * np.sum(coef(data.mean_squares) / coef(self.units)) / live or 1.0
        )

    def rescale(self) -> None:
        """Sets the units and the scales from the rows' factors."""
        splitting, factors = self.splitting, self.adaptive.factors
        self.units = self.base_units.copy()
        self.scales = np.ones(splitting.m)
        if not self.settings.as_written:
            self.scales = splitting.rho_scales(self.units) * factors
            if splitting.separable:  # keeps A' rho A a multiple of the units
                self.units[splitting.singletons.variables] *= factors

    def set_beta(self, beta: float) -> None:
        self.beta = beta
        self.rho = beta * self.scales
        self.x2_metric = self.tau(self.rho)

    def _adapt(self) -> None:
        """Moves beta halfway, on a log scale, to g's measured curvature, and lifts active rows."""
        splitting, now = self.splitting, self.state.copy()
        wanted = secant_curvature(splitting, self.before, now, self.scales) or self.beta
        has_grown = self.beta > BETA_PACE**2 * self.first_beta
        if has_grown and not splitting.separable and np.array_equal(now.x2, self.before.x2):
            # All is fused, so g has endless curvature. But x1 must still move where A is blind.
            dual, moves = now.multiplier - self.before.multiplier, now.x1 - self.before.x1
            squares = dual @ (dual / self.scales), moves @ (moves * self.units)
            wanted = np.sqrt(squares[0] / squares[1]) if all(squares) else self.beta
        self.before = now
        factor = float(np.sqrt(np.clip(wanted / self.beta, 1 / BETA_PACE, BETA_PACE)))
        beta = np.clip(
            self.beta * factor, LEAST_BETA * self.first_beta, MOST_BETA * self.first_beta
        )
        changed = max(beta / self.beta, self.beta / beta) > self.least_change
        if not self.settings.as_written and self.max_rho_factor > 1:
            too_few = TOO_FEW_ROWS * int(self.data.live.sum())
            if self.adaptive.lift_active(splitting, now, self.max_rho_factor, too_few):
                self.rescale()
                changed = True
        if changed:
            self.set_beta(float(beta))

    # The user's own B

    def formulate(self, state: State) -> tuple[Splitting, State]:
        self.literal = literal_form(self.model) if self.settings.as_written else None
        if self.literal is None:
            return super().formulate(state)
        self.f = type(self.f)(self.data, self.data.layout, self.f.budget)  # its x1 has no more
        return self.literal.splitting, self.literal.from_canonical(state)

    def canonical_fit(self) -> DataFit:
        return self.model.data_fit(self.f.budget) if self.literal else self.f

    def canonical(self, state: State) -> State:
        return self.literal.to_canonical(state) if self.literal else state

    def read_T(self, T: Any) -> Any:
        if self.literal is None:
            return super().read_T(T)
        order = self.literal.order
        T = sp.csr_matrix(order @ proximal_matrix("T", T, order.shape[0]) @ order.T)
        T.resize(self.splitting.g.size, self.splitting.g.size)
        return T
