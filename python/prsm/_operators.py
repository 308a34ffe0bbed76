"""Difference matrices D for `GeneralizedL1`, in CSR form."""

from math import comb
from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore import _checks as check


def differences(p: int, order: int = 1) -> sp.csr_matrix:
    """Differences of the given order along p points, as `np.diff(w, order)` computes them."""
    p, order = check.count("p", p, 1), check.count("order", order, 1)
    if order >= p:
        return sp.csr_matrix((0, p))
    stencil = [(-1.0) ** (order - k) * comb(order, k) for k in range(order + 1)]
    return sp.csr_matrix(sp.diags(stencil, range(order + 1), (p - order, p)))


def chain(p: int) -> sp.csr_matrix:
    """One row w[j + 1] - w[j] for each pair of neighbours."""
    return differences(p, 1)


def grid(shape: tuple[int, ...]) -> sp.csr_matrix:
    """Differences between neighbours in `w.reshape(shape)`, along each axis in turn."""
    if not np.iterable(shape) or not len(shape):
        raise TypeError(f"shape must be a tuple such as (rows, columns), not {shape!r}")
    sides = [check.count("each side of shape", side, 1) for side in shape]
    cells = np.arange(np.prod(sides)).reshape(sides)
    edges = [
        np.column_stack([np.delete(cells, end, axis).ravel() for end in (0, -1)])
        for axis in range(cells.ndim)
    ]
    return graph(np.vstack(edges), cells.size)


def graph(edges: Any, p: int, weights: Any = None) -> sp.csr_matrix:
    """One row |weight| (w[i] - sign(weight) w[j]) for each edge (i, j) among p columns.

    A negative weight ties w[i] to -w[j], as suits negatively correlated columns.
    """
    p, edges = check.count("p", p, 1), np.asarray(edges)
    if edges.size and (edges.ndim != 2 or edges.shape[1] != 2):
        raise ValueError(f"edges must be a list of pairs, but has shape {edges.shape}")
    ends = check.indices("edges", edges.ravel(), p)
    m = len(ends) // 2
    weights = np.ones(m) if weights is None else check.vector("weights", weights, m)
    values = np.column_stack([np.abs(weights), -weights]).ravel()
    return sp.csr_matrix((values, (np.repeat(np.arange(m), 2), ends)), (m, p))
