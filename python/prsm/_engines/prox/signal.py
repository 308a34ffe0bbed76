"""A model whose X is diagonal, and whose other rows form a graph or a band."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from prsmcore._checks import Array
from prsmcore._prox import Entries
from prsmcore._signal import Nodes

from ..._model import Dataset, Outline, Splitting, State
from ..._model.ties import Ties
from ..._terms.functions import Separable

NO_ENTRIES = Separable.of(1).brief


class SignalPoint(NamedTuple):
    w: Array
    u: Array  # of the ties
    held: Array | None = None  # the ties that are at their kink, but for rounding
    interior: Array | None = None  # the w that u implies, where that is another


@dataclass(frozen=True)
class Signal:
    """sum_j share_j loss(scale_j w_j + offset_j, y_j) + entry_j(w_j), plus the ties."""

    has_own_rows: bool  # whether the splitting's first rows are the samples themselves
    box: Array  # the lower and the upper bounds
    entries: Array  # as `Function.brief`; a band has all but the ridge among its ties
    ties: Ties
    scale: Array  # the diagonal of X

    @classmethod
    def of(cls, outline: Outline, scale: Array | None = None) -> "Signal":
        """The signal of an outline that has ties, where X has that diagonal."""
        entries, ties = outline.entries.brief, outline.ties
        assert ties is not None
        rest = entries
        if ties.has_own_entries:
            rest = Separable.of(entries.shape[1], ridge=entries[1]).brief
        scale = np.ones(1) if scale is None else scale
        return cls(bool(outline.entrywise), entries[2:], rest, ties, scale)

    def scaled(self, factor: float) -> "Signal":
        """The same signal with its strengths multiplied by a positive factor."""
        if factor == 1:
            return self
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
        if self.has_own_rows:  # they take what pull is left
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
