"""What kinds of terms a penalty has. Every choice of an engine or of a start reads them here."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from prsmcore._checks import Array

from .._base.matrices import identity, is_scaled_selection, is_selection
from .._terms import Penalty, Piece
from .._terms.functions import Separable, entrywise_sum
from .ties import BandTies, GraphTies, Kinks, Ties, kinks_of


class Term(NamedTuple):
    stated: Penalty  # as the user wrote it, to name it in a reason
    piece: Piece
    rows: slice  # of the splitting


class DisjointGroups(NamedTuple):
    """The sum over the groups of strength * |scales * w|_2."""

    members: Array  # the coefficients, group by group
    starts: Array  # of each group among them, and the end of the last
    strengths: Array
    scales: Array  # of the members, which standardising changes

    def penalised(self) -> "DisjointGroups":
        if self.strengths.all():
            return self
        kept, sizes = self.strengths > 0, np.diff(self.starts)
        entries, starts = kept.repeat(sizes), np.append(0, sizes[kept].cumsum())
        return DisjointGroups(
            self.members[entries], starts, self.strengths[kept], self.scales[entries]
        )


class SortedNorm(NamedTuple):
    members: Array
    weights: Array  # falling, and all positive


class Outline:
    """Sorts the terms on `size` coefficients, which any further variables up to `width` follow."""

    def __init__(self, terms: list[Term], size: int, width: int) -> None:
        self.size, self.width = size, width
        self.entrywise: list[Term] = []  # L1, ridge and box terms on the coefficients
        self.centered: list[Term] = []  # such terms with a centre
        self.tied: list[Term] = []  # such terms on the rows of a matrix, with no centre
        self.grouped: list[Term] = []  # each of `DisjointGroups`
        self.others: list[Term] = []
        for term in terms:
            self._kind(term.piece).append(term)
        self.tied_rows = sum(term.piece.function.size for term in self.tied)

    def _kind(self, piece: Piece) -> list[Term]:
        if piece.latent:
            return self.others
        if piece.on_each_entry:
            return self.entrywise if piece.center is None else self.centered
        if piece.center is not None or piece.matrix is None:
            return self.others
        if piece.function.brief is not None:
            return self.tied
        if piece.function.partition() and is_scaled_selection(piece.operator):
            return self.grouped
        return self.others

    @cached_property
    def entries(self) -> Separable:
        """The sum of the entrywise terms and the centred ones, without their centres."""
        functions = [term.piece.function for term in self.entrywise + self.centered]
        return entrywise_sum(functions, self.width) if functions else Separable.of(self.width)

    @property
    def has_one_center(self) -> bool:
        """Whether the one term with a centre is an L1 term, and no entrywise one has an L1 part."""
        briefs: list[Any] = [term.piece.function.brief for term in self.centered + self.entrywise]
        centered, *others = briefs
        alone = len(self.centered) == 1 and not any(brief[0].any() for brief in others)
        return alone and not (centered[1].any() or np.isfinite(centered[2:]).any())

    @cached_property
    def free_columns(self) -> Array:
        """The coefficients that no L1, ridge or group term acts on."""
        if self.entries.brief.shape[1] == 1 and self.entries.brief[:2, 0].sum():  # as is usual
            return np.empty(0, np.intp)
        l1, ridge = self.entries.table[:2, : self.size]
        free = l1 + ridge == 0
        if self.groups:
            free[self.groups.penalised().members] = False
        if self.sorted_norm:
            free[self.sorted_norm.members] = False
        return free.nonzero()[0]

    @cached_property
    def bare(self) -> Array:
        """For each coefficient, whether no term at all acts on it, where `others` has none."""
        bare = np.zeros(self.size, bool)
        bare[self.free_columns] = True
        bare &= np.isinf(self.entries.table[2:, : self.size]).all(axis=0)
        for term in self.tied:
            bare[term.piece.operator.indices] = False
        return bare

    @cached_property
    def sorted_norm(self) -> SortedNorm | None:
        """A sorted L1 norm of some coefficients, if the only other terms are plain L1 terms."""
        if len(self.others) != 1 or self.centered or self.tied or self.grouped:
            return None
        piece = self.others[0].piece
        weights = piece.function.ranks()
        if weights is None or not weights.all() or piece.center is not None:
            return None
        if not self.entries.only_l1 or not (piece.matrix is None or is_selection(piece.operator)):
            return None
        members = np.arange(self.size) if piece.matrix is None else piece.operator.indices
        return SortedNorm(members.astype(np.intp), weights)

    @cached_property
    def groups(self) -> DisjointGroups | None:
        """The groups, if they are the only term beside the entrywise ones."""
        if len(self.grouped) != 1 or self.centered or self.tied or self.others:
            return None
        piece = self.grouped[0].piece
        partition = piece.function.partition()
        assert partition is not None
        starts, strengths = partition
        members = piece.operator.indices.astype(np.intp)
        return DisjointGroups(members, starts.astype(np.intp), strengths, piece.operator.data)

    @cached_property
    def _kinks(self) -> list[Kinks] | None:
        """The tied rows, if they are L1 terms and bounds, and all other terms are entrywise."""
        if self.centered or self.grouped or self.others:
            return None
        kinks: list[Kinks] = []
        for _, piece, rows in self.tied:
            brief = piece.function.brief
            if brief is None or brief[1].any():
                return None
            kinks += kinks_of(piece.matrix, rows.start, brief)
        return kinks

    @cached_property
    def graph(self) -> GraphTies | None:
        """The tied rows as a graph, if each is a kink on the difference of two coefficients."""
        return None if self._kinks is None else GraphTies.of(self.size, self._kinks)

    @cached_property
    def ties(self) -> Ties | None:
        """The tied rows as a graph or else as a band, if they are kinks that form either."""
        if self._kinks is None or self.graph:
            return self.graph
        own = kinks_of(identity(self.size, self.size), 0, self.entries.brief)
        return BandTies.of([*own, *self._kinks])

    @property
    def chain(self) -> GraphTies | None:
        """The graph, if it is one term that links all the coefficients in their order."""
        graph = self.graph if len(self.tied) == 1 and self.tied_rows == self.size - 1 else None
        return graph if graph and graph.size == graph.graph.longest == self.size else None
