"""The rows of a problem: in memory, memory-mapped or on Dask."""

from typing import Any

from .._input import is_dask
from .._losses import Loss
from .data import Data, Snapshot
from .stores import MappedStore, MemoryStore, Store, is_mapped

__all__ = ["Data", "Snapshot", "open_store"]


def open_store(X: Any, y: Any, weights: Any, offset: Any, loss: Loss) -> Store:
    if is_dask(X):
        from .cluster import DaskStore

        return DaskStore(X, y, weights, offset, loss)
    return (MappedStore if is_mapped(X) else MemoryStore)(X, y, weights, offset, loss)
