"""Difference matrices D for `GeneralizedL1`, in CSR form."""

from math import comb
from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore import _checks as check


def differences(p: int, order: int = 1) -> sp.csr_matrix:
    """Build the matrix D with ``D @ w == np.diff(w, order)``, for `GeneralizedL1`.

    Parameters
    ----------
    p : int
        The number of coefficients, at least 1.
    order : int, default 1
        1 favours a piecewise constant w, 2 a piecewise linear one, and so on.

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
    if order >= p:
        return sp.csr_matrix((0, p))
    stencil = [(-1.0) ** (order - k) * comb(order, k) for k in range(order + 1)]
    return sp.csr_matrix(sp.diags(stencil, range(order + 1), (p - order, p)))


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
    sides = [check.count("each side of shape", side, 1) for side in shape]
    cells = np.arange(np.prod(sides)).reshape(sides)
    edges = [
        np.column_stack([np.delete(cells, end, axis).ravel() for end in (0, -1)])
        for axis in range(cells.ndim)
    ]
    return graph(np.vstack(edges), cells.size)


def graph(edges: Any, p: int, weights: Any = None) -> sp.csr_matrix:
    """Build a row ``|weight| (w[i] - sign(weight) w[j])`` for each edge, for `GeneralizedL1`.

    Parameters
    ----------
    edges : array_like of int, of shape (m, 2)
        The pairs (i, j) of columns to tie.
    p : int
        The number of coefficients.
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
    p = check.count("p", p, 1)
    edges = np.asarray(edges)
    if edges.size and (edges.ndim != 2 or edges.shape[1] != 2):
        raise ValueError(f"edges must be a list of pairs, but has shape {edges.shape}")
    ends = check.indices("edges", edges.ravel(), p)
    m = len(ends) // 2
    weights = np.ones(m) if weights is None else check.vector("weights", weights, m)
    values = np.column_stack([np.abs(weights), -weights]).ravel()
    return sp.csr_matrix((values, (np.repeat(np.arange(m), 2), ends)), (m, p))
