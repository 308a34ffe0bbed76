"""Blocks of rows on Dask. A round sends out x and brings back sums, added up in a tree."""

from collections.abc import Callable
from functools import partial, reduce
from operator import add
from typing import Any

import dask
import dask.array as da
import numpy as np
import scipy.sparse as sp

from prsmcore._checks import Array
from prsmcore._threads import serial_blas

from .._base.limits import memory
from .._base.matrices import check_shape, is_dask
from .block import Block, read_design
from .stores import Inputs, Store, TargetCoding

FAN_IN = 8  # sums that one task adds: few tasks, and yet no worker holds many Hessians
PERSISTED_SHARE = 1 / 4  # of the memory; without a cluster, larger data is read on every pass


class DaskStore(Store):
    def __init__(self, inputs: Inputs, coding: TargetCoding) -> None:
        super().__init__(inputs, coding)
        self._inputs = inputs
        X = as_array(inputs.X)
        check_shape("X", X.shape)
        self.chunks = tuple(size for size in X.chunks[0] if size)
        targets = self._aligned("y", inputs.y)
        if coding.classifies:
            survey = dask.delayed(coding.some_labels)
            self.classes = coding.classes(reduce(add, dask.compute(*map(survey, targets))))
        rows = [part for part, size in zip(row_blocks(X), X.chunks[0]) if size]
        weights = self._aligned("sample_weight", inputs.sample_weight)
        offsets = self._aligned("offset", inputs.offset)
        build = dask.delayed(partial(_build, partial(coding.encode, classes=self.classes)))
        self.blocks = [build(*parts) for parts in zip(rows, targets, weights, offsets)]
        if _on_cluster() or X.nbytes < PERSISTED_SHARE * memory():
            self.blocks = dask.persist(*self.blocks)

    def inputs(self) -> Inputs:
        return self._inputs

    def _aligned(self, name: str, vector: Any) -> list[Any]:
        """The vector in pieces that match the blocks of X."""
        if vector is None:
            return [None] * len(self.chunks)
        vector = as_array(vector) if is_dask(vector) else np.asarray(vector)
        if vector.shape not in ((sum(self.chunks),), (sum(self.chunks), 1)):
            raise ValueError(f"{name} must have shape ({sum(self.chunks)},), not {vector.shape}")
        vector = vector[:, 0] if vector.ndim == 2 else vector
        if not is_dask(vector):
            vector = da.from_array(vector, (self.chunks,), name=False)
        return list(vector.rechunk((self.chunks,)).to_delayed())

    def total(self, threads: int, function: Callable[..., Any], *arguments: Any) -> Any:
        call = dask.delayed(_Call(function, arguments), traverse=False)
        sums = [dask.delayed(_apply)(call, block) for block in self.blocks]
        while len(sums) > FAN_IN:
            sums = [dask.delayed(_sum)(*sums[k : k + FAN_IN]) for k in range(0, len(sums), FAN_IN)]
        return _sum(*dask.compute(*sums, optimize_graph=False))

    def _reweight(self, factors: Array) -> None:
        pieces = zip(self.blocks, self._aligned("the fold", factors))
        self.blocks = [dask.delayed(Block.reweighted)(block, piece) for block, piece in pieces]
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


def _apply(call: _Call, block: Block) -> Any:
    with serial_blas(), np.errstate(over="ignore", invalid="ignore"):
        return call.function(block, *call.arguments)


def _sum(*terms: Any) -> Any:
    return np.array(reduce(add, terms)) if isinstance(terms[0], np.ndarray) else reduce(add, terms)


def _on_cluster() -> bool:
    return dask.config.get("scheduler", None) == "dask.distributed"


def _build(encode: Callable[[Array], Array], X: Any, y: Any, weights: Any, offset: Any) -> Block:
    return Block.checked(read_design(X), y, weights, offset, encode)


def join_columns(*blocks: Any) -> Any:
    if len(blocks) == 1:
        return blocks[0]
    return sp.hstack(blocks, "csr") if any(map(sp.issparse, blocks)) else np.hstack(blocks)


def as_array(X: Any) -> Any:
    """A Dask array whose chunk sizes are known."""
    if hasattr(X, "to_dask_array"):
        return X.to_dask_array(lengths=True)
    return X.copy().compute_chunk_sizes() if np.isnan(X.shape).any() else X


def row_blocks(X: Any) -> list[Any]:
    """Delayed blocks of whole rows."""
    return [dask.delayed(join_columns)(*row) for row in X.to_delayed()]


def map_rows(function: Callable[[Any, Array], Array], X: Any, coef: Array) -> Any:
    """function(block, coef), which gives one number a row, as a lazy Dask array."""
    X = as_array(X)
    if X.ndim != 2 or X.shape[1] != len(coef):
        raise ValueError(f"X has shape {X.shape}, but the model has {len(coef)} coefficients")
    return da.concatenate(
        [
            da.from_delayed(dask.delayed(function)(block, coef), (size,), float)
            for block, size in zip(row_blocks(X), X.chunks[0])
        ]
    )
