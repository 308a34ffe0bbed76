"""Where the blocks of rows live. A store adds up one Block method over all of them."""

import copy
import mmap
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore import _checks as check
from prsmcore import _threads
from prsmcore._checks import Array
from prsmcore._rows import readable

from .._input import check_shape, matrix, sparse_slice
from .._losses import Loss, some_labels, two_classes
from .block import Block


class Store:
    classes: Array | None = None
    local = False  # whether a solver may copy columns
    undivided = False  # whether there is one block, which leaves the other threads free

    def total(self, threads: int, method: Callable[..., Any], *arguments: Any) -> Any:
        raise NotImplementedError

    def whole(self) -> Block:
        """All rows as one block, for methods that sample them one at a time."""
        raise NotImplementedError

    def reweight(self, factors: Array) -> None:
        raise NotImplementedError

    def reweighted(self, factors: Array) -> "Store":
        """The same rows, each with its weight multiplied by its factor."""
        store = copy.copy(self)
        store.reweight(factors)
        return store


class MemoryStore(Store):
    local = True

    def __init__(self, X: Any, y: Any, weights: Any, offset: Any, loss: Loss) -> None:
        X = matrix("X", X)
        check_shape("X", X.shape)
        y = target_vector(y, X.shape[0])
        self.classes = two_classes(some_labels(y), loss) if loss.classifies else None
        self._hold(Block.checked(X, y, weights, offset, loss, self.classes))

    def _hold(self, block: Block) -> None:
        ranges = _threads.row_ranges(block.X.n, block.X.size)
        self.block, self.blocks = block, [block.part(*rows) for rows in ranges]
        self.undivided = len(ranges) == 1

    def reweight(self, factors: Array) -> None:
        self._hold(self.block.reweighted(factors))

    def total(self, threads: int, method: Callable[..., Any], *arguments: Any) -> Any:
        return _threads.total(lambda block: method(block, *arguments), self.blocks, threads)

    def whole(self) -> Block:
        return self.block


class MappedStore(Store):
    """Builds each block anew on every pass, so that memory use does not grow with the rows."""

    BLOCK_ENTRIES, BLOCK_ROWS, FEWEST_BLOCKS = 2_000_000, 65_536, 32

    def __init__(self, X: Any, y: Any, weights: Any, offset: Any, loss: Loss) -> None:
        check_shape("X", X.shape)
        n, entries = X.shape[0], len(X.data) if sp.issparse(X) else X.size
        if sp.issparse(X) and (len(X.indptr) != n + 1 or X.indptr[0] != 0):
            raise ValueError("X has a bad indptr: it must start at 0 and have one entry a row more")
        self.X, self.loss = X, loss
        self.vectors: list[Any] = [target_vector(y, n)] + [
            None if value is None else check.flat(name, check.real_array(name, value), n)
            for name, value in (("sample_weight", weights), ("offset", offset))
        ]
        fewest = min(self.FEWEST_BLOCKS, entries // 50_000)
        parts = max(fewest, entries // self.BLOCK_ENTRIES, n // self.BLOCK_ROWS)
        self.ranges = _threads.partition(n, parts)
        if loss.classifies:
            y = self.vectors[0]
            labels = [label for a, b in self.ranges for label in some_labels(y[a:b])]
            self.classes = two_classes(labels, loss)

    def reweight(self, factors: Array) -> None:
        y, weights, offset = self.vectors
        self.vectors = [y, factors if weights is None else weights * factors, offset]

    def _block(self, start: int, stop: int) -> Block:
        X = sparse_slice(self.X, start, stop) if sp.issparse(self.X) else self.X[start:stop]
        y, weights, offset = (None if a is None else a[start:stop] for a in self.vectors)
        return Block.checked(X, y, weights, offset, self.loss, self.classes)

    def total(self, threads: int, method: Callable[..., Any], *arguments: Any) -> Any:
        def work(rows: tuple[int, int]) -> Any:
            return method(self._block(*rows), *arguments)

        return _threads.total(work, self.ranges, threads)

    def whole(self) -> Block:
        if not readable(self.X):
            raise ValueError(
                "this method samples single rows, which needs a memory map of native float32 or "
                'float64 in C or Fortran order; use method="newton-prsm"'
            )
        return self._block(0, self.X.shape[0])


def target_vector(y: Any, n: int) -> Array:
    if np.ma.is_masked(y):
        raise ValueError("y has masked (missing) values")
    return check.flat("y", np.asarray(y), n)


def is_mapped(X: Any) -> bool:
    owner = X.data if getattr(X, "format", None) == "csr" else X
    while isinstance(owner, np.ndarray):
        owner = owner.base
    return isinstance(owner, mmap.mmap)
