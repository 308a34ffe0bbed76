"""The frame of the paper's methods: the user's own constraint, and one beta for all its rows."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore._checks import Array
from prsmcore._steps import Step

from .._assembly import literal_form
from .._settings import proximal_matrix
from .._splitting import Splitting, State
from .base import Method
from .stiffness import secant

ADAPTIVE_ROUNDS = 300  # convergence is proved for a fixed beta, so adaptation ends


class Uniform(Method):
    """Row r has the penalty beta * scales[r]. The scales undo the units of the columns, unless
    the caller's parameters are to be taken as written."""

    adapt_every, least_change = 5, 1.0

    def formulate(self, state: State) -> tuple[Splitting, State]:
        self.literal = literal_form(self.assembly)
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
        self.units, self.scales = np.ones(splitting.size), np.ones(splitting.m)
        if not settings.as_written:
            self.units = splitting.complete(self.column_units())
            self.scales = splitting.row_scales(self.units)
            if splitting.B is None:
                self.scales = splitting.g.usable_metric(self.scales)
        self.iterate = self.loop(splitting, self.scales, self.state, self.total)
        typical = data.curvature * np.mean(data.spread[:-1] / self.units[: data.p]) or 1.0
        # A T that cancels B'B off the diagonal does so at one beta only.
        self.fixed = settings.beta is not None or (
            self.T is not None and self.T.nnz > np.count_nonzero(self.T.diagonal())
        )
        self.first_beta = settings.beta or (1.0 if self.fixed else BETA * typical)
        self.rounds, self.before = 0, self.state.like(self.state.vector.copy())
        self.set_beta(self.first_beta)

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
        saved = self.state.vector.copy(), self.total.copy()
        step, count = self.x1_step()
        done = self.iterate.run(step, self.rho, self.tau, count)
        if not self.accept():
            self.state.vector[:], self.total[:] = saved
            return
        self.steps, self.rounds = self.steps + done, self.rounds + 1
        self.point = self.data.evaluate(self.assembly.candidate(self.canonical(self.state)))
        self.watching += 1
        if not self.fixed and self.rounds % self.adapt_every == 0 and self.rounds < ADAPTIVE_ROUNDS:
            self._adapt_beta()

    def _adapt_beta(self) -> None:
        """Moves beta halfway, on a log scale, to |change of multiplier| / |change of B x2|."""
        B, now = self.splitting.B, self.state.like(self.state.vector.copy())
        pair = [s if B is None else State.of(s.x1, B @ s.x2, s.multiplier) for s in (self.before, now)]
        wanted, self.before = secant(pair[0], pair[1], self.scales, slice(None)), now
        factor = float(np.sqrt(np.clip(wanted / self.beta, 0.1, 10))) if wanted else 1.0
        inside = 1e-8 < self.beta * factor / self.first_beta < 1e6
        if inside and max(factor, 1 / factor) > self.least_change:
            self.set_beta(self.beta * factor)

    def curvature_times(self, e: Array) -> Array:
        """(A' rho A + S) e"""
        rows = self.splitting.rows
        product = rows.transposed_times(self.rho * rows.times(e))
        return product if self.S is None else product + self.S @ e


BETA = 0.3
