"""Stores and multiplies X. A Design is one way to store rows; a Store is where they live."""

from . import sparse  # noqa: F401  (importing a storage registers it)
from .base import Design
from .block import Block
from .centering import Centering, Columns
from .cost import Cost
from .gram import GramRequest
from .reading import add_offset, linear_predictor, open_store
from .stores import Inputs, Store

__all__ = [
    "Block",
    "Centering",
    "Columns",
    "Cost",
    "Design",
    "GramRequest",
    "Inputs",
    "Store",
    "add_offset",
    "linear_predictor",
    "open_store",
]
