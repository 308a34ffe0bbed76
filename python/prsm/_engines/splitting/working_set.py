"""Chooses the variables that a round may move. The certificate still covers all of them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from prsmcore._checks import Array

from ..._certificate import repair_dual
from ..._model import Model, Snapshot, Splitting, State
from ..sizes import FEW_COLUMNS, MOST_VIOLATE, first_set_size, is_nearly_square

TALL = 10  # rows for each column, from which most columns end up in the model
QUICK_FACTOR = 500  # columns, whose factor is quick beside a pass over tall data
CHEAP_GRAM_ROW = 10_000  # multiply-adds: short sparse rows, which cost as much whole as in part
RESERVE = 10  # near misses come along, a tenth of the support and at least this many
OVERSIZE = 1.5  # a set this much larger than needed is worth a new Hessian
NEARLY_ALL = 0.8  # of the variables: the rest would save nothing, and may break a band or a chain
MASS_TIE = 2  # times the size: a tie this large is no group, but empty columns


class Restriction(NamedTuple):
    splitting: Splitting
    rows: Array
    positions: Array | slice  # in the state's vector


class WorkingSet:
    def __init__(self, model: Model, allowed: bool) -> None:
        self.data = data = model.data
        self.layout = model.layout
        self.splitting = model.splitting
        self.first_size = first_set_size(data)
        self.settled = True  # no variable outside the set wants to move
        self.in_use = allowed and self._pays()
        self.variables = np.arange(0 if self.in_use else self.layout.size)
        self._restriction: Restriction | None = None

    def _pays(self) -> bool:
        data, splitting, layout = self.data, self.splitting, self.layout
        if data.p <= FEW_COLUMNS or layout.n_auxiliary or not splitting.g.has_conjugate:
            return False
        tall = data.n > TALL * data.p and data.p <= QUICK_FACTOR
        if tall and data.cost.gram_row(data.p, data.p) < CHEAP_GRAM_ROW:
            return False
        if splitting.shifted or splitting.g.project(np.zeros(splitting.m)).any():
            return False  # zero is not feasible
        return bool(2 * np.count_nonzero(self.optional) > layout.size)

    @cached_property
    def optional(self) -> Array:
        """The variables that a singleton row can hold at zero."""
        singletons = self.splitting.singletons
        curvature = self.splitting.g.curvature(np.zeros(self.splitting.m))
        return singletons.touched(np.isinf(curvature)[singletons.rows])

    def restart(self, splitting: Splitting) -> None:
        self.splitting = splitting
        self._restriction = None

    def restriction(self, state: State) -> Restriction:
        if self._restriction is None:
            part, rows = self.splitting.restrict(self.variables)
            whole = part is self.splitting
            positions = slice(None) if whole else state.positions(self.variables, rows)
            self._restriction = Restriction(part, rows, positions)
        return self._restriction

    def update(self, snapshot: Snapshot, state: State) -> bool:
        """Says whether the set has changed. Sets the multipliers of the variables outside it."""
        if not self.in_use:
            return False
        inside = np.zeros(self.layout.size, bool)
        inside[self.variables] = True
        score = self._kkt_violations(snapshot, state, inside)
        needed = ~self.optional | (snapshot.x != 0)
        if not self.splitting.separable:  # multipliers are not unique: a dropped one may return
            needed |= inside
        score[needed] = np.inf
        wanted = score > 0
        self.settled = not (wanted & ~inside).any()
        size = self._size(int(np.count_nonzero(needed)), int(np.count_nonzero(wanted)))
        if self.settled and len(self.variables) <= OVERSIZE * size:
            return False
        self._restriction = None
        if size > NEARLY_ALL * self.layout.size:
            self.variables = np.arange(self.layout.size)
            self.settled = True
            return True
        best = np.argpartition(score, -size)[-size:]
        cut = score[best[0]]
        tied = np.flatnonzero(score >= cut)  # ties stay together, and with them a group
        self.variables = tied if len(tied) <= MASS_TIE * size else np.sort(best)
        self.settled = bool(cut <= 0)
        return True

    def _kkt_violations(self, snapshot: Snapshot, state: State, inside: Array) -> Array:
        """How far each variable's dual lies outside the subdifferential at zero."""
        splitting, g, singletons = self.splitting, self.splitting.g, self.splitting.singletons
        outside = np.zeros(splitting.m, bool)
        outside[singletons.rows] = ~inside[singletons.variables]
        u = np.where(outside, 0, -state.multiplier)
        u = repair_dual(splitting, state.x2, u, snapshot.gradient)
        np.negative(g.subgradient(state.x2, u), out=state.multiplier, where=outside)

        violations = g.kkt_violation(u)[singletons.rows] * np.abs(singletons.values)
        if splitting.separable:
            score = np.full(splitting.size, -np.inf)
            score[singletons.variables] = violations
        else:
            score = singletons.largest(violations)
        if self.layout.coef(splitting.has_dual_slack).all():
            return score
        residual = np.abs(splitting.stationarity(snapshot.gradient, u))
        return np.where(splitting.has_dual_slack, score, score + residual)

    def _size(self, needed: int, wanted: int) -> int:
        """The next size of the set: at most double the support, with a few variables in reserve."""
        size = self.layout.size
        # Only a separable set may leap, because only it can shrink again.
        crowded = is_nearly_square(self.data) and wanted > MOST_VIOLATE * size
        if crowded and self.splitting.separable:
            return size
        reserve = max(RESERVE, needed // RESERVE)
        return needed + min(max(self.first_size, needed), wanted - needed + reserve)
