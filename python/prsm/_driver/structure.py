"""How a splitting falls into the parts that the compiled driver knows, if it does."""

from dataclasses import dataclass

import numpy as np

from prsmcore._checks import Array
from prsmcore._groups import GroupTable
from prsmcore._table import Table

from .._model import Model, Splitting, State
from .._terms import Piece
from .._terms.functions import Separable

LARGEST_GROUP = 200  # its own Gram matrix then costs as much as a hundred sweeps


@dataclass(frozen=True)
class Structure:
    """The first rows are one or two copies of the coefficients, and the rest are those of C."""

    splitting: Splitting
    entries: Array  # (l1, ridge, lower, upper) for each coefficient, and then for each row of C
    copies: list[Array]  # the column of each row, in each copy
    groups: tuple[Array, Array] | None = None  # of the last copy: their starts and their weights

    @classmethod
    def of(cls, model: Model) -> "Structure | None":
        splitting, p = model.splitting, model.layout.p
        if model.paper_form or model.layout.n_auxiliary or splitting.shifted:
            return None
        others = [piece for piece in model.pieces if not piece.entrywise]
        own = [np.arange(p)] if len(others) < len(model.pieces) else []
        if splitting.g.table is not None:
            return cls(splitting, splitting.g.table, own) if own else None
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
        entries = Separable.of(p, l1=form.table[0, :first] if own else 0).table
        return cls(splitting, entries, [*own, others[0].operator.indices], (starts, weights))

    @property
    def rows(self) -> slice:
        """Of C."""
        return slice(sum(map(len, self.copies)), self.splitting.m)

    @property
    def tied(self) -> int:
        return self.splitting.m - self.rows.start

    def table(self, usual: Array) -> Table:
        """Given each variable's usual curvature."""
        splitting, rows = self.splitting, self.rows
        C = splitting.rows.part(rows.start, rows.stop)
        if self.groups:
            starts, weights = self.groups
            members = self.copies[-1].astype(np.int64)
            return GroupTable(self.entries, C, starts.astype(np.int64), members, weights)
        row_scales = splitting.row_scales(usual)[rows] if self.tied else np.empty(0)
        return Table(self.entries, C, row_scales, splitting.longest_column)

    def state(self, x1: Array, z: Array, pulls: Array, strength: float) -> State:
        """The loop's iterates at a point. Each copy in turn takes what it can of the pulls."""
        g, p = self.splitting.g.scaled(strength), len(self.copies[0])
        x2 = g.project(np.concatenate([*(x1[columns] for columns in self.copies), z]))
        left, of_rows = np.split(-pulls, [len(pulls) - self.tied])
        u = np.append(np.zeros(self.rows.start), of_rows)
        for k, columns in enumerate(self.copies):
            rows = slice(k * p, (k + 1) * p)
            u[rows] = left[columns]
            u = g.subgradient(x2, u)
            left[columns] -= u[rows]
        return State.of(x1, x2, -u)


def _is_partition(piece: Piece, p: int) -> bool:
    """Whether its operator only puts the coefficients in another order."""
    A = piece.operator
    if A is None or not A.nnz == A.shape[0] == p:
        return False
    return bool(
        (A.data == 1).all() and np.diff(A.indptr).all() and np.bincount(A.indices).max() == 1
    )
