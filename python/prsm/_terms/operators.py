"""Difference matrices D for `GeneralizedL1`, in CSR form."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore import _checks as check
from prsmcore._checks import Array

from .._base.matrices import operator
from .lattice import Lattice

SAME_WEIGHT = 1e-6  # relative: what rounding in float32 leaves between an edge's two entries


def differences(p: int, order: int = 1, positions: Any = None) -> sp.csr_matrix:
    """Build the matrix D with ``D @ w == np.diff(w, order)``, for `GeneralizedL1`.

    Parameters
    ----------
    p : int
        The number of coefficients, at least 1.
    order : int, default 1
        1 favours a piecewise constant w, 2 a piecewise linear one, and so on.
    positions : array_like of shape (p,), optional
        Where the samples lie, in strictly increasing order. Each difference but the last is then
        divided by the mean spacing that it spans, so that polynomials of a lower degree than
        `order` in the positions cost nothing.

    Returns
    -------
    scipy.sparse.csr_matrix of shape (max(p - order, 0), p)

    Examples
    --------
    >>> prsm.differences(4, order=2).toarray()
    array([[ 1., -2.,  1.,  0.],
           [ 0.,  1., -2.,  1.]])
    """
    p = check.count("p", p, 1)
    order = check.count("order", order, 1)
    x = None if positions is None else _increasing(positions, p)
    if x is None or order >= p:
        return Lattice((p,), order).tocsr()
    D = Lattice((p,), 1).tocsr()
    for k in range(1, order):
        D = Lattice((p - k,), 1).tocsr() @ sp.diags(k / (x[k:] - x[:-k])) @ D
    return operator("the differences at these positions", D)


def _increasing(positions: Any, p: int) -> Array:
    x = check.vector("positions", positions, p)
    for k in np.flatnonzero(np.diff(x) <= 0)[:1]:
        if x[k] == x[k + 1]:
            raise ValueError(
                f"positions {k} and {k + 1} repeat the value {x[k]:g}: pool the samples at each "
                "position into their mean, with their count as its sample_weight"
            )
        raise ValueError(f"positions must increase, but fall after index {k}: sort the samples")
    return x


def chain(p: int) -> sp.csr_matrix:
    """Build the matrix of differences ``w[j + 1] - w[j]``, for `GeneralizedL1`.

    Parameters
    ----------
    p : int
        The number of coefficients, at least 1.

    Returns
    -------
    scipy.sparse.csr_matrix of shape (p - 1, p)

    Examples
    --------
    >>> prsm.chain(3) @ [1, 4, 9]
    array([3., 5.])
    """
    return differences(p, 1)


def grid(shape: tuple[int, ...]) -> sp.csr_matrix:
    """Build the differences between neighbours in ``w.reshape(shape)``, for `GeneralizedL1`.

    Parameters
    ----------
    shape : tuple of int
        The sides of the image or volume.

    Returns
    -------
    scipy.sparse.csr_matrix of shape (pairs of neighbours, prod(shape))
        The differences along each axis in turn.

    Examples
    --------
    >>> prsm.grid((2, 2)) @ np.ravel([[1, 2], [11, 22]])
    array([10., 20.,  1., 11.])
    """
    if not np.iterable(shape) or not len(shape):
        raise TypeError(f"shape must be a tuple such as (rows, columns), not {shape!r}")
    sides = tuple(check.count("each side of shape", side, 1) for side in shape)
    return Lattice(sides, 1).tocsr()


def graph(edges: Any, p: int | None = None, weights: Any = None) -> sp.csr_matrix:
    """Build a row ``|weight| (w[i] - sign(weight) w[j])`` for each edge, for `GeneralizedL1`.

    Parameters
    ----------
    edges : array_like of int of shape (m, 2), sparse matrix of shape (p, p) or NetworkX graph
        The pairs (i, j) of columns to tie. An adjacency matrix's entries are the weights, and a
        pair counts once, in whichever triangle it stands. A NetworkX graph's nodes are the columns:
        by their numbers if they are 0 to p - 1, and otherwise in their order. Its edges may have a
        "weight".
    p : int, optional
        The number of coefficients, which a list of pairs needs.
    weights : array_like of shape (m,), optional
        1 by default. A negative weight ties w[i] to -w[j], as suits negatively correlated columns.

    Returns
    -------
    scipy.sparse.csr_matrix of shape (m, p)

    Examples
    --------
    >>> prsm.graph([(0, 1), (0, 2)], 3, weights=[1, -2]).toarray()
    array([[ 1., -1.,  0.],
           [ 2.,  0.,  2.]])
    """
    if sp.issparse(edges) or hasattr(edges, "adj"):
        edges, size, own = _of_matrix(edges) if sp.issparse(edges) else _of_networkx(edges)
        if p not in (None, size):
            raise ValueError(f"the graph has {size} nodes, but p is {p}")
        p, weights = size, own if weights is None else weights
    elif p is None:
        raise TypeError("a list of edges needs p; an adjacency matrix must be a SciPy sparse one")
    p = check.count("p", p, 1)
    edges = np.asarray(edges)
    if edges.size and (edges.ndim != 2 or edges.shape[1] != 2):
        raise ValueError(f"edges must be a list of pairs, but has shape {edges.shape}")
    ends = check.indices("edges", edges.ravel(), p)
    m = len(ends) // 2
    weights = np.ones(m) if weights is None else check.vector("weights", weights, m)
    values = np.column_stack([np.abs(weights), -weights]).ravel()
    return sp.csr_matrix((values, (np.repeat(np.arange(m), 2), ends)), (m, p))


def _of_matrix(adjacency: Any) -> tuple[Array, int, Array]:
    A = operator("the adjacency matrix", adjacency)
    if A.shape[0] != A.shape[1]:
        raise ValueError(f"an adjacency matrix must be square, but has shape {A.shape}")
    above, below = sp.triu(A, 1, "csr"), sp.triu(A.T, 1, "csr")
    twice = below.multiply(above != 0)
    clashes = abs(twice - above.multiply(below != 0)) > SAME_WEIGHT * abs(twice)
    for i, j in zip(*clashes.nonzero()):
        raise ValueError(
            f"the adjacency matrix gives the edge ({i}, {j}) two weights, {A[i, j]:g} and "
            f"{A[j, i]:g}: make it symmetric"
        )
    once = sp.csr_matrix(above + (below - twice)).sorted_indices().tocoo()
    return np.column_stack([once.row, once.col]), A.shape[0], once.data


def _of_networkx(network: Any) -> tuple[list[tuple[int, int]], int, list[float]]:
    nodes = list(network.nodes)
    numbered = set(nodes) == set(range(len(nodes)))
    place = {node: int(node) if numbered else k for k, node in enumerate(nodes)}
    links = list(network.edges(data="weight", default=1.0))
    return [(place[i], place[j]) for i, j, _ in links], len(nodes), [w for *_, w in links]
