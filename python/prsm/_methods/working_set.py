"""Chooses the variables that a round may move. The certificate still covers all of them."""

import numpy as np

from .._data import Data, Snapshot
from .._splitting import Splitting, State


class WorkingSet:
    def __init__(self, data: Data, splitting: Splitting, allowed: bool) -> None:
        self.data, self.splitting = data, splitting
        self.variables = self.everything = np.arange(splitting.size)
        # A Gram matrix on this many columns costs about one pass, and n columns can fit anything.
        self.first_size = int(max(50, min(np.sqrt(20 * data.p), 1.5 * data.n)))
        self.settled = True  # no variable outside the set wants to move
        self.optional = np.zeros(splitting.size, bool)
        tall = data.n > 10 * data.p and data.p <= (500 if data.sparse else 200)
        if allowed and data.p > 200 and not tall and splitting.g.has_conjugate:
            zero = np.zeros(splitting.m)
            if not splitting.shifted and not splitting.g.project(zero).any():
                self.optional = splitting.touched(
                    np.isinf(splitting.g.curvature(zero))[splitting.singles]
                )
        self.active = splitting.size == data.p + 1 < 2 * np.count_nonzero(self.optional)
        if self.active:
            self.variables = self.variables[:0]

    def update(self, point: Snapshot, state: State) -> bool:
        """Says whether the set has changed. Sets the multipliers of the variables outside it."""
        splitting = self.splitting
        if not self.active:
            return False
        singles, columns = splitting.singles, splitting.single_columns
        inside = np.zeros(splitting.size, bool)
        inside[self.variables] = True
        outside = singles[~inside[columns]]
        u = -state.multiplier
        u[outside] = 0
        u = splitting.absorb(state.x2, u, point.gradient)
        state.multiplier[outside] = -splitting.g.subgradient(state.x2, u)[outside]

        # A variable wants to move as much as its dual lies outside the subdifferential at zero.
        score = np.full(splitting.size, -np.inf)
        excess = splitting.g.excess(u)[singles] * np.abs(splitting.single_values)
        np.maximum.at(score, columns, excess)
        if not splitting.covered[:-1].all():
            residual = np.abs(point.gradient + splitting.rows.transposed_times(u))
            score = np.where(splitting.covered, score, score + residual)
        needed = ~self.optional | (point.x != 0)
        if not splitting.separable:  # multipliers are not unique, so a dropped variable may return
            needed |= inside
        score[needed] = np.inf
        wanted, kept = score > 0, int(np.count_nonzero(needed))
        self.settled = not (wanted & ~inside).any()

        room = max(self.first_size, kept)
        size = kept + min(room, int(np.count_nonzero(wanted)) - kept + max(10, kept // 10))
        # In nearly square data, most variables may enter, and doubling would only delay that.
        if (
            1 / 3 < splitting.size / self.data.n < 3
            and np.count_nonzero(wanted) > 0.7 * splitting.size
        ):
            size = splitting.size
        if self.settled and len(self.variables) <= 1.5 * size:
            return False
        if size > 0.8 * splitting.size:
            self.variables, self.settled = self.everything, True
            return True
        best = np.argpartition(score, -size)[-size:]
        cut = score[best[0]]
        # Ties stay together, and with them a group, unless they are a mass of empty columns.
        tied = np.flatnonzero(score >= cut)
        self.variables = tied if len(tied) <= 2 * size else np.sort(best)
        self.settled = bool(cut <= 0)
        return True
