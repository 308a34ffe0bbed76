"""The rows of a problem: in memory, memory-mapped or on Dask."""

from .block import Block
from .data import Data, Snapshot

__all__ = ["Block", "Data", "Snapshot"]
