"""How a splitting falls into the parts that the compiled driver knows, if it does."""

from dataclasses import dataclass

import numpy as np

from prsmcore._checks import Array
from prsmcore._direct import GroupTable, PenaltyTable
from prsmcore._prox import Entries

from .._base.matrices import is_selection
from .._model import Model, Splitting, State
from .._terms import Piece
from .._terms.functions import Separable

LARGEST_GROUP = 200  # its own Gram matrix then costs as much as a hundred sweeps


@dataclass(frozen=True)
class Structure:
    """The first rows are one or two copies of the coefficients, and the rest are those of C."""

    splitting: Splitting
    entries: Array  # (l1, ridge, lower, upper, center) for each coefficient, then each row of C
    copies: list[Array]  # the column of each row, in each copy
    groups: tuple[Array, Array] | None = None  # of the last copy: their starts and their weights

    @classmethod
    def of(cls, model: Model) -> "Structure | None":
        splitting, p = model.splitting, model.layout.p
        if model.paper_form or model.layout.n_auxiliary:
            return None
        others = [piece for piece in model.pieces if not piece.entrywise]
        own = [np.arange(p)] if len(others) < len(model.pieces) else []
        if splitting.shifted:
            return cls._centered(splitting, own, others, p)
        if splitting.g.table is not None:
            return cls(splitting, _with_centers(splitting.g.table), own) if own else None
        if len(others) > 1 or not _is_partition(others[0], p):
            return None
        form = splitting.g.conic()
        if form is None or splitting.g.bounded or form.table[1].any():
            return None
        first = splitting.m - p
        starts = np.append(np.flatnonzero(form.leads[first:]), p)
        weights = form.table[0, first + starts[:-1]]
        if not weights.all() or np.diff(starts).max() > LARGEST_GROUP:
            return None
        entries = _with_centers(Separable.of(p, l1=form.table[0, :first] if own else 0).table)
        return cls(splitting, entries, [*own, others[0].operator.indices], (starts, weights))

    @classmethod
    def _centered(
        cls, splitting: Splitting, own: list[Array], others: list[Piece], p: int
    ) -> "Structure | None":
        """Where the one L1 term on the coefficients has a centre, and no other term has."""
        table, first = splitting.g.table, p * len(own)
        centered = [piece for piece in others if piece.center is not None]
        if (
            table is None
            or len(centered) != 1
            or not centered[0].on_each_entry
            or centered[0].function.size != p
        ):
            return None
        if table[0, :first].any() or table[1, first : first + p].any():
            return None
        entries = _with_centers(table[:, first:], splitting.b[first:])
        entries[1:4, :first] = table[1:, :first]
        return cls(splitting, entries, [*own, np.arange(p)])

    @property
    def rows(self) -> slice:
        """Of C."""
        return slice(sum(map(len, self.copies)), self.splitting.m)

    @property
    def tied(self) -> int:
        return self.splitting.m - self.rows.start

    def table(self, usual: Array) -> PenaltyTable:
        """Given each variable's usual curvature."""
        splitting, rows = self.splitting, self.rows
        C = splitting.rows.part(rows.start, rows.stop)
        p, E = len(self.copies[0]), self.entries
        both = Entries(E[:4, :p], E[4, :p] if E[4].any() else None), Entries(E[:4, p:])
        if self.groups:
            starts, weights = self.groups
            members = self.copies[-1].astype(np.int64)
            return GroupTable(*both, C, starts.astype(np.int64), members, weights)
        row_scales = splitting.row_scales(usual)[rows] if self.tied else np.empty(0)
        return PenaltyTable(*both, C, row_scales, splitting.longest_column)

    def state(self, x1: Array, z: Array, pulls: Array, strength: float) -> State:
        """The loop's iterates at a point. Each copy in turn takes what it can of the pulls."""
        g, p = self.splitting.g.scaled(strength), len(self.copies[0])
        x2 = np.concatenate([*(x1[columns] for columns in self.copies), z])
        x2 = g.project(x2 - self.splitting.b)
        left, of_rows = np.split(-pulls, [len(pulls) - self.tied])
        u = np.append(np.zeros(self.rows.start), of_rows)
        for k, columns in enumerate(self.copies):
            rows = slice(k * p, (k + 1) * p)
            u[rows] = left[columns]
            u = g.subgradient(x2, u)
            left[columns] -= u[rows]
        return State.of(x1, x2, -u)


def _with_centers(table: Array, centers: Array | float = 0.0) -> Array:
    entries = np.empty((len(table) + 1, table.shape[1]))
    entries[:-1], entries[-1] = table, centers
    return entries


def _is_partition(piece: Piece, p: int) -> bool:
    """Whether its operator only puts the coefficients in another order."""
    return piece.matrix is not None and piece.matrix.shape[0] == p and is_selection(piece.operator)
