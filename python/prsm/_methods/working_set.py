"""Chooses the variables that a round may move. The certificate still covers all of them."""

import numpy as np

from prsmcore._checks import Array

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
        inside = np.zeros(splitting.size, bool)
        inside[self.variables] = True
        score = self._urges(point, state, inside)
        needed = ~self.optional | (point.x != 0)
        if not splitting.separable:  # multipliers are not unique, so a dropped variable may return
            needed |= inside
        score[needed] = np.inf
        wanted = score > 0
        self.settled = not (wanted & ~inside).any()
        size = self._size(int(np.count_nonzero(needed)), int(np.count_nonzero(wanted)))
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

    def _urges(self, point: Snapshot, state: State, inside: Array) -> Array:
        """A variable wants to move as much as its dual lies outside the subdifferential at zero."""
        splitting, g = self.splitting, self.splitting.g
        outside = np.zeros(splitting.m, bool)
        outside[splitting.at_singles] = ~inside[splitting.at_columns]
        u = splitting.absorb(state.x2, np.where(outside, 0, -state.multiplier), point.gradient)
        np.negative(g.subgradient(state.x2, u), out=state.multiplier, where=outside)

        score = np.full(splitting.size, -np.inf)
        excess = g.excess(u)[splitting.at_singles] * np.abs(splitting.single_values)
        if splitting.separable:
            score[splitting.at_columns] = excess
        else:
            np.maximum.at(score, splitting.single_columns, excess)
        if splitting.covered[:-1].all():
            return score
        residual = np.abs(point.gradient + splitting.rows.transposed_times(u))
        return np.where(splitting.covered, score, score + residual)

    def _size(self, needed: int, wanted: int) -> int:
        """At most double the support, with a few variables in reserve."""
        size = self.splitting.size
        # In nearly square data, most variables may enter, and doubling would only delay that.
        # Only a separable set may leap, because only it can shrink again.
        if self.splitting.separable and 1 / 3 < size / self.data.n < 3 and wanted > 0.7 * size:
            return size
        return needed + min(max(self.first_size, needed), wanted - needed + max(10, needed // 10))
