"""X as a tuple of matrices side by side, such as a few covariates and a million genotypes."""

from itertools import accumulate
from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore._checks import Array
from prsmcore._rows import Blocks, Rows

from .._base.matrices import check_shape, dense_matrix, is_dask, sparse_matrix
from .base import Design, register
from .dense import DenseDesign
from .sparse import SparseDesign

FEWEST_ENTRIES = 500_000  # of an array: a smaller one is copied sooner than read in blocks
MOST_CUTS = 6  # each of which shortens the runs that a pass reads


@register
class BlocksDesign(DenseDesign):
    """The largest block is read where it lies, and the others take its order."""

    @staticmethod
    def accepts(X: Any) -> bool:
        """A tuple of rows is one matrix, and has no part of two dimensions."""
        return type(X) is tuple and any(len(getattr(part, "shape", ())) == 2 for part in X)

    @classmethod
    def read(cls, X: Any) -> Any:
        blocks = [_block(f"X[{k}]", part) for k, part in enumerate(X)]
        heights = [block.shape[0] for block in blocks]
        if len(set(heights)) > 1:
            raise ValueError(f"the blocks of X must have the same rows, but have {heights}")
        if any(map(sp.issparse, blocks)):
            return SparseDesign.read(sp.hstack([*map(sp.csr_matrix, blocks)], "csr", float))
        blocks = [block for block in blocks if block.shape[1]] or blocks[:1]
        if len(blocks) == 1:
            return DenseDesign.read(blocks[0])
        largest = max(blocks, key=lambda block: block.nbytes)
        axis = int(largest.strides[1] == largest.itemsize)
        order: Any = "FC"[axis]
        in_order = (b if b.strides[axis] == b.itemsize else b.copy(order) for b in blocks)
        return cls(Rows(Blocks(in_order)))

    def source(self) -> tuple[Array, ...]:
        return tuple(self.rows.matrix())

    def _parts(self) -> list[tuple[DenseDesign, slice]]:
        blocks = self.source()
        ends = accumulate(block.shape[1] for block in blocks)
        return [(DenseDesign(Rows(b)), slice(e - b.shape[1], e)) for b, e in zip(blocks, ends)]

    def to_dense(self) -> Array:
        return np.hstack(self.source(), dtype=float)

    def matmat(self, W: Array) -> Any:
        return sum(part.matmat(W[columns]) for part, columns in self._parts())

    def rmatmat(self, V: Array) -> Array:
        return np.vstack([part.rmatmat(V) for part, _ in self._parts()])

    summed_columns = Design.summed_columns

    def take_rows(self, rows: Array) -> DenseDesign:
        return self.read(tuple(block[rows] for block in self.source()))

    def shifted(self, origin: Array) -> DenseDesign | None:
        """Copies only the blocks that move."""
        moved = [p.shifted(origin[c]) if origin[c].any() else p for p, c in self._parts()]
        blocks = tuple(part.source() for part in moved if part)
        return self.read(blocks) if len(blocks) == len(moved) else None


def shifted_in_blocks(design: Design, origin: Array) -> Design | None:
    """A large array with `origin` taken from a few of its columns, of which alone it is a copy."""
    if type(design) is not DenseDesign or design.cost.entries < FEWEST_ENTRIES:
        return None
    cuts = np.flatnonzero(np.diff(origin != 0)) + 1
    if len(cuts) > MOST_CUTS or np.count_nonzero(origin) > design.p / 2:
        return None
    parts = zip(np.split(design.source(), cuts, axis=1), np.split(origin, cuts))
    return BlocksDesign.read(tuple(X - shift if shift.any() else X for X, shift in parts))


def _block(name: str, part: Any) -> Any:
    """A vector is one column."""
    if is_dask(part):
        raise ValueError(f"{name} is on Dask; join the blocks with dask.array.hstack instead")
    if sp.issparse(part):
        return sparse_matrix(name, part)
    if np.ndim(part) == 1:
        part = np.ma.asanyarray(part)[:, None]
    elif np.ndim(part) != 2:
        check_shape(name, np.shape(part))
    return dense_matrix(name, part, keeps_bytes=True)
