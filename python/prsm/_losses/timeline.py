"""Arranges the rows of Cox's loss as the forest of groups that prsmcore/losses/risk.pxi sums."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from prsmcore._checks import Array
from prsmcore._losses import RiskSets


class Cohort(NamedTuple):
    y: Array  # it ends with the time and the event, and a start may come first
    weights: Array
    strata: Array  # codes
    efron: bool


def timeline_of(rows: Cohort) -> "Timeline":
    if rows.y.shape[1] == 3:
        spans = Spans.of(rows)
        stratum_ends = spans.strata.searchsorted(rows.strata[spans.rows], "right")
        if (spans.ends < stratum_ends).any():  # a row enters after an event
            return LateEntries(rows, spans)
    return Nested(rows)


class Timeline(ABC):
    """Its entries are rows of positive weight. Vectors such as t have a number for each entry."""

    times: Array  # of each group's events
    strata: Array  # of each group

    def __init__(
        self, rows: Cohort, order: Array, starts: Array, parents: Array, lines: Array, events: Array
    ) -> None:
        """`order` is the row of each entry, and `events` says which groups are events."""
        self.rows, self.order, self.parents = rows, order, parents
        self.weights = rows.weights[order]
        self.starts, self.sizes = starts, np.diff(starts)
        self.masses = np.add.reduceat(self.weights, starts[:-1]) * events
        self.terms = events.astype(np.intp) * (self.sizes if rows.efron else 1)
        self.is_event = events.repeat(self.sizes)
        # An event adds to the loss only if it has a rival: another row at risk in its stratum.
        self.events_with_a_rival = int(
            self.sizes[events & ((parents >= 0) | (self.sizes > 1))].sum()
        )
        copies = np.bincount(order).max()
        self.sets = RiskSets(starts, parents, lines, self.terms, self.weights, copies)

    def by_row(self, values: Array) -> Array:
        return np.bincount(self.order, values, len(self.rows.y))

    @property
    def least_loss(self) -> float:
        """The loss's infimum, where each time's events alone are at risk, and equally so."""
        from scipy.special import gammaln

        masses, terms = self.masses[self.terms > 0], self.terms[self.terms > 0]
        return float(masses @ (np.log(masses / terms) + gammaln(terms + 1) / terms))

    @abstractmethod
    def tops(self, t: Array) -> Array:
        """For each entry, the least of the largest t at risk at the events that it sees. It is
        -infinity for an entry that sees none."""

    @abstractmethod
    def without_far_rivals(self, t: Array, depth: float) -> "Timeline":
        """A timeline with the same events, whose risk sets lack only rows whose t is that much
        lower than another's at risk."""

    @abstractmethod
    def leaves_events_alone(self, t: Array, depth: float) -> bool:
        """Whether some events have rivals, and all those are that far below them."""


class Nested(Timeline):
    """All rows are at risk from the start. Each stratum is a chain from its latest time back, of
    groups that share their time and whether it is an event, the censored first."""

    def __init__(self, rows: Cohort) -> None:
        y, kept = rows.y[:, -2:], np.flatnonzero(rows.weights)
        order = kept[np.lexsort((y[kept, 1], -y[kept, 0], rows.strata[kept]))]
        keys = np.column_stack([y, rows.strata])[order]
        starts = np.flatnonzero(np.append(True, (keys[1:] != keys[:-1]).any(axis=1)))
        self.times, events, self.strata = keys[starts].T
        parents = np.where(np.diff(self.strata, prepend=-1), -1, np.arange(len(starts)) - 1)
        lines = np.ones(len(starts), np.intp)
        super().__init__(rows, order, np.append(starts, len(kept)), parents, lines, events > 0)

    def tops(self, t: Array) -> Array:
        sizes, groups = self.sizes, np.arange(len(self.terms))
        values, ranks = np.unique(t, return_inverse=True)
        bases = len(t) * np.unique(self.strata, return_inverse=True)[1].repeat(sizes)
        running = values[np.maximum.accumulate(bases + ranks) - bases][self.starts[1:] - 1]
        seen = np.minimum.accumulate(np.where(self.terms, groups, groups[-1])[::-1])[::-1]
        sees = (self.terms[seen] > 0) & (self.strata[seen] == self.strata)
        return np.where(sees, running[seen], -np.inf).repeat(sizes)

    def _layers(self, t: Array, depth: float) -> Array:
        """Finer strata, which part only such rows. Tied events stay together, and layer 0 has no
        event."""
        tops = self.tops(t)
        with np.errstate(invalid="ignore"):
            cuts = (np.diff(tops) > depth) | (np.diff(self.strata.repeat(self.sizes)) != 0)
        return np.where((t < tops - depth) & ~self.is_event, 0, np.append(0, cuts.cumsum()) + 1)

    def without_far_rivals(self, t: Array, depth: float) -> Timeline:
        return Nested(self.rows._replace(strata=self.by_row(self._layers(t, depth))))

    def leaves_events_alone(self, t: Array, depth: float) -> bool:
        layers, strata = self._layers(t, depth), self.strata[self.terms > 0]
        censored = ~self.is_event & (self.tops(t) > -np.inf)
        has_rivals = censored.any() or len(np.unique(strata)) < len(strata)
        parted = len(np.unique(layers[self.is_event])) == len(strata) and not layers[censored].any()
        return bool(has_rivals and parted)


class Spans(NamedTuple):
    """The moments with events run through each stratum from its latest time back."""

    times: Array
    strata: Array
    rows: Array  # of positive weight
    firsts: Array  # of the moments at which each is at risk without an event
    ends: Array
    events: Array  # the rows that have one
    moments: Array  # of those

    @classmethod
    def of(cls, rows: Cohort) -> "Spans":
        kept = np.flatnonzero(rows.weights)
        (start, stop, event), strata = rows.y[kept].T, rows.strata[kept].astype(np.int64)
        has_event = event > 0
        times = np.unique(-stop[has_event])
        first_keys, end_keys = (
            strata * (len(times) + 1) + times.searchsorted(-v) for v in (stop, start)
        )
        keys = np.unique(first_keys[has_event])
        firsts, ends = keys.searchsorted(first_keys), keys.searchsorted(end_keys)
        owners, places = np.divmod(keys, len(times) + 1)
        events = kept[has_event], firsts[has_event]
        return cls(-times[places], owners, kept, firsts + has_event, ends, *events)


class LateEntries(Timeline):
    """A binary tree over the moments. A row has an entry in each of the largest nodes that its span
    covers, and the events of a moment are a leaf below them.

    One running sum less another would need fewer entries, but loses all its digits once the rows
    that have left outweigh those at risk.
    """

    def __init__(self, rows: Cohort, spans: Spans) -> None:
        self.spans = spans
        self.deepest = deepest = len(spans.times).bit_length()  # the events; the root is at 0

        def key(first_moment: Array, depth: Array | int) -> Array:  # sorts the nodes in preorder
            return first_moment * (deepest + 1) + depth

        members, keys = [spans.events], [key(spans.moments, deepest)]
        left, low, high = spans.rows, spans.firsts, spans.ends
        for height in range(deepest):
            left, low, high = (v[low < high] for v in (left, low, high))
            for odd, node in ((low % 2 == 1, low), (high % 2 == 1, high - 1)):
                members.append(left[odd])
                keys.append(key(node[odd] << height, deepest - 1 - height))
            low, high = (low + 1) // 2, high // 2
        every = np.concatenate(keys)
        entries = every.argsort(kind="stable")
        starts = np.flatnonzero(np.diff(every[entries], prepend=-1))
        nodes = every[entries[starts]]
        moments, self.depths = np.divmod(nodes, deepest + 1)
        parents = np.full(len(nodes), -1)
        for depth in range(deepest):  # so that the nearest ancestor with entries comes last
            height = deepest - 1 - depth
            above = key(moments >> height << height, depth)
            places = nodes.searchsorted(above)
            found = (self.depths > depth) & (nodes[np.minimum(places, len(nodes) - 1)] == above)
            parents[found] = places[found]
        self.times, self.strata = spans.times[moments], spans.strata[moments]
        order, starts = np.concatenate(members)[entries], np.append(starts, len(entries))
        super().__init__(rows, order, starts, parents, self.depths + 1, self.depths == deepest)

    def _children(self, depth: int) -> Array:
        return np.flatnonzero((self.depths == depth) & (self.parents >= 0))

    def _largest(self, t: Array) -> Array:
        """For each group, the largest t of it and its ancestors."""
        largest = np.maximum.reduceat(t, self.starts[:-1])
        for groups in map(self._children, range(self.deepest + 1)):
            largest[groups] = np.maximum(largest[groups], largest[self.parents[groups]])
        return largest

    def tops(self, t: Array) -> Array:
        tops = np.where(self.terms, self._largest(t), np.inf)
        for groups in map(self._children, range(self.deepest, 0, -1)):
            np.minimum.at(tops, self.parents[groups], tops[groups])
        return tops.repeat(self.sizes)

    def without_far_rivals(self, t: Array, depth: float) -> Timeline:
        """Trims each span from both ends, in steps that halve."""
        spans, of_rows = self.spans, np.zeros(len(self.rows.y))
        of_rows[self.order] = t
        bars, low, high = of_rows[spans.rows] + depth, spans.firsts.copy(), spans.ends.copy()
        least = [self._largest(t)[self.terms > 0]]  # over 1, 2, 4 ... moments, from each one on
        for height in range(self.deepest - 1):
            least.append(np.minimum(least[-1][: -(2**height)], least[-1][2**height :]))
        for height, tops in reversed([*enumerate(least)]):
            step = 2**height
            low += step * ((low + step <= high) & (tops.take(low, mode="clip") > bars))
            high -= step * ((low + step <= high) & (tops.take(high - step, mode="clip") > bars))
        return LateEntries(self.rows, spans._replace(firsts=low, ends=high))

    def leaves_events_alone(self, t: Array, depth: float) -> bool:
        groups = self._children(self.deepest)
        lowest = np.minimum.reduceat(t, self.starts[:-1])[groups]
        return bool(len(groups) and (lowest - self._largest(t)[self.parents[groups]] > depth).all())
