"""Each row's share of the gradient, which intervals and leaving a row out both need."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from prsmcore._checks import Array

from .._base.linalg import tiles
from .._design import Block
from .._losses.timeline import Timeline
from .._model import DataFit, Dataset
from .._model.joint import CoxFit

LARGER_TILES = 8  # than those of a QR, since slicing a sparse X has a high fixed cost


class Targets(NamedTuple):
    """Of the rows with a positive weight."""

    rows: Array
    y: Array
    weights: Array

    @classmethod
    def of(cls, data: Dataset) -> "Targets":
        block = data.store.whole()
        y, weights = block.y, block.sample_weights()
        rows = np.flatnonzero(weights)
        return cls(rows, y[rows], weights[rows])


def moves(block: Block, data: Dataset, columns: Array, D: Array) -> Iterator[Array]:
    """Yields (Z D)' for some rows at a time. D has a row for each column, and for the intercept."""
    coefs = np.ascontiguousarray(D[:-1].T)
    levels = D[-1] * data.intercept - coefs @ data.rows.center[columns]
    for start, stop in tiles(block.design.n, max(len(D) // LARGER_TILES, 1)):
        part = block.design.products(np.arange(start, stop), columns, coefs) if len(columns) else 0
        yield part + np.broadcast_to(levels[:, None], (len(levels), stop - start))


def all_moves(data: Dataset, columns: Array, D: Array) -> Iterator[tuple[slice, Array]]:
    """Yields the places of some rows, and their Z D, until all the rows have come."""
    start = 0
    for part in moves(data.store.whole(), data, columns, D):
        yield slice(start, start + part.shape[1]), part.T
        start += part.shape[1]


def cox_parts(f: DataFit, x: Array, columns: Array, D: Array) -> tuple[Array, Array]:
    """Each row's weighted score residuals along the directions D, and its leverage on them."""
    assert isinstance(f, CoxFit)
    timeline, spread = f.data.timeline, f.curvatures(x).spread
    V = np.vstack([part for _, part in all_moves(f.data, columns, D)])
    entries = V[timeline.order]
    at_risk = np.zeros(entries.shape)
    for j, v in enumerate(np.ascontiguousarray(entries.T)):
        at_risk[:, j] = spread.times(v)[0]
    t = f.data.predictors(f.layout.coef(x)[None])[0, timeline.order]
    events = timeline.is_event
    own = np.zeros(entries.shape)
    own[events] = entries[events] - _risk_means(timeline, t, entries)
    own *= timeline.weights[:, None]
    by_row = summing(timeline.order, f.data.n)
    return by_row @ (at_risk - own), np.einsum("ij,ij->i", V, by_row @ at_risk)


def summing(owners: Array, count: int) -> Any:
    """The matrix that adds up the rows of each owner."""
    size = len(owners)
    return sp.csc_matrix((np.ones(size), owners, np.arange(size + 1)), (count, size))


def _risk_means(timeline: Timeline, t: Array, values: Array) -> Array:
    """For each event, the mean of the values at risk, averaged over Efron's terms at its time."""
    from scipy.sparse.linalg import splu

    count, events = len(timeline.sizes), timeline.is_event
    groups = np.arange(count).repeat(timeline.sizes)
    risks = timeline.weights * np.exp(t - t.max())
    own = summing(groups, count) @ (np.column_stack([values, np.ones(len(t))]) * risks[:, None])
    # A group's sum is its own plus its parent's, and parents come first.
    children = np.flatnonzero(timeline.parents >= 0)
    places = children, timeline.parents[children]
    links = sp.csc_matrix((np.ones(len(children)), places), (count, count))
    sums = splu(sp.identity(count, format="csc") - links, "NATURAL", 0).solve(own)
    groups, ranks = groups[events], (np.arange(len(t)) - timeline.starts[groups])[events]
    gone = ranks / timeline.sizes[groups] * timeline.rows.efron
    left = sums[groups] - gone[:, None] * own[groups]
    means = summing(groups, count) @ (left[:, :-1] / left[:, -1:])
    return means[groups] / timeline.sizes[groups, None]
