"""Differences along every axis of an array, which become a matrix only if one is asked for."""

from functools import cached_property
from math import comb, prod
from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore._checks import Array
from prsmcore._rows import Rows, edges

HIGHEST_ORDER = 1029  # whose largest binomial coefficient is still a double


class Lattice:
    """The rows are np.diff(w.reshape(sides), order, axis), for each axis in turn."""

    def __init__(self, sides: tuple[int, ...], order: int) -> None:
        self.sides = sides
        self.order = order
        size = prod(sides)
        self.shape = sum(size // side * max(side - order, 0) for side in sides), size
        if self.shape[0] and order > HIGHEST_ORDER:
            raise ValueError(f"order must not exceed {HIGHEST_ORDER}: such differences overflow")

    def __matmul__(self, w: Array) -> Array:
        cells = w.reshape(self.sides)
        return np.concatenate([np.diff(cells, self.order, k).ravel() for k in range(cells.ndim)])

    def cells(self, k: int) -> Array:
        """The k-th cell of each row."""
        index = np.int32 if (self.order + 1) * max(self.shape) < 2**31 else np.int64
        cells = np.arange(self.shape[1], dtype=index).reshape(self.sides)
        parts = [
            cells[(slice(None),) * axis + (slice(k, k + max(side - self.order, 0)),)].ravel()
            for axis, side in enumerate(self.sides)
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def tocsr(self) -> Any:
        return self._matrix

    @cached_property
    def _matrix(self) -> Any:
        if not self.shape[0]:
            return sp.csr_matrix(self.shape)
        places = range(self.order + 1)
        stencil = [(-1.0) ** (self.order - k) * comb(self.order, k) for k in places]
        indices = np.column_stack([self.cells(k) for k in places]).ravel()
        starts = np.arange(0, len(indices) + 1, len(places), dtype=indices.dtype)
        return sp.csr_matrix((np.tile(stencil, self.shape[0]), indices, starts), self.shape)


def edges_of(matrix: Any) -> tuple[Array, Array, Array] | None:
    """The tails, heads and factors of `prsmcore._rows.edges`, if every row is an edge or empty.

    One factor may stand for all.
    """
    if isinstance(matrix, Lattice):
        if matrix.order > 1:
            return None
        return (
            matrix.cells(0).astype("i4", copy=False),
            matrix.cells(1).astype("i4", copy=False),
            np.ones(1),
        )
    if matrix.nnz > 2 * matrix.shape[0]:
        return None
    found = edges(Rows(matrix))
    return found if 2 * np.count_nonzero(found[2]) == matrix.nnz else None
