"""Recognises a signal, once, from the patterns of X and of the penalty's rows."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from prsmcore._checks import Array
from prsmcore._prox import Entries
from prsmcore._signal import Nodes

from ..._base.matrices import identity
from ..._terms import Piece
from ..._terms.functions import Separable
from ..dataset import Dataset
from ..splitting import Splitting
from ..state import State
from .band import BandTies
from .graph import GraphTies
from .ties import Kinks, Ties, kinks_of

NO_ENTRIES = Separable.of(1).brief


class SignalPoint(NamedTuple):
    w: Array
    u: Array  # of the ties
    held: Array | None = None  # the ties that are at their kink, but for rounding
    interior: Array | None = None  # the w that u implies, where that is another


@dataclass(frozen=True)
class Signal:
    """sum_j share_j loss(scale_j w_j + offset_j, y_j) + entry_j(w_j), plus the ties."""

    blocks: list[Piece]  # of the splitting, at any positive strength
    box: Array  # the lower and the upper bounds
    entries: Array  # as `Function.brief`; a band has all but the ridge among its ties
    ties: Ties
    scale: Array = field(default_factory=lambda: np.ones(1))  # the diagonal of X

    @classmethod
    def of(cls, data: Dataset, blocks: list[Piece]) -> "Signal | None":
        diagonal = data.store.diagonal if data.loss.smooth and not data.loss.joint else None
        signal = None if diagonal is None else cls.of_penalty(data.p, blocks)
        if signal is None or diagonal is None:
            return None
        if data.loss.can_separate and not (signal.ties.size or signal.entries[:2].any(0).all()):
            return None  # there may be no optimum, which the general method tells
        if data.intercept:  # which can only be left at zero if the samples may move in its place
            unbounded = not (signal.has_entries or np.isfinite(signal.box).any())
            if not (
                len(diagonal) == 1 and diagonal[0] and unbounded and signal.ties.ignores_shifts()
            ):
                return None
        return replace(signal, scale=diagonal)

    @classmethod
    def of_penalty(cls, p: int, blocks: list[Piece]) -> "Signal | None":
        entries, groups, row = NO_ENTRIES, list[Kinks](), 0
        for block in blocks:
            brief = block.function.brief
            if brief is None or block.center is not None:
                return None
            if block.entrywise:
                entries = brief
            elif brief[1].any():
                return None
            else:
                groups += kinks_of(block.matrix, row, brief)
            row += block.function.size
        if graph := GraphTies.of(p, groups):
            return cls(blocks, entries[2:], entries, graph)
        band = BandTies.of([*kinks_of(identity(p, p), 0, entries), *groups])
        ridge = Separable.of(entries.shape[1], ridge=entries[1]).brief
        return cls(blocks, entries[2:], ridge, band) if band else None

    def scaled(self, factor: float, data: Dataset) -> "Signal | None":
        if not factor:
            return Signal.of(data, [block.scaled(0) for block in self.blocks])
        entries = Separable(self.entries).scaled(factor).brief
        return replace(self, entries=entries, ties=self.ties.scaled(factor))

    @property
    def has_entries(self) -> bool:
        return bool((self.entries != NO_ENTRIES).any())

    @property
    def surely_feasible(self) -> bool:
        lower, upper = self.box
        if not self.ties.hard:
            return bool((lower <= upper).all())
        constant = min(max(0.0, lower.max()), upper.min())
        return bool(constant >= lower.max() and self.ties.admits(constant))

    def nodes(self, data: Dataset) -> Nodes:
        block = data.store.whole()
        offset = 0.0 if block.offset is None else block.offset
        weights, scale, offsets = (
            np.broadcast_to(v, data.p) for v in (shares(data), self.scale, offset)
        )
        entries = Entries(self.entries)
        return Nodes(data.loss.kernel, block.y, weights, scale, offsets, entries, self.has_entries)

    def state(
        self,
        data: Dataset,
        splitting: Splitting,
        x: Array,
        point: SignalPoint,
        gradient: Any = None,
    ) -> State:
        """The loop's iterates at that point, which is x among the solver's variables."""
        g, layout = splitting.g, data.layout
        z = g.project(splitting.image(x))
        self.ties.hold(z, point.held)
        u = self.ties.to_rows(point.u, splitting.m)
        if self.blocks[0].entrywise:  # its rows come first, and take what pull is left
            if gradient is None:
                gradient = np.empty(data.p)
                self.nodes(data).evaluate(point.w, gradient)
            layout.coef(u)[:] += self.ties.pulls(point.u)[0] - gradient
            layout.coef(u)[:] = layout.coef(g.subgradient(z, u))
        return State.of(x, z, -u)


def shares(data: Dataset) -> Array:
    """Each sample's part in the mean loss. One stands for equal ones."""
    weights = data.store.whole().weights
    return (np.ones(1) if weights is None else weights) / data.weight
