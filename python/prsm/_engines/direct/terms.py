"""Turns a model's terms into the kernel's table, and its points into the splitting's iterates."""

import copy
from functools import cached_property
from typing import Any

import numpy as np

from prsmcore._checks import Array
from prsmcore._direct import PenaltyTable
from prsmcore._prox import Entries

from ..._model import Model, Splitting, State, term_variables
from ..._terms import Piece
from ..._terms.functions import Separable, entrywise_sum
from ..base import Iterates


class KeptPoints:
    """What the iterates of some points need. It copies the nonzeros: a user may change `coef`."""

    def __init__(self, coefs: Array, splits: Array, pulls: Array, strengths: Array) -> None:
        self.splits, self.pulls, self.strengths = splits, pulls, strengths
        self.width = coefs.shape[1]
        self.places = (coefs != 0).ravel().nonzero()[0]
        self.values = coefs.take(self.places)

    def coef(self, k: int) -> Array:
        own = slice(*self.places.searchsorted([k * self.width, (k + 1) * self.width]))
        return np.bincount(self.places[own] % self.width, self.values[own], self.width).astype(
            float
        )


class Terms:
    """The splitting's first rows are copies of the coefficients, and the rest are C w.

    It holds no data, so that a result may keep it until its iterates are read.
    """

    def __init__(self, model: Model) -> None:
        self.outline = outline = model.outline
        self.pieces, self.term_rows = model.pieces, model.term_rows
        self.build_splitting = model.build_splitting
        self.tied = outline.tied_rows

    @cached_property
    def splitting(self) -> Splitting:
        return self.build_splitting()

    @property
    def rows(self) -> slice:
        """The rows of the splitting that belong to C."""
        return slice(self.splitting.m - self.tied, self.splitting.m)

    def table(self, usual: Array, entries: Array | None) -> PenaltyTable:
        """The penalty for the kernel, given each variable's usual curvature."""
        outline = self.outline
        center = outline.centered[0].piece.center if outline.centered else None
        if norm := outline.sorted_norm:  # its least weight is an L1 term, which screens
            entries = outline.entries.table.copy()
            entries[0, norm.members] += norm.weights[-1]
        coefs = Entries(outline.entries.brief if entries is None else entries, center)
        table = PenaltyTable(outline.width, coefs)
        if self.tied:
            splitting, rows = self.splitting, self.rows
            tables: list[Any] = [term.piece.function.table for term in outline.tied]
            of_rows = Entries(np.hstack(tables))
            C, scales = (
                splitting.rows.part(rows.start, rows.stop),
                splitting.row_scales(usual)[rows],
            )
            table.set_rows(of_rows, C, scales, splitting.longest_column)
        if outline.groups:
            table.set_groups(*outline.groups.penalised())
        if norm:
            table.set_ranks(norm.members, norm.weights - norm.weights[-1])
        return table

    def state(self, x1: Array, z: Array, pulls: Array, strength: float) -> State:
        """The loop's iterates at a point. Each copy in turn takes what it can of the pulls."""
        g, outline = self.splitting.g.scaled(strength), self.outline
        whole = np.arange(outline.width), np.ones(outline.width)
        copies = [whole] * (bool(outline.entrywise) + len(outline.centered))
        copies += [(outline.groups.members, outline.groups.scales)] if outline.groups else []
        if norm := outline.sorted_norm:
            copies += [(norm.members, np.ones(len(norm.members)))]
        x2 = np.concatenate([*(scales * x1[columns] for columns, scales in copies), z])
        x2 = g.project(x2 - self.splitting.b)
        left, of_rows = np.split(-pulls, [len(pulls) - self.tied])
        u = np.append(np.zeros(self.rows.start), of_rows)
        for k, (columns, scales) in enumerate(copies):
            rows = slice(k * outline.width, k * outline.width + len(columns))
            u[rows] = left[columns] / scales
            u = g.subgradient(x2, u)
            left[columns] -= scales * u[rows]
        return State.of(x1, x2, -u)

    def iterates(self, kept: KeptPoints, k: int, intercept: float) -> Iterates:
        """The iterates at a point. With no iterations of the loop, the means are the last ones."""
        coef, scale = kept.coef(k), float(kept.strengths[k])
        state = self.state(np.append(coef, intercept), kept.splits[k], kept.pulls[k], scale)
        shown = coef[: self.outline.size], state.x2, state.multiplier
        last, mean = ([iterate.copy() for iterate in shown] for _ in range(2))
        pieces = [piece.scaled(scale) for piece in self.pieces]
        terms = term_variables(pieces, self.term_rows, state)
        return Iterates(last, mean, *terms, [state.x1, state.x2, state.multiplier])

    def iterates_under(
        self, place: int, weights: Array, kept: KeptPoints, intercept: float
    ) -> Iterates:
        """The iterates at the one kept point, where that term is an L1 term of those weights."""
        terms = copy.copy(self)
        terms.pieces = [*self.pieces]
        terms.pieces[place] = Piece(Separable.of(len(weights), l1=weights))
        terms.splitting = copy.copy(self.splitting)
        terms.splitting.g = entrywise_sum([piece.function for piece in terms.pieces], len(weights))
        return terms.iterates(kept, 0, intercept)
