"""The frame of the paper's methods: one beta for all the rows of the constraint."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore._checks import Array
from prsmcore._steps import Step

from .._assembly import Assembly
from .._settings import proximal_matrix
from .._splitting import Splitting, State
from .base import Method
from .literal import literal_form
from .stiffness import secant


class Uniform(Method):
    """Row r has the penalty beta * scales[r]. The scales undo the units of the columns, unless
    the caller's parameters, and with them the caller's B, are to be taken as written."""

    iterations = 1  # in a round; the linearised methods count an epoch as one
    adapt_every = 3
    least_change = 1.0  # in beta, that is worth making
    stiffest = 16.0  # how much larger the penalty of a pinned row may grow

    def formulate(self, state: State) -> tuple[Splitting, State]:
        self.literal = literal_form(self.assembly) if self.settings.as_written else None
        if self.literal is None:
            return super().formulate(state)
        return self.literal.splitting, self.literal.from_canonical(state)

    def canonical(self, state: State) -> State:
        return self.literal.to_canonical(state) if self.literal else state

    def read_T(self, T: Any) -> Any:
        if self.literal is None:
            return super().read_T(T)
        order, size = self.literal.order, self.splitting.g.size
        T = sp.csr_matrix(order @ proximal_matrix("T", T, order.shape[0]) @ order.T)
        T.resize(size, size)
        return T

    def column_units(self) -> Array:
        """The squared unit in which each column, and then the intercept, is measured."""
        return self.data.spread

    def prepare(self) -> None:
        data, splitting, settings = self.data, self.splitting, self.settings
        self.base_units, self.levels = np.ones(splitting.size), np.ones(splitting.m)
        if not settings.as_written:
            self.base_units = splitting.complete(self.column_units())
        self.rescale()
        self.iterate = self.loop(splitting, self.scales, self.state, self.total)
        live = max(np.count_nonzero(data.live[:-1]), 1)
        typical = data.curvature * np.sum(data.spread[:-1] / self.units[: data.p]) / live or 1.0
        # A T that cancels B'B off the diagonal does so at one beta only.
        self.fixed = settings.beta is not None or (
            self.T is not None and self.T.nnz > np.count_nonzero(self.T.diagonal())
        )
        self.first_beta = settings.beta or (1.0 if self.fixed else 0.3 * typical)
        self.taken, self.before = 0, self.state.copy()
        self.set_beta(self.first_beta)

    def retarget(self, assembly: Assembly, state: State) -> None:
        x1 = self.state.x1  # the snapshot stands there
        super().retarget(assembly, state)
        self.state.x1[:], self.taken = x1, 0
        self.iterate = self.loop(self.splitting, self.scales, self.state, self.total)

    def rescale(self) -> None:
        """Sets the units and the scales from the levels."""
        splitting, self.units = self.splitting, self.base_units.copy()
        self.scales = np.ones(splitting.m)
        if not self.settings.as_written:
            self.scales = splitting.g.usable_metric(splitting.row_scales(self.units)) * self.levels
            if splitting.separable:  # keeps A' rho A a multiple of the units
                self.units[splitting.single_columns] *= self.levels

    def set_beta(self, beta: float) -> None:
        self.beta, self.rho = beta, beta * self.scales
        self.tau = self.prox_metric(self.rho)

    def x1_step(self) -> tuple[Step, int]:
        """This round's x1 step, and how many iterations it serves."""
        raise NotImplementedError

    def accept(self) -> bool:
        """Whether to keep the round that was just taken."""
        return True

    def advance(self) -> None:
        for _ in range(self.iterations):
            saved = self.state.vector.copy(), self.total.copy()
            step, count = self.x1_step()
            done = self.iterate.run(step, self.rho, self.tau, count)
            if not self.accept():
                self.state.vector[:], self.total[:] = saved
                continue
            self.steps, self.taken = self.steps + done, self.taken + 1
            # Convergence is proved for a fixed beta, so adaptation thins out and then ends.
            period = self.adapt_every * 2 ** (self.taken // 60)
            if not self.fixed and self.taken % period == 0:
                self._adapt()
        self.point = self.data.evaluate(self.assembly.candidate(self.canonical(self.state)))
        self.watching += 1

    def _adapt(self) -> None:
        """Moves beta halfway, on a log scale, to |change of multiplier| / |change of B x2|, and
        stiffens the rows that the prox has pinned."""
        splitting, now = self.splitting, self.state.copy()
        wanted, self.before = secant(splitting, self.before, now, self.scales), now
        factor = float(np.sqrt(np.clip(wanted / self.beta, 0.1, 10))) if wanted else 1.0
        beta = np.clip(self.beta * factor, 1e-8 * self.first_beta, 1e6 * self.first_beta)
        changed = max(beta / self.beta, self.beta / beta) > self.least_change
        if not self.settings.as_written and self.stiffest > 1:
            pinned = np.isinf(splitting.g.curvature(now.x2))
            levels = np.where(pinned, np.minimum(4 * self.levels, self.stiffest), 1)
            if np.count_nonzero(levels != self.levels) > 0.01 * np.count_nonzero(self.data.live):
                self.levels, changed = levels, True
                self.rescale()
        if changed:
            self.set_beta(float(beta))

    def curvature_times(self, e: Array) -> Array:
        """(A' rho A + S) e"""
        rows = self.splitting.rows
        product = rows.transposed_times(self.rho * rows.times(e))
        return product if self.S is None else product + self.S @ e
