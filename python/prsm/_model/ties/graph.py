"""Ties that are all differences of two samples: a chain, a grid or any graph."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from prsmcore._checks import Array
from prsmcore._signal import Graph, Rerouter, chains

from ..._base.matrices import brief
from ..._terms.lattice import edges_of
from .base import Kinks, Ties, TiesPart, joined


@dataclass
class GraphTies(Ties):
    """Cut into chains as in prsmcore/signal/graph.pxi, with a u for each place of those."""

    n: int
    groups: list[Kinks]
    factors: Array  # each edge's row, over w[head] - w[tail]
    nodes: Array
    links: Array  # the edge at each place, or -1
    starts: Array
    layers: Array
    low: Array
    high: Array
    holds_exactly = True

    def __post_init__(self) -> None:
        self.size = len(self.nodes)
        self.hard = bool(np.isinf(self.high - self.low).any())
        slopes = (np.broadcast_to(v, self.size) for v in (self.low, self.high))
        self.graph = Graph(self.n, self.nodes, self.starts, self.layers, *slopes)

    @classmethod
    def of(cls, n: int, given: list[Kinks]) -> "GraphTies | None":
        groups, parts = [], []
        for kinks in given:
            found = None if kinks.level.any() else _edges(kinks)
            if found is None:
                return None
            if found[0].count:
                groups.append(found[0])
                parts.append(found[1:])
        counts = [kinks.count for kinks in groups]
        tails, heads = (_end_to_end([part[k] for part in parts]) for k in (0, 1))
        factors = joined([part[2] for part in parts], counts)
        low, high = (joined([getattr(k, end) for k in groups], counts) for end in ("low", "high"))
        ends = factors * low, factors * high
        low, high = np.minimum(*ends), np.maximum(*ends)
        nodes, links, *rest = _chains(tails, heads, n)
        low, high = (v[links] if len(v) > 1 else v for v in (low, high))
        return cls(n, groups, factors, nodes, links, *rest, low, high)  # type: ignore[call-arg]

    def scaled(self, factor: float) -> "GraphTies":
        return replace(self, low=factor * self.low, high=factor * self.high)

    def side(self, w: Array, u: Array) -> TiesPart:
        return TiesPart(*self.graph.side(w, u), 0.0)  # a difference rounds by its own size

    def pulls(self, u: Array) -> tuple[Array, Array]:
        return self.graph.pulls(u)

    @cached_property
    def _rerouter(self) -> Rerouter:
        return Rerouter(self.graph)

    def mended(self, u: Array, least: Array, most: Array) -> Array:
        return self._rerouter.mended(u, least, most)

    def _rows(self) -> tuple[Array, Array, Array]:
        """The places that have an edge, with its row and its factor."""
        places = np.flatnonzero(self.links >= 0)
        rows = _end_to_end([kinks.rows for kinks in self.groups])
        own = self.links[places]
        return places, rows[own], np.broadcast_to(self.factors, len(rows))[own]

    def to_rows(self, u: Array, m: int) -> Array:
        places, rows, factors = self._rows()
        return np.bincount(rows, u[places] / factors, m).astype(float, copy=False)

    def from_rows(self, u: Array) -> Array:
        places, rows, factors = self._rows()
        own = np.zeros(self.size)
        own[places] = u[rows] * factors
        return np.clip(own, self.low, self.high)

    def admits(self, constant: float) -> bool:
        return True

    def ignores_shifts(self) -> bool:
        return True


def _end_to_end(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate([np.empty(0, np.int32), *parts])


def _edges(kinks: Kinks) -> tuple[Kinks, Array, Array, Array] | None:
    """The kinks on rows that are not empty, and their tails, heads and factors."""
    found = edges_of(kinks.matrix)
    if found is None:
        return None
    tails, heads, factors = found
    if not factors.all():
        kinks = kinks.where(factors[kinks.rows - kinks.first_row] != 0)
    chosen = slice(None) if kinks.chosen is None else kinks.chosen
    return (
        kinks,
        tails[chosen],
        heads[chosen],
        brief(factors[chosen]) if len(factors) > 1 else factors,
    )


def _chains(tails: Array, heads: Array, n: int) -> tuple[Array, ...]:
    steps = heads - tails
    if len(tails) == n - 1 > 0 and steps.max() == 1:
        nodes = np.arange(n, dtype=np.int32)
        if np.array_equal(tails, nodes[:-1]):  # one chain, in order
            return nodes, np.append(tails, np.int32(-1)), np.array([0, n]), np.array([0, 1])
    return chains(tails, heads, np.argsort(steps, kind="stable"), n)
