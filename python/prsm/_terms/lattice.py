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
    """The rows are np.diff(w.reshape(sides), order, axis), for each axis in turn. Along each, only
    the first `runs` cells are neighbours; by default, all are."""

    def __init__(
        self, sides: tuple[int, ...], order: int, runs: tuple[int, ...] | None = None
    ) -> None:
        self.sides = sides
        self.order = order
        self.counts = [max(run - order, 0) for run in runs or sides]  # of the rows in each line
        size = prod(sides)
        self.shape = sum(size // side * count for side, count in zip(sides, self.counts)), size
        if self.shape[0] and order > HIGHEST_ORDER:
            raise ValueError(f"order must not exceed {HIGHEST_ORDER}: such differences overflow")

    def _along(self, cells: Array, first: int, extra: int) -> list[Array]:
        """For each axis, the cells from the first on: one for each row of a line, and `extra`."""
        return [
            cells.reshape(self.sides)[
                (slice(None),) * axis + (slice(first, first + count + extra),)
            ]
            for axis, count in enumerate(self.counts)
        ]

    def __matmul__(self, w: Array) -> Array:
        each = enumerate(self._along(w, 0, self.order))
        return np.concatenate([np.diff(cells, self.order, k).ravel() for k, cells in each])

    def cells(self, k: int) -> Array:
        """The k-th cell of each row."""
        index = np.int32 if (self.order + 1) * max(self.shape) < 2**31 else np.int64
        parts = [part.ravel() for part in self._along(np.arange(self.shape[1], dtype=index), k, 0)]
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
