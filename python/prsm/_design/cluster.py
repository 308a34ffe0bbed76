"""Blocks of rows on Dask. A round sends out x and brings back sums, added up in a tree."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, reduce
from itertools import accumulate, chain, islice
from math import ceil, log, prod
from operator import add
from typing import Any, NamedTuple
from uuid import uuid4

import dask
import dask.array as da
import numpy as np
import scipy.sparse as sp
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from prsmcore import _checks as check
from prsmcore._checks import Array
from prsmcore._machine import cores
from prsmcore._threads import partition, serial_blas

from .._base.limits import memory
from .._base.matrices import check_shape, is_dask
from .block import Block, read_design
from .encoding import encode
from .stores import Inputs, Store, TargetCoding, some_labels
from .table import Table, each_partition

FAN_IN = 8  # sums that one task adds: few tasks, and yet no worker holds many Hessians
PERSISTED_SHARE = 1 / 4  # of the memory; without a cluster, larger data is read on every pass

_SETTINGS = threading.Lock()  # Dask's are global, and folds run side by side


class DaskStore(Store):
    in_process = False
    _shards: tuple[Any, Any] = None, None  # some blocks, and their groups, each on one worker

    def __init__(self, inputs: Inputs, coding: TargetCoding) -> None:
        super().__init__(inputs, coding)
        self._inputs = inputs._replace(X=inputs.X.values) if isinstance(inputs.X, Table) else inputs
        X = row_blocks(inputs.X)
        check_shape("X", X.shape)
        self.n = X.shape[0]
        self.chunks = tuple(size for size in X.sizes if size)
        self.block_count = len(self.chunks)
        rows = [part for part, size in zip(X.blocks, X.sizes) if size]
        targets, weights, offsets = map(self._aligned, Inputs._fields[1:], inputs[1:])
        if coding.classifies:
            survey = dask.delayed(partial(some_labels, coding))
            self.classes = coding.classes(reduce(add, dask.compute(*map(survey, targets, weights))))
        build = dask.delayed(
            partial(_build, partial(coding.encode, classes=self.classes), coding.wide)
        )
        self.starts = [0, *accumulate(self.chunks)]
        self.blocks = [build(*parts) for parts in zip(self.starts, rows, targets, weights, offsets)]
        fits = _on_cluster() or X.dense_bytes < PERSISTED_SHARE * memory()
        if not fits and X.compact:  # its size is not that of its dense form
            sizes = dask.compute(*map(dask.delayed(sys.getsizeof), self.blocks))
            fits = sum(sizes) < PERSISTED_SHARE * memory()
        if fits:  # as it must for epochs, in which a task holds a whole shard
            self.blocks = dask.persist(*self.blocks)
            threads = sum(_client().nthreads().values()) if _on_cluster() else cores()
            self.shard_count = min(self.block_count, threads or 1)

    def inputs(self) -> Inputs:
        return self._inputs

    def _aligned(self, name: str, vector: Any) -> list[Any]:
        """The vector in pieces that match the blocks of X."""
        if vector is None:
            return [None] * len(self.chunks)
        vector = as_vector(name, vector, sum(self.chunks), self.coding.wide)
        chunks = self.chunks, *vector.shape[1:]
        if not is_dask(vector):
            vector = da.from_array(vector, chunks, name=False)
        return list(vector.rechunk(chunks).to_delayed(optimize_graph=False).ravel())

    def total(self, threads: int, function: Callable[..., Any], *arguments: Any) -> Any:
        call = dask.delayed(_Call(function, arguments), traverse=False)
        return self._tree_sum([dask.delayed(_apply)(call, block) for block in self.blocks])

    def total_with(
        self, threads: int, function: Callable[..., Any], values: Array, *arguments: Any
    ) -> Any:
        pieces = np.split(values, self.starts[1:-1])
        calls = (dask.delayed(_Call(function, (own, *arguments)), traverse=False) for own in pieces)
        return self._tree_sum([dask.delayed(_apply)(*pair) for pair in zip(calls, self.blocks)])

    def shared(self, value: Any) -> Any:
        """A value for `by_shard`, which is sent to the workers only once."""
        lazy = dask.delayed(_Call(_same, (value,)), traverse=False)()
        with _large_graphs():
            return lazy.persist() if _on_cluster() else lazy

    def by_shard(
        self, function: Callable[..., Any], values: Array, shared: Any, *arguments: Any
    ) -> Any:
        """function(a shard's blocks, its own rows of the values, shared, *arguments), for each."""
        ranges = partition(self.block_count, self.shard_count)
        if self._shards[0] is not self.blocks:
            shards = [dask.delayed(list)(self.blocks[slice(*own)]) for own in ranges]
            self._shards = self.blocks, dask.persist(*shards) if _on_cluster() else shards
        call = dask.delayed(_Call(function, arguments), traverse=False)
        pieces = (values[self.starts[a] : self.starts[b]].copy() for a, b in ranges)
        tasks = [
            dask.delayed(_apply)(call, shard, piece, shared)
            for shard, piece in zip(self._shards[1], pieces)
        ]
        return self._computed(tasks)

    def _tree_sum(self, sums: list[Any]) -> Any:
        while len(sums) > FAN_IN:
            sums = [dask.delayed(_sum)(*sums[k : k + FAN_IN]) for k in range(0, len(sums), FAN_IN)]
        return _sum(*self._computed(sums))

    def _computed(self, tasks: list[Any]) -> Any:
        try:
            return _computed(tasks)
        except Exception as error:
            if not _are_lost(self.blocks):
                raise
            raise RuntimeError(
                "this problem's rows were kept on a Dask cluster, which has lost them: it was "
                "restarted or closed, or a worker died with scattered data; build the Problem again"
            ) from error

    def sums_in_flight(self, threads: int) -> int:
        """The tree's last level comes back here, and a local scheduler holds the others too."""
        if _on_cluster():
            return min(len(self.blocks), FAN_IN) + 2
        levels = ceil(log(len(self.blocks) + 1, FAN_IN))
        return min(len(self.blocks), FAN_IN * levels * cores()) + 2 * cores()

    def _reweight(self, factors: Array) -> None:
        pieces = zip(self.blocks, self._aligned("the fold", factors))
        self.blocks = [dask.delayed(Block.reweighted)(block, piece) for block, piece in pieces]
        if _on_cluster():
            self.blocks = dask.persist(*self.blocks)

    def _lower(self) -> None:
        lowered = partial(Block.lowered, y_origin=self.y_origin, offset_origin=self.offset_origin)
        self.blocks = [dask.delayed(lowered)(block) for block in self.blocks]
        if _on_cluster():
            self.blocks = dask.persist(*self.blocks)

    def whole(self) -> Block:
        raise ValueError(
            'this method samples single rows, so it cannot run on Dask data; use method="auto"'
        )


class _Call:
    """Hides the arguments from Dask, which would search them for tasks."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function = function
        self.arguments = arguments

    def __call__(self, *first: Any) -> Any:
        return self.function(*first, *self.arguments)


def _same(value: Any) -> Any:
    return value


def _apply(call: _Call, *first: Any) -> Any:
    with serial_blas(), np.errstate(over="ignore", invalid="ignore"):
        return call(*first)


@contextmanager
def _large_graphs() -> Iterator[None]:
    """Dask would warn of a graph that holds a million coefficients, which no user can help."""
    with _SETTINGS, dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
        yield


def _computed(tasks: list[Any]) -> Any:
    if not _on_cluster():
        return dask.compute(*tasks, optimize_graph=False)
    with _large_graphs():
        futures = _client().compute(tasks, optimize_graph=False)
    return _client().gather(futures)


def _are_lost(blocks: list[Any]) -> bool:
    if "distributed" not in sys.modules:
        return False
    from distributed import futures_of

    return any(f.cancelled() or f.client.status != "running" for f in futures_of(blocks))


def _client() -> Any:
    from distributed import get_client

    return get_client()


def _sum(*terms: Any) -> Any:
    return np.array(reduce(add, terms)) if isinstance(terms[0], np.ndarray) else reduce(add, terms)


def _on_cluster() -> bool:
    return dask.config.get("scheduler", None) == "dask.distributed"


def _build(
    encode: Callable[[Array], Array],
    wide: bool,
    first: int,
    X: Any,
    y: Any,
    weights: Any,
    offset: Any,
) -> Block:
    block = Block.checked(read_design(X), y, weights, offset, encode, wide)
    block.first = first
    return block


def join_columns(*blocks: Any) -> Any:
    if len(blocks) == 1:
        return blocks[0]
    if any(map(sp.issparse, blocks)):
        return sp.hstack(blocks, "csr")
    return np.hstack([check.unmasked("X", block) for block in blocks])


def as_vector(name: str, vector: Any, n: int, wide: bool = False) -> Any:
    """Checks that the vector has n rows, and leaves it lazy if it was given so."""
    vector = as_array(vector) if is_dask(vector) else check.unmasked(name, vector)
    return check.per_row(name, vector, n, wide)


def as_array(X: Any) -> Any:
    """A Dask array whose chunk sizes are known.

    A shuffle orders its rows anew each time that it runs. Optimised apart, X and y from one frame
    would each get a shuffle of their own, so graphs stay as they are, and share their tasks.
    """
    if hasattr(type(X), "to_dask_array"):
        lengths = each_partition(len, X)
        meta = np.asarray(X._meta)
        parts = [
            da.from_delayed(dask.delayed(np.asarray)(part), (int(n), *meta.shape[1:]), meta=meta)
            for part, n in zip(X.to_delayed(optimize_graph=False), lengths, strict=True)
        ]
        return da.concatenate(parts)
    return X.copy().compute_chunk_sizes() if np.isnan(X.shape).any() else X


def pinned(values: tuple[Any, ...], computed: Any) -> tuple[Any, ...]:
    """Computes the lazy values in one run, and keeps them. If they are too large for that, their
    order must not change from run to run."""
    lazy = {k: value for k, value in enumerate(values) if is_dask(value)}
    width = sum(prod(value.shape[1:]) for value in lazy.values())
    if not (_on_cluster() or 8 * width * len(as_array(computed)) < PERSISTED_SHARE * memory()):
        if tokenize(computed.compute()) != tokenize(computed.compute()):
            raise ValueError(
                "the rows on Dask come in a new order each time, as after a shuffle, and are too "
                "large to keep; write them to Parquet and read that, or use a cluster"
            )
        return values
    parts = {k: _parts_of(value) for k, value in lazy.items()}
    kept = iter(dask.persist(*chain(*parts.values()), optimize_graph=False))
    rebuilt = {k: _from_parts(lazy[k], [*islice(kept, len(each))]) for k, each in parts.items()}
    return tuple(rebuilt.get(k, value) for k, value in enumerate(values))


def _parts_of(value: Any) -> list[Any]:
    parts = value.to_delayed(optimize_graph=False)
    return list(parts.flat if isinstance(parts, np.ndarray) else parts)


def _from_parts(like: Any, parts: list[Any]) -> Any:
    if hasattr(type(like), "to_dask_array"):
        import dask.dataframe as dd

        return dd.from_delayed(parts, like._meta, verify_meta=False)
    name = f"pinned-{uuid4().hex}"
    graph = {(name, *place): part.key for place, part in zip(np.ndindex(like.numblocks), parts)}
    layers = HighLevelGraph.from_collections(name, graph, parts)
    return da.Array(layers, name, like.chunks, meta=like._meta)


class RowBlocks(NamedTuple):
    blocks: list[Any]  # delayed, each of whole rows
    sizes: list[int]
    shape: tuple[int, ...]
    dense_bytes: int
    compact: bool


def row_blocks(X: Any) -> RowBlocks:
    if isinstance(X, Table):
        frame, schema, unseen = X
        sizes = list(each_partition(len, frame))
        read = dask.delayed(partial(encode, schema=schema, unseen=unseen))
        blocks = [read(part) for part in frame.to_delayed(optimize_graph=False)]
        n, p = sum(sizes), len(schema.names)
        return RowBlocks(blocks, sizes, (n, p), 8 * n * len(schema.spans), True)
    X = as_array(X)
    if X.ndim != 2:
        check_shape("X", X.shape)
    blocks = [dask.delayed(join_columns)(*row) for row in X.to_delayed(optimize_graph=False)]
    return RowBlocks(blocks, X.chunks[0], X.shape, X.nbytes, sp.issparse(X._meta))


def map_rows(function: Callable[[Any, Array], Array], X: Any, coef: Array) -> Any:
    """function(block, coef), which gives numbers for each row, as a lazy Dask array."""
    X = row_blocks(X)
    if X.shape[1] != len(coef):
        raise ValueError(f"X has shape {X.shape}, but the model has {len(coef)} coefficients")
    return da.concatenate(
        [
            da.from_delayed(dask.delayed(function)(block, coef), (size, *coef.shape[1:]), float)
            for block, size in zip(X.blocks, X.sizes)
        ]
    )
