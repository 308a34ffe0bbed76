"""Weighted Gram matrices of chosen rows and columns."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from prsmcore import _columns, _threads
from prsmcore._checks import Array
from prsmcore._rows import Rows

SPARSE_PAIR_COST = 40  # one scattered update takes as long as this many inside BLAS
THREAD_COST = 2e7  # and a thread pays for itself from this many


@dataclass(frozen=True)
class Sample:
    """Which share of the rows to draw, and how the columns are standardised meanwhile."""

    center: Array
    scale: Array
    fraction: float
    phase: float
    single: bool
    threads: int  # for one block


def entries_in_row(entries: float, share: float) -> float:
    """Of a sparse row within a share of its columns: those in use tend to be the fuller ones."""
    return entries * min(1, 5 * share)


def prefers_sparse(X: Rows, width: int) -> bool:
    entries = entries_in_row(X.size / max(X.n, 1), width / X.p)
    return X.sparse and SPARSE_PAIR_COST * entries**2 < width**2 + 50 * width


def gram(X: Rows, rows: Array, weights: Array, columns: Array, sample: Sample) -> Array:
    """The upper triangle of Z' diag(weights) Z, for Z = [(X - center) * scale, 1].

    The standardised columns keep float32 in range.
    """
    center, scale, k = sample.center[columns], sample.scale[columns], len(columns)
    # Centring after the sums would cancel in a column that lies far from zero.
    if not prefers_sparse(X, k) or (np.abs(center * scale) > 100).any():
        unit = weights.max(initial=1e-300)
        roots = np.sqrt(weights / unit)

        def share(bounds: tuple[int, int]) -> Array:
            gatherer, part = _columns.Gatherer(X, columns, center, scale), slice(*bounds)
            return gatherer.gram(rows[part], roots[part], sample.single)

        threads = min(sample.threads, int(len(rows) * k * k / THREAD_COST))
        G = _threads.total(share, _threads.partition(len(rows), threads), threads)
        G *= unit
        return G
    G = np.zeros((k + 1, k + 1))
    _columns.add_sparse_gram(X, rows, weights, columns, G.ravel(), k + 1, True)
    if center.any():  # G -= c g' + g c' - total c c', where g is G's last column
        c = np.concatenate([center, [0]])
        blas.dsyr2(-1, c, G[:, k] - G[k, k] / 2 * c, a=G.T, lower=True, overwrite_a=True)
    _columns.symmetrize(G, np.concatenate([scale, [1]]))
    return G
