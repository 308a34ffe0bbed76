"""Weighted Gram matrices of chosen rows and columns."""

from dataclasses import dataclass

import numpy as np

from prsmcore import _passes
from prsmcore._checks import Array
from prsmcore._rows import Rows

TILE_ENTRIES = 400_000
SPARSE_PAIR_COST = 25  # one scattered update takes as long as this many inside BLAS


@dataclass(frozen=True)
class Sample:
    """Which share of the rows to draw, and how the columns are standardised meanwhile."""

    center: Array
    scale: Array
    fraction: float = 1.0
    phase: float = 0.5
    dtype: type = np.float64


def prefers_sparse(X: Rows, width: int) -> bool:
    entries_in_row = min(X.size / max(X.n, 1), width)
    return X.sparse and SPARSE_PAIR_COST * entries_in_row**2 < width**2 + 50 * width


def gram(X: Rows, rows: Array, weights: Array, columns: Array, sample: Sample) -> Array:
    """Z' diag(weights) Z for Z = [(X - center)[rows][:, columns], 1]."""
    center, scale, k = sample.center[columns], sample.scale[columns], len(columns)
    # Centring after the sums would cancel in a column that lies far from zero.
    if prefers_sparse(X, k) and not (np.abs(center * scale) > 100).any():
        G = sparse_gram(X, rows, weights, columns, ones=True)
        if center.any():
            G[:k] -= np.outer(center, G[k])
            G[:, :k] -= np.outer(G[:, k], center)
        return G
    G = dense_gram(X, rows, weights, columns, center, scale, sample.dtype)
    units = np.append(1 / scale, 1)
    G *= units
    G *= units[:, None]
    return G


def sparse_gram(X: Rows, rows: Array, weights: Array, columns: Array, ones: bool) -> Array:
    size = len(columns) + ones
    lower = np.zeros((size, size))
    _passes.add_sparse_gram(X, rows, weights, columns, lower, ones)
    lower.flat[:: size + 1] /= 2
    return lower + lower.T


def dense_gram(
    X: Rows, rows: Array, weights: Array, columns: Array, center: Array, scale: Array, dtype: type
) -> Array:
    size = len(columns) + 1
    G = np.zeros((size, size))
    if not len(rows):
        return G
    unit = weights.max()  # keeps float32 in range
    roots = np.sqrt(weights / unit)
    height = max(TILE_ENTRIES // size, 512)
    buffer: Array = np.empty((min(height, len(rows)), size), dtype)
    for start in range(0, len(rows), height):
        part = slice(start, start + height)
        tile = buffer[: len(rows[part])]
        _passes.gather(X, rows[part], roots[part], columns, center, scale, tile)
        tile[:, -1] = roots[part]
        G += tile.T @ tile
    G *= unit
    return G
