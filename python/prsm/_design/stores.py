"""Where the blocks of rows live. A store adds up one function of a block over all of them."""

import copy
import mmap
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from prsmcore import _checks as check
from prsmcore import _threads
from prsmcore._checks import Array
from prsmcore._rows import readable

from .._base.limits import memory
from .._base.matrices import check_shape, sparse_slice
from .._base.schema import Schema
from .base import Design
from .block import Block, known_rows, read_design
from .blocks import shifted_in_blocks

# A block of a memory map may be converted, so it stays small beside the memory and beside X.
MAPPED_BLOCK_ENTRIES = 2_000_000
MAPPED_BLOCK_ROWS = 65_536
FEWEST_MAPPED_BLOCKS = 32
SMALLEST_MAPPED_BLOCK = 50_000  # entries; below this, building a block outweighs reading it
COPY_MEMORY = 100  # bytes for each entry, of which a copy of X then takes about a tenth


class Inputs(NamedTuple):
    """The rows of a problem, in any form that a user may pass."""

    X: Any
    y: Any
    sample_weight: Any = None
    offset: Any = None


class TargetCoding(Protocol):
    """How a loss turns y into numbers."""

    classifies: bool
    wide: bool

    def some_labels(self, y: Array) -> list[Any]: ...
    def classes(self, labels: list[Any]) -> Array: ...
    def encode(self, y: Array, classes: Array | None) -> Array: ...
    def decode(self, y: Array, classes: Array | None) -> Array: ...


class Store(ABC):
    classes: Array | None = None
    schema: Schema | None = None  # if X came as a table
    local = False  # whether a solver may copy columns
    in_process = True  # whether the sums over its blocks run here
    has_whole = False  # whether `whole` gives all the rows at once
    shard_count = 0  # the groups of blocks that can take epochs side by side, if not in process
    undivided = False  # whether there is one block, which leaves the other threads free
    has_entries, size_margin = Design.has_entries, Design.size_margin
    n: int
    block_count: int
    blocks: list[Block]  # of a local store, in the order of their rows
    diagonal: Array | None = None  # see `Design.diagonal`
    origin: Array | None = None  # what has been taken from each of the user's rows
    y_origin: Any = 0.0  # and from y, which is one number or one for each output
    offset_origin: Any = 0.0  # and from the offset
    is_lowered = False  # whether either of those two is not zero

    def __init__(self, inputs: Inputs, coding: TargetCoding) -> None:
        self.coding = coding
        self.has_offset = inputs.offset is not None

    @abstractmethod
    def total(self, threads: int, function: Callable[..., Any], *arguments: Any) -> Any:
        """The sum of function(block, *arguments)."""

    @abstractmethod
    def total_with(
        self, threads: int, function: Callable[..., Any], values: Array, *arguments: Any
    ) -> Any:
        """The sum of function(block, its own rows of the values, *arguments)."""

    @abstractmethod
    def inputs(self) -> Inputs:
        """What would open this store again."""

    @abstractmethod
    def whole(self) -> Block:
        """All rows as one block, for methods that sample them one at a time."""

    @abstractmethod
    def _reweight(self, factors: Array) -> None: ...

    @abstractmethod
    def _lower(self) -> None:
        """Takes their origins from y and the offset of each block."""

    def sums_in_flight(self, threads: int) -> int:
        """How many blocks' results `total` holds at once."""
        return _threads.sums_in_flight(self.block_count, threads)

    def reweighted(self, factors: Array) -> "Store":
        """The same rows, each with its weight multiplied by its factor."""
        store = copy.copy(self)
        store._reweight(factors)
        return store

    def lowered(self, y_origin: Any, offset_origin: Any) -> "Store":
        """The same rows, with those constants taken from the user's y and offset."""
        store = copy.copy(self)
        store.y_origin, store.offset_origin = y_origin, offset_origin
        store.is_lowered = True
        store._lower()
        return store

    def shifted(self, origin: Array) -> "Store | None":
        """A store on a copy of the rows with `origin` taken from each, if that is affordable."""
        return None

    def subset(self, rows: Array) -> "Store | None":
        """A store on a copy of those rows, if that can be made."""
        return None

    def resident(self) -> "Store":
        """A store that keeps the block of `whole`, and so a few numbers for each row."""
        store = MemoryStore.__new__(MemoryStore)
        vars(store).update(vars(self))
        store._hold(self.whole())
        return store

    def each(self, threads: int, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """function(block, *arguments) for each block, in order."""
        return self.total(threads, _listed, function, *arguments)


def _listed(block: Block, function: Callable[..., Any], *arguments: Any) -> list[Any]:
    return [function(block, *arguments)]


class MemoryStore(Store):
    local = True
    has_whole = True

    def __init__(self, inputs: Inputs, coding: TargetCoding) -> None:
        super().__init__(inputs, coding)
        self.given = design = read_design(inputs.X)
        check_shape("X", (design.n, design.p))
        self.n, self.diagonal = design.n, design.diagonal()
        y = checked_targets(inputs.y, design.n, coding)
        if coding.classifies:
            self.classes = coding.classes(some_labels(coding, y, inputs.sample_weight))
        vectors = y, inputs.sample_weight, inputs.offset
        self._hold(
            Block.checked(design, *vectors, lambda y: coding.encode(y, self.classes), coding.wide)
        )
        self.given_y, self.given_offset = self.block.y, self.block.offset

    def _lower(self) -> None:
        self._hold(self.block.lowered(self.y_origin, self.offset_origin))

    def _hold(self, block: Block) -> None:
        design = block.design
        self.has_entries, self.size_margin = design.has_entries, design.size_margin
        self.ranges = ranges = (
            _threads.row_ranges(design.n, design.cost.entries)
            if design.has_entries
            else [(0, design.n)]
        )
        self.block = block
        self.block_count = len(ranges)
        self.undivided = len(ranges) == 1
        self.blocks = [block] if self.undivided else [block.part(*rows) for rows in ranges]

    def _reweight(self, factors: Array) -> None:
        self._hold(self.block.reweighted(factors))

    def subset(self, rows: Array) -> "MemoryStore | None":
        block = self.block
        design = block.design.take_rows(rows)
        if design is None:
            return None
        weights, offset = (None if v is None else v[rows] for v in (block.weights, block.offset))
        store = copy.copy(self)
        store.n, store.diagonal = len(rows), None
        store._hold(Block(design, block.y[rows], weights, offset))
        return store

    def shifted(self, origin: Array) -> "MemoryStore | None":
        block = self.block
        if self.origin is not None:
            return None
        design = shifted_in_blocks(block.design, origin)
        if design is None and COPY_MEMORY * block.design.cost.entries <= memory():
            design = block.design.shifted(origin)
        if design is None:
            return None
        store = copy.copy(self)
        store.origin, store.diagonal = origin, None
        store._hold(Block(design, block.y, block.weights, block.offset))
        return store

    def total(self, threads: int, function: Callable[..., Any], *arguments: Any) -> Any:
        return _threads.total(lambda block: function(block, *arguments), self.blocks, threads)

    def total_with(
        self, threads: int, function: Callable[..., Any], values: Array, *arguments: Any
    ) -> Any:
        parts = [(block, values[slice(*rows)]) for block, rows in zip(self.blocks, self.ranges)]
        return _threads.total(lambda part: function(*part, *arguments), parts, threads)

    def inputs(self) -> Inputs:
        y = self.coding.decode(self.given_y, self.classes)
        return Inputs(self.given.source(), y, self.block.weights, self.given_offset)

    def whole(self) -> Block:
        return self.block


class MappedStore(Store):
    """Builds each block anew on every pass, so that memory use does not grow with the rows."""

    def __init__(self, inputs: Inputs, coding: TargetCoding) -> None:
        super().__init__(inputs, coding)
        X: Any = inputs.X if sp.issparse(inputs.X) else check.unmasked("X", inputs.X)
        check_shape("X", X.shape)
        self.n = n = X.shape[0]
        if sp.issparse(X):
            if len(X.indptr) != n + 1 or X.indptr[0] != 0:
                raise ValueError(
                    "X has a bad indptr: it must start at 0 and have one entry a row more"
                )
            entries = len(X.data)
            self._rows_of: Callable[[Any, int, int], Any] = sparse_slice
        else:
            entries = X.size
            self._rows_of = _dense_slice
        y = checked_targets(inputs.y, n, coding)
        weights = _unconverted("sample_weight", inputs.sample_weight, n)
        self._inputs = Inputs(X, y, weights, _unconverted("offset", inputs.offset, n, coding.wide))

        fewest = min(FEWEST_MAPPED_BLOCKS, entries // SMALLEST_MAPPED_BLOCK)
        count = max(fewest, entries // MAPPED_BLOCK_ENTRIES, n // MAPPED_BLOCK_ROWS)
        self.ranges = _threads.partition(n, count)
        self.block_count = len(self.ranges)
        self.has_whole = readable(X)
        if coding.classifies:
            parts = ((y[a:b], None if weights is None else weights[a:b]) for a, b in self.ranges)
            labels = [label for part in parts for label in some_labels(coding, *part)]
            self.classes = coding.classes(labels)

    def _reweight(self, factors: Array) -> None:
        weights = self._inputs.sample_weight
        weights = factors if weights is None else weights * factors
        self._inputs = self._inputs._replace(sample_weight=weights)

    def _lower(self) -> None:
        """Each block is lowered as it is built."""

    def _block(self, start: int, stop: int) -> Block:
        X, *vectors = self._inputs
        y, weights, offset = (None if a is None else a[start:stop] for a in vectors)
        design = read_design(self._rows_of(X, start, stop))
        block = Block.checked(
            design,
            y,
            weights,
            offset,
            lambda y: self.coding.encode(y, self.classes),
            self.coding.wide,
        )
        return block.lowered(self.y_origin, self.offset_origin) if self.is_lowered else block

    def total(self, threads: int, function: Callable[..., Any], *arguments: Any) -> Any:
        def work(rows: tuple[int, int]) -> Any:
            return function(self._block(*rows), *arguments)

        return _threads.total(work, self.ranges, threads)

    def total_with(
        self, threads: int, function: Callable[..., Any], values: Array, *arguments: Any
    ) -> Any:
        def work(rows: tuple[int, int]) -> Any:
            return function(self._block(*rows), values[slice(*rows)], *arguments)

        return _threads.total(work, self.ranges, threads)

    def inputs(self) -> Inputs:
        return self._inputs

    def whole(self) -> Block:
        if not self.has_whole:
            raise ValueError(
                "this method samples single rows, which needs a memory map of native floats or "
                'bytes in C or Fortran order; use method="newton-prsm"'
            )
        return self._block(0, self._inputs.X.shape[0])


def _dense_slice(X: Array, start: int, stop: int) -> Array:
    return X[start:stop]


def _unconverted(name: str, vector: Any, n: int, wide: bool = False) -> Array | None:
    return None if vector is None else check.per_row(name, check.real_array(name, vector), n, wide)


def some_labels(coding: TargetCoding, y: Any, weights: Any) -> list[Any]:
    y = check.unmasked("y", y)
    return coding.some_labels(y[known_rows(y, weights)])


def checked_targets(y: Any, n: int, coding: TargetCoding) -> Array:
    return check.per_row("y", check.unmasked("y", y), n, coding.wide)


def is_mapped(X: Any) -> bool:
    owner = X.data if sp.issparse(X) and X.format == "csr" else X
    while isinstance(owner, np.ndarray):
        owner = owner.base
    return isinstance(owner, mmap.mmap)
